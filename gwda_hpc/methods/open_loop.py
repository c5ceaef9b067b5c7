"""Runs of the ensemble without updates: the prior's, to score against, and that of calibrated members."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.forward import Simulated
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.runtime.budget import budget_watcher
from gwda_hpc.runtime.evidence import MISFIT, add_misfits
from gwda_hpc.runtime.resources import cycles_at_once
from gwda_hpc.runtime.stage import Run, Stage


class OpenLoop(Stage):
    """A stage without analyses. Each batch takes many cycles at a time, while its factor is in cache."""

    name = "open loop"
    # Under which names the readings, the heads and the halved steps are recorded.
    keys: ClassVar[tuple[str, str, str]] = "open_loop", "head_open_loop", "open_loop_retried_steps"

    def advance(self, done: int) -> int:
        recorder, (stage, heads, retries) = self._recorder, self.keys
        cycles, numbers = self._case.cycles[done : done + self._cycles_at_once()], self._ensemble.members
        simulated = self._members.forecast(cycles, self._watch(cycles))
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
        is_baseline = self.keys[0] == "open_loop" and self._case.spec.assimilation.method != "none"
        budget = None if is_baseline else budget_watcher(self._run, cycles)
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
        run.members.extra[MISFIT] = np.zeros((len(run.ensemble.members), 1))

    def _keep(self, cycles: Sequence[Cycle], simulated: Simulated) -> None:
        case, sums, first = self._case, self._members.extra[MISFIT], cycles[0].readings.start
        for cycle in cycles:
            own = simulated.readings[:, cycle.readings.start - first : cycle.readings.stop - first]
            add_misfits(case.readings[cycle.readings], own, sums)
            self._run.evidence.add_fit(cycle, sums)
        if cycles[-1] is case.cycles[-1] and case.spec.assimilation.is_smoother:
            mean = self._ensemble.gather(sums).mean() / case.readings.assimilated.sum()
            self._recorder.history.by_iteration["misfit"][-1] = mean
