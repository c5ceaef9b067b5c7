"""Chooses an analysis's reach and relaxation, by letting members play the truth.

A member that had no part in the gain stands to that gain as the truth does. So what the update leaves of its distance
from the mean is the error to expect, where the members that made the gain show only the spread (Houtekamer and
Mitchell, 1998).
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.assimilation.innovations import Innovations, spectrum
from gwda_hpc.assimilation.local_analysis import PatchGain, ScreenedGain
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.ranks import ALONE, Ranks
from gwda_hpc.assimilation.tapering import solve_tapered

FOLDS = 8
WORK = 1e9  # readings cubed, times folds: with many readings, fewer folds are tried
MOST_TRIED = 2000  # principal components of the readings
NOTCHES = 16  # reaches to choose from, each the root of two shorter than the last
KEPT = 0.8  # of the variance of the main pattern, by the shortest reach
MOST_PAIRED = 1000  # sites that are paired with all others, to find that share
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


class _Trial(NamedTuple):
    """Some members make a gain, which changes others, or themselves."""

    makers: Indices
    changed: Indices


class CrossValidation:
    """Trials of one analysis, as the stochastic EnKF localized by distance. All methods are collective."""

    def __init__(
        self,
        innovations: Innovations,
        sites: Floats,
        period: float | None = None,
        ranks: Ranks = ALONE,
        by_patches: bool = False,
    ) -> None:
        """`ranks` share the work. The trials are made `by_patches`, or else with a tapered covariance."""
        self._innovations = innovations = innovations.compressed(MOST_TRIED)
        self._first = int(innovations.central is not None)
        self._S, self._noise = innovations.anomalies[self._first :], innovations.noise[self._first :]
        self._sites, self._period, self._ranks = sites, period, ranks
        self._by_patches, everyone = by_patches, np.arange(len(self._S))
        count = min(FOLDS, len(everyone))
        folds = [everyone[first::count] for first in range(count)][: max(int(WORK / innovations.count**3), 1)]
        self._tried = np.concatenate(folds)
        # The gain of all members, and for each fold that of the others.
        self._trials = [_Trial(everyone, self._tried), *(_Trial(np.delete(everyone, f), f) for f in folds)]
        self._weights: dict[tuple[float, int], Floats] = {}

    def best_reach(self, samples: Sequence[Sample], choices: Floats, last: float | None) -> float:
        """The reach that leaves the least error. It lies at most one notch from the `last`, which steadies it."""

        @cache
        def error(notch: int) -> float:
            return sum(self._error(choices[notch], sample) for sample in samples)

        near = int(abs(np.log(choices / last)).argmin()) if last else min(range(1, NOTCHES, 2), key=error)
        return float(choices[min(range(max(near - 1, 0), min(near + 2, NOTCHES)), key=error)])

    def shortest_reach(self, choices: Floats) -> float:
        """The shortest that keeps most of the variance of the readings' main pattern.

        Under a shorter one, each site mends on its own what all share, and together they overshoot.
        """
        innovations, ranks = self._innovations, self._ranks
        pattern = spectrum(self._S, innovations.ranks)[0][:, 0] @ self._S
        site = np.unique(innovations.site, return_inverse=True)[1]
        by_site = innovations.joined(np.array([np.bincount(site, row * pattern) for row in self._S]))
        places, kept = self._sites[np.unique(innovations.every_site)], np.zeros(len(choices) + 1)
        paired = np.arange(0, len(places), -(-len(places) // MOST_PAIRED))[ranks.rank :: ranks.size]
        for some in (paired[each] for each in blocks(len(paired), (1 << 19) // len(places))):
            shared = by_site[some] @ by_site.T
            tapers = (self._reach(each).taper(places[some], places) for each in choices)
            kept += [shared.sum(), *((taper * shared).sum() for taper in tapers)]
        ranks.add_up(kept)
        return float(choices[kept[1:] >= KEPT * kept[0]].min(initial=choices[0]))

    def relaxation(self, reach: float, sample: Sample) -> float:
        """The share of the spread lost in the analysis which must be given back for it to equal the error."""
        anomalies, points = self._own_part(sample)
        change, *held_out = self._changes(reach, anomalies, points, range(len(self._trials)))
        squares = self._squares(anomalies, sample.damping, 0, change, np.vstack(held_out)).sum(axis=1)
        return float(_share(self._ranks.add_up(squares)))

    def relaxations(self, sample: Sample) -> Floats:
        """That share for each of some zones or single values, which are screened by their correlations."""
        anomalies = self._anomalies(sample.values)
        change, *held_out = (
            screen.change(anomalies[trial.makers], NOWHERE)
            for trial, screen in zip(self._trials, self._screens, strict=True)
        )
        return _share(self._squares(anomalies, sample.damping, 0, change, np.vstack(held_out)))

    def _error(self, reach: float, sample: Sample) -> float:
        """The share of their variance that the update leaves in members that it was not made from."""
        anomalies, points = self._own_part(sample)
        held_out = np.vstack(self._changes(reach, anomalies, points, range(1, len(self._trials))))
        before, left = self._ranks.add_up(self._squares(anomalies, sample.damping, 0, held_out).sum(axis=1))
        return float(left / max(before, 1e-300))

    def _squares(self, anomalies: Floats, damping: float, *changes: Floats | float) -> Floats:
        """For each change and column, the sum of the squares of what it leaves in the tried members."""
        return np.array([((anomalies[self._tried] + damping * each) ** 2).sum(axis=0) for each in changes])

    def _changes(self, reach: float, anomalies: Floats, points: Floats, trials: range) -> list[Floats]:
        """What each of these trials adds to the members that it changes."""
        if self._by_patches:
            gains = [replace(self._patch_gains[each], reach=self._reach(reach)) for each in trials]
            values = (anomalies[self._trials[each].makers] for each in trials)
            return [gain.change(own, points) for gain, own in zip(gains, values, strict=True)]
        S, site, members = self._joined, self._innovations.every_site, len(anomalies)
        taper = self._reach(reach).taper(self._sites, points)[site]
        covariance, changes = S @ anomalies, []
        for number in trials:
            makers, fold = self._trials[number]
            own = covariance
            if len(makers) < members:  # about the makers' own mean
                apart = np.outer(S[:, fold].sum(axis=1), anomalies[fold].sum(axis=0)) / len(makers)
                own = covariance - S[:, fold] @ anomalies[fold] - apart
            changes.append(self._solved(reach, number) @ (taper * own) * self._scale(number))
        return changes

    def _solved(self, reach: float, number: int) -> Floats:
        """The weights of a trial's tapered gain."""
        if (reach, number) not in self._weights:
            self._weights[reach, number] = solve_tapered(
                *self._tapered[number],
                self._innovations.every_site,
                self._sites,
                self._reach(reach),
                self._ranks,
            ).T
        return self._weights[reach, number]

    @cached_property
    def _joined(self) -> Floats:
        return self._innovations.joined(self._S)

    @cached_property
    def _tapered(self) -> list[tuple[Floats, Floats]]:
        joined = self._innovations.joined
        return [(joined(S), joined(misses + noise)) for S, misses, noise in self._parts()]

    @cached_property
    def _patch_gains(self) -> list[PatchGain]:
        joined, places = self._innovations.joined, self._sites[self._innovations.every_site]
        return [
            PatchGain(joined(S), joined(misses), joined(noise), places, self._reach(np.inf))
            for S, misses, noise in self._parts()
        ]

    @cached_property
    def _screens(self) -> list[ScreenedGain]:
        ranks = self._innovations.ranks
        return [ScreenedGain.made(S, misses + noise, ranks) for S, misses, noise in self._parts()]

    def _parts(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each trial the anomalies of its makers, and over their norm the others' misses and perturbations."""
        for number, (makers, changed) in enumerate(self._trials):
            scale, S = self._scale(number), self._S[makers]
            S -= S.mean(axis=0)
            S *= scale
            yield S, -scale * self._S[changed], self._noise[changed] * scale / self._innovations.norm

    def _scale(self, number: int) -> float:
        """The norm of all members over that of a trial's makers."""
        return self._innovations.norm / np.sqrt(max(len(self._trials[number].makers) - 1, 1))

    def _reach(self, length: float) -> Reach:
        return Reach(length, period=self._period)

    def _own_part(self, sample: Sample) -> tuple[Floats, Floats]:
        """This rank's share of a sample's anomalies, and their points."""
        assert sample.points is not None
        own = np.array_split(np.arange(len(sample.points)), self._ranks.size)[self._ranks.rank]
        return self._anomalies(sample.values[:, own]), sample.points[own]

    def _anomalies(self, values: Floats) -> Floats:
        return values[self._first :] - values[self._first :].mean(axis=0)


def _share(squares: Floats) -> Floats:
    """From the sums of squares before the update, after it, and after the update by other members."""
    before, spread, error = np.sqrt(squares)
    return np.clip((error - spread) / np.maximum(before - spread, 1e-9 * before + 1e-300), 0, 1)
