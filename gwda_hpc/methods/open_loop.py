"""Runs of the ensemble without updates: the prior's, to score against, and that of calibrated members."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.forward import Simulated
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.methods.lasting_errors import LastingErrors
from gwda_hpc.results.diagnosis import UNFITTED, unconverged
from gwda_hpc.runtime.budget import BudgetRecord
from gwda_hpc.runtime.evidence import MISFIT
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.resources import cycles_at_once
from gwda_hpc.runtime.stage import Run, Stage


class OpenLoop(Stage):
    """A stage without analyses. Each batch takes many cycles at a time, while its factor is in cache."""

    name = "open loop"
    # Under which names the readings, the heads and the halved steps are recorded.
    keys: ClassVar[tuple[str, str, str]] = "open_loop", "head_open_loop", "open_loop_retried_steps"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        is_baseline = self.keys[0] == "open_loop" and self._case.spec.assimilation.method != "none"
        self._budget = None if is_baseline else BudgetRecord(run)

    def advance(self, done: int) -> int:
        recorder, (stage, heads, retries) = self._recorder, self.keys
        cycles, numbers = self._case.cycles[done : done + self._cycles_at_once()], self._ensemble.members
        simulated = self._members.forecast(cycles, self._watch(cycles))
        if self._budget:
            self._budget.end()
        # Without an analysis, a copy would never part from its original.
        survivors = self._run.drop_failed(cycles, simulated)
        recorder.retries(retries, cycles[-1], self._members.model)
        recorder.readings(stage, cycles, simulated.readings, numbers)
        for number, cycle in enumerate(cycles):
            recorder.sites(stage, cycle, simulated.at_sites[:, number])
            recorder.head_errors(heads, cycle)
        self._keep(cycles, survivors)
        return done + len(cycles)

    def _watch(self, cycles: Sequence[Cycle]) -> Watcher:
        budget = self._budget and self._budget.begin(cycles)
        ending = {cycle.steps.stop - 1: cycle for cycle in cycles}

        def watch(rows: Indices, step: int, heads: Floats) -> None:
            if budget:
                budget(rows, step, heads)
            if step in ending:
                self._recorder.show_heads(ending[step], heads)

        return watch

    def _cycles_at_once(self) -> int:
        return cycles_at_once(self._case, self._ensemble.comm.size)

    def _keep(self, cycles: Sequence[Cycle], simulated: Simulated) -> None:
        """Record more of the members that are left. For subclasses."""


class FinalRun(OpenLoop):
    """The calibrated members from the start, after a method that changes only their parameters."""

    name = "final run"
    keys = "analysis", "head", "retried_steps"
    inherits = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._errors = LastingErrors(run)
        run.members.extra[MISFIT] = np.zeros((len(run.ensemble.members), 1))

    def _keep(self, cycles: Sequence[Cycle], simulated: Simulated) -> None:
        case, sums, first = self._case, self._members.extra[MISFIT], cycles[0].readings.start
        readings, trust = case.readings, self._recorder.history.trust
        for cycle in cycles:
            which = cycle.readings.start + np.flatnonzero(readings.assimilated[cycle.readings])
            own, error = self._errors.take(which, simulated.readings[:, which - first], trust[which] == 1)
            weights = trust[which] * case.sites.errors.weight[readings.site[which]]
            sums[:, 0] += ((own - readings.value[which]) / error) ** 2 @ weights
            self._run.evidence.add_fit(cycle, sums)

    def finish(self, output: RunOutput) -> None:
        """Record the sites' offsets, and a smoother's last misfit."""
        self._errors.record()
        if self._case.spec.assimilation.is_smoother:
            misfits, sums = self._recorder.history.by_iteration["misfit"], self._members.extra[MISFIT]
            last = np.isnan(misfits).argmax()
            misfits[last] = self._ensemble.gather(sums).mean() / self._case.readings.assimilated.sum()
            if misfits[last] > UNFITTED:
                is_automatic = self._case.analysis.localization == "auto"
                self._run.reporter.warn(unconverged(misfits[: last + 1].tolist(), is_automatic))
