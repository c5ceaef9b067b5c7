"""Advances the members of an ensemble through time, a batch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.flow.aquifer import BoundaryFactors, Properties
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.stepping.choice import Stepper, stepper_maker
from gwda_hpc.flow.stress import Stress
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.timing import STOPWATCH, timed

# The properties of the members in some rows. Asked batch by batch, so they never exist all at once.
PropertySource = Callable[[Indices], Properties]
# Called after each step of each batch with the rows still in it, the step's index and their heads.
Watcher = Callable[[Indices, int, Floats], None]

STRESS_BYTES = 32 << 20
FEWEST_STEPS = 24


@dataclass(frozen=True)
class Limits:
    """When a member has diverged, and how hard it is tried again."""

    lowest_head: float
    highest_head: float
    halvings: int
    tolerance: float  # on the heads of a step that is solved iteratively
    aim: float  # a finer one, which is met where a few more iterations will do


@dataclass(frozen=True)
class Failure:
    """When and why a member failed."""

    time: float  # the end of the step that could not be taken
    cause: str


def why_diverged(head: Floats, low: float, high: float, mesh: Mesh) -> str | None:
    """Why one member's heads cannot be used, if they cannot."""
    if not np.isfinite(head).all():
        return "its heads are not finite"
    cell = int((beyond := np.maximum(low - head, head - high)).argmax())
    if beyond[cell] > 0:
        return f"its head at {mesh.describe(cell)} is {head[cell]:.6g}, outside {low:g} to {high:g}"
    return None


