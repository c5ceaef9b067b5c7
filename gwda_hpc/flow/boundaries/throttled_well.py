"""Extraction that eases off as its cell empties, as with MODFLOW 6's AUTO_FLOW_REDUCE."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.boundaries.base import Boundary, Exchange, Flux
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class ThrottledWell(Boundary):
    rate: Forcing
    bottom: Floats  # where it stops; minus infinity in a cell that cannot empty
    span: Floats  # above the bottom, over which it eases off

    def during(self, step: Step) -> Exchange:
        return partial(self._flux, self.rate.during(step))

    def _flux(self, rate: Floats, head: Floats) -> Flux:
        s = np.minimum(np.maximum((head - self.bottom) / self.span, rate >= 0), 1)
        return Flux(rate * s * s * (3 - 2 * s), rate * 6 / self.span * s * (1 - s))
