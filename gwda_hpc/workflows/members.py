"""This rank's members: their parameters and heads, and the readings that they predict."""

from collections.abc import Callable, Sequence

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.case.readings import Cycle
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.simulator import Simulator
from gwda_hpc.flow.solvers.base import Solver

# Called with a cycle and the heads of a few members at its end, until all members have been shown.
CycleWatcher = Callable[[Cycle, Floats], None]


class Members:
    """Nothing here communicates."""

    def __init__(
        self,
        case: Case,
        solver: Solver,
        parameters: dict[str, Floats],
        names: Sequence[str],
        memory: float = np.inf,
    ) -> None:
        self._case = case
        self.parameters = parameters  # transformed
        self.simulator = Simulator(case.model, solver, self.properties, names, memory)
        self.heads = np.empty((len(names), len(case.domain.mesh)))
        self.restart()

    def properties(self, rows: Indices) -> Properties:
        return self._case.properties({name: values[rows] for name, values in self.parameters.items()})

    def restart(self) -> None:
        self.simulator.start(self.heads, self._case.steps[0].start)
        self.datum = self._case.sites.sample(self.heads)  # from which drawdowns count

    def rerun(self, cycle: Cycle) -> Floats:
        """From the start to the end of `cycle`. Returns the readings predicted for that cycle."""
        self.restart()
        self.simulator.advance(self.heads, self._case.steps[: cycle.steps.start])
        return self.forecast([cycle])[0]

    def forecast(self, cycles: Sequence[Cycle], watch: CycleWatcher | None = None) -> tuple[Floats, Floats]:
        """Advance through consecutive cycles.

        Returns their predicted readings, (members, readings), and the heads at the sites at the end of
        each, (members, cycles, sites).
        """
        case, first = self._case, cycles[0].steps.start
        steps = case.steps[first : cycles[-1].steps.stop]
        ending = {cycle.steps.stop - first - 1: cycle for cycle in cycles}
        at_sites = np.empty((len(self.heads), len(steps) + 1, len(case.sites)))
        at_sites[:, 0] = case.sites.sample(self.heads)

        def record(rows: slice, step: int, heads: Floats) -> None:
            at_sites[rows, step + 1] = case.sites.sample(heads)
            if watch and step in ending:
                watch(ending[step], heads)

        self.simulator.advance(self.heads, steps, record)

        readings, these = case.readings, slice(cycles[0].readings.start, cycles[-1].readings.stop)
        site, step, progress = readings.site[these], readings.step[these] - first, readings.progress[these]
        head = (1 - progress) * at_sites[:, step, site] + progress * at_sites[:, step + 1, site]
        predicted = np.where(readings.is_drawdown[these], self.datum[:, site] - head, head)
        return predicted, at_sites[:, [step + 1 for step in ending]]
