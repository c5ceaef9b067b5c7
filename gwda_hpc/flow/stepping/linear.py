"""One implicit Euler step of a linear model, for the members that a solver takes at once."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Boundary, Flux
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers.base import HELD, Accuracy, LinearSolver, NotConvergedError
from gwda_hpc.flow.stress import Stress


class LinearStepper:
    """Takes a step of a linear model: solves (capacity / dt + conductance - slope) dh = net inflow at the old head.

    Solving for the change keeps tolerances and rounding independent of the datum. The matrix is assembled only when one
    of its terms has changed.
    """

    def __init__(self, model: FlowModel, solver: LinearSolver, accuracy: Accuracy) -> None:
        self._model, self._solver = model, solver
        self._system = solver.system(accuracy)
        self.conductance = solver.array(len(model.mesh.connections))
        self._assembled: tuple[float, Indices, dict[Boundary, Floats]] | None = None

    def load(self, properties: Properties) -> None:
        self._solver.conduct(self._model.conductances, properties, self.conductance)
        self.capacity = properties.specific_storage * self._model.mesh.volume
        self._factors = properties.boundaries
        self._assembled = None

    def step(
        self,
        before: Floats,
        head: Floats,
        stress: Stress,
        trend: float = 0.0,
        careful: bool = False,
        levels: Floats | None = None,
    ) -> dict[int, str]:
        solver = self._solver
        if (fixed := stress.members_fixed(self._factors)) is None:
            solver.begin_step(self.conductance, stress, before, head)
        else:
            head[:] = before
            head[:, stress.fixed_cells] = fixed
            solver.begin_step(self.conductance, stress.unfixed, head, head)
        fluxes = self._fluxes(head, stress) if len(stress.shared) < len(stress.exchanges) else []
        for boundary, flux in fluxes:
            boundary.add_to(solver.rhs, flux.rate)
        if fluxes or fixed is not None:
            solver.rhs.T[stress.fixed_cells] = 0
        causes = self._solve(stress, fluxes, continues=trend > 0)
        head += solver.solution
        return causes

    def solve(self, head: Floats, stress: Stress) -> Floats:
        """Solve with the step's matrix, which is its own transpose, for whatever stands in the solver's `rhs`."""
        self._solver.rhs.T[stress.fixed_cells] = 0
        self._solve(stress, self._fluxes(head, stress), continues=False)
        return self._solver.solution

    def _fluxes(self, head: Floats, stress: Stress) -> list[tuple[Boundary, Flux]]:
        return [
            (boundary, exchange(head[:, boundary.cells]).scaled(scale))
            for boundary, exchange, scale in stress.terms(self._factors)
        ]

    def _solve(self, stress: Stress, fluxes: list[tuple[Boundary, Flux]], continues: bool) -> dict[int, str]:
        """Returns the lanes that failed, with the cause. Their solution is NaN."""
        slopes = {boundary: flux.slope for boundary, flux in fluxes if flux.slope is not None}
        if self._solver.anywhere(not self._matrix_stands(stress, slopes)):
            self._assemble(stress, slopes)
        try:
            self._system.solve(continues)
        except NotConvergedError as error:
            lanes = list(error.lanes or range(self._solver.width))
            self._solver.solution[lanes] = np.nan
            return dict.fromkeys(lanes, f"PETSc stopped with {error}")
        return {}

    def _assemble(self, stress: Stress, slopes: dict[Boundary, Floats]) -> None:
        system = self._system
        # A fixed cell's change is zero, so a connection to one only adds to the other cell's diagonal.
        self._solver.fill_matrix(self.conductance, self.capacity * stress.per_time, stress.to_fixed, system)
        for boundary, slope in slopes.items():
            boundary.add_to(system.diagonal, -slope)
        system.diagonal.T[stress.fixed_cells] = HELD
        system.assemble()
        self._assembled = stress.per_time, stress.fixed_cells, slopes

    def _matrix_stands(self, stress: Stress, slopes: dict[Boundary, Floats]) -> bool:
        if self._assembled is None:
            return False
        per_time, fixed_cells, old_slopes = self._assembled
        return (
            stress.per_time == per_time
            and fixed_cells.tobytes() == stress.fixed_cells.tobytes()
            and slopes.keys() == old_slopes.keys()
            and all(np.array_equal(slope, old_slopes[boundary]) for boundary, slope in slopes.items())
        )
