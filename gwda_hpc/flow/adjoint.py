"""The discrete adjoint of a linear transient model.

A step solves F = capacity (h - h_before) / dt + L h - Q(h) = 0. For a misfit J of the heads, the multipliers
follow backwards from A m = dJ/dh + capacity m_after / dt_after, with the step's own symmetric matrix A and so
with its factors. Then dJ/dp = -sum of m . dF/dp.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.solvers.base import Accuracy, LinearSolver
from gwda_hpc.flow.stepping.linear import LinearStepper
from gwda_hpc.flow.stress import Stress
from gwda_hpc.heartbeat import HEARTBEAT

# A multiplier is no head, and a line search needs the misfit to many digits.
SEARCH = Accuracy(relative=1e-9, finest=0.0, coarsest=np.inf, iterations=1000)


@dataclass(frozen=True)
class Gradient:
    """The gradient of a misfit, for the members that the solver takes at once."""

    by_logarithm: dict[str, Floats]  # of each of the aquifer's properties, (members, cells)
    by_scale: dict[str, Floats]  # of each uncertain boundary, (members, its cells)


class Adjoint:
    """Runs a batch of linear members forward, and then backward for the gradient of a misfit of their heads."""

    def __init__(
        self, model: FlowModel, solver: LinearSolver, steps: Sequence[Step], uncertain: set[str]
    ) -> None:
        """`uncertain` names the boundaries that have a scale."""
        self._model, self._solver, self._stepper, self._uncertain = (
            model,
            solver,
            LinearStepper(model, solver, SEARCH),
            uncertain,
        )
        start, self._start = model.initial_head, None
        if isinstance(start, SteadyStart):
            self._start = Stress.of(
                model, Step(steps[0].start, steps[0].start, 0.0, steady=True), uncertain, start.without
            )
        self._stresses = [Stress.of(model, step, uncertain) for step in steps]
        self._heads = [solver.array(len(model.mesh)) for _ in range(len(steps) + 1)]
        self._difference = sparse.csr_matrix(model.mesh.incidence.T)

    def forward(self, properties: Properties) -> list[Floats]:
        """Run the members, and return their heads at the start and after each step. `backward` uses these."""
        self._properties, heads = properties, self._heads
        self._stepper.load(properties)
        if self._start:
            self._stepper.step(self._solver.array(len(self._model.mesh)), heads[0], self._start)
        else:
            heads[0][:] = self._model.initial_head
        for before, after, stress in zip(heads, heads[1:], self._stresses, strict=False):
            self._stepper.step(before, after, stress)
            HEARTBEAT.beat(lambda: "running members forward, for their gradients")
        return heads

    def backward(self, add_source: Callable[[int, Floats], None], with_storage: bool) -> Gradient:
        """The gradient of J for the last forward run. `add_source(n, array)` adds dJ/dh of the heads after n steps."""
        solver, stepper, heads = self._solver, self._stepper, self._heads
        by_conductance, by_capacity = (
            np.zeros((self._difference.shape[0], solver.width)),
            solver.array(len(self._model.mesh)),
        )
        by_scale = {
            each.name: solver.array(len(each.cells))
            for each in self._model.boundaries
            if each.name in self._uncertain
        }
        capacity = solver.array(len(self._model.mesh))
        capacity[:], solver.rhs[:] = stepper.capacity, 0
        for index, stress in reversed(list(enumerate([self._start, *self._stresses]))):
            if not stress:
                break
            add_source(index, solver.rhs)
            multiplier = stepper.solve(heads[index], stress)
            product = self._difference @ multiplier.T
            product *= self._difference @ heads[index].T
            by_conductance -= product
            if with_storage and stress.per_time:
                by_capacity -= multiplier * (heads[index] - heads[index - 1]) * stress.per_time
            for boundary, exchange in stress.exchanges.items():
                if boundary.name in by_scale:
                    by_scale[boundary.name] += (
                        multiplier[:, boundary.cells] * exchange(heads[index][:, boundary.cells]).rate
                    )
            np.multiply(multiplier, capacity, out=solver.rhs)
            solver.rhs *= stress.per_time
        return Gradient(
            self._by_conductivity(by_conductance) | {"specific_storage": by_capacity * capacity}, by_scale
        )

    def _by_conductivity(self, by_conductance: Floats) -> dict[str, Floats]:
        """A conductance is one over a weighted sum of resistivities, each one over a conductivity."""
        conductances = self._model.conductances
        by_axis = conductances.resistivities(self._properties) * (
            conductances.whole.T @ (by_conductance * self._stepper.conductance.T**2)
        )
        along_x, along_y, along_z = (part.T for part in np.split(by_axis, 3))
        return {
            "conductivity": along_x + along_y + along_z,
            "horizontal_anisotropy": along_y,
            "vertical_anisotropy": along_z,
        }
