"""Which MPI library a compiled module is linked to."""

import ctypes
import os

from mpi4py import MPI

from gwda_hpc.errors import RunError

# A profiler defines MPI_Init, and some define PMPI_Init too, but they have no cause to define the first of these.
# The others serve for an MPI that lacks it.
MARKS_OF_MPI = ("PMPI_Get_version", "PMPI_Init", "MPI_Init")


class _SymbolInfo(ctypes.Structure):
    """Dl_info, as dladdr fills it in."""

    _fields_ = (("file", ctypes.c_char_p), ("rest", ctypes.c_void_p * 3))


def mpi_file(module_file: str = MPI.__file__) -> str | None:
    """The MPI library that the module links to, behind any profiler."""
    module = ctypes.CDLL(module_file)
    if not (symbol := next((module[name] for name in MARKS_OF_MPI if hasattr(module, name)), None)):
        return None
    info = _SymbolInfo()
    ctypes.CDLL(None).dladdr(symbol, ctypes.byref(info))
    return os.path.realpath(os.fsdecode(info.file))


def require_same_mpi(petsc_file: str) -> None:
    """Refuse to go on if mpi4py and PETSc use different MPI libraries: they would crash or hang, and not say why."""
    ours, theirs = mpi_file(), mpi_file(petsc_file)
    if ours and ours != theirs:
        raise RunError(
            f"mpi4py uses {ours}, but PETSc "
            + (f"uses {theirs}" if theirs else "was built without MPI")
            + "; load modules that belong together, or rebuild one with the other's mpicc"
        )
