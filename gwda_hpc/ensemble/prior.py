"""Draws members from the parameters' priors."""

from collections.abc import Sequence

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.base import Numbers
from gwda_hpc.case.priors.stored import StoredPrior
from gwda_hpc.timing import timed


@timed("prior")
def draw_parameters(
    parameters: Sequence[Parameter], seed: int, purpose: str, members: Numbers, cycle: int = 0
) -> dict[str, Floats]:
    """A member's draw depends on the seed, the purpose, the parameter's name and its own number alone."""

    def draw(parameter: Parameter) -> Floats:
        values = (parameter.start if parameter.start and purpose == "prior" else parameter.prior).draw(
            members, lambda member: stream(seed, f"{purpose} {parameter.name}", cycle=cycle, member=member)
        )
        parameter.keep_in_bounds(values)
        return values

    return {parameter.name: draw(parameter) for parameter in parameters}


def draw_prior(case: Case, members: Numbers) -> dict[str, Floats]:
    """A central member stands at the mean, unless it comes from an earlier run."""
    values = draw_parameters(case.parameters, case.spec.ensemble.seed, "prior", members)
    if case.spec.ensemble.central and 0 in members:
        for parameter in (
            each for each in case.parameters if not (each.start or isinstance(each.prior, StoredPrior))
        ):
            values[parameter.name][0] = parameter.prior.centre()
    return values
