"""The ensemble smoother with multiple data assimilation: all readings at once, in several short steps."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.error_series import ErrorSeries
from gwda_hpc.assimilation.tempering import Step, has_lagged, next_step, variance_factors
from gwda_hpc.case.case import FIRST_EDITION
from gwda_hpc.methods.case_analysis import CaseUpdater
from gwda_hpc.methods.gain import Observed
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.methods.site_conflicts import SiteConflicts
from gwda_hpc.runtime.stage import Run, Stage

ITERATIONS = 16  # at most, unless the case gives their number


class Smoother(Stage):
    """The smoother as a stage. Each round runs the members from the start, and updates their parameters."""

    name = "smoother"
    unit = "iteration"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._updater, self._conflicts = CaseUpdater(run), SiteConflicts(run)
        self._which = np.flatnonzero(run.case.readings.assimilated)

    @property
    def total(self) -> int:
        return self._case.spec.assimilation.iterations or ITERATIONS

    def start(self) -> None:
        self._recorder.history.by_iteration |= {
            name: np.full(self.total + 1, np.nan) for name in ("misfit", "variance_factor")
        }

    def advance(self, done: int) -> int:
        case, history, last_cycle = self._case, self._recorder.history, self._case.cycles[-1]
        predicted, stated, trust = self._compared(self._rerun())
        observed = stated.weighted(trust)
        squares = ((predicted.values - observed.values) ** 2).mean(axis=0)
        history.by_iteration["misfit"][done] = predicted.mean(squares / observed.error**2)
        factor, closes, is_last = self._step(done)
        spread = predicted.mean(predicted.values.var(axis=0) / observed.error**2)
        lags = has_lagged(history.by_iteration["misfit"][: done + 1], spread)
        history.by_iteration["variance_factor"][done] = factor
        error, ranks = np.sqrt(factor) * stated.error, predicted.ranks
        self._run.evidence.add_innovations(
            last_cycle, predicted.values, stated.values, error, trust == 1, ranks, factor
        )

        free = [each for each in case.parameters if each.damping]
        judges = [self._updater.judge(each, 1.0) for each in free]
        purpose = f"smoothing {case.generation}"
        gain = self._updater.analyse(
            predicted, observed.weighted(1 / factor), purpose, done, history.memory, judges, closes, lags
        )
        relaxations = {
            each.name: self._updater.update_parameter(each, gain, 1.0, last_cycle) for each in free
        }
        if self._updater.is_automatic and gain.reach:
            self._recorder.localization(done, gain.reach.horizontal, {} if closes else relaxations)
        for parameter in free:
            self._recorder.parameter(parameter.name, self._members.parameters[parameter.name], case.cycles[0])
        return self.total if is_last else done + 1

    def _rerun(self) -> Floats:
        """Run the members from the start. Returns what this rank's predict for the assimilated readings."""
        case, which = self._case, self._which
        cycles = [cycle for cycle in case.cycles if cycle.readings.start <= which[-1]]
        return self._run.replace_failed(
            cycles, self._members.rerun(cycles), case.analysis.perturbs_everywhere
        )[:, which]

    def _compared(self, rows: Floats) -> tuple[Predictions, Observed, Floats]:
        """This rank's readings and their predictions, made independent of each other, and the trust in each."""
        case, errors = self._case, self._case.sites.errors
        predicted = Predictions(self._ensemble, rows, case.readings.site[self._which])
        self._recorder.trust(self._which, trust := self._conflicts.in_series(self._which, predicted))
        readings, trust = case.readings[which := self._which[predicted.own]], trust[predicted.own]
        present, site = np.unique(readings.site, return_inverse=True)
        predicted.values, error = ErrorSeries.fresh(errors.at(present), self._ensemble.size).take(
            predicted.values, readings.value, readings.error, site, readings.time, trust == 1
        )
        return predicted, self._updater.observed(which, error), trust

    def _step(self, done: int) -> Step:
        """A number of steps that the case gives are planned at the start; otherwise each follows from the misfit."""
        case, record = self._case, self._recorder.history.by_iteration
        if case.spec.assimilation.iterations or case.edition == FIRST_EDITION:
            closes = done >= max(self.total - 2, 2)
            return Step(variance_factors(record["misfit"][0], self.total)[done], closes)
        return next_step(record["misfit"][: done + 1], record["variance_factor"][:done], case.updates_a_field)
