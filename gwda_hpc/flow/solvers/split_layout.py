"""A member whose rows are spread over several ranks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.layout import Layout


class SplitLayout(Layout):
    """The rows of PETSc's matrices and vectors for one rank's part of a member that several ranks solve."""

    def __init__(
        self,
        owner: Indices,
        part: Mesh,
        cells: Indices,
        comm: Any,
        largest: Callable[[Floats], Floats],
    ) -> None:
        """`cells` are the part's numbers in the whole. `comm` is mpi4py's."""
        PETSc = petsc.library()
        self.comm, self._largest, self.owner = PETSc.Comm(comm), largest, owner
        row_of = np.argsort(np.argsort(owner, kind="stable"))[cells]
        self._arrange(part, np.flatnonzero(owner[cells] == comm.rank), row_of, len(owner))
        self._with_rim = PETSc.Vec().createSeq(len(cells), comm=PETSc.COMM_SELF)
        rows = PETSc.IS().createGeneral(row_of.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._vectors[1], rows, self._with_rim, None)

    def as_owned(self, values: Floats) -> Floats:
        self._vectors[1].array_w[:] = values[self.owned]
        self._spread(self._vectors[1], values)
        return values

    def _spread(self, found: Any, solution: Floats) -> None:
        self._scatter.scatter(found, self._with_rim)
        solution[:] = self._with_rim.array_r

    def use_factorization(self, preconditioner: Any, kind: str) -> None:
        preconditioner.setType("bjacobi")  # with an incomplete factorization of each rank's block

    def use_direct(self, preconditioner: Any, kind: str) -> None:
        preconditioner.setType("redundant")

    def largest(self, values: Floats) -> Floats:
        return self._largest(np.nan_to_num(values, nan=np.inf, posinf=np.inf))

    def destroy_with(self, owner: object, *objects: Any) -> None:
        """Leave the objects to PETSc, which defers their destruction.

        That is collective, and ranks collect their garbage at different times.
        """
