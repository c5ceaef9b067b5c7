"""Stock PETSc, one member at a time: the reference in tests, and the path for members that are split over ranks."""

from typing import Any, Self

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.conductance import Conductances
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Accuracy, NotConvergedError, System
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.flow.solvers.layout import Layout
from gwda_hpc.flow.solvers.stock_multigrid import StockMultigrid
from gwda_hpc.flow.stress import Stress
from gwda_hpc.flow.wiring import Wiring

# PETSc takes a pivot below 2e-14 for zero, whatever the units. A power of two changes no digit.
SCALE = 2.0**100


def stock_bytes(cells: int, links: int, is_linear: bool, factor_length: int = 0) -> tuple[int, int]:
    """The memory of a solver on so many cells and connections, and that of each member that keeps its terms."""
    matrix = 24 * (cells + 2 * links) + 80 * cells
    if not is_linear:
        return 3 * matrix + 100 * links, 16 * (cells + links)
    return matrix, matrix + (
        18 * factor_length or 2 * matrix
    )  # nested dissection fills more than minimum degree


class Stock:
    """The base of the solvers that take one member at a time, with PETSc's own matrices."""

    width = 1

    def __init__(self, mesh: Mesh, layout: Layout, hierarchy: Hierarchy | None) -> None:
        """`hierarchy` is that of the whole member. Without one, the solves are direct."""
        self.mesh, self.layout, self.direct = mesh, layout, hierarchy is None
        self._multigrid = StockMultigrid(layout, hierarchy) if hierarchy else None
        self.description, self.caution = layout.description, hierarchy.caution if hierarchy else 1.0
        self.rhs, self.solution = self.array(len(mesh)), self.array(len(mesh))

    def alone(self) -> Self:
        return self

    def array(self, items: int) -> Floats:
        return np.zeros((1, items))

    def pack(self, rows: Floats, head: Floats) -> None:
        head[:] = rows

    def unpack(self, head: Floats, rows: Floats) -> None:
        rows[:] = head

    def conduct(self, conductances: Conductances, properties: Properties, out: Floats) -> None:
        out[:] = conductances.saturated(properties)

    def within(self, head: Floats, low: float, high: float) -> bool:
        return not self.anywhere(not (low <= head.min() and head.max() <= high))

    def largest(self, values: Floats) -> Floats:
        return self.layout.largest(values)

    def anywhere(self, holds: bool) -> bool:
        return bool(self.largest(np.array([float(holds)]))[0])

    def new_ksp(self, matrix: Any, symmetric: bool) -> Any:
        """A KSP with the default method and preconditioner, which options may still replace."""
        is_ours = "pc_type" not in petsc.options()
        ksp = petsc.new_ksp(matrix, "preonly" if self.direct and is_ours else "cg" if symmetric else "bcgs")
        if is_ours and self._multigrid:
            self._multigrid.precondition(ksp.getPC(), symmetric)
        elif is_ours:
            self.layout.use_direct(ksp.getPC(), "cholesky")
        return ksp


class StockSolver(Stock):
    """The solver for a linear member in stock PETSc: Cholesky, or conjugate gradients with multigrid."""

    def __init__(
        self, mesh: Mesh, layout: Layout, hierarchy: Hierarchy | None, factor_length: int = 0
    ) -> None:
        super().__init__(mesh, layout, hierarchy)
        self.shared_bytes, self.batch_bytes = stock_bytes(
            len(mesh), len(mesh.connections), True, factor_length
        )
        self._incidence, self._difference = mesh.incidence, sparse.csr_matrix(mesh.incidence.T)
        self.touching = abs(mesh.incidence)
        self.coupling, self.diagonal = self.array(len(mesh.connections)), self.array(len(mesh))

    def begin_step(self, conductance: Floats, stress: Stress, before: Floats, head: Floats) -> None:
        head[:] = before
        head[0, stress.fixed_cells] = stress.fixed_values
        outflow = self._incidence @ (conductance[0] * (self._difference @ head[0]))
        np.subtract(stress.shared_inflow, outflow, out=self.rhs[0])
        self.rhs[0, stress.fixed_cells] = 0

    def fill_matrix(self, conductance: Floats, storage: Floats, cut: Indices, system: System) -> None:
        system.coupling[:], system.diagonal[:] = conductance, storage
        for cells in self.mesh.connections.first, self.mesh.connections.second:
            np.add.at(system.diagonal[0], cells[cut], conductance[0, cut])
        system.coupling[0, cut] = 0

    def system(self, accuracy: Accuracy) -> "StockSystem":
        return StockSystem(self, accuracy)


