"""The stage of `gwda capture`."""

from collections.abc import Iterator

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.flow.boundaries.coupled import GIVEN_LEVEL, INACTIVE
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.pathlines import Intake, Tracker, cell_shapes
from gwda_hpc.methods.open_loop import OpenLoop
from gwda_hpc.runtime.case_output import grid_dimensions
from gwda_hpc.runtime.output import RunOutput


def require_trackable(case: Case) -> Case:
    """Refuse a case in which particles cannot be tracked, and return any other."""
    _tracker(case)
    return case


def well_names(case: Case) -> list[str]:
    """The names of the wells whose zones a capture of the case writes, in their order."""
    return [each.name for each in _chosen_intakes(case)]


def _intakes(case: Case) -> Iterator[Intake]:
    """The wells that extract. In WEL each cell is one, and in MAW each well."""
    imported = {each.name for _, each in case.domain.modflow.boundaries} if case.domain.modflow else set()
    for boundary in (each for each in case.model.terms.values() if each.name in case.wells):
        wells = boundary if isinstance(boundary, MultiAquiferWells) else None
        rates, step = boundary.summary().forcing.during(case.steps[-1]), case.steps[-1]
        is_uncertain = any(each.boundary == boundary.name and each.supplies for each in case.parameters)
        extracts = (rates < 0) | is_uncertain
        if wells:
            status = wells.status.during(step)
            extracts = (extracts | (status == GIVEN_LEVEL) | (wells.spill_conductance.during(step) > 0)) & (
                status != INACTIVE
            )
            extracts = np.broadcast_to(extracts, wells.radius.shape)[wells.item_of]
        pumping = np.flatnonzero(np.broadcast_to(extracts, boundary.cells.shape))
        if wells:
            for well in np.unique(wells.item_of[pumping]):
                yield Intake(wells.names[well], boundary.name, np.flatnonzero(wells.item_of == well))
        elif boundary.name in imported:
            for cell in np.unique(boundary.cells[pumping]):
                name = f"{boundary.name}: {case.domain.mesh.describe(cell)}"
                yield Intake(name, boundary.name, pumping[boundary.cells[pumping] == cell])
        elif len(pumping):
            yield Intake(boundary.name, boundary.name, pumping)


def _chosen_intakes(case: Case) -> list[Intake]:
    """The wells that [capture] asks for."""
    settings, intakes = case.spec.capture, list(_intakes(case))
    with located(f"{case.path}: capture"):
        names = dict.fromkeys(name for each in intakes for name in _names_of(each, case))
        wanted = {name if name in names else name.casefold() for name in settings.wells or names}
        for name in (name for name in settings.wells or () if not names.keys() & {name, name.casefold()}):
            raise InputError(f"wells: no well '{name}' extracts water; {suggest(name, names)}")
        if not (intakes := [each for each in intakes if wanted.intersection(_names_of(each, case))]):
            raise InputError("no well extracts water")
    return intakes


def _names_of(intake: Intake, case: Case) -> list[str]:
    """Its boundary's name, its own, and its boundnames."""
    boundnames = case.boundaries.boundnames.get(intake.boundary)
    return [
        intake.boundary,
        intake.name,
        *filter(None, (boundnames[each] for each in intake.entries if boundnames)),
    ]


def _tracker(case: Case) -> tuple[Tracker, list[Intake], Floats]:
    with located(case.path):
        shapes = cell_shapes(case.domain.grid)
        if not case.steps[-1].steady:
            raise InputError(
                "capture zones are those of a steady flow; give mean rates, and --set 'time={steady=true}'"
            )
    settings, intakes = case.spec.capture, _chosen_intakes(case)
    with located(f"{case.path}: capture"):
        if engine := case.domain.engine:
            raise InputError(
                f"particles need the native engine, and this case takes MODFLOW's, {engine.reason}"
            )
        porosity = case.domain.map(1.0 if settings.porosity is None else settings.porosity)
        case.domain.maps.require(
            (porosity > 0) & (porosity <= 1), case.domain.mesh.position, "porosity is not between 0 and 1"
        )
        times = np.array([*sorted({case.domain.clock.duration(time) for time in settings.times}), np.inf])
    return Tracker(case.model, shapes, intakes, porosity, times), intakes, times


class Capture(OpenLoop):
    """An open loop, after which particles are tracked in each member's steady flow."""

    name, command = "flow", "capture"
    keys = "forecast", "head", "retried_steps"

    def finish(self, output: RunOutput) -> None:
        case, members, truth = self._case, self._members, self._recorder.truth
        tracker, intakes, times = _tracker(case)
        step, total = case.steps[-1], np.zeros((len(intakes), len(times), len(case.domain.mesh)))
        for row, head in enumerate(members.heads):
            total += tracker.captured(members.properties(row), head, step)
            self._run.reporter.progress("particles", row + 1, len(members.heads))
        self._ensemble.comm.add_up(total)
        if not (writer := output.writer):
            return
        writer.describe({"method": "capture"})
        writer.coordinate("well", [each.name for each in intakes])
        writer.coordinate("travel_time", times, long_name=f"in {case.domain.units.time}")
        dimensions, expand = ("well", "travel_time", *grid_dimensions(case)), case.domain.mesh.expand
        writer.put("capture/probability", dimensions, expand(total / self._ensemble.size), units="1")
        if truth and len(truth.parameters) == len(case.parameters):
            true_properties = case.properties(
                {name: values[-1:] for name, values in truth.parameters.items()}
            )
            writer.put(
                "capture/truth",
                dimensions,
                expand(tracker.captured(true_properties, truth.heads[-1], step)),
                units="1",
            )
