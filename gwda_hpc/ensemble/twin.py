"""A twin experiment: a drawn truth, and readings made from it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import readings_of
from gwda_hpc.ensemble.choice import one_member
from gwda_hpc.ensemble.groundwater import GroundwaterModel
from gwda_hpc.ensemble.prior import autoregressed, draw_parameters
from gwda_hpc.flow.solvers.choice import Structure


@dataclass(frozen=True, eq=False)
class Truth:
    """The run that a twin takes for reality."""

    parameters: dict[str, Floats]  # transformed, (cycles or 1, values)
    initial_head: Floats
    initial_levels: Floats  # in the wells and lakes
    initial_at_sites: Floats
    heads: Floats  # (cycles, cells)
    at_sites: Floats  # (cycles, sites)
    readings: Floats  # without noise

    def parameter(self, name: str, cycle: int) -> Floats:
        return self.parameters[name][min(cycle, len(self.parameters[name]) - 1)]

    def arrays(self) -> dict[str, Floats]:
        """All of it by name, for `of_arrays`."""
        own = {name: array for name, array in vars(self).items() if name != "parameters"}
        return own | {f"parameters/{name}": array for name, array in self.parameters.items()}

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        parameters = {name.partition("/")[2]: array for name, array in arrays.items() if "/" in name}
        return cls(parameters, **{name: array for name, array in arrays.items() if "/" not in name})


def run_truth(case: Case, source: Case, structure: Structure | None = None) -> Truth:
    """Run the truth of `source`, whose `structure` may be known, for the readings of `case`."""
    assert source.spec.twin
    twin, cells = source.spec.twin, len(source.domain.mesh)
    rows = {each.name: len(case.cycles) if each.correlation_time else 1 for each in source.parameters}
    truth = Truth(
        {
            name: np.repeat(values, rows[name], axis=0)
            for name, values in true_parameters(source, twin).items()
        },
        np.empty(cells),
        np.empty(len(source.model.level_names)),
        np.empty(len(case.sites)),
        np.empty((len(case.cycles), cells)),
        np.empty((len(case.cycles), len(case.sites))),
        np.empty(len(case.readings)),
    )
    first = {name: values[:1] for name, values in truth.parameters.items()}
    with one_member(source, first, structure=structure) as member:
        _follow_truth(source, twin, truth, member)
    return truth


def make_twin(case: Case, source: Case, truth: Truth) -> tuple[Case, Truth]:
    """The case with readings of the truth of `source`, and as much of that truth as it can be scored against."""
    assert source.spec.twin
    twin = source.spec.twin
    # Another model's parameter can be scored only if it is laid out as the truth's.
    alike = {p.name for p in case.parameters if any(p.is_like(other) for other in source.parameters)}
    truth = replace(
        truth, parameters={name: values for name, values in truth.parameters.items() if name in alike}
    )

    noise = stream(twin.seed, "twin readings").standard_normal(len(case.readings))
    readings = case.readings.with_relative_error(
        case.sites, truth.readings, truth.initial_at_sites[case.readings.site]
    )
    lasting = case.sites.errors.draw(readings.site, readings.time, stream(twin.seed, "twin lasting errors"))
    values = truth.readings + twin.noise * (readings.error * noise + lasting)
    model = case.model
    if twin.known_initial_head:
        levels = dict(zip(source.model.level_names, truth.initial_levels.tolist(), strict=True))
        model = replace(model, initial_head=truth.initial_head, initial_levels=levels)
    return replace(case, readings=replace(readings, value=values), model=model), truth


def true_parameters(case: Case, twin: schema.Twin) -> dict[str, Floats]:
    """The truth's parameters, stated or drawn, as one member."""
    drawn = [parameter for parameter in case.parameters if parameter.name not in case.stated_truth]
    stated = {name: values[None] for name, values in case.stated_truth.items()}
    return draw_parameters(drawn, twin.seed, "truth", range(1)) | stated


def _follow_truth(case: Case, twin: schema.Twin, truth: Truth, member: GroundwaterModel) -> None:
    ending = {cycle.steps.stop - 1: cycle.index for cycle in case.cycles}

    def keep(_rows: Indices, step: int, heads: Floats) -> None:
        if step in ending:
            truth.heads[ending[step]] = heads[0]

    parameters = {name: values[:1] for name, values in truth.parameters.items()}
    member.start()
    truth.initial_head[:], truth.initial_levels[:] = member.heads[0], member.levels[0]
    truth.initial_at_sites[:] = member.at_sites()[0]
    varying = [parameter for parameter in case.time_varying if parameter.name not in case.stated_truth]
    for cycles in ([cycle] for cycle in case.cycles) if varying else [case.cycles]:
        if (first := cycles[0]).index:
            last = {each.name: parameters[each.name] for each in varying}
            parameters |= autoregressed(case, first, last, twin.seed, "true wandering", range(1))
            member.set_parameters(parameters)
            for name in last:
                truth.parameters[name][first.index] = parameters[name][0]
        simulated = member.advance(cycles, keep)
        truth.readings[readings_of(cycles)] = simulated.readings[0]
        truth.at_sites[first.index : cycles[-1].index + 1] = simulated.at_sites[0]
    member.require_whole("the truth")
