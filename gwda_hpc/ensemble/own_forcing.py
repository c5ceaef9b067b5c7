"""The forward model whose members differ in their forcing: each follows one trace of an ensemble of forcings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.groundwater import GroundwaterModel
from gwda_hpc.ensemble.native import limits_of
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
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

    def _model_of(self, row: int) -> FlowModel:
        return self._case.traces[int(self._trace[row, 0])]

    def _start_heads(self) -> None:
        def start(simulator: Simulator, heads: Floats, rows: Indices) -> None:
            simulator.start(heads, self._case.steps[0].start, levels := self.levels[rows])
            self.levels[rows] = levels

        self._by_trace(start)

    def _advance_heads(self, steps: Sequence[Step], watch: Watcher) -> None:
        def advance(simulator: Simulator, heads: Floats, rows: Indices) -> None:
            levels = self.levels[rows]

            def watch_own(some: Indices, step: int, found: Floats) -> None:
                self.levels[rows[some]] = levels[some]
                watch(rows[some], step, found)

            simulator.advance(heads, steps, watch_own, levels)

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
