"""Starting PETSc, its options, and the parts of a KSP solve that both paths share."""

import ctypes
import math
import weakref
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.flow.solvers.base import Accuracy, NotConvergedError
from gwda_hpc.timing import STOPWATCH, timed

# For a method or preconditioner that the user has chosen, whose residual is no measure of the heads.
RELATIVE_TOLERANCE = 1e-11
ROUNDING = 1e-13  # of a head; a step that begins in balance has nothing but this to solve for

_start: dict[str, Any] = {"args": ["gwda"]}


def start(options: Sequence[str] = (), comm: Any = None) -> None:
    """Initialize PETSc with options such as -ksp_type or -log_view. Collective on `comm`, or else on all ranks."""
    _start.update(args=["gwda", *options], comm=comm)
    library()


@cache
def library() -> Any:
    """petsc4py's PETSc module."""
    require_doubles()
    try:
        import petsc4py

        petsc4py.init(**_start)
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        raise _not_loading(error) from error
    return PETSc


def extension_file() -> str:
    """The path of petsc4py's compiled module. Does not start PETSc."""
    return _extension().__file__


def require_doubles() -> None:
    """Refuse a PETSc whose numbers are not real doubles, since its vectors share our arrays. Does not start PETSc."""
    module = _extension()
    size = np.dtype(module.RealType).itemsize
    faults = ["complex numbers"] * (np.dtype(module.ScalarType).kind == "c")
    if size != 8:
        faults.append({2: "half", 4: "single"}.get(size, "quad") + " precision")
    if faults:
        raise RunError(
            f"PETSc was built for {' in '.join(faults)} ({module.__file__}), but gwda needs real numbers in "
            "double precision; load such a build, or configure one --with-scalar-type=real --with-precision=double"
        )


def _extension() -> Any:
    try:
        import petsc4py.lib

        return petsc4py.lib.ImportPETSc()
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
    """The options that were given and that PETSc has not read so far."""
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
    """A KSP for `matrix` with this method and our default tolerance. The user's options are not yet applied."""
    PETSc = library()
    ksp = PETSc.KSP().create(PETSc.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType(method)
    ksp.setTolerances(rtol=RELATIVE_TOLERANCE)
    return ksp


def destroy_with(owner: object, *objects: Any) -> None:
    """Destroy PETSc's `objects` when `owner` is collected, or when Python exits.

    Left to itself, PETSc 3.18 destroys them at its exit, and calls into a Python that has ended.
    """
    for each in objects:
        weakref.finalize(owner, each.destroy)


def apply_options(ksp: Any) -> None:
    """Apply the user's options to a KSP, and refuse those that would not solve the equations."""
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
    """Set up the preconditioner, as by factorizing. Does nothing while the matrix is unchanged."""
    ksp.getPC().setUp()


def solve(ksp: Any, rhs: Any, solution: Any) -> None:
    """Solve with a KSP, and raise NotConvergedError if it fails."""
    if not _converges(ksp, rhs, solution):
        raise NotConvergedError(reason(ksp))


@timed("solve")
def _converges(ksp: Any, rhs: Any, solution: Any) -> bool:
    # NumPy wrote to the vector behind PETSc's back, and PETSc remembers norms.
    rhs.stateIncrease()
    ksp.solve(rhs, solution)
    STOPWATCH.counts["linear_iterations"] += ksp.getIterationNumber()
    return bool(ksp.getConvergedReason() > 0)


def reason(ksp: Any) -> str:
    """Why the last solve ended, in PETSc's words, and after how many iterations."""
    names = {code: name for name, code in vars(library().KSP.ConvergedReason).items() if name.isupper()}
    code = ksp.getConvergedReason()
    return f"{names.get(code, code)} after {ksp.getIterationNumber()} iterations"


class Shell:
    """The context of a shell matrix, from a function that puts its product with the first array in the second."""

    def __init__(self, multiply: Callable[[Floats, Floats], None]) -> None:
        self._multiply = multiply

    def mult(self, _matrix: Any, x: Any, y: Any) -> None:
        self._multiply(x.array_r, y.array_w)


class Iterative:
    """A KSP that iterates to the accuracy which each solve asks for, unless the user has set its tolerances.

    An `inexact` one serves Newton's method, which needs only a few digits of any method.
    """

    def __init__(self, ksp: Any, inexact: bool) -> None:
        self._ksp, self._inexact = ksp, inexact
        apply_options(ksp)
        if ksp.getType() == "preonly" and ksp.getPC().getType() == "python":
            method = "bcgs" if inexact else "cg"
            raise InputError(
                f"-ksp_type preonly with multigrid would not solve the equations; choose {method}"
            )
        self._set = {name for name in ("rtol", "atol", "max_it") if f"ksp_{name}" in options()}
        self._users = dict(zip(("rtol", "atol", "divtol", "max_it"), ksp.getTolerances(), strict=True))
        self._applied: Accuracy | None = None
        # Under multigrid the preconditioned residual is the heads' error, and its norm is more than the largest.
        is_default = not {"ksp_type", "ksp_norm_type", "ksp_pc_side", "pc_type"} & options().keys()
        self._test = _HeadTest() if is_default and ksp.getPC().getType() == "mg" else None
        if self._test:
            ksp.setConvergenceTest(self._test)

    def chosen(self, accuracy: Accuracy) -> Accuracy:
        """`accuracy`, with any tolerances that the user has set in its place. They mean what they do in PETSc."""
        if "max_it" in self._set:
            accuracy = accuracy._replace(iterations=self._users["max_it"])
        if self._set - {"max_it"}:
            finest = max(self._users["atol"], ROUNDING)
            return Accuracy(self._users["rtol"], finest, math.inf, accuracy.iterations)
        return accuracy

    def solve(self, vectors: Sequence[Any], accuracy: Accuracy) -> bool:
        """Solve from the first of `vectors` into the second. Returns whether that converged."""
        if (self._inexact or self._test) and accuracy != self._applied:
            self._applied, chosen = accuracy, self.chosen(accuracy)
            self._ksp.setTolerances(rtol=chosen.relative, max_it=chosen.iterations)
            if self._test:
                self._test.accuracy = chosen
        return _converges(self._ksp, *vectors)


class _HeadTest:
    """A convergence test for KSP."""

    accuracy: Accuracy

    def __call__(self, _ksp: Any, iteration: int, norm: float) -> int:
        reasons = library().KSP.ConvergedReason
        if not iteration:
            self._goal = self.accuracy.goal(norm)
        if not math.isfinite(norm):
            return reasons.DIVERGED_NANORINF
        # Without a first iteration, a change below the goal would be dropped altogether.
        if norm == 0 or (iteration and norm <= self._goal):
            return reasons.CONVERGED_ATOL
        return reasons.DIVERGED_MAX_IT if iteration >= self.accuracy.iterations else reasons.ITERATING


def call(function: str, target: Any, value: int) -> None:
    """Call a C function of PETSc on `target` with an integer: for a setter that not every petsc4py wraps."""
    if getattr(ctypes.CDLL(library().__file__), function)(ctypes.c_void_p(target.handle), value):
        raise RunError(f"PETSc's {function} failed")
