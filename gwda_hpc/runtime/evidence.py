"""How well a model explains the readings, by which results/averaging.py weighs it against its rivals."""

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.assimilation.enkf import transform_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.ranks import Ranks
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.members import Members
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.history import History

MISFIT = "misfit"  # among the members' extras: each one's sum of squared misfits so far
UNEXPLAINED = 1000  # errors, over which a reading of a site in conflict is taken to lie evenly


class Evidence:
    """What a method tells of its fit. This one keeps nothing, for a model without rivals. All calls are collective."""

    def prepare(self, members: Members) -> None:
        """Prepare the members for `add_analysis`."""

    def add_innovations(
        self,
        cycle: Cycle,
        predicted: Floats,
        values: Floats,
        error: Floats,
        trusted: Mask,
        ranks: Ranks,
        factor: float = 1.0,
    ) -> None:
        """Take this rank's readings of one analysis, with all members' predictions of them.

        The readings are spread over `ranks`, and `factor` has enlarged their variances.
        """

    def add_analysis(self, cycle: Cycle, members: Members, predicted: Floats) -> None:
        """Take what this rank's members predict for a cycle after its analysis."""

    def add_fit(self, cycle: Cycle, sums: Floats) -> None:
        """Take this rank's members' sums of squared misfits, up to the end of a cycle."""


class RivalEvidence(Evidence):
    """Records the Gaussian evidence of the innovations, and the likelihood of Xue (2015), by cycle."""

    def __init__(self, case: Case, ensemble: Ensemble, history: History) -> None:
        self._case, self._ensemble, self._history = case, ensemble, history

    def prepare(self, members: Members) -> None:
        members.extra[MISFIT] = np.zeros((len(self._ensemble.members), 1))

    def add_innovations(
        self,
        cycle: Cycle,
        predicted: Floats,
        values: Floats,
        error: Floats,
        trusted: Mask,
        ranks: Ranks,
        factor: float = 1.0,
    ) -> None:
        # Rivals may distrust different sites. Each pays alike for a reading that it cannot explain.
        density = -np.log(UNEXPLAINED * error[~trusted] / np.sqrt(factor)).sum() / factor
        error = error[trusted]
        # A smoother's step takes a power of the likelihood: a Gaussian in the enlarged errors, but for a constant.
        density -= np.log(2 * np.pi * error**2 / factor).sum() / factor / 2
        density, count = ranks.add_up(np.array([density, len(error)]))
        if count:
            # In the readings' own units, since each model would have its own normal scores.
            predicted = predicted[:, trusted]
            innovations = Innovations.of(predicted, values[trusted], error, 0 * predicted, ranks=ranks)
            whole = transform_analysis(innovations)
            density -= (whole.chi_square + whole.log_determinant) / 2
        evidence = self._history.by_cycle["log_evidence"]
        evidence[cycle.index] = np.nan_to_num(evidence[cycle.index]) + density

    def add_analysis(self, cycle: Cycle, members: Members, predicted: Floats) -> None:
        readings, errors = self._case.readings[cycle.readings], self._case.sites.errors
        squares = ((predicted - readings.value) / errors.total(readings.error, readings.site)) ** 2
        weights = readings.assimilated * errors.weight[readings.site] * self._history.trust[cycle.readings]
        members.extra[MISFIT][:, 0] += squares @ weights
        self.add_fit(cycle, members.extra[MISFIT])

    def add_fit(self, cycle: Cycle, sums: Floats) -> None:
        # The mean of an inverse power of the sums: equations 13 and 14. Members that have failed do not count.
        everyone = self._ensemble.gather(sums)[:, 0]
        logs = -self._case.spec.averaging.exponent * np.log(everyone[everyone > 0])
        value = np.logaddexp.reduce(logs) - np.log(len(logs)) if len(logs) else 0
        self._history.by_cycle["log_likelihood"][cycle.index] = value
