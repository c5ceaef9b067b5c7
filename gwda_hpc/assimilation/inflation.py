"""Inflation and relaxation, which keep an ensemble's spread from becoming too small."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.innovations import Innovations

DRIFT = 0.05  # how far the square of the adaptive factor is thought to move in a cycle
MOST_ADAPTIVE = 2.0


def widen(slab: Floats, factor: Floats | float, limit: Floats | None = None) -> None:
    """Inflate each column's anomalies in place by `factor`, but not to a standard deviation beyond `limit`."""
    mean = slab.mean(axis=0)
    if limit is not None:
        factor = np.minimum(factor, np.maximum(limit / np.maximum(slab.std(axis=0), 1e-300), 1))
    slab -= mean
    slab *= factor
    slab += mean


def relax(slab: Floats, before: Floats, share: Floats | float) -> None:
    """Relax each column's standard deviation by `share` towards `before`, in place (Whitaker and Hamill, 2012)."""
    widen(slab, 1 - share + share * before / np.maximum(slab.std(axis=0), 1e-300))


def adapted_factor(last: float, innovations: Innovations) -> float:
    """The next factor of adaptive inflation (Miyoshi, 2011).

    The one that the innovations ask for is weighed against the `last` by their sampling error.
    """
    count, spread = innovations.count, max(innovations.variance, 1e-100)
    asked = (innovations.misfit - count) / spread
    doubt = 2 / count * (last**2 + count / spread) ** 2
    return float(
        np.sqrt(np.clip(last**2 + DRIFT**2 / (DRIFT**2 + doubt) * (asked - last**2), 1, MOST_ADAPTIVE**2))
    )
