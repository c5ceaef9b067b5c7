"""`gwda doctor`: whether this installation, started in this way, can run a job."""

import os
import platform
import socket
from collections import Counter
from importlib import metadata
from typing import Any

import h5py
import numpy as np
import scipy.linalg  # noqa: F401 - loads its BLAS, so that its threads are counted
from threadpoolctl import threadpool_info

from gwda_hpc import __version__
from gwda_hpc.case.modflow.library import VARIABLE, find_library
from gwda_hpc.ensemble.modflow.children import library_version
from gwda_hpc.errors import GwdaError
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.pattern import vector_path
from gwda_hpc.parallel import launcher, linking
from gwda_hpc.parallel.communicator import Communicator, mpi_version

Line = tuple[str, str]


def doctor(comm: Communicator) -> tuple[list[Line], list[str]]:
    """Examine the installation. Returns what was found, and the problems among it. Collective."""
    problems: list[str] = []
    lines = [("gwda_hpc", __version__), ("Python", platform.python_version())]
    lines += [(name, metadata.version(name)) for name in ("numpy", "scipy", "mpi4py")]
    lines += [("h5py", f"{h5py.__version__}, HDF5 {h5py.version.hdf5_version}"), ("MPI", mpi_version())]
    try:
        comm.together(lambda: linking.require_same_mpi(petsc.extension_file()))
        comm.together(petsc.require_doubles)
        lines += [("PETSc", petsc.version()), ("", f"uses the same MPI as mpi4py: {linking.mpi_file()}")]
    except GwdaError as error:
        problems.append(str(error))

    said, is_amiss = comm.from_root(_modflow)
    lines.append(("MODFLOW", said))
    problems += [said] * is_amiss
    setting, copies = launcher.copies_started() or ("", 0)
    lines.append(("launcher", f"started {copies} ({setting})" if copies else "none"))
    try:
        launcher.require_one_job(comm.size)
    except GwdaError as error:
        problems.append(str(error))
    if comm.add_up(np.ones(1))[0] != comm.size:
        problems.append("a sum over the ranks came out wrong")

    ranks = comm.collect(comm.together(_this_rank))
    lines.append(("ranks", f"{comm.size} on {len({rank['host'] for rank in ranks})} machine(s)"))
    lines += _by_kind(ranks)
    lines += [("warning", warning) for warning in _crowding(ranks)]
    return lines, problems


def _modflow() -> tuple[str, bool]:
    """What there is to say of MODFLOW's library, and whether that is a problem. Having none is not."""
    library = None
    try:
        return f"{library_version(library := find_library())}, {library}", False
    except GwdaError as error:
        return f"no engine for lakes, UZF, XT3D and the like: {error}", bool(
            library or os.environ.get(VARIABLE)
        )


def _this_rank() -> dict[str, Any]:
    everywhere = range(os.cpu_count() or 1)
    return {
        "host": socket.gethostname(),
        "threads": max((pool["num_threads"] for pool in threadpool_info()), default=1),
        "cpus": frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else everywhere),
        "path": vector_path(),
    }


def _by_kind(ranks: list[dict[str, Any]]) -> list[Line]:
    """One line for each run of ranks that are alike."""
    kinds = [
        f"{rank['host']}; BLAS threads: {rank['threads']}; CPUs: {len(rank['cpus'])}; "
        f"vector path: {rank['path']}"
        for rank in ranks
    ]
    starts = [rank for rank, kind in enumerate(kinds) if not rank or kind != kinds[rank - 1]]
    return [
        (f"  rank {first}" if end == first + 1 else f"  ranks {first}-{end - 1}", kinds[first])
        for first, end in zip(starts, [*starts[1:], len(kinds)], strict=True)
    ]


def _crowding(ranks: list[dict[str, Any]]) -> list[str]:
    threads: Counter[str] = Counter()
    cpus: dict[str, set[int]] = {}
    for rank in ranks:
        threads[rank["host"]] += rank["threads"]
        cpus.setdefault(rank["host"], set()).update(rank["cpus"])
    return [
        f"{count} threads share {len(cpus[host])} CPUs on {host}; use fewer ranks, or OMP_NUM_THREADS=1"
        for host, count in threads.items()
        if count > len(cpus[host])
    ]
