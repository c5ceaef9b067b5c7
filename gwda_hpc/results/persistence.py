"""Persistence: the forecast that a site will read what it read last. A filter should beat it."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask


def persistence(series: Indices, cycle: Indices, value: Floats, sound: Mask) -> Floats:
    """For each reading, the last sound one of its series in an earlier cycle, or NaN. All are in order of time."""
    order = series * (cycle.max() + 1) + cycle
    known = np.flatnonzero(sound)[np.argsort(order[sound], kind="stable")]
    if not len(known):
        return np.full(len(value), np.nan)
    place = np.searchsorted(order[known], order) - 1
    return np.where((place >= 0) & (series[known[place]] == series), value[known[place]], np.nan)
