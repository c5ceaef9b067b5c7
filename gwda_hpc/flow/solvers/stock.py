"""Stock PETSc, one member at a time: the reference in tests, and the path for large members."""

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc


class StockSolver:
    width = 1

    def __init__(self, mesh: Mesh, factor_length: int | None) -> None:
        """Direct where the length of the factor is given, and iterative otherwise."""
        PETSc = petsc.library()
        cells, links = len(mesh), mesh.connections
        self.direct = factor_length is not None
        self.description = "PETSc, one member at a time"
        # Values and indices of the matrix and its factor. Nested dissection fills more than minimum degree.
        entries = cells + 2 * len(links)
        self.system_bytes = 12 * (entries + int(1.5 * (factor_length or entries))) + 80 * cells
        self.rhs, self.solution = self.array(cells), self.array(cells)
        self.vectors = [
            PETSc.Vec().createWithArray(array[0], comm=PETSc.COMM_SELF) for array in (self.rhs, self.solution)
        ]
        self._incidence, self._difference = mesh.incidence, mesh.incidence.T.tocsr()
        self.touching = abs(mesh.incidence)

        # The entries are each connection twice and then the diagonal; `source` puts them in CSR order.
        rows = np.concatenate([links.first, links.second, np.arange(cells)])
        columns = np.concatenate([links.second, links.first, np.arange(cells)])
        layout = sparse.csr_matrix((np.arange(entries), (rows, columns)), shape=(cells, cells))
        self.source = layout.data
        self.structure = layout.indptr.astype(PETSc.IntType), layout.indices.astype(PETSc.IntType)

    def array(self, items: int) -> Floats:
        return np.zeros((1, items))

    def pack(self, rows: Floats, head: Floats) -> None:
        head[:] = rows

    def unpack(self, head: Floats, rows: Floats) -> None:
        rows[:] = head

    def net_inflow(self, conductance: Floats, head: Floats, shared: Floats) -> None:
        np.subtract(
            shared, self._incidence @ (conductance[0] * (self._difference @ head[0])), out=self.rhs[0]
        )

    def system(self) -> "StockSystem":
        return StockSystem(self)


class StockSystem:
    def __init__(self, solver: StockSolver) -> None:
        PETSc = petsc.library()
        self._solver = solver
        size = solver.rhs.size
        self._matrix = PETSc.Mat().createAIJ((size, size), csr=solver.structure, comm=PETSc.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        direct = solver.direct and "pc_type" not in petsc.options()
        self._ksp = petsc.new_ksp(self._matrix, "preonly" if direct else "cg")
        preconditioner = self._ksp.getPC()
        preconditioner.setType("cholesky" if direct else "icc")
        if direct:
            preconditioner.setFactorOrdering("nd")
        petsc.destroy_with(self, preconditioner, self._ksp, self._matrix)
        petsc.apply_options(self._ksp)

    def assemble(self, coupling: Floats, diagonal: Floats) -> None:
        solver = self._solver
        entries = np.concatenate([-coupling[0], -coupling[0], diagonal[0] + solver.touching @ coupling[0]])
        self._matrix.setValuesCSR(*solver.structure, entries[solver.source])
        self._matrix.assemble()

    def solve(self) -> None:
        petsc.solve(self._ksp, *self._solver.vectors)
