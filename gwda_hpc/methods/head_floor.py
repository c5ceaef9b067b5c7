"""Keeps an analysis from emptying the aquifer."""

import numpy as np

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.flow.model import FlowModel


class HeadFloor:
    """Made before the heads change. A head that the forecast had put below its floor keeps that value."""

    def __init__(self, model: FlowModel, heads: Floats) -> None:
        self._lowest, self._heads, self.applies = model.lowest_heads, heads, model.lowest_heads is not None
        self._stays_dry = model.aquifer.law == "standard"
        self._places = np.flatnonzero(heads < self._lowest) if self._lowest is not None else np.empty(0, int)
        self._forecast = heads.take(self._places)

    def restore(self) -> int:
        """Returns how many heads the analysis had pushed below."""
        if (lowest := self._lowest) is None:
            return 0
        heads, count = self._heads, 0
        analysed = heads.take(self._places)
        heads.put(self._places, np.inf)
        for rows in blocks(len(heads), (1 << 16) // len(lowest)):
            if below := np.count_nonzero(heads[rows] < lowest):
                count += below
                np.maximum(heads[rows], lowest, out=heads[rows])
        heads.put(self._places, self._forecast if self._stays_dry else np.maximum(analysed, self._forecast))
        return count
