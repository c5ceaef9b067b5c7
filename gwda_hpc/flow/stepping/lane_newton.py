"""Newton's method with the equations and the update in the lanes' kernels."""

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.flow.aquifer import BoundaryFactors, Properties
from gwda_hpc.flow.boundaries import Given, Ramps
from gwda_hpc.flow.boundaries.base import IDLE
from gwda_hpc.flow.boundaries.throttled_well import Throttle
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers.lane_multigrid import LaneKrylov
from gwda_hpc.flow.stepping.equations import Equations, floored, hold_fixed
from gwda_hpc.flow.stepping.guard import Guard
from gwda_hpc.flow.stepping.newton import NewtonStepper, Tolerance
from gwda_hpc.flow.stress import Stress

LAWS = {"standard": 0, "confined": 1, "newton": 1, "richards": 2}  # as in kernels/graph.h
NOTHING = np.empty(0)


class LaneModel:
    """A model as the kernels read it. All batches share one."""

    def __init__(self, model: FlowModel, solver: LaneKrylov) -> None:
        mesh, aquifer = model.mesh, model.aquifer
        self.law = LAWS[aquifer.law]
        if soil := aquifer.soil:
            self.cells = np.column_stack([mesh.centres[:, 2], soil.alpha, soil.n, 1 - 1 / soil.n])
        else:
            kind = aquifer.convertible + 2 * aquifer.drainable
            self.cells = np.column_stack([mesh.bottom, mesh.thickness, 1 / mesh.thickness, kind])
        self.boundary_cells = {boundary: boundary.cells.astype(np.int32) for boundary in model.boundaries}
        self.base = solver.array(len(mesh))

    @staticmethod
    def covers(model: FlowModel) -> bool:
        """Whether the kernels can assemble a model's equations.

        MODFLOW's rarer options are assembled in NumPy, and only solved in the lanes.
        """
        aquifer = model.aquifer
        plain = model.conductances.in_series and aquifer.variable_vertical == "no" and not aquifer.perched
        return (plain or aquifer.law != "standard") and not (
            aquifer.elastic_when_full or aquifer.by_highest_cell
        )


class LaneStepper(NewtonStepper):
    """A NewtonStepper that assembles the equations and updates the heads in the C kernels."""

    def __init__(
        self,
        model: FlowModel,
        solver: LaneKrylov,
        guards: dict[bool, Guard],
        tolerance: Tolerance,
        shared: LaneModel,
    ) -> None:
        super().__init__(model, solver, guards, tolerance)
        self._lanes, self._shared = solver, shared
        links = len(model.mesh.connections)
        self._links = [solver.array(links), solver.array(links if model.aquifer.law == "standard" else 0)]

    def _load_cells(self, properties: Properties) -> None:
        model, volume = self._model, self._model.mesh.volume
        self._properties, self._in_numpy = properties if model.aquifer.law == "standard" else None, False
        if self._properties:
            self._links[0][:], self._links[1][:] = model.conductances.resistances(properties)
        else:
            self._lanes.conduct(model.conductances, properties, self._links[0])
        self._storage = [
            self._laid_out(each * volume) for each in (properties.specific_yield, properties.specific_storage)
        ]
        factors = properties.boundaries
        scale, amplitude = (
            {name: np.asfortranarray(values) for name, values in each.items()}
            for each in (factors.scale, factors.amplitude)
        )
        self._factors = BoundaryFactors(scale, amplitude, factors.adjustments)

    def _laid_out(self, values: Floats) -> Floats:
        """The kernels take one value for each item, or eight."""
        return np.ascontiguousarray(values.T)

    def _linearize(self, before: Floats, head: Floats, stress: Stress, first: bool) -> None:
        solver, shared = self._lanes, self._shared
        (pores, elastic), inflow = self._storage, stress.shared_inflow if first else NOTHING
        any_dry = _lanes.balance(
            solver.graph, shared.law, shared.cells, pores, elastic, self._links[0].T, self._links[1].T,
            (before if self._extrapolated else head).T, head.T, inflow, stress.per_time, shared.base.T,
            solver.rhs.T, solver.diagonal.T, solver.upper.T, solver.lower.T,
        )  # fmt: skip
        if any_dry and self._properties:
            if not self._in_numpy:
                self._equations, self._in_numpy = Equations(self._model, self._properties), True
            return super()._linearize(before, head, stress, first=True)

        for boundary, exchange, scale in stress.terms(self._factors):
            cells, factor = (
                shared.boundary_cells[boundary],
                NOTHING if scale is None else self._laid_out(scale),
            )
            if isinstance(exchange, Ramps) and exchange.table.ndim == 3:
                floor = IDLE * stress.step.steady
                _lanes.add_ramps(
                    solver.graph,
                    cells,
                    exchange.table,
                    factor,
                    head.T,
                    floor,
                    solver.rhs.T,
                    solver.diagonal.T,
                )
            elif isinstance(exchange, Given) or (
                isinstance(exchange, Throttle) and head.T.take(cells, 0).min() > exchange.open_above
            ):
                _lanes.add_given(solver.graph, cells, exchange.rate, factor, solver.rhs.T)
            else:
                rate, slope = floored(exchange, head[:, boundary.cells], stress).scaled(scale)
                boundary.add_to(solver.rhs, rate)
                boundary.add_to(solver.diagonal, np.zeros(1) if slope is None else -slope)
        return hold_fixed(solver, stress)

    def _update(self, head: Floats, active: Mask, guard: Guard, reach: float) -> Floats:
        solver, largest = self._lanes, np.empty(len(active))
        _lanes.update(
            solver.graph, solver.solution.T, active.astype(float), guard.table, reach, solver.rhs.T,
            solver.diagonal.T, head.T, largest,
        )  # fmt: skip
        return largest

    def _extrapolate(self, before: Floats, head: Floats, trend: float, guard: Guard) -> None:
        _lanes.extrapolate(self._lanes.graph, before.T, trend, guard.table, head.T)
