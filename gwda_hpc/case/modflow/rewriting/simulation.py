"""One member of a case as a copy of the user's simulation."""

from itertools import count
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting import aquifer, name_files
from gwda_hpc.case.modflow.rewriting.copying import MODELS, Copy
from gwda_hpc.case.modflow.rewriting.draft import Draft, Row, as_array, as_block, as_lines
from gwda_hpc.case.modflow.rewriting.driven import FIELDS, Driven, with_lead
from gwda_hpc.case.modflow.rewriting.lists import ListWriter
from gwda_hpc.case.modflow.rewriting.settings import SettingsWriter
from gwda_hpc.case.modflow.rewriting.timetable import Timetable
from gwda_hpc.case.modflow.writing import write_coupled_packages
from gwda_hpc.case.modflow.writing_stresses import package_names
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.coupled import CoupledBoundary
from gwda_hpc.flow.model import SteadyStart

# For the export of a model without output control.
SAVE_HEADS = as_block("OPTIONS", "  HEAD FILEOUT model.hds\n") + as_block("PERIOD 1", "  SAVE HEAD LAST\n")


def given_start(case: Case) -> tuple[Floats, Floats]:
    """The heads, and the levels of wells and lakes, that a case begins with. A steady start is sought from these."""
    assert case.domain.modflow
    model, start = case.model, case.model.initial_head
    heads = case.domain.modflow.initial_head if isinstance(start, SteadyStart) else start
    levels = np.array([[model.initial_levels.get(name, np.nan) for name in model.level_names]])
    model.rest(heads[None], levels)
    return heads, levels[0]


