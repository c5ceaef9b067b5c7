"""Leakage in proportion to the difference from an outside head."""

from dataclasses import dataclass

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Flux
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class GeneralHead(Boundary):
    head: Forcing
    conductance: Forcing

    head_dependent = True

    def flux(self, head: Floats, step: Step) -> Flux:
        conductance = self.conductance.during(step)
        return Flux(conductance * (self.head.during(step) - head), -conductance)
