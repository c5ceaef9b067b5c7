"""Facies by sequential simulation: with a training image's patterns, or with its variograms alone.

Images and grids are (layers, rows, columns) of facies numbered from 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.geostat import _facies

MOST_FACIES = 16
REPLICATES = 1  # of a pattern, that the image must hold
STEERING = 20.0  # a facies that is short of its target by 0.05 is e times as likely
REVISITS = 4  # passes that draw each coarse node again, and so mend what chance has made impossible
MOST_OFFSETS = 12_000


class FaciesField:
    """Draws grids of facies after a training image: from its `patterns`, or else by indicator kriging."""

    def __init__(
        self,
        image: Indices,
        shape: tuple[int, ...],
        proportions: Floats | None = None,
        patterns: bool = True,
        neighbours: int | None = None,
        grids: int = 4,
    ) -> None:
        count = int(image.max()) + 1
        self.proportions = np.bincount(image.ravel()) / image.size if proportions is None else proportions
        self._shape, self._patterns, self._grids = shape, patterns, grids
        self._neighbours = neighbours or (40 if patterns else 12)
        self._radius = np.minimum(np.array(image.shape) // 3, np.array(shape) - 1)
        offsets = np.indices(2 * self._radius + 1).reshape(3, -1).T - self._radius
        offsets = offsets[np.argsort((offsets**2).sum(axis=1), kind="stable")][1:MOST_OFFSETS]
        self._radius = abs(offsets).max(axis=0, initial=0)
        self._padded = tuple(np.array(shape) + 2 * self._radius)
        self._offsets = _flat(offsets, self._padded)
        indicators = np.array([image == facies for facies in range(count)])
        self._model: NDArray[Any]
        if patterns:
            # A gap after each row and layer keeps a pattern from matching around the image's edge.
            spaced = np.pad(
                [*indicators, image >= 0], [(0, 0), (0, 0), *((0, gap) for gap in self._radius[1:])]
            )
            self._lags = _flat(offsets, spaced.shape[1:])
            self._margin = int(abs(self._lags).max(initial=0))
            bits = np.pad(spaced.reshape(count + 1, -1), [(0, 0), (self._margin, self._margin + 160)])
            self._model = np.stack(
                [np.packbits(np.roll(bits, -shift, 1), 1, "little") for shift in range(8)], axis=1
            )
        else:
            self._model, self._margin = _covariances(indicators, 2 * self._radius), 0
            self._lags = _flat(offsets, self._model.shape[1:])

    def draw(self, random: np.random.Generator, known: Indices | None = None) -> Indices:
        """Draw a grid of facies that honours `known`, which has the grid's shape and -1 where the facies is free."""
        grid = np.full(self._padded, -1, np.int8)
        inside = tuple(
            slice(margin, margin + size) for margin, size in zip(self._radius, self._shape, strict=True)
        )
        grid[inside] = -1 if known is None else known
        nodes, free, path = (
            np.arange(grid.size, dtype=np.int32).reshape(grid.shape)[inside],
            grid[inside] < 0,
            [],
        )
        waiting = free.copy()
        for level in reversed(range(self._grids)):
            coarse = (slice(None, None, 2**level),) * 3
            path.append(random.permutation(nodes[coarse][waiting[coarse]]))
            waiting[coarse] = False
            path += [
                random.permutation(nodes[coarse][free[coarse]])
                for _ in range(REVISITS * (self._patterns and level > 0))
            ]
        whole = np.concatenate(path)
        _facies.simulate(
            grid, whole, self._offsets, self._lags, random.random(len(whole)), self.proportions, self._neighbours,
            STEERING, self._model, self._margin, REPLICATES * self._patterns,
        )  # fmt: skip
        return grid[inside]


def _flat(offsets: Indices, shape: tuple[int, ...]) -> Indices:
    return (offsets @ [shape[1] * shape[2], shape[2], 1]).astype(np.int32)


def _covariances(indicators: NDArray[np.bool_], reach: Indices) -> Floats:
    """Of each indicator, with lag zero in the middle. Dividing by the image's size keeps them positive definite."""
    size = tuple(np.array(indicators.shape[1:]) + reach)
    spectrum = fft.rfftn(indicators - indicators.mean(axis=(1, 2, 3), keepdims=True), size)
    lags = np.ix_(np.arange(len(indicators)), *(np.arange(-most, most + 1) for most in reach))
    return np.ascontiguousarray(fft.irfftn(abs(spectrum) ** 2, size)[lags]) / indicators[0].size
