"""Checks on readings. Each looks only at the past and the present, so a night's run decides as a long one does."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation.conflicts import districts

NEIGHBOURS = 5
LOOKBACK = 3  # readings, whose median a spike stands out from


def stuck(series: Floats, count: int) -> Mask:
    """Mark the values from the `count`th of a run of equal values on."""
    index = np.arange(len(series))
    changed = np.append(True, series[1:] != series[:-1])[: len(series)]
    return index - np.maximum.accumulate(np.where(changed, index, 0)) >= count - 1


def jumps(series: Floats) -> Floats:
    """How far each reading lies from the median of those before. A lasting jump ends at its third reading."""
    if not len(series):
        return series
    padded = np.append(np.full(LOOKBACK, series[0]), series)
    return series - np.median(np.lib.stride_tricks.sliding_window_view(padded, LOOKBACK)[:-1], axis=1)


def is_shared(suspects: Indices, surprise: Floats, site: Indices, points: Floats, kind: Indices) -> Mask:
    """Whether most of each suspect's nearest sites are surprised in the same way, as in a flood.

    `points` and `kind` are by site. Only sites of one kind can vouch for each other.
    """
    present, own = np.unique(site, return_inverse=True)
    by_site, shared = np.bincount(own, surprise) / np.bincount(own), np.zeros(len(suspects), bool)
    for district in districts(points[present]):
        for number in np.flatnonzero(np.isin(own[suspects], district)):
            suspect, near = suspects[number], present[district]
            others = district[(kind[near] == kind[site[suspect]]) & (near != site[suspect])]
            if len(others) > 1:
                distance = np.nan_to_num(
                    np.linalg.norm(points[present[others]] - points[site[suspect]], axis=1)
                )
                neighbours = others[np.argsort(distance, kind="stable")[:NEIGHBOURS]]
                shared[number] = (
                    np.quantile(by_site[neighbours] / surprise[suspect], 0.5, method="lower") > 0.3
                )
    return shared


def gate(
    innovation: Floats,
    spread: Floats,
    error: Floats,
    site: Indices,
    points: Floats,
    kind: Indices,
    width: float,
    waited: Mask,
) -> tuple[Mask, Floats]:
    """Which readings lie alone beyond `width` standard deviations, and the errors to assimilate all with.

    Such a reading gets an infinite error. But one whose site has `waited` gets the error that puts it just inside
    the gate: it then draws the ensemble slowly, and opens the gate if it is right.
    """
    suspects = np.flatnonzero(abs(innovation) > width * np.hypot(spread, error))
    outside = np.zeros(len(site), bool)
    outside[suspects] = ~is_shared(suspects, innovation, site, points, kind)
    softened = np.sqrt(np.maximum((innovation / width) ** 2 - spread**2, error**2))
    return outside, np.where(outside, np.where(waited, softened, np.inf), error)
