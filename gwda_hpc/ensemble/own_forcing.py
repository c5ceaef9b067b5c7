"""Members that differ in their forcing."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Failure, Limits, PropertySource, Simulator, Watcher
from gwda_hpc.flow.solvers.base import Solver


class TraceSimulator:
    """Stands in for a Simulator. `trace_of` gives each row's model."""

    def __init__(
        self,
        models: Sequence[FlowModel],
        solver: Solver,
        properties: PropertySource,
        limits: Limits,
        trace_of: Callable[[], Indices],
    ) -> None:
        self._models, self._solver, self._properties, self._limits, self._trace_of = (
            models,
            solver,
            properties,
            limits,
            trace_of,
        )
        self.failures: dict[int, Failure] = {}
        self.retried_steps = 0
        self.watch_halves: Callable[[Step, Floats, Floats], None] | None = None

    def properties_changed(self) -> None:
        """Nothing is kept between calls."""

    def start(self, heads: Floats, time: float) -> None:
        self._each(heads, lambda simulator, own, _rows: simulator.start(own, time))

    def advance(self, heads: Floats, steps: Sequence[Step], watch: Watcher | None = None) -> None:
        def advance(simulator: Simulator, own: Floats, rows: Indices) -> None:
            simulator.advance(
                own, steps, watch and (lambda some, step, found: watch(rows[some], step, found))
            )

        self._each(heads, advance)

    def _each(self, heads: Floats, work: Callable[[Simulator, Floats, Indices], None]) -> None:
        traces = self._trace_of()
        for trace in np.unique(traces):
            rows = np.setdiff1d(np.flatnonzero(traces == trace), list(self.failures)).astype(int)
            simulator = Simulator(
                self._models[trace], self._solver, partial(self._of_rows, rows), len(rows), self._limits, 0
            )
            work(simulator, own := heads[rows], rows)
            heads[rows] = own
            self.failures |= {int(rows[row]): failure for row, failure in simulator.failures.items()}
            self.retried_steps += simulator.retried_steps

    def _of_rows(self, rows: Indices, some: Indices) -> Properties:
        return self._properties(rows[some])
