"""Draws members from the parameters' priors."""

from collections.abc import Mapping, Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.base import Numbers
from gwda_hpc.case.priors.stored import StoredPrior
from gwda_hpc.timing import timed


@timed("prior")
def draw_parameters(
    parameters: Sequence[Parameter], seed: int, purpose: str, members: Numbers, cycle: int = 0
) -> dict[str, Floats]:
    """Draw these members. A draw depends only on the seed, purpose, cycle, parameter's name and member's number."""

    def draw(parameter: Parameter) -> Floats:
        values = (parameter.start if parameter.start and purpose == "prior" else parameter.prior).draw(
            members, lambda member: stream(seed, f"{purpose} {parameter.name}", cycle=cycle, member=member)
        )
        parameter.keep_in_bounds(values)
        return values

    return {parameter.name: draw(parameter) for parameter in parameters}


def draw_prior(case: Case, members: Numbers) -> dict[str, Floats]:
    """Draw a run's first members. A central member stands at the mean, unless it comes from an earlier run."""
    values = draw_parameters(case.parameters, case.spec.ensemble.seed, "prior", members)
    if case.spec.ensemble.central and 0 in members:
        for parameter in (
            each for each in case.parameters if not (each.start or isinstance(each.prior, StoredPrior))
        ):
            values[parameter.name][0] = parameter.prior.centre()
            parameter.keep_in_bounds(values[parameter.name][:1])
    return values


def autoregressed(
    case: Case, cycle: Cycle, values: Mapping[str, Floats], fresh: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Take parameters with a correlation time through one cycle of a first-order autoregression.

    `fresh` are new draws of those that are to move. Their prior stays the distribution of the result.
    """
    lasted, moved = cycle.end - case.steps[cycle.steps.start].start, {}
    for parameter in (each for each in case.time_varying if each.name in fresh):
        name, centre = parameter.name, parameter.prior.centre()
        kept = np.exp(-lasted / (parameter.correlation_time or 1))
        moved[name] = centre + kept * (values[name] - centre) + np.sqrt(1 - kept**2) * (fresh[name] - centre)
        parameter.keep_in_bounds(moved[name])
    return moved
