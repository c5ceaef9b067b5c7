"""Starting PETSc, its options, and the parts of a KSP solve that both paths share."""

import ctypes
import weakref
from collections.abc import Sequence
from functools import cache
from typing import Any

from gwda_hpc.errors import InputError, RunError
from gwda_hpc.flow.solvers.base import NotConvergedError
from gwda_hpc.timing import STOPWATCH, timed

# On the change of head over a step, not on the head itself.
RELATIVE_TOLERANCE = 1e-11

_start: dict[str, Any] = {"args": ["gwda"]}


def start(options: Sequence[str] = (), comm: Any = None) -> None:
    """Initialize PETSc with options such as -ksp_type or -log_view. Collective on `comm`, or else on all ranks."""
    _start.update(args=["gwda", *options], comm=comm)
    library()


@cache
def library() -> Any:
    """petsc4py's PETSc module."""
    try:
        import petsc4py

        petsc4py.init(**_start)
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        raise _not_loading(error) from error
    return PETSc


def extension_file() -> str:
    """Of petsc4py's compiled module. Does not start PETSc."""
    try:
        import petsc4py.lib

        return petsc4py.lib.ImportPETSc().__file__
    except (ImportError, ValueError) as error:
        raise _not_loading(error) from error


def _not_loading(error: Exception) -> RunError:
    return RunError(
        f"petsc4py does not load: {error}\n"
        "If it was built for NumPy 1, as Debian 12's is, run: pip install 'numpy<2'"
    )


def version() -> str:
    return ".".join(map(str, library().Sys.getVersion()))


def options() -> dict[str, str]:
    """The options in force, from the command line, PETSC_OPTIONS or an options file."""
    return library().Options().getAll()


def unused_options() -> list[str]:
    # petsc4py has wrapped PetscOptionsUsed only lately; its extension module links to it in any version.
    was_used = ctypes.CDLL(library().__file__).PetscOptionsUsed
    unused = []
    for name in options():
        flag = ctypes.c_int(0)
        was_used(None, name.encode(), ctypes.byref(flag))
        if not flag.value and name not in ("options_left", "options_view", "citations"):  # read at exit
            unused.append(f"-{name}")
    return unused


def new_ksp(matrix: Any, method: str) -> Any:
    PETSc = library()
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(rtol=RELATIVE_TOLERANCE)
    return ksp


def destroy_with(owner: object, *objects: Any) -> None:
    """Left to itself, PETSc 3.18 destroys them at its exit, and calls into a Python that has ended."""
    for each in objects:
        weakref.finalize(owner, each.destroy)


def apply_options(ksp: Any) -> None:
    try:
        ksp.setFromOptions()
    except library().Error as error:
        cause = str(error).splitlines()[-1].removeprefix("[0] ")
        raise InputError(f"PETSc refuses its options: {cause}") from None
    preconditioner = ksp.getPC().getType()
    if ksp.getType() == "preonly" and preconditioner not in ("python", "cholesky", "lu", "qr", "svd"):
        raise InputError(f"-ksp_type preonly with {preconditioner} would not solve the equations; choose cg")


@timed("factorization")
def set_up(ksp: Any) -> None:
    """Does nothing while the matrix stands."""
    ksp.getPC().setUp()


@timed("solve")
def solve(ksp: Any, rhs: Any, solution: Any) -> None:
    # NumPy wrote to the vector behind PETSc's back, and PETSc remembers norms.
    rhs.stateIncrease()
    ksp.solve(rhs, solution)
    STOPWATCH.counts["linear_iterations"] += ksp.getIterationNumber()
    if (reason := ksp.getConvergedReason()) < 0:
        names = {code: name for name, code in vars(library().KSP.ConvergedReason).items() if name.isupper()}
        raise NotConvergedError(f"{names.get(reason, reason)} after {ksp.getIterationNumber()} iterations")


class Inexact:
    """A KSP inside Newton's method, which sets the tolerances unless the user has."""

    def __init__(self, ksp: Any) -> None:
        self._ksp, self._tolerances = ksp, (0.0, 0.0)
        ksp.setTolerances(max_it=300)
        apply_options(ksp)
        if ksp.getType() == "preonly" and ksp.getPC().getType() == "python":
            raise InputError("-ksp_type preonly would not solve a nonlinear member's equations; choose bcgs")
        self._chosen = "ksp_rtol" in options(), "ksp_atol" in options()

    @timed("solve")
    def solve(self, vectors: Sequence[Any], relative: float, absolute: float) -> bool:
        rhs, solution = vectors
        if self._tolerances != (relative, absolute):
            self._tolerances = relative, absolute
            self._ksp.setTolerances(
                None if self._chosen[0] else relative, None if self._chosen[1] else absolute
            )
        rhs.stateIncrease()
        self._ksp.solve(rhs, solution)
        STOPWATCH.counts["linear_iterations"] += self._ksp.getIterationNumber()
        return bool(self._ksp.getConvergedReason() > 0)


def call(function: str, target: Any, value: int) -> None:
    """For a setter that not every petsc4py wraps."""
    if getattr(ctypes.CDLL(library().__file__), function)(ctypes.c_void_p(target.handle), value):
        raise RunError(f"PETSc's {function} failed")