class Rewritten:
    """A simulation in `folder` with the user's packages, options and solver, and the first member's `properties`.

    It begins with the heads and levels in `start`, or else as the case says. A `template` is one in which members
    are run through MODFLOW's library: it writes no output, and has no models that the flow does not need.
    """

    def __init__(
        self,
        case: Case,
        properties: Properties,
        folder: Path,
        start: tuple[Floats, Floats] | None = None,
        template: bool = False,
    ) -> None:
        if lead := not start and case.model.starts_steady:
            case = with_lead(case)
        assert case.domain.modflow
        self._case, self._model, self._properties = case, case.domain.modflow, properties
        self._folder, self._template = folder, template
        self._heads, self._levels = start or given_start(case)
        self.driven = Driven(case, lead, self._spelt_out() if case.parameters else ())
        self.timetable = Timetable(self._model, case.steps, self.driven.forcings(), lead)
        self._lists = ListWriter(case, self.driven, self.timetable, properties.boundaries, template)
        self.listings = self._lists.listings
        self.packages = {name: name.upper() for name in case.model.terms}  # as MODFLOW names them
        self.flow_model, self.flow_solution, self.solutions = "", 1, 1
        self.immobile_domains: list[tuple[str, str]] = []  # each IST's model and name
        self._require_writable()
        Copy(self._model.path, folder, self._edit)

    def _spelt_out(self) -> list[str]:
        """The packages that an ensemble needs written anew, although the case leaves them as they are."""
        model = self._model
        # A member would read a series of arrays from its beginning in each cycle.
        with_series = [name for name, options in model.options.items() if "tas6" in options]
        return model.sticking + with_series * (self._template and not model.timing.adaptive)

    def _require_writable(self) -> None:
        model = self._model
        for name in self.driven.fields if model.timing.adaptive else ():
            if model.options.get(name, set()) & {"ts6", "tas6"}:
                raise InputError(
                    f"the case changes '{name}', whose time series would then not follow the steps that ATS chooses"
                )
        for name in {"NPF", "STO", "CON", "CSUB"} & self.packages.keys() if self._template else ():
            raise InputError(
                f"MODFLOW's engine takes the name '{name}' for a package of its own; choose another"
            )
        lasting = self._case.model.aquifer.lasting_saturation
        if lasting is not None and (self._heads != model.initial_head)[lasting < 1].any():
            raise InputError(
                "THICKSTRT takes its thickness from the initial heads, which this case has changed"
            )

    def _edit(self, draft: Draft) -> None:
        case, is_flow = self._case, draft.owner == "gwf6"
        if self._template:
            name_files.silence(draft)
        if draft.kind == "mfsim":
            self._edit_simulation(draft)
        elif draft.kind in MODELS:
            self._edit_model(draft)
        elif is_flow and draft.name in self.driven.kinds and draft.kind == self.driven.kinds[draft.name]:
            self._edit_boundary(draft)
        else:
            self.timetable.retime(draft, case.domain.mesh.shape[1:])
        if (
            draft.kind == "tdis6"
            and case.domain.clock.epoch
            and not (self._template or self.timetable.keeps_times)
        ):
            self._date(draft)
        elif is_flow and draft.kind == "npf6":
            aquifer.write_conductivities(draft, case, self._properties)
        elif is_flow and draft.kind == "sto6":
            aquifer.write_storage(draft, case, self._properties)
        elif is_flow and draft.kind == "ic6" and self._has_new_start:
            aquifer.write_arrays(draft, case, {"strt": self._heads})

    def _date(self, tdis: Draft) -> None:
        """The time now counts from the case's start."""
        date = self._case.domain.clock.show(self._case.steps[0].start - self.timetable.lead)
        rows = [row for row in tdis.rows("options") if row[0].lower() != "start_date_time"]
        tdis.replace("options", as_lines([*rows, ["START_DATE_TIME", date.replace(" ", "T")]]))

    @property
    def _has_new_start(self) -> bool:
        return not np.array_equal(self._heads, self._model.initial_head)

    def _edit_simulation(self, mfsim: Draft) -> None:
        self.flow_model = name_files.flow_model(mfsim)
        if self._template and not self._model.takes_transport:
            name_files.drop_transport(mfsim)
        else:
            solved = [self.flow_model in map(str.upper, row[2:]) for row in name_files.solutions(mfsim)]
            self.flow_solution, self.solutions = int(np.argmax(solved)) + 1, len(solved)

    def _edit_model(self, draft: Draft) -> None:
        rows, is_flow = list(name_files.named_packages(draft)), draft.kind == "gwf6"
        self.immobile_domains += [
            (draft.name.upper(), row[2].upper()) for row in rows if row[0].lower() == "ist6"
        ]
        added = self._added(rows) if is_flow else []
        name_files.write_packages(draft, self._model.left_out if is_flow else (), added, self._template)

    def _edit_boundary(self, draft: Draft) -> None:
        model, name = self._case.model, draft.name
        fields, term = self.driven.fields.get(name), model.terms[name]
        levels = (
            self._levels[model.level_places[name]] if draft.kind == "maw6" and self._has_new_start else None
        )
        if isinstance(term, CoupledBoundary) and (fields or levels is not None):
            member, width = term.of_members(self._properties), len(self._model.cells.id_columns)
            SettingsWriter(draft, member, self.timetable, width, self._template).write(
                fields or set(), levels
            )
        elif fields is not None:
            self._lists.rewrite(draft)
        else:
            self.timetable.retime(draft, ())

    def _added(self, present: list[Row]) -> list[Row]:
        """Write the packages that the case adds, and give their lines in the name file."""
        case, kinds, rows = self._case, self.driven.kinds, []
        beside = {path.stem.lower() for path in self._model.path.parent.iterdir()}
        names = package_names(self.driven.added, {*beside, *(row[2].lower() for row in present)})
        for name, own in names.items():
            rows.append([kinds[name].upper(), file := f"{own}.{kinds[name][:-1]}", own])
            self.packages[name] = own.upper()
            if kinds[name] not in FIELDS:
                (self._folder / file).write_text(self._lists.added(case.model.terms[name]))
        if coupled := {name: own for name, own in names.items() if kinds[name] in FIELDS}:
            steps = [self.timetable.steps[first] for first in self.timetable.firsts]
            write_coupled_packages(case, self._properties, coupled, steps, self._levels, self._folder)
        if not case.domain.steady and "sto6" not in (row[0].lower() for row in present):
            rows.append(self._new_file("sto6", self._storage(), beside))
        if not self._template and "oc6" not in (row[0].lower() for row in present):
            rows.append(self._new_file("oc6", SAVE_HEADS, beside))
        return rows

    def _new_file(self, kind: str, text: str, taken: set[str]) -> Row:
        name = next(f"added{n or ''}" for n in count() if f"added{n or ''}" not in taken)
        (self._folder / (file := f"{name}.{kind[:-1]}")).write_text(text)
        return [kind.upper(), file]

    def _storage(self) -> str:
        """STO for a steady model that the case makes transient."""
        ss = np.nan_to_num(self._case.domain.mesh.expand(self._properties.specific_storage[0]))
        periods = (as_block(f"PERIOD {n + 1}", body) for n, body in self.timetable.storage_periods().items())
        arrays = as_array("iconvert", np.zeros(1, int)) + as_array("ss", ss)
        return "".join([as_block("OPTIONS", as_lines([])), as_block("GRIDDATA", arrays), *periods])
