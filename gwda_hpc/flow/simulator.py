"""Advances the members of an ensemble through time, a batch at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.errors import RunError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Boundary
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.solvers.base import NotConvergedError, Solver
from gwda_hpc.flow.stepper import Stepper, Stress

# The properties of the members in some rows. Asked batch by batch, so they never exist all at once.
PropertySource = Callable[[Indices], Properties]
# Called after each step of each batch with the batch's rows, the step's index and the batch's heads.
Watcher = Callable[[slice, int, Floats], None]

STRESS_BYTES = 32 << 20


class Simulator:
    """Each batch keeps its own factors while `memory` lasts; the rest take turns with one set."""

    def __init__(
        self,
        model: FlowModel,
        solver: Solver,
        properties: PropertySource,
        names: Sequence[str],
        memory: float = np.inf,
    ) -> None:
        """`names` has one entry for each member, for messages."""
        self._model, self._solver, self._properties, self._names = model, solver, properties, names
        self._batches = list(blocks(len(names), solver.width))
        self._steppers = [Stepper(model, solver) for _ in range(self.kept(model, solver, len(names), memory))]
        self._loaded: dict[Stepper, slice] = {}
        self._head = solver.array(len(model.mesh))
        self._scaled = set(properties(np.zeros(1, int)).boundary_scale) if names else set()

    @staticmethod
    def kept(model: FlowModel, solver: Solver, members: int, memory: float) -> int:
        """How many batches keep their factors."""
        affordable = max(memory / Stepper.bytes_needed(model, solver), 1)
        return int(min(-(-members // solver.width), affordable))

    def properties_changed(self) -> None:
        self._loaded.clear()

    def start(self, heads: Floats, time: float) -> None:
        """Fill `heads`, (members, cells), with the initial ones."""
        start = self._model.initial_head
        if isinstance(start, SteadyStart):
            heads[:] = 0
            acting = [boundary for boundary in self._model.boundaries if boundary.name not in start.without]
            self._sweep(heads, [Step(time, time, 0.0, steady=True)], acting, None, 0)
        else:
            heads[:] = start

    def advance(self, heads: Floats, steps: Sequence[Step], watch: Watcher | None = None) -> None:
        """Take `heads`, (members, cells), through the steps in place."""
        for stretch in blocks(len(steps), STRESS_BYTES // self._head[0].nbytes):
            self._sweep(heads, steps[stretch], self._model.boundaries, watch, stretch.start)

    @np.errstate(all="ignore")  # what goes wrong shows in the heads, and is reported with a name
    def _sweep(
        self, heads: Floats, steps: Sequence[Step], acting: list[Boundary], watch: Watcher | None, first: int
    ) -> None:
        """A batch takes all its steps before the next begins, while its factor is in cache."""
        stresses = [Stress.of(self._model, step, acting, self._scaled) for step in steps]
        head = self._head
        for batch, rows in enumerate(self._batches):
            count = rows.stop - rows.start
            stepper = self._stepper_for(batch, rows)
            self._solver.pack(heads[rows], head)
            for index, stress in enumerate(stresses, first):
                try:
                    stepper.step(head, stress)
                except NotConvergedError as error:
                    cause = f"PETSc stopped with {error}; try other -ksp_* or -pc_* options"
                    raise self._failure(rows, stress.step, cause) from None
                if watch:
                    watch(rows, index, head[:count])
            self._solver.unpack(head, heads[rows])
            self._check_finite(heads, rows, steps[-1])

    def _stepper_for(self, batch: int, rows: slice) -> Stepper:
        stepper = self._steppers[min(batch, len(self._steppers) - 1)]
        if self._loaded.get(stepper) != rows:
            # Spare lanes repeat the last member.
            padded = np.minimum(rows.start + np.arange(self._solver.width), rows.stop - 1)
            stepper.load(self._properties(padded))
            self._loaded[stepper] = rows
        return stepper

    def _check_finite(self, heads: Floats, rows: slice, step: Step) -> None:
        finite = np.isfinite(heads[rows]).all(axis=1)
        if not finite.all():
            row = rows.start + int(finite.argmin())
            cause = "its heads are not finite; narrow the prior or damp the update of the parameters"
            raise self._failure(slice(row, row + 1), step, cause)

    def _failure(self, rows: slice, step: Step, cause: str) -> RunError:
        names = self._names[rows]
        who = names[0] if len(names) == 1 else f"the batch from {names[0]} to {names[-1]}"
        return RunError(f"{who} failed by time {step.end:g}: {cause}")
