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

LANES = 8
SCALAR = "scalar"  # the path with one lane


@dataclass(frozen=True)
class Pattern:
    """The kernels' plan of a mesh's sparsity pattern, with the sizes of its factor and its instruction set."""

    plan: "_lanes.Plan"
    factor_length: int  # entries of L and D
    fronts_length: int  # of the space in which a factor is made
    vector_path: str


def vector_path(width: int = LANES) -> str:
    """The widest instruction set that the processor has, unless GWDA_VECTOR_PATH names another."""
    available = _lanes.vector_paths()
    path = os.environ.get("GWDA_VECTOR_PATH", available[0])
    if path not in available:
        raise InputError(f"GWDA_VECTOR_PATH is '{path}', but this processor has: {', '.join(available)}")
    return path if width == LANES else SCALAR


def minimum_degree(cells: int, first: Indices, second: Indices) -> Indices:
    """The cells in an order that keeps their factor sparse."""
    joined = sparse.csc_matrix((np.ones(len(first)), (first, second)), shape=(cells, cells))
    joined += joined.T
    matrix = sparse.csc_matrix(sparse.diags(1 + np.ravel(joined.sum(axis=0))) - joined)
    # SciPy offers SuperLU's multiple minimum degree only through a factorization; this one drops it all.
    place = spilu(
        matrix, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    ).perm_c
    return np.argsort(place).astype(np.int32)


def analyse(
    cells: int, first: Indices, second: Indices, limit: int, width: int = LANES, order: Indices | None = None
) -> Pattern | None:
    """Order the cells unless an `order` is given, and find their factor's structure. None beyond `limit` entries."""
    order, path = minimum_degree(cells, first, second) if order is None else order, vector_path(width)
    found = _lanes.analyse(first.astype(np.int32), second.astype(np.int32), order, limit, path)
    return Pattern(*found, path) if found else None


def unfactored(mesh: Mesh, width: int) -> Pattern:
    """A pattern of the connections alone, for an iterative solver."""
    path, links = vector_path(width), mesh.connections
    plan = _lanes.unfactored(len(mesh), links.first.astype(np.int32), links.second.astype(np.int32), path)
    return Pattern(plan, 0, 0, path)
