"""The prior ensemble run without updates, to score an assimilation against."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.runtime.resources import cycles_at_once
from gwda_hpc.runtime.stage import Stage


class OpenLoop(Stage):
    name = "open loop"
    # Under which names the readings, the heads and the halved steps are recorded.
    keys: ClassVar[tuple[str, str, str]] = "open_loop", "head_open_loop", "open_loop_retried_steps"

    def advance(self, done: int) -> int:
        """No analysis interrupts, so each batch takes many cycles at a time while its factor is in cache."""
        case, record, (stage, heads, retries) = self._case, self._record, self.keys
        cycles = case.cycles[done : done + self._cycles_at_once()]
        self._wander(cycles[0])
        is_baseline = stage == "open_loop" and case.spec.assimilation.method != "none"
        predicted, at_sites = self._members.forecast(
            cycles, record.show_heads, None if is_baseline else self._audit
        )
        numbers = self._ensemble.members
        # Without an analysis, a copy would never part from its original.
        survivors = self._roster.settle(self._members, self.name, cycles, False, predicted, at_sites)
        record.retries(retries, cycles[-1], self._members.simulator)
        record.readings(stage, cycles, predicted, numbers)
        for number, cycle in enumerate(cycles):
            record.sites(stage, cycle, at_sites[:, number])
            record.head_errors(heads, cycle)
        self._keep(cycles, *survivors)
        return done + len(cycles)

    def _cycles_at_once(self) -> int:
        return cycles_at_once(self._case, self._ensemble.comm.size)

    def _keep(self, cycles: Sequence[Cycle], predicted: Floats, at_sites: Floats) -> None:
        """For stages that record more."""


class FinalRun(OpenLoop):
    """The calibrated members from the start, after a method that changes only their parameters."""

    name = "final run"
    keys = "analysis", "head", "retried_steps"
    inherits = True

    def _prepare(self) -> None:
        self._members.extra["misfit"] = np.zeros((len(self._members.heads), 1))

    def _cycles_at_once(self) -> int:
        return cycles_at_once(self._case, self._ensemble.comm.size)

    def _keep(self, cycles: Sequence[Cycle], predicted: Floats, at_sites: Floats) -> None:
        case, history, sums = self._case, self._record.history, self._members.extra["misfit"]
        self._record.misfits(cycles, predicted, sums)
        if cycles[-1] is case.cycles[-1] and case.spec.assimilation.method == "esmda":
            history.by_iteration["misfit"][-1] = (
                self._ensemble.gather(sums).mean() / case.readings.assimilated.sum()
            )
