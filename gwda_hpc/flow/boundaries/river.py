"""Leakage through a river bed, which stops growing once the water table is below it."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.flow.boundaries.base import Boundary, Ramps
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class River(Boundary):
    stage: Forcing
    conductance: Forcing
    bottom: Forcing

    def during(self, step: Step) -> Ramps:
        stage = self.stage.during(step)
        # A river that has fallen below its bed is a drain at its stage.
        bottom = np.minimum(self.bottom.during(step), stage)
        return Ramps(len(self.cells), (self.conductance.during(step), stage, bottom, np.inf))
