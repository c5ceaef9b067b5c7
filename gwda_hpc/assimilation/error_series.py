"""Errors that last: an unknown offset at each site, and a part that is correlated in time.

Neither is drawn. Given a member's past misses at a site, both have a mean, and a covariance that all members share.
A reading is then independent of the earlier ones once that mean is added to the prediction, so that any analysis of
independent readings is exact for these too (Bryson and Henrikson, 1968).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """By site, the parts of a reading's error besides its independent one, and the reading's weight."""

    offset: Floats  # standard deviations
    correlated: Floats
    correlation_time: Floats
    weight: Floats

    @property
    def lasts(self) -> Mask:
        """The sites whose successive errors are not independent."""
        return (self.offset > 0) | (self.correlated > 0)

    def at(self, sites: Indices) -> "ErrorModel":
        """The model of these sites alone, numbered from 0."""
        return ErrorModel(
            self.offset[sites], self.correlated[sites], self.correlation_time[sites], self.weight[sites]
        )

    def total(self, error: Floats, site: Indices) -> Floats:
        """The standard deviation of all parts together, given the independent `error` of each reading."""
        return np.hypot(error, np.hypot(self.offset, self.correlated)[site])

    def draw(self, site: Indices, time: Floats, random: np.random.Generator) -> Floats:
        """The lasting errors of readings that are in order of time."""
        offset, correlated = random.standard_normal((2, len(self.offset))) * [self.offset, self.correlated]
        drawn, last = np.empty(len(site)), np.full(len(offset), -np.inf)
        for these in turns(site):
            own = site[these]
            kept = np.exp(-(time[these] - last[own]) / self.correlation_time[own])
            fresh = np.sqrt(1 - kept**2) * self.correlated[own] * random.standard_normal(len(own))
            correlated[own], last[own] = kept * correlated[own] + fresh, time[these]
            drawn[these] = offset[own] + correlated[own]
        return drawn


@dataclass(frozen=True, eq=False)
class ErrorSeries:
    """What the readings so far say of each site's offset and correlated error: a Kalman filter of these two."""

    model: ErrorModel
    means: Floats  # (members, sites, 2)
    covariance: Floats  # (sites, 2, 2)
    time: Floats  # of each site's last reading

    @classmethod
    def fresh(cls, model: ErrorModel, members: int) -> Self:
        variances = np.column_stack([model.offset, model.correlated]) ** 2
        sites = len(variances)
        return cls(
            model, np.zeros((members, sites, 2)), variances[:, None] * np.identity(2), np.full(sites, -np.inf)
        )

    def take(
        self, predicted: Floats, values: Floats, error: Floats, site: Indices, time: Floats, trusted: Mask
    ) -> tuple[Floats, Floats]:
        """Take in readings that are in order of time. Returns the predictions and errors that make them independent.

        One that is not `trusted` teaches nothing, and has all parts of its error to itself.
        """
        model, predicted = self.model, predicted.copy()
        error, lasting = (
            np.where(trusted, error, model.total(error, site)),
            np.flatnonzero(model.lasts[site] & trusted),
        )
        for these in (lasting[turn] for turn in turns(site[lasting])):
            own = site[these]
            kept = np.ones((len(own), 2))
            kept[:, 1] = np.exp(-(time[these] - self.time[own]) / model.correlation_time[own])
            means, covariance = (
                kept * self.means[:, own],
                kept[:, None] * self.covariance[own] * kept[..., None],
            )
            covariance[:, 1, 1] += (1 - kept[:, 1] ** 2) * model.correlated[own] ** 2

            shared = covariance.sum(axis=2)
            variance = shared.sum(axis=1) + error[these] ** 2
            gain = shared / variance[:, None]
            predicted[:, these] += means.sum(axis=2)
            error[these] = np.sqrt(variance)
            self.means[:, own] = means + (values[these] - predicted[:, these])[..., None] * gain
            self.covariance[own], self.time[own] = covariance - gain[..., None] * shared[:, None], time[these]
        return predicted, error


def turns(site: Indices) -> list[Indices]:
    """The positions of each site's first reading, those of each one's second, and so on."""
    by_site = np.argsort(site, kind="stable")
    turn = np.arange(len(site)) - np.searchsorted(site[by_site], site[by_site])
    return np.split(by_site[np.argsort(turn, kind="stable")], np.cumsum(np.bincount(turn))[:-1])
