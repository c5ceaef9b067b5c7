"""The forward model whose members differ in their forcing: each follows one trace of an ensemble of forcings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.groundwater import GroundwaterModel
from gwda_hpc.ensemble.native import limits_of
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Simulator, Watcher
from gwda_hpc.flow.solvers.base import Solver


class OwnForcingModel(GroundwaterModel):
    """Members that take the case's traces in turn, by their `numbers`. No factors are kept between calls."""

    def __init__(
        self, case: Case, parameters: Mapping[str, Floats], numbers: Indices, solver: Solver
    ) -> None:
        super().__init__(case, parameters, len(numbers))
        self._solver, self._limits = solver, limits_of(case)
        self._trace: Floats = np.c_[numbers % len(case.traces)].astype(float)

    def save(self) -> dict[str, Floats]:
        return super().save() | {"trace": self._trace}

    def restore(self, saved: Mapping[str, Floats]) -> None:
        super().restore(saved)
        self._trace = saved["trace"]

    def _start_heads(self) -> None:
        self._by_trace(lambda simulator, heads, _rows: simulator.start(heads, self._case.steps[0].start))

    def _advance_heads(self, steps: Sequence[Step], watch: Watcher) -> None:
        def advance(simulator: Simulator, heads: Floats, rows: Indices) -> None:
            simulator.advance(heads, steps, lambda some, step, found: watch(rows[some], step, found))

        self._by_trace(advance)

    def _by_trace(self, work: Callable[[Simulator, Floats, Indices], None]) -> None:
        traces = self._trace[:, 0].astype(int)
        for trace in np.unique(traces):
            rows = np.setdiff1d(np.flatnonzero(traces == trace), list(self.failures)).astype(int)
            simulator = Simulator(
                self._case.traces[trace],
                self._solver,
                partial(self._of_rows, rows),
                len(rows),
                self._limits,
                0,
            )
            work(simulator, own := self.heads[rows], rows)
            self.heads[rows] = own
            self.failures |= {int(rows[row]): failure for row, failure in simulator.failures.items()}
            self.retried_steps += simulator.retried_steps

    def _of_rows(self, rows: Indices, some: Indices) -> Properties:
        return self.properties(rows[some])
