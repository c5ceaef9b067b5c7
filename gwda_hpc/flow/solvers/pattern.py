"""The symbolic factorization that all members share."""

import os
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from gwda_hpc.errors import InputError
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh


@dataclass(frozen=True)
class Pattern:
    plan: "_lanes.Plan"
    factor_length: int  # entries of L and D
    vector_path: str


def vector_path() -> str:
    """The widest instruction set that the processor has, unless GWDA_VECTOR_PATH names another."""
    available = _lanes.vector_paths()
    path = os.environ.get("GWDA_VECTOR_PATH", available[0])
    if path not in available:
        raise InputError(f"GWDA_VECTOR_PATH is '{path}', but this processor has: {', '.join(available)}")
    return path


def analyse(mesh: Mesh, limit: int) -> Pattern | None:
    """None if L would have more than `limit` entries."""
    # SciPy offers SuperLU's multiple minimum degree only through a factorization; this one drops it all.
    matrix = (mesh.laplacian() + sparse.identity(len(mesh))).tocsc()
    place = spilu(
        matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    ).perm_c
    links, path = mesh.connections, vector_path()
    first, second, order = (a.astype(np.int32) for a in (links.first, links.second, np.argsort(place)))
    found = _lanes.analyse(first, second, order, limit, path)
    return Pattern(*found, path) if found else None
