"""One implicit Euler step of a nonlinear model, for the members that a solver takes at once."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.equations import Equations
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.retention import bends
from gwda_hpc.flow.solvers.base import Accuracy, NewtonSolver
from gwda_hpc.flow.stress import Stress
from gwda_hpc.timing import STOPWATCH

PATIENCE = 6  # iterations before cells that swing to and fro are slowed
MOST_ITERATIONS = {False: 60, True: 500}  # by whether the step is steady, and so cannot be halved


@dataclass(frozen=True, eq=False)
class Guard:
    """What one update may do to each cell's head."""

    table: (
        Floats  # (cells, 3): not up across the first, nor down across the second, nor down to below the third
    )
    reach: float

    @classmethod
    def of(cls, model: FlowModel, steady: bool) -> "Guard":
        mesh, aquifer = model.mesh, model.aquifer
        low, high = bends(mesh, aquifer)
        floor = np.full(len(mesh), -np.inf)
        if aquifer.law == "standard":
            low, floor = floor, np.where(aquifer.convertible, mesh.bottom, floor)
            high = np.full(len(mesh), np.inf) if steady else high
        whole = (model.whole or model).mesh
        return cls(np.column_stack([low, high, floor]), 10 * float(whole.top.max() - whole.bottom.min()))


class NewtonStepper:
    """Each member stops iterating when it has converged, so its heads do not depend on its batch."""

    def __init__(
        self, model: FlowModel, solver: NewtonSolver, guards: dict[bool, Guard], tolerance: float
    ) -> None:
        self._model, self._solver, self._guards, self._tolerance = model, solver, guards, tolerance
        self._extrapolated = False

    def load(self, properties: Properties) -> None:
        self._equations = Equations(self._model, properties)

    def step(self, before: Floats, head: Floats, stress: Stress, trend: float = 0.0) -> dict[int, str]:
        solver, tolerance, steady = self._solver, self._tolerance, stress.step.steady
        self._guess(before, head, trend)
        head.T[stress.fixed_cells] = stress.fixed_values[:, None]
        active, previous = np.ones(solver.width, bool), np.zeros(solver.width)
        broken = ~active
        brake, guard = None, self._guards[steady]
        for iteration in range(MOST_ITERATIONS[steady]):
            self._linearize(before, head, stress, first=not iteration)
            solved, _ = solver.solve(active, Accuracy(0.03, tolerance / 10, np.inf, 100))
            slowed = None
            if iteration >= PATIENCE:
                brake, slowed = brake or _Brake(), abs(solver.solution).max(axis=1)
                brake.apply(solver.solution)
            change = self._update(head, active, guard, guard.reach * 2.0 ** min(iteration, 30))
            change = solver.largest(change if slowed is None else slowed)
            STOPWATCH.counts["newton_iterations"] += int(active.sum())
            # Changes that shrink by the ratio r leave an error of r / (1 - r) times the last.
            settled = (change < 30 * tolerance) & (change**2 < tolerance * (previous - change))
            broken |= active & ~np.isfinite(change)
            active &= ~(solved & (settled | (change < tolerance))) & ~broken
            if not active.any():
                break
            previous = change
        causes = {lane: self._complaint(lane, iteration + 1) for lane in np.flatnonzero(active).tolist()}
        return causes | dict.fromkeys(
            np.flatnonzero(broken).tolist(), "its equations are singular, or not finite"
        )

    def _guess(self, before: Floats, head: Floats, trend: float) -> None:
        # A 'standard' cell that a guess has dried stays dry, and Richards' fronts take more iterations.
        self._extrapolated = trend > 0 and self._model.aquifer.law in ("newton", "confined")
        if self._extrapolated:
            head -= before
            head *= -trend
            head += before
        else:
            head[:] = before

    def _linearize(self, before: Floats, head: Floats, stress: Stress, first: bool) -> None:
        if first:
            self._volume_before = self._equations.wetness(before).volume
        self._equations.linearize(head, self._volume_before, stress, self._solver)

    def _update(self, head: Floats, active: Mask, guard: Guard, reach: float) -> Floats:
        """Add the solver's solution to the active members. Returns each one's largest change, unguarded."""
        change, (low, high, floor) = self._solver.solution, guard.table.T
        moved = head + np.clip(change, -reach, reach)
        moved = np.where(head < low, np.minimum(moved, low), moved)
        moved = np.where(head > high, np.maximum(moved, high), moved)
        head[active] = np.maximum(moved, np.minimum(floor, head))[active]
        return abs(change).max(axis=1)

    def _complaint(self, lane: int, iterations: int) -> str:
        change = abs(self._solver.solution[lane])
        place = self._model.mesh.describe(int(change.argmax()))
        return f"after {iterations} iterations its head at {place} still changed by {change.max():.2g}"


class _Brake:
    """Delta-bar-delta (Smith, 1993): a cell whose change turns round takes less of it, and then slowly more."""

    def __init__(self) -> None:
        self._weight: Floats = np.ones(1)
        self._last: Floats = np.zeros(1)

    def apply(self, change: Floats) -> None:
        self._weight = np.where(
            change * self._last < 0, 0.6 * self._weight, np.minimum(self._weight + 0.1, 1)
        )
        self._last = change.copy()
        change *= self._weight
