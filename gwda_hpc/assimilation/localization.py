"""How much a reading may say about a value: by their distance, or by their correlation."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Mask

THRESHOLD = 2.8  # standard errors of a correlation, at which half of it is believed


def gaspari_cohn(distance: Floats) -> Floats:
    """The taper of Gaspari and Cohn (1999, equation 4.10): one at no distance, and zero from a distance of 1 on."""
    r = np.minimum(2 * distance, 2)
    near = 1 + r**2 * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    far = ((2 - r) ** 2) ** 2 * (r * (r + 2) - 0.5) / (12 * np.maximum(r, 1))
    return np.where(r <= 1, near, far)


@dataclass(frozen=True)
class Reach:
    """The distances within which a reading may change a value. Points are rows of x, y and z."""

    horizontal: float
    vertical: float = np.inf
    period: float | None = None  # of x, on a ring

    @property
    def lengths(self) -> Floats:
        return np.array([self.horizontal, self.horizontal, self.vertical])

    def taper(self, points: Floats, others: Floats) -> Floats:
        """The Gaspari-Cohn weight of each pair, (points, others)."""
        squares = np.zeros((len(points), len(others)))
        for axis in np.flatnonzero(np.isfinite(self.lengths)):
            apart = abs(points[:, axis, None] - others[:, axis])
            if self.period and axis == 0:
                apart = np.minimum(apart % self.period, -apart % self.period)
            squares += (apart / self.lengths[axis]) ** 2
        return gaspari_cohn(np.sqrt(squares))

    def nearest(self, points: Floats, others: Floats) -> Floats:
        """The weight of each of `points` for the nearest of `others`. A ring is taken as open."""
        from scipy.spatial import KDTree

        tree = KDTree(others / self.lengths, balanced_tree=False, compact_nodes=False)
        return gaspari_cohn(tree.query(points / self.lengths, distance_upper_bound=1)[0])

    def may_touch(self, points: Floats, others: Floats) -> Mask:
        """Those of `points` that are within reach of the box around `others`."""
        outside = np.maximum(np.maximum(others.min(axis=0) - points, points - others.max(axis=0)), 0)
        outside[:, 0] *= not self.period
        return ((outside / self.lengths) ** 2).sum(axis=1) < 1


def significance(correlation: Floats, members: int) -> Floats:
    """The share of a sample correlation to believe: none within its sampling error, and nearly all far beyond."""
    signal = members * correlation**2 / np.maximum(1 - correlation**2, 1e-12)
    return signal**2 / (signal**2 + THRESHOLD**4)
