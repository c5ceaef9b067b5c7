"""The tuned path for large and for nonlinear members: multigrid around which each lane iterates on its own.

The kernels plug into KSP as its matrix, preconditioner and method. Our method is conjugate gradients for a linear
member and BiCGStab for a Jacobian; `-ksp_type` puts one of PETSc's in its place.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Accuracy, NotConvergedError
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.flow.solvers.lanes import Lanes, Laplacian, LinearLanes, every_member_converged
from gwda_hpc.flow.solvers.layout import Layout
from gwda_hpc.flow.solvers.pattern import unfactored
from gwda_hpc.flow.solvers.stock import StockKrylov, StockSolver
from gwda_hpc.flow.wiring import Wiring
from gwda_hpc.timing import timed

# A lone member that asks for a finer solve gets stock PETSc, in double precision. Dry ridges between ponds need that.
SINGLE_PRECISION = 1e-6


class _MultigridLanes(Lanes):
    """What the linear and the nonlinear solver share."""

    direct = False

    def __init__(self, mesh: Mesh, hierarchy: Hierarchy, width: int) -> None:
        super().__init__(mesh, unfactored(mesh, width))
        self.hierarchy, self.caution = hierarchy, hierarchy.caution


class LaneMultigrid(_MultigridLanes, LinearLanes):
    """The solver for large linear members: conjugate gradients with multigrid, in lanes."""

    def __init__(self, mesh: Mesh, hierarchy: Hierarchy, width: int) -> None:
        super().__init__(mesh, hierarchy, width)
        cells, links = len(mesh), len(mesh.connections)
        self.description = f"multigrid on {self.at_once}"
        self.shared_bytes = 8 * width * 7 * cells
        self.batch_bytes = 8 * width * (cells + 2 * links) + hierarchy.bytes_needed(width, symmetric=True)

    @cached_property
    def _in_double(self) -> StockSolver:
        return StockSolver(self.mesh, Layout(self.mesh), self.hierarchy)

    def alone(self) -> StockSolver:
        return self._in_double

    def system(self, accuracy: Accuracy) -> "MultigridSystem":
        return MultigridSystem(self, accuracy)


class MultigridSystem:
    """One batch's symmetric matrices, with their multigrid levels and KSP."""

    def __init__(self, solver: LaneMultigrid, accuracy: Accuracy) -> None:
        self._solver, self._accuracy = solver, accuracy
        self.coupling, self.diagonal = (
            solver.array(len(solver.mesh.connections)),
            solver.array(len(solver.mesh)),
        )
        product = Laplacian(solver.pattern.plan, self.coupling.T, self.diagonal.T).multiply
        self._krylov = _Krylov(solver, (self.coupling.T, self.coupling.T, self.diagonal.T), product, True)

    def assemble(self) -> None:
        self._krylov.assemble()

    def solve(self, continues: bool) -> None:
        if not continues:
            _lanes.forget(self._krylov.levels)
        solved, _ = self._krylov.solve(np.ones(self._solver.width, bool), self._accuracy)
        if not solved.all():
            raise NotConvergedError(self._krylov.reason(), np.flatnonzero(~solved).tolist())


class LaneKrylov(_MultigridLanes):
    """The solver for the Jacobians of nonlinear members: BiCGStab with multigrid, in lanes."""

    def __init__(self, mesh: Mesh, hierarchy: Hierarchy, width: int, wiring: Wiring | None = None) -> None:
        super().__init__(mesh, hierarchy, width)
        self._wiring = wiring = wiring or Wiring.joined(len(mesh), [])
        self._level_wiring = wiring.renumbered(hierarchy.order) if len(wiring.source) else None
        self.weights = weights = self.array(len(wiring.source))
        cells, links = len(mesh), len(mesh.connections)
        self.description = f"Newton with multigrid on {self.at_once}"
        self.shared_bytes = 8 * width * (11 * cells + 2 * links) + hierarchy.bytes_needed(
            width, symmetric=False
        )
        self.batch_bytes = 8 * width * (4 * cells + 2 * links)
        self.graph = graph = _lanes.connect(self.pattern.plan, mesh.connections.vertical.astype(np.int32))
        self.upper, self.lower, self.diagonal = self.array(links), self.array(links), self.array(cells)
        jacobian = self.upper.T, self.lower.T, self.diagonal.T

        def multiply(values: Floats, product: Floats) -> None:
            _lanes.multiply(graph, *jacobian, values, product)
            _lanes.add_wired(wiring, weights.T, values, product)

        self._krylov = _Krylov(self, jacobian, multiply, False)

    @cached_property
    def _scalar(self) -> "LaneKrylov":
        return LaneKrylov(self.mesh, self.hierarchy, 1, self._wiring)

    def alone(self) -> "LaneKrylov":
        return self if self.width == 1 else self._scalar

    def own_change(self) -> Floats:
        return self.rhs / self.diagonal

    @cached_property
    def _in_double(self) -> StockKrylov:
        stock = StockKrylov(self.mesh, Layout(self.mesh), self.hierarchy, self._wiring, self.weights)
        stock.upper, stock.lower, stock.diagonal = self.upper, self.lower, self.diagonal
        stock.rhs, stock.solution = self.rhs, self.solution
        return stock

    def solve(self, wanted: Mask, accuracy: Accuracy) -> tuple[Mask, Floats]:
        if self.width == 1 and accuracy.relative < SINGLE_PRECISION:
            return self._in_double.solve(wanted, accuracy)
        self._krylov.assemble()
        if self._level_wiring:
            _lanes.wire(self._krylov.levels, self._level_wiring, self.weights.T)
        return self._krylov.solve(wanted, accuracy)


