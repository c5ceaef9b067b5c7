"""Chooses a model's solver: direct or multigrid, in lanes or in stock PETSc."""

from collections.abc import Callable

from gwda_hpc.arrays import Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.flow.solvers.lane_multigrid import LaneKrylov, LaneMultigrid
from gwda_hpc.flow.solvers.lanes import LaneSolver
from gwda_hpc.flow.solvers.layout import Layout
from gwda_hpc.flow.solvers.pattern import LANES, analyse, minimum_degree
from gwda_hpc.flow.solvers.stock import StockKrylov, StockSolver

# A member is small if its factor has no more entries than this: about 300 x 300 cells in one layer.
SMALL_FACTOR = 3_000_000

# What takes long to find of a model, and is the same for all its solvers: the order of a factor, or multigrid's levels.
Structure = Indices | Hierarchy


def structure_of(model: FlowModel, typical: Callable[[], Properties] | None = None) -> Structure:
    """An order for a small linear model, and levels for any other."""
    mesh, links = model.mesh, model.mesh.connections
    if model.is_linear and _may_be_small(mesh):
        order = minimum_degree(len(mesh), links.first, links.second)
        if analyse(len(mesh), links.first, links.second, SMALL_FACTOR, 1, order):
            return order
    return hierarchy_of(model, typical)


def choose_solver(
    model: FlowModel,
    batch: bool | None,
    single: bool = False,
    typical: Callable[[], Properties] | None = None,
    structure: Structure | None = None,
) -> Solver:
    """The solver for a model: direct for a small linear one, and multigrid for any other.

    `batch` demands or forbids the lanes, of which a `single` member gets one. The properties of a `typical` member tell
    multigrid where barriers lie and where the material changes.
    """
    mesh, links, width = model.mesh, model.mesh.connections, 1 if single else LANES
    stock_options = [f"-{name}" for name in petsc.options() if name.startswith(("pc_", "mg_", "sub_"))]
    if batch and stock_options:
        raise InputError(
            f"solver.batch = true brings its own preconditioner, so {stock_options[0]} cannot apply; "
            "drop one of the two"
        )
    structure = structure_of(model, typical) if structure is None else structure
    is_stock = batch is False or stock_options
    if not isinstance(structure, Hierarchy):
        pattern = analyse(len(mesh), links.first, links.second, SMALL_FACTOR, width, structure)
        assert pattern
        return (
            StockSolver(mesh, Layout(mesh), None, pattern.factor_length)
            if is_stock
            else LaneSolver(mesh, pattern)
        )
    hierarchy = structure
    if model.is_linear:
        return (
            StockSolver(mesh, Layout(mesh), hierarchy) if is_stock else LaneMultigrid(mesh, hierarchy, width)
        )
    if is_stock:
        return StockKrylov(mesh, Layout(mesh), hierarchy, model.wiring)
    return LaneKrylov(mesh, hierarchy, width, model.wiring)


def hierarchy_of(model: FlowModel, typical: Callable[[], Properties] | None) -> Hierarchy:
    """A model's multigrid levels, guided by the conductances of a `typical` member if there is one."""
    return Hierarchy.of(model.mesh, model.conductances.saturated(typical())[0] if typical else None)


def _may_be_small(mesh: Mesh) -> bool:
    """Ordering a mesh takes seconds, which are spared where its factor cannot be small, unless it is a strip."""
    vertical = mesh.connections.vertical
    is_solid = vertical.sum() > 0.6 * len(mesh) and (~vertical).sum() > 1.5 * len(mesh)
    return len(mesh) <= (50_000 if is_solid else 150_000)
