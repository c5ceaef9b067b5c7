"""The tuned path: eight members as one system, with the C kernels as KSP's matrix and preconditioner.

Arrays are (8, items) like any ensemble, but stored by columns, so `array.T` is what the kernels take.
"""

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.conductance import Conductances
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import System
from gwda_hpc.flow.solvers.pattern import Pattern
from gwda_hpc.flow.stress import Stress
from gwda_hpc.timing import timed

LANES = 8
POOL_BYTES = 32 << 20


def _aligned(items: int) -> Floats:
    """(items, 8), so that each item's values fill one cache line."""
    raw = np.empty((items + 1) * LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + items * LANES].reshape(items, LANES)


def _factor_spaces(length: int) -> Iterator[Floats]:
    """Several from one allocation, which is then large enough for NumPy to ask for huge pages."""
    count = min(max(POOL_BYTES // (8 * LANES * length), 1), 64)
    while True:
        yield from np.split(_aligned(count * length), count)


class Lanes:
    """What the linear and the nonlinear solver share."""

    width = LANES

    def __init__(self, cells: int, pattern: Pattern) -> None:
        self.pattern = pattern
        self.rhs, self.solution = self.array(cells), self.array(cells)
        PETSc = petsc.library()
        self.vectors = [
            PETSc.Vec().createWithArray(array.T.reshape(-1), comm=PETSc.COMM_SELF)
            for array in (self.rhs, self.solution)
        ]

    def array(self, items: int) -> Floats:
        array = _aligned(items)
        array.fill(0)
        return array.T

    def pack(self, rows: Floats, head: Floats) -> None:
        _lanes.interleave(
            self.pattern.plan, rows if len(rows) == LANES else rows.take(range(LANES), 0, mode="clip"), head.T
        )

    def unpack(self, head: Floats, rows: Floats) -> None:
        if len(rows) == LANES:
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


class LaneSolver(Lanes):
    def __init__(self, mesh: Mesh, pattern: Pattern) -> None:
        super().__init__(len(mesh), pattern)
        self.description = f"LDL^T on eight members at once ({pattern.vector_path})"
        cells, links = len(mesh), len(mesh.connections)
        # A method that iterates needs each batch's matrix beside its factor.
        self.iterates = petsc.options().get("ksp_type", "preonly") != "preonly"
        self.shared_bytes = 8 * LANES * (6 * cells + links + pattern.fronts_length)
        self.batch_bytes = 8 * LANES * (pattern.factor_length + (cells + links) * (1 + self.iterates))
        self.coupling, self.diagonal = self.array(links), self.array(cells)
        self._new_spaces, self._spare_spaces = _factor_spaces(pattern.factor_length), list[Floats]()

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

    def system(self) -> "LaneSystem":
        # Fresh memory costs as much as a factorization, so a later stage takes over an earlier one's.
        space = self._spare_spaces.pop() if self._spare_spaces else next(self._new_spaces)
        weakref.finalize(system := LaneSystem(self, space), self._spare_spaces.append, space)
        return system


class LaneSystem:
    def __init__(self, solver: LaneSolver, factor_space: Floats) -> None:
        PETSc = petsc.library()
        self._vectors = solver.vectors
        self.coupling, self.diagonal = (
            solver.array(each.shape[1]) if solver.iterates else each
            for each in (solver.coupling, solver.diagonal)
        )
        self._operator = _Operator(solver.pattern.plan, self.coupling.T, self.diagonal.T)
        size = solver.rhs.size
        self._matrix = PETSc.Mat().createPython((size, size), self._operator, comm=PETSc.COMM_SELF)
        self._matrix.setUp()
        self._ksp = petsc.new_ksp(self._matrix, "preonly")
        preconditioner = self._ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(_Factor(self._operator, factor_space))
        petsc.destroy_with(self, preconditioner, self._ksp, self._matrix)
        petsc.apply_options(self._ksp)
        if solver.iterates:
            self._ksp.setConvergenceTest(every_member_converged)

    def assemble(self) -> None:
        self._matrix.assemble()  # marks it changed, so that KSP factors it anew

    def solve(self) -> None:
        petsc.solve(self._ksp, *self._vectors)


class _Operator:
    """The context of a PETSc shell matrix."""

    def __init__(self, plan: "_lanes.Plan", coupling: Floats, diagonal: Floats) -> None:
        self.plan, self.coupling, self.diagonal = plan, coupling, diagonal

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        values, product = x.array_r, y.array_w
        np.multiply(self.diagonal.reshape(-1), values, out=product)
        _lanes.add_inflow(self.plan, self.coupling, -values, product)


class _Factor:
    """The context of a PETSc shell preconditioner."""

    def __init__(self, operator: _Operator, storage: Floats) -> None:
        self._operator, self._factor = operator, storage

    @timed("factorization")
    def setUp(self, _pc: Any) -> None:
        operator = self._operator
        _lanes.factorize(operator.plan, operator.coupling, operator.diagonal, self._factor)

    def apply(self, _pc: Any, x: Any, y: Any) -> None:
        _lanes.solve(self._operator.plan, self._factor, x.array_r, y.array_w)


def every_member_converged(ksp: Any, iteration: int, _norm: float) -> int:
    """One norm over all lanes would let a member with large flows hide the error of one with small."""
    reasons = petsc.library().KSP.ConvergedReason
    rtol, atol, _, most_iterations = ksp.getTolerances()
    rhs = ksp.getRhs()
    residual = ksp.buildResidual(rhs.duplicate())
    left, given = (np.linalg.norm(vector.array_r.reshape(-1, LANES), axis=0) for vector in (residual, rhs))
    residual.destroy()
    if (left <= np.maximum(rtol * given, atol)).all():
        return reasons.CONVERGED_RTOL
    return reasons.DIVERGED_MAX_IT if iteration >= most_iterations else reasons.ITERATING
