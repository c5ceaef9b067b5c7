"""The tuned path: eight members, or a single one, as one system, with the C kernels as KSP's matrix and preconditioner.

Arrays are (members, items) like any ensemble, but stored by columns, so `array.T` is what the kernels take.
"""

import weakref
from typing import Any, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.conductance import Conductances
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Accuracy, System
from gwda_hpc.flow.solvers.pattern import LANES, SCALAR, Pattern
from gwda_hpc.flow.stress import Stress
from gwda_hpc.timing import timed

BLOCK_ITEMS = 1 << 19  # 32 MB in eight lanes


class _Pool:
    """Cuts arrays from blocks that are large enough for NumPy to ask for huge pages."""

    def __init__(self, width: int) -> None:
        self._left: Floats = np.empty((0, width))

    def take(self, items: int) -> Floats:
        """(items, width), uninitialized. Eight values of an item fill one cache line."""
        # Arrays start a few lines apart in their pages, so that a sweep over many does not crowd one set of the cache.
        spaced, width = (items | 63) + 6, self._left.shape[1]
        if len(self._left) < spaced:
            block = np.empty(max(spaced, BLOCK_ITEMS) * width + 8)
            skip = -block.ctypes.data % 64 // 8
            self._left = block[skip : skip - 8].reshape(-1, width)
        taken, self._left = self._left[:items], self._left[spaced:]
        return taken


class Lanes:
    """The base of the solvers that hold several members side by side."""

    def __init__(self, mesh: Mesh, pattern: Pattern) -> None:
        self.width = 1 if pattern.vector_path == SCALAR else LANES
        self.at_once = "one member" if self.width == 1 else f"eight members at once ({pattern.vector_path})"
        self.mesh, self.pattern, self._pool = mesh, pattern, _Pool(self.width)
        self.rhs, self.solution = self.array(len(mesh)), self.array(len(mesh))
        PETSc = petsc.library()
        self.vectors = [
            PETSc.Vec().createWithArray(array.T.reshape(-1), comm=PETSc.COMM_SELF)
            for array in (self.rhs, self.solution)
        ]
        petsc.destroy_with(self, *self.vectors)  # or they keep their whole block of the pool

    def array(self, items: int) -> Floats:
        array = self._pool.take(items)
        array.fill(0)
        return array.T

    def pack(self, rows: Floats, head: Floats) -> None:
        filled = rows if len(rows) == self.width else rows.take(range(self.width), 0, mode="clip")
        _lanes.interleave(self.pattern.plan, filled, head.T)

    def unpack(self, head: Floats, rows: Floats) -> None:
        if len(rows) == self.width:
            _lanes.separate(self.pattern.plan, head.T, rows)
        else:
            rows[:] = head[: len(rows)]

    def conduct(self, conductances: Conductances, properties: Properties, out: Floats) -> None:
        if (halves := conductances.unit_halves(properties)) is None:
            out[:] = conductances.saturated(properties)
        else:
            self.pack(np.ascontiguousarray(properties.conductivity), self.solution)
            _lanes.in_series(self.pattern.plan, conductances.ends, halves, self.solution.T, out.T)

    def within(self, head: Floats, low: float, high: float) -> bool:
        return _lanes.within(self.pattern.plan, head.T, low, high)

    def largest(self, values: Floats) -> Floats:
        return values

    def anywhere(self, holds: bool) -> bool:
        return holds


class LinearLanes(Lanes):
    """The base of the direct and the iterative solver of linear members in lanes."""

    def begin_step(self, conductance: Floats, stress: Stress, before: Floats, head: Floats) -> None:
        _lanes.begin_step(
            self.pattern.plan, conductance.T, stress.shared_inflow, stress.fixed_cells, stress.fixed_values,
            before.T, head.T, self.rhs.T,
        )  # fmt: skip

    def fill_matrix(self, conductance: Floats, storage: Floats, cut: Indices, system: System) -> None:
        _lanes.fill_matrix(
            self.pattern.plan,
            conductance.T,
            np.ascontiguousarray(storage.T),
            cut,
            system.coupling.T,
            system.diagonal.T,
        )


