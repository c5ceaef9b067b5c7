"""The prior ensemble run without updates, to score an assimilation against."""

from gwda_hpc.workflows.stage import Stage

MOST_CYCLES = 24


class OpenLoop(Stage):
    name = "open loop"

    def advance(self, done: int) -> int:
        """No analysis interrupts, so each batch takes many cycles at a time while its factor is in cache."""
        case, record = self._case, self._record
        cycles = case.cycles[
            done : done
            + max(min((1 << 20) // len(case.domain.mesh), 1 if case.wandering else MOST_CYCLES), 1)
        ]
        self._wander(cycles[0])
        predicted, at_sites = self._members.forecast(cycles, record.show_heads)
        # Without an analysis, a copy would never part from its original.
        self._roster.settle(self._members, self.name, cycles, False)
        record.retries("open_loop_retried_steps", cycles[-1], self._members.simulator)
        record.readings("open_loop", cycles, predicted)
        for number, cycle in enumerate(cycles):
            record.sites("open_loop", cycle, at_sites[:, number])
            record.head_errors("head_open_loop", cycle)
        return done + len(cycles)