def steps_at_once(model: FlowModel) -> int:
    """How many steps' stresses are held. Each stretch loads the batches again, and begins without a first guess."""
    return max(STRESS_BYTES // Stress.bytes_needed(model), FEWEST_STEPS)


def _trend(earlier: Step, later: Step) -> float:
    """Steps that lengthen follow a change that slows down, so it is not expected to grow."""
    return 0.0 if earlier.steady or later.steady else min(later.length / earlier.length, 1.0)


def _or_none(levels: Floats | None, heads: Floats) -> Floats:
    """A model without wells needs no levels."""
    return np.empty((len(heads), 0)) if levels is None else levels


def _describe(batch: slice, members: int, step: int) -> str:
    return (
        f"step {step + 1} of this round"
        + f", with {batch.start} of this rank's {members} members done" * (members > 1)
    )


def _describe_part(halvings: int) -> str:
    return f"1/{2**halvings} of it" if halvings else "the whole of it"


class Simulator:
    """Takes a rank's members through time steps, in batches of as many as the solver takes at once.

    Each batch keeps its own factors while `memory` lasts; the rest take turns with one set.

    A member that fails a step tries it again alone: with more care, and then in halves. If that fails too, it is
    entered in `failures`, its heads become NaN, and its batch goes on without it.
    """

    def __init__(
        self,
        model: FlowModel,
        solver: Solver,
        properties: PropertySource,
        members: int,
        limits: Limits,
        memory: float = np.inf,
    ) -> None:
        self._model, self._solver, self._properties, self._limits = model, solver, properties, limits
        make = stepper_maker(model, solver, limits.tolerance, limits.aim)
        self._steppers = [make() for _ in range(self.kept(solver, members, memory))]
        self._loaded: dict[Stepper, list[int]] = {}
        self._heads = solver.array(len(model.mesh)), solver.array(len(model.mesh))
        factors = properties(np.zeros(1, int)).boundaries if members else BoundaryFactors()
        self._scaled = {*factors.scale, *factors.amplitude}
        self.failures: dict[int, Failure] = {}  # by row; these are passed over until the caller clears them
        self.retried_steps = 0
        # Gets the heads before and after each, and the wells' levels before.
        self.watch_halves: Callable[[Step, Floats, Floats, Floats], None] | None = None

    @staticmethod
    def kept(solver: Solver, members: int, memory: float) -> int:
        """How many batches keep their factors."""
        affordable = max(memory / solver.batch_bytes, 1)
        return int(min(-(-members // solver.width), affordable))

    def properties_changed(self) -> None:
        """Make every batch ask for its properties again before its next step."""
        self._loaded.clear()

    def start(self, heads: Floats, time: float, levels: Floats | None = None) -> None:
        """Fill `heads`, (members, cells), and the wells' `levels`, (members, wells), with the initial ones."""
        model, start, levels = self._model, self._model.initial_head, _or_none(levels, heads)
        levels[:] = [model.initial_levels.get(name, np.nan) for name in model.level_names]
        if isinstance(start, SteadyStart):
            heads[:] = self._model.first_guess(Step(time, time, 0.0, steady=True))
            self.settle(heads, time, start.without, levels)
        else:
            heads[:] = start
        model.rest(heads, levels)

    def settle(
        self, heads: Floats, time: float, without: frozenset[str], levels: Floats | None = None
    ) -> None:
        """Take `heads` in place from a first guess to the steady state at `time`, less the boundaries `without`."""
        stress = Stress.of(self._model, Step(time, time, 0.0, steady=True), self._scaled, without)
        self._sweep(heads, _or_none(levels, heads), [stress], None, 0)

    def advance(
        self, heads: Floats, steps: Sequence[Step], watch: Watcher | None = None, levels: Floats | None = None
    ) -> None:
        """Take `heads` and the wells' `levels` through the steps in place. A watcher finds the levels up to date."""
        for stretch in blocks(len(steps), steps_at_once(self._model.whole or self._model)):
            stresses = [Stress.of(self._model, step, self._scaled) for step in steps[stretch]]
            self._sweep(heads, _or_none(levels, heads), stresses, watch, stretch.start)

    @timed("assembly")
    @np.errstate(all="ignore")  # what goes wrong shows in the heads
    def _sweep(
        self, heads: Floats, levels: Floats, stresses: list[Stress], watch: Watcher | None, first: int
    ) -> None:
        """A batch takes all its steps before the next begins, while its factor is in cache."""
        trends = [0.0, *(_trend(earlier.step, later.step) for earlier, later in pairwise(stresses))]
        for number, batch in enumerate(blocks(len(heads), self._solver.width)):
            stepper = self._steppers[min(number, len(self._steppers) - 1)]
            rows = self._living(batch)
            before, after = self._heads
            self._solver.pack(heads[batch], before)
            for index, (stress, trend) in enumerate(zip(stresses, trends, strict=True), first):
                if not len(rows):
                    break
                if len(rows) < batch.stop - batch.start:
                    self._stand_in(before, batch, rows)
                self._load(stepper, lanes := self._lanes(batch, rows))
                own = levels[lanes] if levels.size else None
                for lane in self._attempt(self._solver, stepper, before, after, own, stress, trend):
                    if (row := batch.start + lane) in rows:
                        with HEARTBEAT.retrying():
                            found = self._retry(stepper, row, before[lane], after[lane], levels[row], stress)
                        if own is not None:
                            own[lane] = found
                if own is not None:
                    levels[rows] = own[rows - batch.start]
                before, after, rows = after, before, self._living(batch) if self.failures else rows
                STOPWATCH.counts["member_steps"] += len(rows)
                HEARTBEAT.beat(partial(_describe, batch, len(heads), index))
                if watch and len(rows):
                    whole = len(rows) == batch.stop - batch.start
                    watch(rows, index, before[: len(rows)] if whole else before[rows - batch.start])
            self._solver.unpack(before, heads[batch])
        heads[list(self.failures)] = np.nan

    def _living(self, batch: slice) -> Indices:
        return np.array([row for row in range(batch.start, batch.stop) if row not in self.failures], int)

    def _lanes(self, batch: slice, living: Indices) -> list[int]:
        """The row that each lane computes. Spare lanes, and those of lost members, repeat the last."""
        rows = living.tolist()
        lanes = range(batch.start, batch.start + self._solver.width)
        return rows if len(rows) == len(lanes) else [row if row in rows else rows[-1] for row in lanes]

    def _stand_in(self, head: Floats, batch: slice, living: Indices) -> None:
        head[:] = head[np.array(self._lanes(batch, living)) - batch.start]

    def _load(self, stepper: Stepper, rows: list[int]) -> None:
        if self._loaded.get(stepper) != rows:
            stepper.load(self._properties(np.array(rows)))
            self._loaded[stepper] = rows

    def _attempt(
        self,
        solver: Solver,
        stepper: Stepper,
        before: Floats,
        after: Floats,
        levels: Floats | None,
        stress: Stress,
        trend: float = 0.0,
        careful: bool = False,
    ) -> dict[int, str]:
        """Take one step. Returns the lanes that failed, each with its cause."""
        causes = stepper.step(before, after, stress, trend, careful, levels)
        low, high = self._limits.lowest_head, self._limits.highest_head
        if solver.within(after, low, high):
            return causes
        for lane, head in enumerate(after):
            if cause := why_diverged(head, low, high, self._model.mesh):
                causes[lane] = cause if np.isfinite(head).all() else causes.get(lane, cause)
        return causes or {0: f"its heads on another rank are outside {low:g} to {high:g}"}

    @cached_property
    def _lone_stepper(self) -> Stepper:
        return stepper_maker(self._model, self._solver.alone(), self._limits.tolerance, self._limits.aim)()

    @cached_property
    def _lone_heads(self) -> list[Floats]:
        return [self._solver.alone().array(len(self._model.mesh)) for _ in range(2)]

    def _retry(
        self, stepper: Stepper, row: int, before: Floats, after: Floats, level: Floats, stress: Stress
    ) -> Floats:
        """Returns the wells' levels after the step, which began at `level`."""
        solver = self._solver.alone()
        stepper = stepper if solver is self._solver else self._lone_stepper
        self._load(stepper, [row] * solver.width)
        head, trial = self._lone_heads
        head[:] = before
        pending, halved = [(stress, 0)], False
        while pending:
            part, depth = pending.pop()
            HEARTBEAT.beat(partial(_describe_part, depth))
            moved = np.tile(level, (solver.width, 1))
            if not (causes := self._attempt(solver, stepper, head, trial, moved, part, careful=not depth)):
                if self.watch_halves:
                    self.watch_halves(part.step, head[0], trial[0], level)
                head, trial, level = trial, head, moved[0]
            elif depth < self._limits.halvings and not stress.step.steady:
                halves = reversed(part.step.halves())
                pending += [(Stress.of(self._model, half, self._scaled), depth + 1) for half in halves]
                halved = True
            else:
                self.failures[row] = Failure(stress.step.end, causes[0])
                break
        self.retried_steps += halved
        after[:] = head[0]
        return level
