"""Carries what the readings say of the sites' offsets and correlated errors, from cycle to cycle and night to night."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation.error_series import ErrorSeries
from gwda_hpc.ensemble.forward import Variable
from gwda_hpc.ensemble.members import SITE_ERRORS
from gwda_hpc.runtime.stage import Run


class LastingErrors:
    """The members hold their means among their extras, and the run's memory what they share."""

    def __init__(self, run: Run) -> None:
        self._run, self._sites = run, run.case.sites
        self._lasting = np.flatnonzero(self._sites.errors.lasts)
        if len(self._lasting):
            run.members.extra[SITE_ERRORS] = np.zeros((len(run.ensemble.members), 2 * len(self._sites)))

    @property
    def state(self) -> list[Variable]:
        """The means follow from the members' past heads, so an analysis changes them as it does the heads."""
        means = self._run.members.extra.get(SITE_ERRORS)
        return [] if means is None else [Variable(means, self._sites.points.repeat(2, axis=0))]

    def take(self, which: Indices, predicted: Floats, trusted: Mask) -> tuple[Floats, Floats]:
        """Take in these readings. Returns the predictions and errors that make them independent. Collective."""
        readings, shared = self._run.case.readings[which], self._run.recorder.history.memory.errors
        for name in shared.keys() - {self._sites.names[site] for site in self._lasting}:
            del shared[name]
        if not len(self._lasting):
            return predicted, readings.error
        series = self._series()
        taken = series.take(predicted, readings.value, readings.error, readings.site, readings.time, trusted)
        for site in np.intersect1d(readings.site[trusted], self._lasting):
            shared[self._sites.names[site]] = [
                *self._settings(site),
                series.time[site],
                *series.covariance[site].flat,
            ]
        expected = self._run.recorder.mean_and_deviation(taken[0] - predicted)[0]
        self._run.recorder.history.at_readings["expected_error"][which] = expected
        return taken

    def record(self) -> None:
        """Record each site's offset as it is now known. Collective."""
        if self._sites.errors.offset.any():
            series, recorder = self._series(), self._run.recorder
            mean, deviation = recorder.mean_and_deviation(series.means[..., 0])
            recorder.history.of_sites |= {
                "offset_mean": mean,
                "offset_sd": np.sqrt(deviation**2 + series.covariance[:, 0, 0]),
            }

    def _series(self) -> ErrorSeries:
        """A site whose errors have been stated anew since the last night begins anew."""
        means = self._run.members.extra[SITE_ERRORS].reshape(-1, len(self._sites), 2)
        series = replace(ErrorSeries.fresh(self._sites.errors, 0), means=means)
        for site in range(len(self._sites)):
            known = self._run.recorder.history.memory.errors.get(self._sites.names[site], [])
            if known[:2] == self._settings(site):
                series.time[site], series.covariance[site].flat = known[2], known[3:]
            else:
                means[:, site] = 0
        return series

    def _settings(self, site: int) -> list[float]:
        return [self._sites.errors.offset[site], self._sites.errors.correlated[site]]
