"""Loss from the water table, which fades with its depth along straight segments."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.flow.boundaries.base import Boundary, Factors, ModflowPackage, Ramps, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class Evapotranspiration(Boundary):
    rate: Forcing  # the most volume per time, positive
    surface: Forcing
    depth: Forcing  # of extinction
    depth_shares: tuple[Forcing, ...] = ()  # where segments meet, ascending
    rate_shares: tuple[Forcing, ...] = ()  # at these depths
    surface_share: Forcing | None = None  # of the rate, where not all

    def during(self, step: Step) -> Ramps:
        rate, surface, depth = (each.during(step) for each in (self.rate, self.surface, self.depth))
        levels = [
            surface,
            *(surface - share.during(step) * depth for share in self.depth_shares),
            surface - depth,
        ]
        most = rate * self.surface_share.during(step) if self.surface_share else rate
        rates = [most, *(rate * share.during(step) for share in self.rate_shares), np.zeros(1)]
        if (
            self.surface_share and not self.depth_shares
        ):  # MODFLOW then takes the surface's share only above the surface
            levels, rates = [surface, *levels], [most, rate, rates[-1]]
        ramps = []
        for upper in range(len(levels) - 1):
            high = levels[upper]
            low = np.minimum(levels[upper + 1], high - 1e-9 * (1 + abs(high)))  # a jump, where they coincide
            ramps.append(((rates[upper] - rates[upper + 1]) / (high - low), low, low, high))
        return Ramps(len(self.cells), *ramps)

    def summary(self) -> Summary:
        return Summary(self.rate)

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        rate = factors.scale * self.rate.during(step) / mesh.area[self.cells]
        shares = [*self.depth_shares, *self.rate_shares, *filter(None, [self.surface_share])]
        columns = [self.surface.during(step), rate, *(each.during(step) for each in (self.depth, *shares))]
        options = {
            "nseg": len(self.depth_shares) + 1,
            "surf_rate_specified": bool(self.surface_share) or None,
            "fixed_cell": not self.sinks or None,
        }
        return ModflowPackage("evt", columns, options)
