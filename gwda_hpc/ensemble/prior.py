"""Draws members from the parameters' priors."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.base import Numbers
from gwda_hpc.case.priors.stored import StoredPrior
from gwda_hpc.timing import timed


def draw_parameters(
    parameters: Sequence[Parameter], seed: int, purpose: str, members: Numbers, cycle: int = 0
) -> dict[str, Floats]:
    """Draw these members. A draw depends only on the seed, purpose, cycle, parameter's name and member's number."""
    drawn = {parameter.name: _unbounded(parameter, seed, purpose, members, cycle) for parameter in parameters}
    for parameter in parameters:
        parameter.keep_in_bounds(drawn[parameter.name])
    return drawn


@timed("prior")
def _unbounded(parameter: Parameter, seed: int, purpose: str, members: Numbers, cycle: int) -> Floats:
    return (parameter.start if parameter.start and purpose == "prior" else parameter.prior).draw(
        members, lambda member: stream(seed, f"{purpose} {parameter.name}", cycle=cycle, member=member)
    )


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
    case: Case, cycle: Cycle, values: Mapping[str, Floats], seed: int, purpose: str, members: Numbers
) -> dict[str, Floats]:
    """Take those of `values` that have a correlation time through one cycle of a first-order autoregression.

    Their prior stays the distribution of the result, also where bounds have cut it.
    """
    lasted, moved = cycle.end - case.steps[cycle.steps.start].start, {}
    for parameter in (each for each in case.time_varying if each.name in values):
        name, centre, last = parameter.name, parameter.prior.centre(), values[parameter.name]
        if parameter.bounds:
            last = _released(
                parameter, last, _unbounded(parameter, seed, f"{purpose} beyond", members, cycle.number)
            )
        fresh = _unbounded(parameter, seed, purpose, members, cycle.number)
        kept = np.exp(-lasted / (parameter.correlation_time or 1))
        moved[name] = centre + kept * (last - centre) + np.sqrt(1 - kept**2) * (fresh - centre)
        parameter.keep_in_bounds(moved[name])
    return moved


def _released(parameter: Parameter, values: Floats, drawn: Floats) -> Floats:
    """A value on a bound stands for the prior's whole tail beyond it, and takes the place there that `drawn` gives."""
    assert parameter.bounds
    centre = parameter.prior.centre()
    deviation = np.maximum(parameter.prior.limits(1)[1] - centre, 1e-100)
    for side, bound in zip((1, -1), parameter.bounds, strict=True):
        tail = ndtr(side * (bound - centre) / deviation) * ndtr((drawn - centre) / deviation)
        is_on = (side * (values - bound) < 1e-9 * deviation) & (tail > 0)
        values = np.where(is_on, centre + side * deviation * ndtri(tail), values)
    return values
