"""Leakage in proportion to the difference from an outside head."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gwda_hpc.flow.boundaries.base import Boundary, Factors, ModflowPackage, Ramps, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class GeneralHead(Boundary):
    head: Forcing
    conductance: Forcing

    adjustable: ClassVar = {"head": "head"}

    is_linear = True

    def during(self, step: Step) -> Ramps:
        return Ramps(
            len(self.cells), (self.conductance.during(step), self.head.during(step), -np.inf, np.inf)
        )

    def summary(self) -> Summary:
        return Summary(self.head, "head")

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        return ModflowPackage("ghb", [self.head.during(step), factors.scale * self.conductance.during(step)])
