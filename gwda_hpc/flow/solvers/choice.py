"""Which path solves a mesh."""

from gwda_hpc.errors import InputError
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.lanes import LaneSolver
from gwda_hpc.flow.solvers.pattern import analyse
from gwda_hpc.flow.solvers.stock import StockSolver

# A member is small if its factor has no more entries than this: about 300 x 300 cells in one layer.
SMALL_FACTOR = 3_000_000
# No mesh beyond this has a small factor, unless it is a strip; do not spend time ordering it.
SMALL_MESH = 150_000
LARGEST_FACTOR = 2**31 - 2


def choose_solver(mesh: Mesh, batch: bool | None) -> Solver:
    """`batch` demands or forbids the eight-lane path; None takes it for small members."""
    stock_options = [f"-{name}" for name in petsc.options() if name.startswith("pc_")]
    if batch:
        if stock_options:
            raise InputError(
                f"solver.batch = true brings its own preconditioner, so {stock_options[0]} cannot apply; "
                "drop one of the two"
            )
        if not (pattern := analyse(mesh, LARGEST_FACTOR)):
            raise InputError(f"solver.batch: the factor of {len(mesh)} cells is too large; set it to false")
        return LaneSolver(mesh, pattern)

    pattern = analyse(mesh, SMALL_FACTOR) if len(mesh) <= SMALL_MESH else None
    if pattern and batch is None and not stock_options:
        return LaneSolver(mesh, pattern)
    return StockSolver(mesh, pattern.factor_length if pattern else None)
