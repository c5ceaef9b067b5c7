"""The safeguard against a site in conflict with the prior and its neighbours: it is named, and loses weight."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation import conflicts
from gwda_hpc.results.diagnosis import in_conflict
from gwda_hpc.runtime.case_output import quantities_of
from gwda_hpc.runtime.stage import Run

FOLLOWING = 0.3  # the share of the way that an offset moves to its newest estimate


class SiteConflicts:
    """Keeps the list of such sites in the run's memory. Every rank finds the same, so nothing is collective."""

    def __init__(self, run: Run) -> None:
        self._case, self._history, self._reporter = run.case, run.recorder.history, run.reporter
        self._named: set[str] = set()

    def note_spread(self, spread: Floats) -> None:
        """Take in the spread at all sites, so that one whose readings begin late is still held against the prior."""
        if self._case.has_safeguards:
            self._widen(self._case.sites.names, spread)

    def trust(self, which: Indices, predicted: Floats, stretches: int = 1) -> Floats:
        """The trust in each of these readings, given all members' predictions: one, unless there is a conflict.

        An offset may show only while the wells rest, so a long series is also searched in so many `stretches`.
        """
        case, memory = self._case, self._history.memory
        if not case.has_safeguards:
            return np.ones(len(which))
        sites, readings = case.sites, case.readings[which]
        _, first, series = np.unique(
            sites.series(readings.site, readings.kind), return_index=True, return_inverse=True
        )
        labels = [sites.label(readings.site[each], readings.kind[each]) for each in first]
        error = sites.errors.total(readings.error, readings.site)
        misses, typical = conflicts.site_means(predicted, readings.value, error, series)
        widest = self._widen(labels, misses.std(axis=0, ddof=1))
        known = np.array([label in memory.conflicts for label in labels])
        for part in _stretches(readings.time, stretches):
            present, own = np.unique(series[part], return_inverse=True)
            then = conflicts.site_means(predicted[:, part], readings.value[part], error[part], own)
            width = np.maximum(widest[present], then[0].std(axis=0, ddof=1))
            known[present] |= conflicts.offsets(*then, width, known[present]) != 0
        found = conflicts.offsets(misses, typical, widest, known)

        for number in np.flatnonzero(known | (found != 0)):
            self._note(labels[number], float(found[number]), readings.kind[first[number]])
        # All of a site's readings together then say as much as one that is off by the offset.
        return error**2 / (error**2 + (np.bincount(series) * found**2)[series])

    def _note(self, label: str, offset: float, kind: int) -> None:
        """Remember a site's offset, or forget it if that is zero, and tell the user."""
        listed = self._history.memory.conflicts
        if not offset:
            if listed.pop(label, None):
                self._reporter.say(f"site {label} is no longer in conflict")
            return
        listed[label] = (last := listed.get(label, offset)) + FOLLOWING * (offset - last)
        if label not in self._named:
            self._named.add(label)
            self._reporter.warn(in_conflict(label, listed[label], quantities_of(self._case).units[kind]))

    def _widen(self, labels: list[str], spread: Floats) -> Floats:
        widest = self._history.memory.widest
        # In single precision, so that rounding in the solver does not show in the results.
        spread = np.fmax(spread.astype(np.float32), [widest.get(label, 0.0) for label in labels])
        widest.update(zip(labels, spread.tolist(), strict=True))
        return spread


def _stretches(time: Floats, count: int) -> list[Indices]:
    """The positions of the readings in each of several stretches, which have as many different times."""
    times = np.unique(time)
    if (count := min(count, len(times))) == 1:
        return []
    ends = times[np.arange(1, count) * len(times) // count]
    return np.split(np.arange(len(time)), np.searchsorted(time, ends))
