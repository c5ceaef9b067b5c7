"""Wells, recharge and prescribed fluxes: flow that the head does not affect."""

from dataclasses import dataclass

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Flux
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class SpecifiedFlow(Boundary):
    rate: Forcing  # volume per time into each cell

    head_dependent = False

    def flux(self, head: Floats, step: Step) -> Flux:
        return Flux(self.rate.during(step))
