"""What one Newton update may do to each cell's head. kernels/balance.h does the same in the lanes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.retention import bends

# Where a whole column can empty, the depth of its water changes by a bounded factor in each iteration. A thin film
# that overshot to below the base would cut off all that lies upstream, and the next update would be wild.
KEPT = 0.3  # of the depth, at least
GAINED = 4.0  # times the depth, at most
LEAST_DEPTH = 1e-3  # of the cell's thickness: what an empty column counts as


@dataclass(frozen=True, eq=False)
class Guard:
    """The limits on one Newton update of each cell's head."""

    # (cells, 5). A head does not go up across the first, nor down across the second, nor down to below the third.
    # The last two are its column's base and the least depth, which is zero where the column cannot empty.
    table: Floats
    reach: float  # of the first update

    @classmethod
    def of(cls, model: FlowModel, steady: bool) -> Self:
        mesh, aquifer, whole = model.mesh, model.aquifer, model.whole or model
        low, high = bends(mesh, aquifer)
        floor, base, least = np.full(len(mesh), -np.inf), mesh.bottom, np.zeros(len(mesh))
        if aquifer.law == "standard":
            low, floor = floor, np.where(aquifer.convertible, mesh.bottom, floor)
            high = np.full(len(mesh), np.inf) if steady else high
        elif aquifer.law == "newton":
            cells = np.searchsorted(whole.mesh.position, mesh.position)
            base, least = whole.mesh.base[cells], LEAST_DEPTH * mesh.thickness * whole.can_empty[cells]
        return cls(
            np.column_stack([low, high, floor, base, least]),
            10 * float(whole.mesh.top.max() - whole.mesh.bottom.min()),
        )

    def moved(self, head: Floats, change: Floats, own_change: Floats, reach: float) -> Floats:
        """The heads after as much of `change` as the limits allow.

        Only a cell's `own_change`, with its neighbours standing still, takes it below the base: a well does.
        """
        low, high, floor, base, least = self.table.T
        change = np.clip(change, -reach, reach)
        if least.any():
            depth = head - base
            sunk = -np.maximum(depth, 0) - GAINED * np.maximum(-depth, least)
            down = np.where((depth > 0) & ~(own_change < -2 * depth), (KEPT - 1) * depth, sunk)
            up = np.maximum(-depth, 0) + GAINED * np.maximum(depth, least)
            change = np.where(least > 0, np.clip(change, down, up), change)
        moved = head + change
        moved = np.where(head < low, np.minimum(moved, low), moved)
        moved = np.where(head > high, np.maximum(moved, high), moved)
        return np.maximum(moved, np.minimum(floor, head))

    def extrapolated(self, earlier: Floats, before: Floats, trend: float) -> Floats:
        """A first guess that continues the last step's change by the share `trend`, but empties no column."""
        guess, (base, least) = before + trend * (before - earlier), self.table.T[3:]
        return np.where(
            least > 0, np.maximum(guess, np.minimum(before, base + KEPT * (before - base))), guess
        )
