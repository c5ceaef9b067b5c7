"""Keeps an analysis from emptying the aquifer."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gwda_hpc.arrays import blocks
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.runtime.stage import Run


class HeadFloor:
    """The lowest heads that an update may leave. Confined and variably saturated aquifers have none."""

    def __init__(self, run: Run) -> None:
        self._run, self._lowest = run, run.case.model.lowest_heads
        self._stays_dry = run.case.model.aquifer.law == "standard"

    @contextmanager
    def held(self, cycle: Cycle) -> Iterator[None]:
        """Lift the heads that the block has pushed below the floor, and count them. Collective.

        A head that the forecast had put below its floor falls no further.
        """
        if (lowest := self._lowest) is None:
            yield
            return
        heads, count = self._run.members.heads, 0
        places = np.flatnonzero(heads < lowest)
        forecast = heads.take(places)
        yield
        analysed = heads.take(places)
        heads.put(places, np.inf)
        for rows in blocks(len(heads), (1 << 16) // len(lowest)):
            if below := np.count_nonzero(heads[rows] < lowest):
                count += below
                np.maximum(heads[rows], lowest, out=heads[rows])
        heads.put(places, forecast if self._stays_dry else np.maximum(analysed, forecast))
        self._run.recorder.count("heads_below_bottom", cycle, count)
