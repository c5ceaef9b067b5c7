"""This rank's members: their parameters and heads, and the readings that they predict."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask, blocks
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.own_forcing import TraceSimulator
from gwda_hpc.ensemble.split import Crew, CrewSimulator
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.simulator import Limits, Simulator
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.choice import choose_solver

# Called with a cycle and the heads of a few members at its end, until all members have been shown.
CycleWatcher = Callable[[Cycle, Floats], None]
# Called with a cycle, and the first row's heads before and after its last step.
Audit = Callable[[Cycle, Floats, Floats], None]

AnySimulator = Simulator | CrewSimulator | TraceSimulator
PARAMETER = "parameters/"
SMALL_MESH = 20_000


def solver_of(case: Case, single: bool = False) -> Solver:
    """The solver for the case's ensemble, or for a `single` member."""
    is_split = case.spec.parallel.ranks_per_member > 1 and not single
    return choose_solver(
        case.model, False if is_split else case.spec.solver.batch, single, case.typical_properties
    )


def many_digits(case: Case) -> float:
    """The tolerance that a small model can afford, if it is linear or run once. Its budget then closes to rounding."""
    return 1e-9 if len(case.domain.mesh) <= SMALL_MESH else np.inf


def _properties(case: Case, parameters: dict[str, Floats], rows: Indices) -> Properties:
    return case.properties({name: values[rows] for name, values in parameters.items()})


class Members:
    """Nothing here communicates, except within a crew. The heads are undefined until `restart` or `restore`."""

    def __init__(
        self,
        case: Case,
        solver: Solver | Crew,
        parameters: dict[str, Floats],
        count: int,
        memory: float = np.inf,
        tolerance: float | None = None,
    ) -> None:
        """Unless the case sets its own, steps go on to a finer `tolerance` where a few more iterations reach it."""
        self._case, self.solver = case, solver.solver if isinstance(solver, Crew) else solver
        self.parameters = dict(parameters)  # transformed
        low, high = case.spec.ensemble.head_range
        settings = case.spec.solver
        aim = settings.head_tolerance or tolerance or (many_digits(case) if case.model.is_linear else np.inf)
        self._limits = limits = Limits(
            low, high, settings.halvings, settings.head_tolerance or case.usual_tolerance, aim
        )
        # Not a method: a cycle through the simulator would keep its factors after the stage has ended.
        self.properties = partial(_properties, case, self.parameters)
        self.simulator: AnySimulator
        if isinstance(solver, Crew):
            self.simulator = CrewSimulator(case.model, solver, self.properties, limits, memory)
        else:
            self.simulator = Simulator(case.model, solver, self.properties, count, limits, memory)
        self.heads = np.empty((count, len(case.domain.mesh)))
        self.datum = np.empty((count, len(case.sites)))  # from which drawdowns count
        self.extra: dict[str, Floats] = {}  # whatever else a stage keeps for each member

    def follow(self, traces: Sequence[FlowModel], numbers: Indices) -> None:
        """Give the members of these numbers the traces in turn."""
        if isinstance(self.simulator, CrewSimulator):
            raise InputError("an ensemble of forcings needs parallel.ranks_per_member = 1")
        self.extra["trace"] = np.c_[numbers % len(traces)].astype(float)
        self.simulator = TraceSimulator(
            traces, self.solver, self.properties, self._limits, lambda: self.extra["trace"][:, 0].astype(int)
        )

    def variables(self) -> dict[str, Floats]:
        """All that a member is, a row of each."""
        parameters = {PARAMETER + name: values for name, values in self.parameters.items()}
        return {"heads": self.heads, "datum": self.datum, **parameters, **self.extra}

    def restore(self, variables: Mapping[str, Floats]) -> None:
        self.heads, self.datum = variables["heads"], variables["datum"]
        self.parameters.update({name: variables[PARAMETER + name] for name in self.parameters})
        self.extra = {name: variables[name] for name in self.extra}
        self.simulator.properties_changed()

    def keep(self, rows: Mask) -> None:
        if not rows.all():
            self.restore({name: values[rows] for name, values in self.variables().items()})

    def require_whole(self, who: str) -> None:
        """For a single run, which nothing can stand in for."""
        for failure in self.simulator.failures.values():
            raise RunError(f"{who} failed at {self._case.domain.clock.show(failure.time)}: {failure.cause}")

    def restart(self) -> None:
        self.simulator.start(self.heads, self._case.steps[0].start)
        self.datum[:] = self._case.sites.sample(self.heads)

    def wander(self, cycle: Cycle, fresh: Mapping[str, Floats]) -> None:
        """One step of a first-order autoregression, which keeps the prior that `fresh` are draws from."""
        for parameter in (each for each in self._case.time_varying if each.name in fresh):
            lasted = cycle.end - self._case.steps[cycle.steps.start].start
            kept, name = np.exp(-lasted / (parameter.correlation_time or 1)), parameter.name
            centre = parameter.prior.centre()
            moved = (
                centre
                + kept * (self.parameters[name] - centre)
                + np.sqrt(1 - kept**2) * (fresh[name] - centre)
            )
            parameter.keep_in_bounds(moved)
            self.parameters[name] = moved
            self.simulator.properties_changed()

    def rerun(self, cycles: Sequence[Cycle]) -> Floats:
        """From the start to the end of `cycles`. Returns the readings predicted for them."""
        self.restart()
        self.simulator.advance(self.heads, self._case.steps[: cycles[0].steps.start])
        stretches = blocks(
            len(cycles), max((1 << 22) // (1 + self._case.spec.ensemble.members * len(self._case.sites)), 1)
        )
        return np.hstack([self.forecast(cycles[stretch])[0] for stretch in stretches])

    def forecast(
        self, cycles: Sequence[Cycle], watch: CycleWatcher | None = None, audit: Audit | None = None
    ) -> tuple[Floats, Floats]:
        """Advance through consecutive cycles.

        Returns their predicted readings, (members, readings), and the heads at the sites at the end of
        each, (members, cycles, sites). Both are NaN from the step in which a member fails.
        """
        case, first = self._case, cycles[0].steps.start
        steps = case.steps[first : cycles[-1].steps.stop]
        ending = {cycle.steps.stop - first - 1: cycle for cycle in cycles}
        at_sites = np.full((len(self.heads), len(steps) + 1, len(case.sites)), np.nan)
        at_sites[:, 0] = case.sites.sample(self.heads)

        before = self.heads[:1].copy()

        def record(rows: Indices, step: int, heads: Floats) -> None:
            if audit and rows[0] == 0:
                if step in ending:
                    audit(ending[step], before[0], heads[0])
                before[:] = heads[0]
            at_sites[rows, step + 1] = case.sites.sample(heads)
            if watch and step in ending:
                watch(ending[step], heads)

        self.simulator.advance(self.heads, steps, record)

        readings, these = case.readings, slice(cycles[0].readings.start, cycles[-1].readings.stop)
        site, step, progress = readings.site[these], readings.step[these] - first, readings.progress[these]
        head = (1 - progress) * at_sites[:, step, site] + progress * at_sites[:, step + 1, site]
        predicted = np.where(readings.is_drawdown[these], self.datum[:, site] - head, head)
        return predicted, at_sites[:, [step + 1 for step in ending]]