class LaneSolver(LinearLanes):
    """The solver for small linear members: a sparse LDL^T factorization, in lanes."""

    direct, caution = True, 1.0

    def __init__(self, mesh: Mesh, pattern: Pattern) -> None:
        super().__init__(mesh, pattern)
        self.description = f"LDL^T on {self.at_once}"
        cells, links = len(mesh), len(mesh.connections)
        # A method that iterates needs each batch's matrix beside its factor.
        self.iterates = petsc.options().get("ksp_type", "preonly") != "preonly"
        self.shared_bytes = 8 * self.width * (6 * cells + links + pattern.fronts_length)
        self.batch_bytes = 8 * self.width * (pattern.factor_length + (cells + links) * (1 + self.iterates))
        self.coupling, self.diagonal = self.array(links), self.array(cells)
        self._spare_spaces: list[Floats] = []

    def alone(self) -> Self:
        return self

    def system(self, accuracy: Accuracy) -> "LaneSystem":
        # Fresh memory costs as much as a factorization, so a later stage takes over an earlier one's.
        space = (
            self._spare_spaces.pop() if self._spare_spaces else self._pool.take(self.pattern.factor_length)
        )
        weakref.finalize(system := LaneSystem(self, space), self._spare_spaces.append, space)
        return system


class LaneSystem:
    """One batch's factors, with the KSP that applies them."""

    def __init__(self, solver: LaneSolver, factor_space: Floats) -> None:
        PETSc = petsc.library()
        self._vectors = solver.vectors
        self.coupling, self.diagonal = (
            solver.array(each.shape[1]) if solver.iterates else each
            for each in (solver.coupling, solver.diagonal)
        )
        self._operator = Laplacian(solver.pattern.plan, self.coupling.T, self.diagonal.T)
        size = solver.rhs.size
        self._matrix = PETSc.Mat().createPython(
            (size, size), petsc.Shell(self._operator.multiply), comm=PETSc.COMM_SELF
        )
        self._matrix.setUp()
        self._ksp = petsc.new_ksp(self._matrix, "preonly")
        preconditioner = self._ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Factor(self._operator, factor_space))
        petsc.destroy_with(self, preconditioner, self._ksp, self._matrix)
        petsc.apply_options(self._ksp)
        if solver.iterates:
            self._ksp.setConvergenceTest(every_member_converged, (solver.width,))

    def assemble(self) -> None:
        self._matrix.assemble()  # marks it changed, so that KSP factors it anew

    def solve(self, continues: bool) -> None:
        petsc.solve(self._ksp, *self._vectors)


class Laplacian:
    """A linear member's matrix: diag(diagonal) plus the mesh's Laplacian weighted by `coupling`."""

    def __init__(self, plan: "_lanes.Plan", coupling: Floats, diagonal: Floats) -> None:
        self.plan, self.coupling, self.diagonal = plan, coupling, diagonal

    def multiply(self, values: Floats, product: Floats) -> None:
        np.multiply(self.diagonal.reshape(-1), values, out=product)
        _lanes.add_inflow(self.plan, self.coupling, -values, product)


class _Factor:
    """The context of a PETSc shell preconditioner."""

    def __init__(self, operator: Laplacian, storage: Floats) -> None:
        self._operator, self._factor = operator, storage

    @timed("factorization")
    def setUp(self, _pc: Any) -> None:
        operator = self._operator
        _lanes.factorize(operator.plan, operator.coupling, operator.diagonal, self._factor)

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        _lanes.solve(self._operator.plan, self._factor, x.array_r, y.array_w)


def every_member_converged(ksp: Any, iteration: int, _norm: float, width: int) -> int:
    """A convergence test for KSP that judges each lane's residual on its own.

    One norm over all lanes would let a member with large flows hide the error of one with small.
    """
    reasons = petsc.library().KSP.ConvergedReason
    rtol, atol, _, most_iterations = ksp.getTolerances()
    rhs = ksp.getRhs()
    residual = ksp.buildResidual(rhs.duplicate())
    left, given = (np.linalg.norm(vector.array_r.reshape(-1, width), axis=0) for vector in (residual, rhs))
    residual.destroy()
    if (left <= np.maximum(rtol * given, atol)).all():
        return reasons.CONVERGED_RTOL
    return reasons.DIVERGED_MAX_IT if iteration >= most_iterations else reasons.ITERATING
