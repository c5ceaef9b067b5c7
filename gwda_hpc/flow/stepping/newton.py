"""One implicit Euler step of a nonlinear model, for the members that a solver takes at once."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers.base import Accuracy, NewtonSolver
from gwda_hpc.flow.stepping.couplings import Couplings
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.flow.stepping.guard import Guard
from gwda_hpc.flow.stress import Stress
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.timing import STOPWATCH

PATIENCE = 10  # iterations before cells that swing to and fro are slowed, and the solves tightened
MOST_ITERATIONS = {False: 100, True: 500}  # by whether the step is steady, and so cannot be halved
POLISHING = 6  # iterations that may go towards the aim, once the tolerance is met


class Tolerance(NamedTuple):
    """The errors allowed in the heads of a step that is solved iteratively."""

    head: float
    aim: float  # a finer one, which is met where a few more iterations will do


@dataclass(frozen=True)
class Effort:
    """What one try at a step may cost a member. It counts work and not time, so any machine loses the same members."""

    iterations: int
    cycles: int  # of the linear solver, over all iterations
    relative: float  # the accuracy of the linear solves
    each: int  # the most cycles of one of them
    unsolved: int  # how many of them may fall short

    @classmethod
    def of(cls, model: FlowModel, steady: bool, careful: bool) -> Self:
        """The effort for a try. A first holds up its batch, so it is short; a `careful` one solves almost exactly."""
        if careful:
            affordable = max(5_000_000 // len((model.whole or model).mesh), 150 if steady else 30)
            iterations = min(affordable, MOST_ITERATIONS[steady])
            return cls(iterations, 12 * iterations, 1e-7, each=40, unsolved=min(max(affordable // 80, 1), 12))
        # In the standard formulation, which cells fall dry for good depends on each iterate.
        relative = 1e-5 if steady and model.aquifer.law == "standard" else 1e-3 if steady else 0.03
        return cls(min(30, MOST_ITERATIONS[steady]), 600 if steady else 300, relative, each=60, unsolved=3)


class NewtonStepper:
    """Takes a step of a nonlinear model by Newton's method.

    Each member stops iterating when it has converged, so its heads do not depend on its batch.
    """

    def __init__(
        self, model: FlowModel, solver: NewtonSolver, guards: dict[bool, Guard], tolerance: Tolerance
    ) -> None:
        self._model, self._solver, self._guards, self._tolerance = model, solver, guards, tolerance
        self._efforts = {kind: Effort.of(model, *kind) for kind in product((False, True), repeat=2)}
        self._extrapolated = False

    def load(self, properties: Properties) -> None:
        self._factors = properties.boundaries
        self._couplings = Couplings(self._model, properties) if self._model.wirings else None
        self._load_cells(properties)

    def _load_cells(self, properties: Properties) -> None:
        self._equations = Equations(self._model, properties)

    def step(
        self,
        before: Floats,
        head: Floats,
        stress: Stress,
        trend: float = 0.0,
        careful: bool = False,
        levels: Floats | None = None,
    ) -> dict[int, str]:
        solver, guard = self._solver, self._guards[stress.step.steady]
        effort = self._efforts[stress.step.steady, careful]
        self._guess(before, head, trend, guard)
        fixed = stress.members_fixed(self._factors)
        head[:, stress.fixed_cells] = stress.fixed_values if fixed is None else fixed
        if couplings := self._couplings:
            couplings.begin(stress, np.empty((solver.width, 0)) if levels is None else levels, guard.reach)
        active, brake, causes = np.ones(solver.width, bool), _Brake(), {}
        trials = {lane: _Trial(self._tolerance, effort) for lane in range(solver.width)}
        for iteration in range(effort.iterations):
            self._linearize(before, head, stress, first=not iteration)
            if couplings:
                couplings.add_to(solver, head)
            solved, cycles = solver.solve(active, self._accuracy(effort, iteration))
            slowed = brake.apply(solver.solution) if iteration >= PATIENCE else None
            change = self._update(head, active, guard, guard.reach * 2.0 ** min(iteration, 30))
            change = solver.largest(change if slowed is None else slowed)
            if couplings:
                couplings.note(change)
            STOPWATCH.counts["newton_iterations"] += len(trials)
            if careful or iteration >= PATIENCE:
                HEARTBEAT.beat(partial(_describe, iteration + 1, change, active))
            for lane, outcome in enumerate(
                zip(change.tolist(), solved.tolist(), cycles.tolist(), strict=True)
            ):
                if (trial := trials.get(lane)) and not trial.goes_on(*outcome):
                    active[lane] = False
                    if not trials.pop(lane).has_converged:
                        causes[lane] = self._complaint(lane, iteration + 1, change[lane])
            if not trials:
                break
        if couplings and levels is not None and levels.size:
            levels[:] = couplings.levels(head)
        return causes

    def _accuracy(self, effort: Effort, iteration: int) -> Accuracy:
        """The first solve may be the only one, so it must resolve even a change that is below the tolerance."""
        aim = self._tolerance.aim
        relative = min(effort.relative, 3e3 * aim if iteration < PATIENCE else 1e-4)
        return Accuracy(relative, aim / 10 if iteration else aim / 1000, np.inf, effort.each)

    def _guess(self, before: Floats, head: Floats, trend: float, guard: Guard) -> None:
        # A 'standard' cell that a guess has dried stays dry, and Richards' fronts take more iterations.
        self._extrapolated = trend > 0 and self._model.aquifer.law in ("newton", "confined")
        if self._extrapolated:
            self._extrapolate(before, head, trend, guard)
        else:
            head[:] = before

    def _extrapolate(self, before: Floats, head: Floats, trend: float, guard: Guard) -> None:
        head[:] = guard.extrapolated(head, before, trend)

    def _linearize(self, before: Floats, head: Floats, stress: Stress, first: bool) -> None:
        if first:
            self._volume_before = self._equations.wetness(before).volume
        self._equations.linearize(head, self._volume_before, stress, self._solver)

    def _update(self, head: Floats, active: Mask, guard: Guard, reach: float) -> Floats:
        """Add the solver's solution to the active members. Returns each one's largest change, unguarded."""
        change = self._solver.solution
        head[active] = guard.moved(head, change, self._solver.own_change(), reach)[active]
        return abs(change).max(axis=1)

    def _complaint(self, lane: int, iterations: int, change: float) -> str:
        if not np.isfinite(change):
            return "its equations are singular, or not finite"
        place = self._model.mesh.describe(int(abs(self._solver.solution[lane]).argmax()))
        return f"after {iterations} iterations its head at {place} had not settled; heads still changed by {change:.2g}"


def _describe(iteration: int, change: Floats, active: Mask) -> str:
    return f"Newton iteration {iteration} of a step; heads changed by up to {change[active].max():.2g}"


@dataclass(slots=True)
class _Trial:
    """One member's try at a step."""

    tolerance: Tolerance
    effort: Effort
    has_converged: bool = False
    iterations: int = 0
    cycles: float = 0
    unsolved: int = 0
    polished: int = 0
    change: float = 0
    ratio: float = 0

    def goes_on(self, change: float, solved: bool, cycles: float) -> bool:
        """Enter an iteration, with its largest change of a head."""
        error, (tolerance, aim), effort = self._error_after(change), self.tolerance, self.effort
        self.iterations += 1
        self.cycles += cycles
        self.unsolved += not solved
        # A solve that has broken down changes nothing, so only a sound one can show that the tolerance is met.
        self.polished = self.polished + 1 if error < tolerance and (solved or self.polished) else 0
        self.has_converged = (solved and error < aim) or (aim < tolerance and self.polished > POLISHING)
        is_spent = (
            self.iterations >= effort.iterations
            or self.cycles >= effort.cycles
            or self.unsolved > effort.unsolved
        )
        return not (self.has_converged or is_spent) and math.isfinite(change)

    def _error_after(self, change: float) -> float:
        """Changes that shrink by the ratio r leave an error of r / (1 - r) times the last.

        One small ratio may only mean that a cell has passed a kink, so the worse of the last two counts.
        """
        previous, self.change = self.change, change
        if not previous:
            return 10 * change
        ratio = change / previous
        worse, self.ratio = min(max(ratio, self.ratio, 0.05), 0.75), ratio
        return change * worse / (1 - worse)


class _Brake:
    """Delta-bar-delta (Smith, 1993): a cell whose change turns round takes less of it, and then slowly more."""

    _weight: Floats | float = 1.0
    _last: Floats | float = 0.0

    def apply(self, change: Floats) -> Floats:
        """Returns each member's largest change before that."""
        self._weight = np.where(
            change * self._last < 0, 0.7 * self._weight, np.minimum(self._weight + 0.05, 1)
        )
        self._last = last = change.copy()
        change *= self._weight
        return abs(last).max(axis=1)
