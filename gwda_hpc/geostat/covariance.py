"""Stationary correlation models with geometric anisotropy.

GSTools has these formulas and the tests compare with it; importing it would cost every rank a second.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gwda_hpc.arrays import Floats

Model = Literal["spherical", "exponential", "gaussian", "matern"]


def correlation_at(distance: Floats, model: Model, smoothness: float) -> Floats:
    """A model's correlation at `distance`, which is in correlation lengths."""
    if model == "spherical":
        within = np.minimum(distance, 1)
        return 1 - within * (1.5 - 0.5 * within**2)
    if model == "exponential":
        return np.exp(-distance)
    if model == "gaussian":
        return np.exp(-(distance**2))
    from scipy.special import gamma, kv

    scaled = np.maximum(np.sqrt(2 * smoothness) * distance, 1e-12)
    matern = 2 ** (1 - smoothness) / gamma(smoothness) * scaled**smoothness * kv(smoothness, scaled)
    return np.where(distance == 0, 1, matern)


def distance_to(correlation: float, model: Model, smoothness: float) -> float:
    """The distance, in correlation lengths, at which the correlation has fallen to this level."""
    distances = np.linspace(20, 0, 4001)
    return float(np.interp(correlation, correlation_at(distances, model, smoothness), distances))


def lengths_per_range(model: Model, smoothness: float) -> float:
    """A model's range in correlation lengths: where a spherical one ends, and any other is exp(-3), about 5%."""
    return 1.0 if model == "spherical" else distance_to(np.exp(-3), model, smoothness)


@dataclass(frozen=True)
class Covariance:
    """An anisotropic covariance model with unit variance."""

    model: Model
    lengths: tuple[float, float, float]  # along the first axis, across it, and vertical
    angle: float = 0.0  # of the first axis, in degrees anticlockwise from east
    dip: float = 0.0  # of the first axis, in degrees below the horizontal
    smoothness: float = 1.5  # Matern's nu
    nugget: float = 0.0  # the share of the variance that is uncorrelated

    @cached_property
    def _axes(self) -> Floats:
        """The principal directions, as rows."""
        angle, dip = np.radians([self.angle, self.dip])
        along = [np.cos(angle) * np.cos(dip), np.sin(angle) * np.cos(dip), -np.sin(dip)]
        across = [-np.sin(angle), np.cos(angle), 0]
        return np.array([along, across, np.cross(along, across)])

    def __call__(self, dx: Floats, dy: Floats, dz: Floats) -> Floats:
        """The correlation at lags, which broadcast against each other."""
        stretched = self._axes / np.array(self.lengths)[:, None]
        distance = np.sqrt(sum((a * dx + b * dy + c * dz) ** 2 for a, b, c in stretched))
        return self._at(distance)

    def _at(self, distance: Floats) -> Floats:
        correlated = correlation_at(distance, self.model, self.smoothness)
        return np.where(distance < 1e-9, 1, (1 - self.nugget) * correlated) if self.nugget else correlated

    def in_lengths(self, points: Floats) -> Floats:
        """The coordinates of `points` along the principal axes, in correlation lengths."""
        return points @ self._axes.T / self.lengths

    def between(self, points: Floats, others: Floats) -> Floats:
        """The correlation of each pair, (points, others), from two arrays with columns x, y and z."""
        from scipy.spatial.distance import cdist

        return self._at(cdist(self.in_lengths(points), self.in_lengths(others)))

    def reach(self, negligible: float) -> Floats:
        """The lags in x, y and z beyond which the correlation is below `negligible`."""
        extent = np.linalg.norm(self._axes * np.array(self.lengths)[:, None], axis=0)
        return extent * distance_to(negligible, self.model, self.smoothness)
