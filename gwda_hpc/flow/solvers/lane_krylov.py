"""The tuned path for nonlinear members: an incomplete factorization, a coarse level and BiCGStab in eight lanes.

They plug into KSP as its matrix, preconditioner and method. Our method gives each lane its own scalars, so
members stay apart; `-ksp_type` puts one of PETSc's in its place.
"""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Indices, Mask
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.lanes import LANES, Lanes, every_member_converged
from gwda_hpc.flow.solvers.pattern import Pattern
from gwda_hpc.timing import timed


class LaneKrylov(Lanes):
    def __init__(self, mesh: Mesh, columns: Pattern, coarse_link: Indices) -> None:
        """`columns` is the pattern of the coarse level, which has one cell for each column."""
        super().__init__(len(mesh), columns)
        cells, links = len(mesh), mesh.connections
        self.description = f"Newton with two-level ILU on eight members at once ({columns.vector_path})"
        self.shared_bytes = (
            8 * LANES * (columns.factor_length + columns.fronts_length + 20 * cells + 2 * len(links))
        )
        self.batch_bytes = 8 * LANES * (4 * cells + 2 * len(links))
        first, second, column, link = (
            a.astype(np.int32) for a in (links.first, links.second, mesh.column, coarse_link)
        )
        # A member uses the coarse level if its flow outweighs its storage by more than that level costs.
        stiff = 2 * columns.factor_length / cells
        self.plan = _lanes.connect(
            columns.plan, first, second, links.vertical.astype(np.int32), column, link, stiff
        )
        self.upper, self.lower, self.diagonal = (
            self.array(len(links)),
            self.array(len(links)),
            self.array(cells),
        )

        PETSc, size = petsc.library(), self.rhs.size
        self._shell = _Shell(self.plan, (self.upper.T, self.lower.T, self.diagonal.T))
        self._matrix = PETSc.Mat().createPython((size, size), self._shell, comm=PETSc.COMM_SELF)
        self._matrix.setUp()
        self._ksp = petsc.new_ksp(self._matrix, "python")
        self._method = _Method(self._shell)
        self._ksp.setPythonContext(self._method)
        preconditioner = self._ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Preconditioner(self._shell))
        petsc.destroy_with(self, preconditioner, self._ksp, self._matrix)
        self._driver = petsc.Inexact(self._ksp)
        if self._ksp.getType() != "python":
            self._ksp.setConvergenceTest(every_member_converged)

    def solve(self, wanted: Mask, relative: float, absolute: float) -> Mask:
        self._matrix.assemble()
        self._shell.pending[:] = wanted
        converged = self._driver.solve(
            self.vectors, relative, absolute if self._ksp.getType() == "python" else 0
        )
        return self._shell.pending == 0 if self._ksp.getType() == "python" else wanted & converged


class _Shell:
    def __init__(self, plan: "_lanes.Graph", jacobian: tuple[Any, Any, Any]) -> None:
        self.plan, self.jacobian, self.pending = plan, jacobian, np.zeros(LANES)

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        _lanes.multiply(self.plan, *self.jacobian, x.array_r, y.array_w)


class _Preconditioner:
    def __init__(self, shell: _Shell) -> None:
        self._shell = shell

    @timed("factorization")
    def setUp(self, _pc: Any) -> None:
        _lanes.prepare(self._shell.plan, *self._shell.jacobian, self._shell.pending)

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        _lanes.precondition(self._shell.plan, *self._shell.jacobian, x.array_r, y.array_w)


class _Method:
    def __init__(self, shell: _Shell) -> None:
        self._shell = shell

    def solve(self, ksp: Any, rhs: Any, solution: Any) -> None:
        shell, reasons = self._shell, petsc.library().KSP.ConvergedReason
        ksp.getPC().setUp()  # PETSc leaves this to the first application
        relative, absolute, _, most = ksp.getTolerances()
        iterations, left = _lanes.iterate(
            shell.plan,
            *shell.jacobian,
            rhs.array_r,
            relative,
            absolute,
            most,
            shell.pending,
            solution.array_w,
        )
        ksp.setIterationNumber(iterations)
        ksp.setResidualNorm(left)
        ksp.monitor(iterations, left)
        ksp.setConvergedReason(reasons.DIVERGED_MAX_IT if shell.pending.any() else reasons.CONVERGED_RTOL)
