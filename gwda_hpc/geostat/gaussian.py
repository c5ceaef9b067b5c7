"""Gaussian fields by circulant embedding (Dietrich and Newsam, 1997)."""

import numpy as np
from scipy import fft

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.geostat.covariance import Covariance

TOLERANCE = 0.005  # on the correlation at any lag between two points
MOST_NODES = 1 << 26
FEW_POINTS = 1000


class GaussianField:
    """A Gaussian field with zero mean and unit variance at given points, each taking its nearest node of a lattice."""

    def __init__(self, covariance: Covariance, points: Floats, spacing: Floats, anchor: Floats) -> None:
        """`points` is (n, 3). The lattice has a node at `anchor`."""
        self.covariance = covariance
        nodes = np.rint((points - anchor) / spacing).astype(int)
        self.points = anchor + nodes * spacing
        nodes -= nodes.min(axis=0)
        # z first and x last: the last axis is the one that the real transform halves.
        self.shape, self._amplitude = _embed(covariance, nodes.max(axis=0)[::-1] + 1, spacing[::-1])
        self._node = np.ravel_multi_index(tuple(nodes.T[::-1]), self.shape)
        self._root = None
        # Few points on a large lattice, as on a small telescoping grid, are drawn faster without it.
        if len(points) <= FEW_POINTS and 32 * len(points) <= np.prod(self.shape):
            values, vectors = np.linalg.eigh(
                covariance(*(self.points[:, None] - self.points).transpose(2, 0, 1))
            )
            self._root = (vectors * np.sqrt(values.clip(0))) @ vectors.T

    def draw(self, random: np.random.Generator) -> Floats:
        if self._root is not None:
            return self._root @ random.standard_normal(len(self._root))
        spectrum = fft.rfftn(random.standard_normal(self.shape))
        spectrum *= self._amplitude
        return fft.irfftn(spectrum, self.shape, overwrite_x=True).take(self._node)


def _embed(covariance: Covariance, counts: Indices, spacing: Floats) -> tuple[tuple[int, ...], Floats]:
    """The smallest periodic lattice that gives the covariance, and the square root of its spectrum."""
    reach = np.ceil(covariance.reach(TOLERANCE / 5)[::-1] / spacing) * (counts > 1)
    wanted = counts + np.minimum(counts - 1, reach)
    while True:
        shape = tuple(fft.next_fast_len(int(size), real=True) for size in wanted)
        if np.prod(shape, dtype=float) > MOST_NODES:
            raise InputError(
                f"the field needs a lattice of {' x '.join(map(str, shape[::-1]))} nodes, which is too many; "
                "give a coarser 'resolution' or a shorter range"
            )
        lags = [fft.fftfreq(size, 1 / size) * step for size, step in zip(shape, spacing, strict=True)]
        target = covariance(*np.ix_(*lags)[::-1])
        # Negative eigenvalues appear where the period is short against the range.
        spectrum = np.maximum(fft.rfftn(target).real, 0)
        achieved = fft.irfftn(spectrum, shape)
        variance = achieved.flat[0]
        used = np.ix_(*(abs(lag) < (n - 0.5) * h for lag, n, h in zip(lags, counts, spacing, strict=True)))
        if abs(achieved / variance - target)[used].max() <= TOLERANCE:
            return shape, np.sqrt(spectrum / variance)
        short = wanted < 2 * reach
        wanted = np.where(short if short.any() else counts > 1, np.ceil(1.3 * np.array(shape)), wanted)