class _Krylov:
    """One matrix with its KSP."""

    def __init__(
        self,
        solver: _MultigridLanes,
        matrix: tuple[Floats, Floats, Floats],
        multiply: Callable[[Floats, Floats], None],
        symmetric: bool,
    ) -> None:
        PETSc, size, hierarchy = petsc.library(), solver.rhs.size, solver.hierarchy
        self.levels = levels = _lanes.stack(
            solver.pattern.plan, hierarchy.levels, hierarchy.order, hierarchy.source, symmetric
        )
        self._vectors, self._method = solver.vectors, _Method(levels, matrix, solver.width)
        self._matrix = PETSc.Mat().createPython((size, size), petsc.Shell(multiply), comm=PETSc.COMM_SELF)
        self._matrix.setUp()
        self._ksp = petsc.new_ksp(self._matrix, "python")
        self._ksp.setPythonContext(self._method)
        preconditioner = self._ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Cycle(levels, matrix))
        petsc.destroy_with(self, preconditioner, self._ksp, self._matrix)
        self._driver = petsc.Iterative(self._ksp, inexact=not symmetric)
        self._is_ours = self._ksp.getType() == "python"
        if not self._is_ours:
            self._ksp.setConvergenceTest(every_member_converged, (solver.width,))

    def assemble(self) -> None:
        self._matrix.assemble()  # marks it changed, so that KSP prepares the levels anew

    def solve(self, wanted: Mask, accuracy: Accuracy) -> tuple[Mask, Floats]:
        """The members for which it succeeded, and the iterations of each."""
        method = self._method
        method.pending[:], method.accuracy = wanted, self._driver.chosen(accuracy)
        converged = self._driver.solve(self._vectors, accuracy)
        if self._is_ours:
            return method.pending == 0, method.cycles
        return wanted & converged, wanted * float(self._ksp.getIterationNumber())

    def reason(self) -> str:
        return petsc.reason(self._ksp)


class _Cycle:
    """The context of a PETSc shell preconditioner."""

    def __init__(self, levels: "_lanes.Multigrid", matrix: tuple[Floats, Floats, Floats]) -> None:
        self._levels, self._matrix = levels, matrix

    @timed("factorization")
    def setUp(self, _pc: Any) -> None:
        _lanes.prepare(self._levels, *self._matrix)

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        _lanes.precondition(self._levels, x.array_r, y.array_w)


class _Method:
    """The context of a PETSc shell method."""

    accuracy: Accuracy

    def __init__(self, levels: "_lanes.Multigrid", matrix: tuple[Floats, Floats, Floats], width: int) -> None:
        self._levels, self._matrix = levels, matrix
        self.pending, self.cycles = np.zeros(width), np.zeros(width)

    def solve(self, ksp: Any, rhs: Any, solution: Any) -> None:
        ksp.getPC().setUp()  # PETSc leaves this to the first application
        error = _lanes.iterate(
            self._levels,
            *self._matrix,
            rhs.array_r,
            self.accuracy,
            self.pending,
            self.cycles,
            solution.array_w,
        )
        iterations, reasons = int(self.cycles.max()), petsc.library().KSP.ConvergedReason
        ksp.setIterationNumber(iterations)
        ksp.setResidualNorm(error)
        ksp.monitor(iterations, error)
        failure = (
            reasons.DIVERGED_MAX_IT if iterations >= self.accuracy.iterations else reasons.DIVERGED_NANORINF
        )
        ksp.setConvergedReason(failure if self.pending.any() else reasons.CONVERGED_ATOL)
