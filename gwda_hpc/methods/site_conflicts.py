"""The safeguard against a site in conflict with the prior and its neighbours: it is named, and loses weight."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation import conflicts
from gwda_hpc.case.case import Case
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.results.diagnosis import in_conflict
from gwda_hpc.runtime.case_output import quantities_of
from gwda_hpc.runtime.stage import Run

FOLLOWING = 0.3  # the share of the way that an offset moves to its newest estimate
STRETCHES = 8  # of a smoother's series


class SiteConflicts:
    """Keeps the list of such sites in the run's memory. Finding the trust in readings is collective.

    The trust in a reading is one, unless its site is in conflict.
    """

    def __init__(self, run: Run) -> None:
        self._case, self._history, self._reporter = run.case, run.recorder.history, run.reporter
        self._comm = run.ensemble.comm
        self._named: set[str] = set()

    def note_spread(self, spread: Floats) -> None:
        """Take in the spread at all sites, so that one whose readings begin late is still held against the prior."""
        if self._case.has_safeguards:
            self._widen(self._case.sites.names, spread)

    def in_cycle(self, which: Indices, predicted: Predictions) -> Floats:
        """The trust in these readings of one of a filter's cycles."""
        sites, memory, batch = self._case.sites, self._history.memory, _Batch(self._case, which, predicted)
        means = batch.means(np.arange(len(which)))
        witnesses = means.surprise
        memory.surprise.update(zip(batch.labels, witnesses.astype(np.float32).tolist(), strict=True))
        if len(witnesses) < conflicts.FEWEST_SITES:
            # Hand readings have their own days. What the other sites have said is in the members already.
            witnesses = np.array(
                [memory.surprise.get(sites.names[site], 0) for site in np.flatnonzero(~sites.verify)]
            )
        widest = self._widen(batch.labels, means.spread)
        found = self._offsets(means, widest, self._known(batch), witnesses)
        self._note(batch, found)
        return batch.trust(found[batch.series])

    def in_series(self, which: Indices, predicted: Predictions) -> Floats:
        """The trust in these readings of a whole run.

        It is searched in stretches, since an offset may hold for a time, or show only while the wells rest.
        """
        if not self._case.has_safeguards:
            return np.ones(len(which))
        batch = _Batch(self._case, which, predicted)
        widest = self._widen(batch.labels, batch.means(np.arange(len(which))).spread)
        parts, known = batch.stretches(STRETCHES), self._known(batch)
        found = np.full((len(parts), len(batch.labels)), np.nan)
        for _ in range(2):  # a site that one stretch has shown up is a suspect in all
            for row, part in enumerate(parts):
                present, means = np.unique(batch.series[part]), batch.means(part)
                width = np.maximum(widest[present], means.spread)
                found[row, present] = self._offsets(means, width, known[present], means.surprise)
            if not (known := (abs(found) > 0).any(axis=0)).any():
                break

        offsets, stretch = (
            np.zeros(len(known)),
            np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        )
        for series in np.flatnonzero(known):
            own = found[:, series]
            offsets[series] = np.median(own[abs(own) > 0])
            if (own == 0).sum() <= (abs(own) > 0).sum() / 3:
                own[own == 0] = offsets[series]
        self._note(batch, offsets)
        return batch.trust(found[stretch, batch.series])

    def _offsets(self, means: "_Means", widest: Floats, known: Mask, witnesses: Floats) -> Floats:
        """Each series' offset. The ranks take turns with the districts."""
        found, comm = np.zeros(len(known)), self._comm
        for own in conflicts.districts(means.points)[comm.rank :: comm.size]:
            misses, error = means.misses[own].T, means.error[own]
            found[own] = conflicts.offsets(misses, error, widest[own], known[own], witnesses)
        return comm.add_up(found)

    def _known(self, batch: "_Batch") -> Mask:
        return np.array([label in self._history.memory.conflicts for label in batch.labels])

    def _note(self, batch: "_Batch", offsets: Floats) -> None:
        """Remember each site's offset, or forget it if that is zero, and tell the user."""
        listed = self._history.memory.conflicts
        for number in np.flatnonzero(self._known(batch) | (offsets != 0)):
            label, offset = batch.labels[number], float(offsets[number])
            if not offset:
                del listed[label]
                self._reporter.say(f"site {label} is no longer in conflict")
                continue
            listed[label] = (last := listed.get(label, offset)) + FOLLOWING * (offset - last)
            if label not in self._named:
                self._named.add(label)
                units = quantities_of(self._case).units[batch.kinds[number]]
                self._reporter.warn(in_conflict(label, listed[label], units))

    def _widen(self, labels: list[str], spread: Floats) -> Floats:
        widest = self._history.memory.widest
        # In single precision, so that rounding in the solver does not show in the results.
        spread = np.fmax(spread.astype(np.float32), [widest.get(label, 0.0) for label in labels])
        widest.update(zip(labels, spread.tolist(), strict=True))
        return spread


class _Means(NamedTuple):
    """The members' mean misses of some series."""

    misses: Floats  # (series, members)
    error: Floats  # of one reading
    spread: Floats
    surprise: Floats
    points: Floats


class _Batch:
    """The readings of one analysis, by series: those of one site and quantity."""

    def __init__(self, case: Case, which: Indices, predicted: Predictions) -> None:
        sites, self._readings, self._predicted = case.sites, (readings := case.readings[which]), predicted
        numbers = sites.series(readings.site, readings.kind)
        _, first, self.series = np.unique(numbers, return_index=True, return_inverse=True)
        self.kinds = readings.kind[first]
        self.labels = list(map(sites.label, readings.site[first], self.kinds))
        self._error, self._points = (
            sites.errors.total(readings.error, readings.site),
            sites.points[readings.site[first]],
        )

    def means(self, part: Indices) -> _Means:
        """The means of each series that these readings have. Collective."""
        predicted = self._predicted
        columns = np.flatnonzero(np.isin(predicted.own, part))
        own = predicted.own[columns]
        series = np.unique(self.series[own], return_inverse=True)[1]
        misses, error = conflicts.site_means(
            predicted.values[:, columns], self._readings.value[own], self._error[own], series
        )
        parts = error, misses.std(axis=0, ddof=1), conflicts.surprises(misses, error)
        error, spread, surprise = predicted.ranks.joined(np.column_stack(parts)).T
        everywhere = predicted.ranks.joined(np.ascontiguousarray(misses.T))
        return _Means(everywhere, error, spread, surprise, self._points[np.unique(self.series[part])])

    def stretches(self, most: int) -> list[Indices]:
        """The positions of the readings in stretches of time, so few that most series have one in each."""
        time, times = self._readings.time, np.unique(self._readings.time)
        count = min(most, len(times), int(np.median(np.bincount(self.series))))
        return np.split(
            np.arange(len(time)), np.searchsorted(time, times[np.arange(1, count) * len(times) // count])
        )

    def trust(self, offset: Floats) -> Floats:
        """The trust in readings with these offsets. All of a site's then say as much as one that is so far off."""
        return self._error**2 / (self._error**2 + np.bincount(self.series)[self.series] * offset**2)
