"""Quantiles of weighted members, and of distributions that are known by their percentiles."""

from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats

LEVELS = np.linspace(0, 1, 101)


def interpolate(distribution: Floats, levels: Sequence[float]) -> Floats:
    """The quantiles at `levels` of distributions that are given at LEVELS along the first axis."""
    return np.quantile(distribution, levels, axis=0)


def weighted_quantiles(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Weighted quantiles along the first axis. Each value stands in the middle of its weight, and NaN has none."""
    flat = values.reshape(len(values), -1)
    order = np.argsort(flat, axis=0)
    ordered = np.take_along_axis(flat, order, axis=0)
    own = np.where(np.isnan(ordered), 0, weights[order])
    share = (np.cumsum(own, axis=0) - own / 2) / np.maximum(own.sum(axis=0), 1e-300)
    columns, last = np.arange(flat.shape[1]), np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
    found = []
    for level in levels:
        above = np.minimum((share < level).sum(axis=0), last)
        below = np.maximum(above - 1, 0)
        part = np.clip(
            (level - share[below, columns])
            / np.maximum(share[above, columns] - share[below, columns], 1e-300),
            0,
            1,
        )
        found.append((1 - part) * ordered[below, columns] + part * ordered[above, columns])
    return np.reshape(found, (len(levels), *values.shape[1:]))


def of_members(values: Floats, weights: Floats, levels: Sequence[float]) -> Floats:
    """Quantiles along the first axis. With equal weights and no NaN they are NumPy's, as a forecast's are."""
    known = ~np.isnan(values.reshape(len(values), -1)).all(axis=1)
    if known.any() and not np.ptp(weights[known]) and not np.isnan(values[known]).any():
        return np.quantile(values[known], levels, axis=0)
    return weighted_quantiles(values, weights, levels)
