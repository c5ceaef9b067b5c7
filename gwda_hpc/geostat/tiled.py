"""A conditioned Gaussian field on a lattice too fine to hold, made one tile at a time.

The field is white noise convolved with a kernel (Oliver, 1995). Each patch of the noise has its own stream, so
tiles that overlap in their margins see the same noise there, and join without a seam.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import product

import numpy as np
from scipy import fft, linalg

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.errors import InputError
from gwda_hpc.geostat.covariance import Covariance

TILE_NODES = 1 << 21
MOST_NODES = 1 << 26
Tile = tuple[slice, slice]  # of rows and columns


class TiledField:
    """A Gaussian field with zero mean and unit variance, conditioned and drawn by tiles. Axes are down, south, east."""

    def __init__(
        self,
        covariance: Covariance,
        shape: Indices,
        spacing: Floats,
        block: Indices,
        nodes: Indices,
        values: Floats,
        error: Floats,
    ) -> None:
        """Tiles hold whole `block`s. The measurements are at `nodes`, (measurements, 3)."""
        self._shape, self._nodes, self._values, self._error = shape, nodes, values, error
        self._margin = np.ceil(covariance.reach(0.001)[::-1] / spacing).astype(int)
        depth = shape[0] + self._margin[0] if shape[0] > 1 else 1
        side = np.maximum(np.sqrt(TILE_NODES / depth) - 2 * self._margin[1:], self._margin[1:])
        tiles = np.ceil(shape[1:] / np.maximum(side // block[1:], 1) / block[1:])
        self._tile = (np.ceil(shape[1:] / block[1:] / tiles) * block[1:]).astype(int)
        self._size = tuple(
            fft.next_fast_len(int(size), real=True) for size in (depth, *(self._tile + 2 * self._margin[1:]))
        )
        if np.prod(self._size, dtype=float) > MOST_NODES:
            raise InputError("'fine' is too small against the range: a tile would not fit in memory")
        down, south, east = np.ix_(
            *(fft.fftfreq(size, 1 / size) * step for size, step in zip(self._size, spacing, strict=True))
        )
        spectrum = np.maximum(fft.rfftn(covariance(east, -south, -down)).real, 0)
        self._spectrum = (spectrum / fft.irfftn(spectrum, self._size).flat[0]).astype(np.float32)
        self._amplitude = np.sqrt(self._spectrum)

        points = (nodes * spacing)[:, ::-1] * [1, -1, -1]
        matrix = covariance.between(points, points) + np.diag(error**2)
        if len(nodes) and linalg.eigvalsh(matrix, subset_by_index=(0, 0))[0] < 1e-10:
            raise InputError(
                "exact measurements lie too close together for this covariance; give them an 'error'"
            )
        self._inverse = np.linalg.inv(matrix)

    def tiles(self, random: np.random.Generator | None) -> Iterator[tuple[Tile, Floats]]:
        """Yield each tile with its values in one draw; or without `random`, in the kriged mean."""
        all_tiles = list(
            product(
                *(list(blocks(size, tile)) for size, tile in zip(self._shape[1:], self._tile, strict=True))
            )
        )
        misfit, seed = self._values.copy(), int(random.integers(1 << 62)) if random else None
        # The measurements need a first pass; a few tiles are kept from it.
        unconditional = lru_cache(4)(partial(self._unconditional, seed))
        if random:
            misfit += self._error * random.standard_normal(len(misfit))
            for tile in all_tiles:
                if (inside := self._within(tile, np.zeros(2, int))).any():
                    misfit[inside] -= unconditional(tile[0].start, tile[1].start)[self._local(tile, inside)]
        weights = self._inverse @ misfit
        for tile in reversed(all_tiles):
            field = unconditional(tile[0].start, tile[1].start)
            if (near := self._within(tile, self._margin[1:])).any():
                spikes = np.zeros(self._size, np.float32)
                np.add.at(spikes, self._local(tile, near), weights[near])
                field = field + fft.irfftn(fft.rfftn(spikes) * self._spectrum, self._size)
            rows, columns = (
                slice(margin, margin + part.stop - part.start)
                for margin, part in zip(self._margin[1:], tile, strict=True)
            )
            yield (tile[0], tile[1]), field[: self._shape[0], rows, columns]

    def _within(self, tile: tuple[slice, ...], margin: Indices) -> Indices:
        low, high = np.array([[part.start, part.stop] for part in tile]).T
        return ((low - margin <= self._nodes[:, 1:]) & (self._nodes[:, 1:] < high + margin)).all(axis=1)

    def _local(self, tile: tuple[slice, ...], which: Indices) -> tuple[Indices, ...]:
        return tuple(
            (self._nodes[which] - [0, *(np.array([part.start for part in tile]) - self._margin[1:])]).T
        )

    def _unconditional(self, seed: int | None, row: int, column: int) -> Floats:
        noise = np.zeros(self._size, np.float32)
        if seed is None:
            return noise
        patch, corner = np.maximum(self._tile // 4, 1), np.array([row, column])
        for index in product(*map(range, corner // patch, -(-(corner + self._size[1:]) // patch))):
            values = np.random.default_rng([seed, *index]).standard_normal(
                (self._size[0], *patch), np.float32
            )
            top, left = index * patch - corner
            part = noise[:, max(top, 0) : top + patch[0], max(left, 0) : left + patch[1]]
            part[:] = values[:, max(-top, 0) :, max(-left, 0) :][:, : part.shape[1], : part.shape[2]]
        return fft.irfftn(fft.rfftn(noise) * self._amplitude, self._size)
