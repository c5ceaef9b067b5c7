"""One member's steady flow, as particle tracking takes it."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices


class CellFlows(NamedTuple):
    """The flows that move particles."""

    onward: Floats  # through each connection, from its first cell to its second
    recharge: Floats  # into each cell; it comes through the top face where that is free
    pores: Floats  # the volume of each cell's moving water


class Sinks(NamedTuple):
    """The shares of the water entering each cell that its sinks take, in the order of kernels/pathlines.h."""

    lost: Floats  # to all of them
    taker_start: Indices  # each cell's stretch of the next two
    taker: Indices  # a well
    taken: Floats  # its share

    @property
    def pumped_cells(self) -> Indices:
        return np.flatnonzero(np.diff(self.taker_start))
