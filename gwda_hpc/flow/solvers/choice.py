"""Which path solves a model."""

from gwda_hpc.errors import InputError
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.lane_krylov import LaneKrylov
from gwda_hpc.flow.solvers.lanes import LaneSolver
from gwda_hpc.flow.solvers.layout import Layout
from gwda_hpc.flow.solvers.pattern import analyse, columns_joined
from gwda_hpc.flow.solvers.stock import StockKrylov, StockSolver

# A member is small if its factor has no more entries than this: about 300 x 300 cells in one layer.
SMALL_FACTOR = 3_000_000
# No mesh beyond this has a small factor, unless it is a strip; do not spend time ordering it.
SMALL_MESH = 150_000
LARGEST_FACTOR = 2**31 - 2
# A nonlinear member factors only its plan, but eight of them take 2 kB a cell.
SMALL_NONLINEAR_MESH = 400_000


def choose_solver(model: FlowModel, batch: bool | None) -> Solver:
    """`batch` demands or forbids the eight-lane path; None takes it for small members."""
    mesh, links = model.mesh, model.mesh.connections
    stock_options = [f"-{name}" for name in petsc.options() if name.startswith(("pc_", "mg_", "sub_"))]
    if batch and stock_options:
        raise InputError(
            f"solver.batch = true brings its own preconditioner, so {stock_options[0]} cannot apply; "
            "drop one of the two"
        )
    in_lanes, limit = batch is not False and not stock_options, LARGEST_FACTOR if batch else SMALL_FACTOR
    pattern = None
    if model.is_linear:
        if batch or len(mesh) <= SMALL_MESH:
            pattern = analyse(len(mesh), links.first, links.second, limit)
        if pattern and in_lanes:
            return LaneSolver(mesh, pattern)
    elif batch or (in_lanes and len(mesh) <= SMALL_NONLINEAR_MESH):
        first, second, coarse_link = columns_joined(mesh)
        if pattern := analyse(int(mesh.column.max()) + 1, first, second, limit):
            return LaneKrylov(mesh, pattern, coarse_link)
    if batch:
        raise InputError(f"solver.batch: the factor of {len(mesh)} cells is too large; set it to false")
    if model.is_linear:
        return StockSolver(mesh, Layout(mesh), pattern.factor_length if pattern else None)
    return StockKrylov(mesh, Layout(mesh))
