"""Cuts a slab into patches of points, each of which gets an analysis of its own with the readings near it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.heartbeat import HEARTBEAT

BATCH = 1 << 19  # values in any array of a batch, unless one patch needs more
NEIGHBOURS = 64  # patches that share one search for readings


class Batch(NamedTuple):
    """Patches that have equally many points, and are analysed together."""

    columns: Indices  # (patches, points), of the slab
    near: Indices  # (patches, readings), padded with readings that have no weight
    roots: Floats  # (patches, readings, 1), of their weights


def within_reach(points: Floats, places: Floats, reach: Reach, members: int, across: int) -> Iterator[Batch]:
    """The patches of `points`, so many or more `across` the reach, with the readings at `places` by distance."""
    if not len(points):
        return
    # A power of two keeps whole coordinates as they are.
    size = 2 ** np.floor(np.log2(np.minimum(reach.lengths, 1e30) / across))
    centres, patch, counts = np.unique(
        np.rint(points / size) * size, axis=0, return_inverse=True, return_counts=True
    )
    order, starts = np.argsort(patch.ravel(), kind="stable"), np.cumsum(counts) - counts
    possible = np.flatnonzero(reach.may_touch(places, centres))
    places = places[possible]
    for some in blocks(len(centres), min(BATCH // (len(possible) + 1), NEIGHBOURS)):
        near = reach.may_touch(places, centres[some])
        weights = reach.taper(centres[some], places[near])
        for count in np.unique(counts[some]):
            alike = counts[some] == count
            columns = order[starts[some][alike, None] + np.arange(count)]
            yield from batches(columns, possible[near], weights[alike], members)


def batches(columns: Indices, readings: Indices, weights: Floats, members: int) -> Iterator[Batch]:
    """The patches with these `columns`, which give some `readings` these `weights`, (patches, readings)."""
    if not (most := np.count_nonzero(weights, axis=1).max()):
        return
    chosen = np.argsort(weights == 0, axis=1, kind="stable")[:, :most]
    roots = np.sqrt(np.take_along_axis(weights, chosen, axis=1))[..., None]
    for some in blocks(len(columns), BATCH // (members * max(most, columns.shape[1]))):
        HEARTBEAT.beat(lambda: "the analysis, by patches")
        yield Batch(columns[some], readings[chosen[some]], roots[some])