class StockSystem:
    """One member's symmetric matrix in PETSc, with its KSP."""

    def __init__(self, solver: StockSolver, accuracy: Accuracy) -> None:
        self._solver, self._matrix = solver, solver.layout.new_matrix()
        self.coupling, self.diagonal = solver.coupling, solver.diagonal
        self._matrix.setOption(petsc.library().Mat.Option.SPD, True)
        self._ksp, self._accuracy = solver.new_ksp(self._matrix, symmetric=True), accuracy
        solver.layout.destroy_with(self, self._ksp.getPC(), self._ksp, self._matrix)
        self._driver = petsc.Iterative(self._ksp, inexact=False)

    def assemble(self) -> None:
        solver, coupling, diagonal = self._solver, self.coupling, self.diagonal
        solver.layout.fill(
            self._matrix, coupling[0], coupling[0], diagonal[0] + solver.touching @ coupling[0], SCALE
        )

    def solve(self, continues: bool) -> None:
        solver = self._solver
        petsc.set_up(self._ksp)
        with solver.layout.vectors(solver.rhs[0], solver.solution[0], SCALE) as vectors:
            if not self._driver.solve(vectors, self._accuracy):
                raise NotConvergedError(petsc.reason(self._ksp))


class StockKrylov(Stock):
    """The solver for the Jacobian of a nonlinear member in stock PETSc: BiCGStab with multigrid."""

    def __init__(
        self,
        mesh: Mesh,
        layout: Layout,
        hierarchy: Hierarchy,
        wiring: Wiring | None = None,
        weights: Floats | None = None,
    ) -> None:
        """The preconditioner knows nothing of the `wiring`. Its `weights` may be those of another solver."""
        super().__init__(mesh, layout, hierarchy)
        self.weights = self.array(len(wiring.source) if wiring else 0) if weights is None else weights
        links = len(mesh.connections)
        self.shared_bytes, self.batch_bytes = stock_bytes(len(mesh), links, is_linear=False)
        self.upper, self.lower, self.diagonal = self.array(links), self.array(links), self.array(len(mesh))
        self._matrix = layout.new_matrix()
        ksp = self.new_ksp(self._matrix, symmetric=False)
        layout.destroy_with(self, ksp.getPC(), ksp, self._matrix)
        if wiring and len(wiring.source):
            PETSc = petsc.library()
            shell = PETSc.Mat().createPython(
                self._matrix.getSizes(), _Wired(self._matrix, wiring, self.weights), comm=PETSc.COMM_SELF
            )
            shell.setUp()
            ksp.setOperators(shell, self._matrix)
            ksp.getPC().setUseAmat(False)
            layout.destroy_with(self, shell)
        self._ksp, self._driver = ksp, petsc.Iterative(ksp, inexact=True)

    def own_change(self) -> Floats:
        return self.layout.as_owned(self.rhs[0] / self.diagonal[0])[None]

    def solve(self, wanted: Mask, accuracy: Accuracy) -> tuple[Mask, Floats]:
        if not np.isfinite(self.largest(np.array([abs(self.rhs).sum() + self.diagonal.sum()]))):
            self.solution[:] = np.nan
            return ~wanted, np.zeros(1)
        self.layout.fill(self._matrix, self.upper[0], self.lower[0], self.diagonal[0], SCALE)
        petsc.set_up(self._ksp)
        with self.layout.vectors(self.rhs[0], self.solution[0], SCALE) as vectors:
            solved = self._driver.solve(vectors, accuracy)
        return wanted & solved, wanted * float(self._ksp.getIterationNumber())


class _Wired:
    """The context of a shell matrix: an assembled one, and wires."""

    def __init__(self, matrix: Any, wiring: Wiring, weights: Floats) -> None:
        self._matrix, self._wiring, self._weights = matrix, wiring, weights

    def mult(self, _shell: Any, x: Any, y: Any) -> None:
        self._matrix.mult(x, y)
        _lanes.add_wired(self._wiring, self._weights[0], SCALE * x.array_r, y.array_w)
