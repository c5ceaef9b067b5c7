"""Wells, recharge and prescribed fluxes: flow that the head does not affect."""

from dataclasses import dataclass

from gwda_hpc.flow.boundaries.base import Boundary, Given
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class SpecifiedFlow(Boundary):
    rate: Forcing  # volume per time into each cell

    is_linear = True

    def during(self, step: Step) -> Given:
        return Given(self.rate.during(step))
