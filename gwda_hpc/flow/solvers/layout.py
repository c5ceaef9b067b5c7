"""How a member's cells become the rows of PETSc's matrices and vectors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc


class Layout:
    """The rows of PETSc's matrices and vectors for a whole member on one rank."""

    description = "PETSc, one member at a time"

    def __init__(self, mesh: Mesh) -> None:
        self.comm = petsc.library().COMM_SELF
        self._arrange(mesh, np.arange(len(mesh)), np.arange(len(mesh)), len(mesh))
        self.owner: Indices = np.zeros(len(mesh), int)  # the rank of each cell of the whole

    def _arrange(self, mesh: Mesh, owned: Indices, row_of: Indices, total: int) -> None:
        """`owned` are the cells whose rows are here, and `row_of` is each cell's row among `total`."""
        PETSc, links, cells = petsc.library(), mesh.connections, np.arange(len(mesh))
        self.owned, self.rows = owned, (len(owned), total)
        # The entries are each connection twice and then the diagonal; `_source` puts them in CSR order.
        rows, columns = (
            np.concatenate([links.first, links.second, cells]),
            np.concatenate([links.second, links.first, cells]),
        )
        pattern = sparse.csr_matrix(
            (np.arange(len(rows)) + 1, (rows, row_of[columns])), shape=(len(mesh), total)
        )[owned]
        pattern.sort_indices()
        self._source = pattern.data - 1
        self._structure = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType)
        self._vectors = [
            PETSc.Vec().createMPI(self.rows, comm=self.comm)
            if self.comm.size > 1
            else PETSc.Vec().createSeq(total, comm=self.comm)
            for _ in range(2)
        ]

    def new_matrix(self) -> Any:
        return petsc.library().Mat().createAIJ((self.rows, self.rows), csr=self._structure, comm=self.comm)

    def fill(self, matrix: Any, upper: Floats, lower: Floats, diagonal: Floats, scale: float) -> None:
        """Set `matrix` to `scale` times `diagonal`, -upper at (first, second) and -lower at (second, first)."""
        entries = np.concatenate([upper, lower, -diagonal])[self._source]
        entries *= -scale
        matrix.setValuesCSR(*self._structure, entries)
        matrix.assemble()

    @contextmanager
    def vectors(self, rhs: Floats, solution: Floats, scale: float) -> Iterator[tuple[Any, Any]]:
        """Yield PETSc's copy of `rhs` times `scale`, and a vector that is copied to `solution` afterwards."""
        given, found = self._vectors
        np.multiply(rhs if len(rhs) == len(self.owned) else rhs[self.owned], scale, out=given.array_w)
        yield given, found
        self._spread(found, solution)

    def as_owned(self, values: Floats) -> Floats:
        """Give each cell the value that the rank which owns it has."""
        return values

    def _spread(self, found: Any, solution: Floats) -> None:
        solution[:] = found.array_r

    def use_factorization(self, preconditioner: Any, kind: str) -> None:
        """Make a preconditioner the incomplete factorization `kind`. A split member gets block Jacobi instead."""
        preconditioner.setType(kind)

    def use_direct(self, preconditioner: Any, kind: str) -> None:
        """Make a preconditioner the exact factorization `kind`. A split member gets PETSc's redundant one instead."""
        preconditioner.setType(kind)
        preconditioner.setFactorOrdering("nd")

    def largest(self, values: Floats) -> Floats:
        return values

    def destroy_with(self, owner: object, *objects: Any) -> None:
        petsc.destroy_with(owner, *objects)
