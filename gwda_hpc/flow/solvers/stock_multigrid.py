"""PETSc's own multigrid over the levels that the lanes use, on one rank or on several."""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Indices
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.flow.solvers.layout import Layout

COARSEST = 1500  # cells, which are solved directly


class StockMultigrid:
    """The interpolations between the levels, for PCMG. Each coarse cell lies on the rank of one of its fine cells."""

    def __init__(self, layout: Layout, hierarchy: Hierarchy) -> None:
        self._layout = layout
        self._interpolations: list[Any] = []
        owner, rank = layout.owner, layout.comm.rank
        coarse_cells = [level.coarse for level in hierarchy.levels[:-1]]
        if coarse_cells:
            coarse_cells[0] = coarse_cells[0][np.argsort(hierarchy.order)]
        for coarse in coarse_cells:
            if len(owner) <= COARSEST and self._interpolations:
                break
            coarse_owner = np.empty(coarse.max() + 1, int)
            coarse_owner[coarse] = owner
            row_of = np.argsort(np.argsort(coarse_owner, kind="stable"))
            sizes = [(int(np.count_nonzero(each == rank)), len(each)) for each in (owner, coarse_owner)]
            self._interpolations.append(self._interpolation(row_of[coarse[owner == rank]], sizes))
            owner = coarse_owner
        layout.destroy_with(self, *self._interpolations)

    def _interpolation(self, columns: Indices, sizes: list[tuple[int, int]]) -> Any:
        PETSc = petsc.library()
        rows = (
            np.arange(len(columns) + 1, dtype=PETSc.IntType),
            columns.astype(PETSc.IntType),
            np.ones(len(columns)),
        )
        return PETSc.Mat().createAIJ(tuple(sizes), csr=rows, comm=self._layout.comm)

    def precondition(self, preconditioner: Any, symmetric: bool) -> None:
        """Make a preconditioner a W-cycle over the levels, or a direct solve if there is only one.

        An incomplete factorization smooths, since it is nearly exact down a column.
        """
        layout, levels = self._layout, len(self._interpolations) + 1
        if levels == 1:
            return layout.use_direct(preconditioner, "cholesky" if symmetric else "lu")
        preconditioner.setType("mg")
        preconditioner.setMGLevels(levels)
        petsc.call("PCMGSetGalerkin", preconditioner, 0)  # both matrices
        # Galerkin's coarse couplings are twice too strong, which the second visit of a W-cycle makes up for.
        petsc.call("PCMGSetCycleType", preconditioner, 2)
        for level, interpolation in enumerate(reversed(self._interpolations), 1):
            preconditioner.setMGInterpolation(level, interpolation)
            smoother = preconditioner.getMGSmoother(level)
            smoother.setType("richardson")
            smoother.setTolerances(max_it=1)
            layout.use_factorization(smoother.getPC(), "icc" if symmetric else "ilu")
        coarse = preconditioner.getMGCoarseSolve()
        coarse.setType("preonly")
        return layout.use_direct(coarse.getPC(), "cholesky" if symmetric else "lu")
