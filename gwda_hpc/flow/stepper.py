"""One implicit Euler step for the members that a solver takes at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Properties, capacities, conductances
from gwda_hpc.flow.boundaries import Boundary, Flux
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.solvers.base import Solver


@dataclass(frozen=True, eq=False)
class Stress:
    """One step's forcing, with all that is the same for every member worked out once."""

    step: Step
    fixed_values: Floats
    shared_inflow: Floats  # (cells,)
    member_boundaries: list[Boundary]

    @classmethod
    def of(
        cls, model: FlowModel, step: Step, scaled: set[str], without: frozenset[str] = frozenset()
    ) -> Self:
        inflow, own = np.zeros((1, len(model.mesh))), []
        for boundary in (each for each in model.boundaries if each.name not in without):
            if boundary.head_dependent or boundary.name in scaled:
                own.append(boundary)
            else:
                boundary.add_to(inflow, boundary.flux(inflow[:, boundary.cells], step).rate)
        return cls(step, model.fixed_values(step), inflow[0], own)


class Stepper:
    """Solves (capacity / dt + conductance - slope) dh = net inflow at the old head.

    Solving for the change keeps tolerances and rounding independent of the datum.
    The matrix is assembled only when one of its terms has changed.
    """

    def __init__(self, model: FlowModel, solver: Solver) -> None:
        self._model, self._solver = model, solver
        self._system = solver.system()
        links = model.mesh.connections
        self._conductance = solver.array(len(links))
        self._coupling = solver.array(len(links))
        self._diagonal = solver.array(len(model.mesh))
        # A fixed cell's change is zero, so a connection to one only adds to the other cell's diagonal.
        self._to_fixed = np.flatnonzero(~(model.is_free[links.first] & model.is_free[links.second]))
        self._assembled: tuple[float, dict[str, Floats]] | None = None

    @staticmethod
    def bytes_needed(model: FlowModel, solver: Solver) -> int:
        return solver.system_bytes + 8 * solver.width * (len(model.mesh) + len(model.mesh.connections))

    def load(self, properties: Properties) -> None:
        """Take on other members, or the same ones with new properties."""
        self._conductance[:] = conductances(self._model.mesh, properties)
        self._capacity = capacities(self._model.mesh, properties)
        self._scale = properties.boundary_scale
        self._assembled = None

    def step(self, before: Floats, head: Floats, stress: Stress) -> None:
        """From `before` to `head`, both the solver's arrays."""
        solver, fixed = self._solver, self._model.fixed_cells
        head[:] = before
        head[:, fixed] = stress.fixed_values
        fluxes = {
            boundary: boundary.flux(head[:, boundary.cells], stress.step).scaled(
                self._scale.get(boundary.name)
            )
            for boundary in stress.member_boundaries
        }
        self._refresh_matrix(0.0 if stress.step.steady else 1 / stress.step.length, fluxes)

        solver.net_inflow(self._conductance, head, stress.shared_inflow)
        for boundary, flux in fluxes.items():
            boundary.add_to(solver.rhs, flux.rate)
        solver.rhs[:, fixed] = 0
        self._system.solve()
        head += solver.solution

    def _refresh_matrix(self, per_time: float, fluxes: dict[Boundary, Flux]) -> None:
        slopes = {boundary.name: flux.slope for boundary, flux in fluxes.items() if flux.slope is not None}
        if self._matrix_stands(per_time, slopes):
            return
        diagonal, links = self._diagonal, self._model.mesh.connections
        diagonal[:] = self._capacity * per_time
        for boundary, flux in fluxes.items():
            if flux.slope is not None:
                boundary.add_to(diagonal, -flux.slope)
        for cells in links.first, links.second:
            np.add.at(diagonal.T, cells[self._to_fixed], self._conductance.T[self._to_fixed])
        self._coupling[:] = self._conductance
        self._coupling[:, self._to_fixed] = 0
        diagonal[:, self._model.fixed_cells] = 1
        self._system.assemble(self._coupling, diagonal)
        self._assembled = per_time, slopes

    def _matrix_stands(self, per_time: float, slopes: dict[str, Floats]) -> bool:
        if self._assembled is None:
            return False
        old_per_time, old_slopes = self._assembled
        return (
            per_time == old_per_time
            and slopes.keys() == old_slopes.keys()
            and all(np.array_equal(slope, old_slopes[name]) for name, slope in slopes.items())
        )
