"""Chooses an analysis's reach and relaxation, by letting members play the truth.

A member that had no part in the gain stands to that gain as the truth does. So what the update leaves of its distance
from the mean is the error to expect, where the members that made the gain show only the spread (Houtekamer and
Mitchell, 1998).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.local_analysis import ScreenedGain
from gwda_hpc.assimilation.localization import Reach

FOLDS = 8
WORK = 1e9  # readings cubed, times folds: with many readings, fewer folds are tried
MOST_TRIED = 2000  # principal components of the readings
NOTCHES = 16  # reaches to choose from, each the root of two shorter than the last
KEPT = 0.8  # of the variance of the main pattern, by the shortest reach
NOWHERE = np.empty((0, 3))


class Sample(NamedTuple):
    """Some values of a variable that the analysis will change."""

    values: Floats  # (members, n)
    points: Floats | None  # (n, 3); None for zones and single values, which are screened by correlation
    damping: float = 1.0


def reaches(points: Floats) -> Floats:
    """The reaches to choose from, to two digits. The longest is four times the extent of `points`."""
    extent = float(np.hypot(*np.ptp(points[:, :2], axis=0))) or 1.0
    return np.array([float(f"{4 * extent / 2 ** (notch / 2):.2g}") for notch in range(NOTCHES)])


class CrossValidation:
    """Trials of one analysis, as the stochastic EnKF with a distance taper."""

    def __init__(self, innovations: Innovations, sites: Floats, period: float | None = None) -> None:
        innovations = innovations.compressed(MOST_TRIED)
        self._first = int(innovations.central is not None)
        self._S = innovations.anomalies[self._first :]
        self._D = (innovations.noise - innovations.norm * innovations.anomalies)[self._first :]
        self._sites, self._site, self._period = sites, innovations.site, period
        members, readings = self._S.shape
        count = min(FOLDS, members)
        folds = [np.arange(first, members, count) for first in range(count)]
        self._folds = folds[: max(int(WORK / readings**3), 1)]
        self._tried = np.concatenate(self._folds)
        self._weights: dict[float, list[Floats]] = {}

    def best_reach(self, samples: Sequence[Sample], choices: Floats, last: float | None) -> float:
        """The reach that leaves the least error. It lies at most one notch from the `last`, which steadies it."""

        def error(notch: int) -> float:
            return sum(self._error(choices[notch], sample) for sample in samples)

        near = int(abs(np.log(choices / last)).argmin()) if last else min(range(1, NOTCHES, 2), key=error)
        return float(choices[min(range(max(near - 1, 0), min(near + 2, NOTCHES)), key=error)])

    def shortest_reach(self, choices: Floats) -> float:
        """The shortest that keeps most of the variance of the readings' main pattern.

        Under a shorter one, each site mends on its own what all share, and together they overshoot.
        """
        _, spread, directions = np.linalg.svd(self._S, full_matrices=False)
        by_site = np.array(
            [np.bincount(self._site, row, len(self._sites)) for row in self._S * directions[0]]
        )
        shared = by_site.T @ by_site
        kept = [
            (Reach(each, period=self._period).taper(self._sites, self._sites) * shared).sum()
            for each in choices
        ]
        return float(choices[np.array(kept) >= KEPT * spread[0] ** 2].min(initial=choices[0]))

    def relaxation(self, reach: float, sample: Sample) -> float:
        """The share of the spread lost in the analysis which must be given back for it to equal the error."""
        assert sample.points is not None
        anomalies = self._anomalies(sample)
        gain = self._taper(reach, sample.points) * (self._S.T @ anomalies) / np.sqrt(len(anomalies) - 1)
        change = self._solve(reach, self._products, self._D[self._tried]) @ gain
        held_out = self._held_out(reach, anomalies, sample.points)
        return float(self._share(sample, change, held_out, axis=None))

    def relaxations(self, sample: Sample) -> Floats:
        """That share for each of some zones or single values, which are screened by their correlations."""
        anomalies, (whole, *parts) = self._anomalies(sample), self._screens
        held_out = [
            part.change(np.delete(anomalies, fold, axis=0), NOWHERE)
            for fold, part in zip(self._folds, parts, strict=True)
        ]
        return self._share(sample, whole.change(anomalies, NOWHERE), held_out, axis=0)

    def _share(self, sample: Sample, change: Floats, held_out: list[Floats], axis: int | None) -> Floats:
        tried = self._anomalies(sample)[self._tried]
        before, spread, error = (
            np.sqrt(((tried + sample.damping * each) ** 2).mean(axis=axis))
            for each in (0, change, np.vstack(held_out))
        )
        return np.clip((error - spread) / np.maximum(before - spread, 1e-9 * before + 1e-300), 0, 1)

    def _error(self, reach: float, sample: Sample) -> float:
        """The share of their variance that the update leaves in members that it was not made from."""
        assert sample.points is not None
        anomalies = self._anomalies(sample)
        left = anomalies[self._tried] + sample.damping * np.vstack(
            self._held_out(reach, anomalies, sample.points)
        )
        return float((left**2).sum() / max((anomalies[self._tried] ** 2).sum(), 1e-300))

    def _held_out(self, reach: float, anomalies: Floats, points: Floats) -> list[Floats]:
        """The change of each fold by the gain of the other members."""
        S, taper = self._S, self._taper(reach, points)
        if reach not in self._weights:
            self._weights[reach] = [
                self._solve(reach, self._without(fold, self._products, S), self._D[fold])
                for fold in self._folds
            ]
        scaled = anomalies / np.sqrt(len(S) - 1)
        covariance = S.T @ scaled
        return [
            weights @ (taper * self._without(fold, covariance, scaled))
            for fold, weights in zip(self._folds, self._weights[reach], strict=True)
        ]

    @cached_property
    def _products(self) -> Floats:
        return self._S.T @ self._S

    @cached_property
    def _screens(self) -> list[ScreenedGain]:
        """The screened gain of all members, and for each fold that of the others."""
        norm = np.sqrt(len(self._S) - 1)
        screens = [ScreenedGain(self._S, self._D[self._tried] / norm)]
        for fold in self._folds:
            rest = np.delete(self._S, fold, axis=0)
            own_norm = np.sqrt(max(len(rest) - 1, 1))
            screens.append(
                ScreenedGain((rest - rest.mean(axis=0)) * norm / own_norm, self._D[fold] / own_norm)
            )
        return screens

    def _without(self, fold: Indices, covariance: Floats, other: Floats) -> Floats:
        """The covariance of the readings with `other`, from the members outside the fold, about their own mean."""
        S, members = self._S[fold], len(self._S)
        rest = members - len(fold)
        own = S.T @ other[fold] + np.outer(S.sum(axis=0), other[fold].sum(axis=0)) / rest
        return (covariance - own) * (members - 1) / max(rest - 1, 1)

    def _solve(self, reach: float, products: Floats, misfits: Floats) -> Floats:
        matrix = products * self._taper(reach, self._sites)[:, self._site]
        matrix[np.diag_indices_from(matrix)] += 1
        return linalg.solve(matrix, misfits.T, assume_a="sym" if self._period else "pos").T

    def _taper(self, reach: float, points: Floats) -> Floats:
        return Reach(reach, period=self._period).taper(self._sites, points)[self._site]

    def _anomalies(self, sample: Sample) -> Floats:
        values = sample.values[self._first :]
        return values - values.mean(axis=0)
