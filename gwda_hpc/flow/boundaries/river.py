"""Leakage through a river bed, which stops growing once the water table is below it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Factors, ModflowPackage, Ramps, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class River(Boundary):
    stage: Forcing
    conductance: Forcing
    bottom: Forcing

    adjustable: ClassVar = {"stage": "stage"}

    def during(self, step: Step) -> Ramps:
        stage, bottom = self._levels(step)
        return Ramps(len(self.cells), (self.conductance.during(step), stage, bottom, np.inf))

    def _levels(self, step: Step) -> tuple[Floats, Floats]:
        """The stage and the bottom. A river that has fallen below its bed is a drain at its stage."""
        stage = self.stage.during(step)
        return stage, np.minimum(self.bottom.during(step), stage)

    def summary(self) -> Summary:
        return Summary(self.stage, "stage")

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        stage, bottom = self._levels(step)
        return ModflowPackage("riv", [stage, factors.scale * self.conductance.during(step), bottom])
