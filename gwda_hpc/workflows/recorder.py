"""Reduces the ensemble to the statistics that the results keep."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.moments import offset_and_variance, shifted_sums, summarize
from gwda_hpc.case.case import Case
from gwda_hpc.case.readings import Cycle
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.history import History
from gwda_hpc.workflows.twin import Truth


class Recorder:
    """All methods are collective, and take this rank's members."""

    def __init__(self, case: Case, ensemble: Ensemble, truth: Truth | None) -> None:
        self._ensemble, self._truth = ensemble, truth
        self.history = History(len(case.cycles), len(case.sites), len(case.readings))
        self._head_sums: dict[int, Floats] = defaultdict(lambda: np.zeros((2, len(case.domain.mesh))))

    def readings(self, stage: str, cycles: Sequence[Cycle], predicted: Floats) -> None:
        these, record = slice(cycles[0].readings.start, cycles[-1].readings.stop), self.history.at_readings
        record[f"{stage}_mean"][these], record[f"{stage}_sd"][these] = self._mean_and_deviation(predicted)

    def sites(self, stage: str, cycle: Cycle, heads_at_sites: Floats) -> None:
        record, moments = self.history.at_sites, self._mean_and_deviation(heads_at_sites)
        record[f"{stage}_mean"][cycle.index], record[f"{stage}_sd"][cycle.index] = moments

    def show_heads(self, cycle: Cycle, heads: Floats) -> None:
        """Some members' heads at the end of a cycle, for `head_errors`. Not collective."""
        if self._truth:
            shifted_sums(heads, self._truth.heads[cycle.index], self._head_sums[cycle.index])

    def head_errors(self, name: str, cycle: Cycle) -> None:
        if self._truth:
            sums = self._ensemble.team.add_up(self._head_sums[cycle.index])
            for statistic, value in summarize(sums, self._ensemble.size).items():
                self.history.by_cycle[f"{name}/{statistic}"][cycle.index] = value
            del self._head_sums[cycle.index]

    def parameter(self, name: str, values: Floats, cycle: Cycle | None) -> None:
        """The statistics hold from `cycle` on, or from the prior on."""
        shift = self._truth.parameters[name] if self._truth else self._mean(values)
        statistics = summarize(self._ensemble.team.add_up(shifted_sums(values, shift)), self._ensemble.size)
        for statistic in statistics if self._truth else ("aesd", "spread"):
            self.history.by_cycle[f"{name}/{statistic}"][cycle.index if cycle else 0 :] = statistics[
                statistic
            ]
            if cycle is None:
                self.history.of_prior[f"{name}/prior_{statistic}"] = statistics[statistic]

    def _mean(self, values: Floats) -> Floats:
        return self._ensemble.team.add_up(values.sum(axis=0)) / self._ensemble.size

    def _mean_and_deviation(self, values: Floats) -> tuple[Floats, Floats]:
        mean = self._mean(values)
        sums = self._ensemble.team.add_up(shifted_sums(values, mean))
        return mean, np.sqrt(offset_and_variance(sums, self._ensemble.size)[1])
