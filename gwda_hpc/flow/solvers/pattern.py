"""The symbolic factorization that all members share."""

import os
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from gwda_hpc.arrays import Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh


@dataclass(frozen=True)
class Pattern:
    plan: "_lanes.Plan"
    factor_length: int  # entries of L and D
    fronts_length: int  # of the space in which a factor is made
    vector_path: str


def vector_path() -> str:
    """The widest instruction set that the processor has, unless GWDA_VECTOR_PATH names another."""
    available = _lanes.vector_paths()
    path = os.environ.get("GWDA_VECTOR_PATH", available[0])
    if path not in available:
        raise InputError(f"GWDA_VECTOR_PATH is '{path}', but this processor has: {', '.join(available)}")
    return path


def analyse(cells: int, first: Indices, second: Indices, limit: int) -> Pattern | None:
    """Of the graph with these connections. None if L would have more than `limit` entries."""
    joined = sparse.csc_matrix((np.ones(len(first)), (first, second)), shape=(cells, cells))
    joined += joined.T
    matrix = sparse.csc_matrix(sparse.diags(1 + np.ravel(joined.sum(axis=0))) - joined)
    # SciPy offers SuperLU's multiple minimum degree only through a factorization; this one drops it all.
    place = spilu(
        matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    ).perm_c
    path = vector_path()
    found = _lanes.analyse(
        first.astype(np.int32), second.astype(np.int32), np.argsort(place).astype(np.int32), limit, path
    )
    return Pattern(*found, path) if found else None


def columns_joined(mesh: Mesh) -> tuple[Indices, Indices, Indices]:
    """The graph of a mesh's columns: first and second; and for each connection its link there, or -1."""
    count, links = int(mesh.column.max()) + 1, mesh.connections
    ends = np.sort([mesh.column[links.first], mesh.column[links.second]], axis=0).astype(np.int64)
    between = ends[0] != ends[1]
    pairs, link = np.unique((ends[0] * count + ends[1])[between], return_inverse=True)
    link_of = np.full(len(links), -1)
    link_of[between] = link
    return pairs // count, pairs % count, link_of
