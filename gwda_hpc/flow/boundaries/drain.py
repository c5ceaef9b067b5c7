"""Outflow while the head is above an elevation."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Exchange, Factors, Flux, ModflowPackage, Ramps, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class Drain(Boundary):
    elevation: Forcing
    conductance: Forcing
    onset: Forcing | None = None  # the signed distance from the elevation over which the conductance sets in
    cubic: bool = False  # MODFLOW 6's onset under Newton

    adjustable: ClassVar = {"elevation": "elevation"}

    def during(self, step: Step) -> Exchange:
        elevation, conductance = self.elevation.during(step), self.conductance.during(step)
        if self.onset is None:
            return Ramps(len(self.cells), (conductance, elevation, elevation, np.inf))
        onset = self.onset.during(step)
        return partial(
            self._gradual, conductance, elevation + np.minimum(onset, 0), np.maximum(abs(onset), 1e-300)
        )

    def _gradual(self, conductance: Floats, lowest: Floats, onset: Floats, head: Floats) -> Flux:
        height = np.maximum(head - lowest, 0)
        s = np.minimum(height, onset) / onset
        factor, growth = (s**2 * (2 - s), s * (4 - 3 * s)) if self.cubic else (s, np.ones(1))
        return Flux(-conductance * factor * height, -conductance * (factor + s * growth * (s < 1)))

    def summary(self) -> Summary:
        return Summary(self.elevation, "elevation")

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        columns = [self.elevation.during(step), factors.scale * self.conductance.during(step)]
        if self.onset is None:
            return ModflowPackage("drn", columns)
        options = {"auxiliary": ["onset"], "auxdepthname": "onset"}
        return ModflowPackage("drn", [*columns, self.onset.during(step)], options)

    @property
    def needs_newton(self) -> bool:
        return self.cubic
