"""The master blocks of sequential self-calibration (Gomez-Hernandez et al., 1997)."""

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.geostat.covariance import Covariance

NUGGET = 1e-6  # keeps a smooth covariance solvable


class MasterBlocks:
    """Places master blocks on regular grids over a field's points.

    The grids are equally dense, in correlation lengths, along each axis.
    """

    def __init__(self, covariance: Covariance, points: Floats, measured: Indices, count: int) -> None:
        self._covariance, self._points, self._measured = covariance, points, np.unique(measured)
        self._scaled = covariance.in_lengths(points)
        # Cells that share a node of the field's lattice cannot differ.
        distinct = np.unique(points, axis=0, return_index=True)[1]
        taken = (points[distinct, None] == points[self._measured]).all(axis=2).any(axis=1)
        self._free, low, high = distinct[~taken], 1e-6, 1e6
        for _ in range(30):
            self._spacing = np.sqrt(low * high)
            low, high = (
                (self._spacing, high)
                if len(self._nearest(np.full(3, 0.25))) > count
                else (low, self._spacing)
            )

    def _nearest(self, shift: Floats) -> Indices:
        """In each box of the grid, the point nearest its centre."""
        place = self._scaled[self._free] / self._spacing + shift
        order = np.argsort(((place % 1 - 0.5) ** 2).sum(axis=1), kind="stable")
        box = np.floor(place - np.floor(place.min(axis=0)))
        keys = box @ np.cumprod([1, *(box.max(axis=0)[:2] + 1)])
        return self._free[order[np.unique(keys[order], return_index=True)[1]]]

    def place(self, random: np.random.Generator) -> tuple[Indices, Floats, Floats]:
        """Place a grid from a random origin. Returns its blocks, the root L of their kriging covariance, and a basis.

        A perturbation L z at the blocks is `basis @ z` at all points, by ordinary kriging with zero where measured.
        """
        blocks = self._nearest(random.random(3))
        known, skip = self._points[np.concatenate([self._measured, blocks])], len(self._measured)
        among = self._covariance.between(known, known) + NUGGET * np.identity(len(known))
        root = linalg.cholesky(among, lower=True)[skip:, skip:]
        system = np.block([[among, np.ones((len(known), 1))], [np.ones(len(known)), 0]])
        weights = linalg.solve(system, np.pad(root, ((skip, 1), (0, 0))), assume_a="sym")
        basis = self._covariance.between(self._points, known) @ weights[:-1] + weights[-1]
        basis[self._measured] = 0
        return blocks, root, basis
