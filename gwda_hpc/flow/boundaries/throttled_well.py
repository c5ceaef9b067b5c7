"""Extraction that eases off as its cell empties, as with MODFLOW 6's AUTO_FLOW_REDUCE."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Factors, Flux, ModflowPackage, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class Throttle:
    rate: Floats
    bottom: Floats
    span: Floats

    def __call__(self, head: Floats) -> Flux:
        s = np.minimum(np.maximum((head - self.bottom) / self.span, self.rate >= 0), 1)
        return Flux(self.rate * s * s * (3 - 2 * s), self.rate * 6 / self.span * s * (1 - s))

    @cached_property
    def open_above(self) -> float:
        """The head above which no cell is throttled."""
        return float((self.bottom + self.span).max())


@dataclass(frozen=True, eq=False)
class ThrottledWell(Boundary):
    rate: Forcing
    bottom: Floats  # where it stops; minus infinity in a cell that cannot empty
    span: Floats  # above the bottom, over which it eases off

    def during(self, step: Step) -> Throttle:
        return Throttle(self.rate.during(step), self.bottom, self.span)

    def summary(self) -> Summary:
        return Summary(self.rate)

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        share = float(self.span[0] / mesh.thickness[self.cells[0]])
        return ModflowPackage("wel", [factors.scale * self.rate.during(step)], {"auto_flow_reduce": share})
