"""A preconditioner for thin layers: an incomplete factorization down the columns, and a coarse cell for each."""

from typing import Any

import numpy as np

from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.layout import Layout


def has_thin_layers(mesh: Mesh) -> bool:
    """Whether columns of three cells or more are the rule, each cell wider than it is thick."""
    return bool(len(mesh) >= 2.5 * (mesh.column.max() + 1) and np.median(mesh.thickness**2 / mesh.area) < 1)


def use_two_levels(preconditioner: Any, layout: Layout, factorization: str) -> None:
    PETSc = petsc.library()
    count = len(layout.owned)
    to_cells = (
        np.arange(count + 1, dtype=PETSc.IntType),
        layout.column[layout.owned].astype(PETSc.IntType),
        np.ones(count),
    )
    preconditioner.setType("mg")
    preconditioner.setMGLevels(2)
    preconditioner.setMGInterpolation(
        1, PETSc.Mat().createAIJ((layout.rows, layout.columns), csr=to_cells, comm=layout.comm)
    )
    petsc.call("PCMGSetGalerkin", preconditioner, 0)  # both matrices
    smoother, coarse = preconditioner.getMGSmoother(1), preconditioner.getMGCoarseSolve()
    smoother.setType("richardson")
    smoother.setTolerances(max_it=1)
    layout.use_factorization(smoother.getPC(), factorization)
    coarse.setType("preonly")
    layout.use_direct(coarse.getPC(), "cholesky" if factorization == "icc" else "lu")
