"""Multigrid against SciPy's direct solver, on the kinds of grid that are hard for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Connections, Mesh
from gwda_hpc.flow.solvers.base import Accuracy, NotConvergedError
from gwda_hpc.flow.solvers.hierarchy import Hierarchy
from gwda_hpc.flow.solvers.lane_multigrid import LaneKrylov, LaneMultigrid
from gwda_hpc.flow.solvers.layout import Layout
from gwda_hpc.flow.solvers.stock import StockSolver
from gwda_hpc.timing import STOPWATCH


def stacked(x, y, area, pairs, widths, present, shape):
    """Layers 5 m thick over a plan. Vertical connections pass by the cells that are not `present`."""
    number = np.cumsum(present).reshape(present.shape) - 1
    half = np.hypot(*(np.diff(axis[pairs]).ravel() for axis in (x, y))) / 2
    parts = []
    for cells, there in zip(number, present, strict=True):
        both = there[pairs].all(axis=1)
        parts.append([*np.sort(cells[pairs[both]]).T, half[both], widths[both], np.zeros(both.sum())])
    place, layer = np.nonzero(present.T)
    above = np.flatnonzero(np.diff(place) == 0)
    cells, ones = number[layer, place], np.ones(len(above))
    parts.append([cells[above], cells[above + 1], 2.5 * ones, area[place[above]], ones])
    first, second, length, width, vertical = map(np.concatenate, zip(*parts, strict=True))
    links = Connections(first, second, length, length, width, vertical > 0, 0 * width, width < 0)
    layer, place = np.nonzero(present)
    links = links.pick(np.lexsort((second, first)))
    return Mesh(
        shape, np.flatnonzero(present), x[place], y[place], -5.0 * layer, -5.0 * layer - 5, area[place], links
    )


def rectilinear(dx, dy, layers, present=None):
    index = np.arange(len(dx) * len(dy)).reshape(len(dy), len(dx))
    (x, y), (wide, high) = np.meshgrid(np.cumsum(dx) - dx / 2, np.cumsum(dy) - dy / 2), np.meshgrid(dx, dy)
    pairs = np.r_[
        np.c_[index[:, :-1].ravel(), index[:, 1:].ravel()], np.c_[index[:-1].ravel(), index[1:].ravel()]
    ]
    widths = np.r_[high[:, 1:].ravel(), wide[1:].ravel()]
    present = np.ones((layers, index.size), bool) if present is None else present.reshape(layers, -1)
    return stacked(
        x.ravel(), y.ravel(), (wide * high).ravel(), pairs, widths, present, (layers, *index.shape)
    )


def smooth(*shape):
    field = gaussian_filter(np.random.default_rng(1).standard_normal(shape), (0, 3, 3))
    return field / field.std()


def polygons():
    """In no order, and with a middle layer that pinches out."""
    points = np.random.default_rng(2).uniform(0, 4000, (1500, 2))
    corners = Delaunay(points).simplices
    pairs = np.unique(np.sort(np.r_[corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=0)
    present = np.ones((3, 1500), bool)
    present[1] = np.sin(points / 500).prod(axis=1) < 0.3
    return stacked(*points.T, np.full(1500, 1e4), pairs, np.full(len(pairs), 60.0), present, (3, 1500))


def unlayered(mesh):
    """As a DISU grid without vertices is read."""
    nowhere = np.full(len(mesh), np.nan)
    return replace(mesh, shape=(1, len(mesh)), position=np.arange(len(mesh)), x=nowhere, y=nowhere)


def nested():
    """Four cells lie beneath each of the top layer."""
    top, below = (rectilinear(*[np.full(count, 4000 / count)] * 2, 1) for count in (20, 40))
    row, column = np.divmod(np.arange(1600), 40)
    ones = np.ones(1600)
    down = Connections(
        row // 2 * 20 + column // 2,
        400 + np.arange(1600),
        2.5 * ones,
        2.5 * ones,
        1e4 * ones,
        ones > 0,
        0 * ones,
        ones < 0,
    )
    moved = replace(
        below.connections, first=below.connections.first + 400, second=below.connections.second + 400
    )
    links = Connections(
        *map(
            np.concatenate,
            zip(*(vars(each).values() for each in (top.connections, down, moved)), strict=True),
        )
    )
    cells = (np.r_[getattr(top, name), getattr(below, name)] for name in ("x", "y", "top", "bottom", "area"))
    return Mesh((1, 2000), np.arange(2000), *cells, links.pick(np.lexsort((links.second, links.first))))


def star():
    """One cell with five hundred neighbours, which have no others."""
    angle = np.linspace(0, 6, 501)
    x, y, pairs = np.r_[0, np.cos(angle[1:])], np.r_[0, np.sin(angle[1:])], np.c_[np.zeros(500, int), 1:501]
    return stacked(x, y, np.ones(501), pairs, np.ones(500), np.ones((1, 501), bool), (1, 501))


EVEN, GROWING = np.full(48, 100.0), 1.25 ** abs(np.arange(-24, 24))
# Each with the most iterations that a steady state may take.
GRIDS = {
    "layers": (lambda: rectilinear(EVEN, EVEN, 5), 20),
    "pinch-outs": (lambda: rectilinear(EVEN, EVEN, 5, smooth(5, 48, 48) < 0.6), 35),
    "islands": (lambda: rectilinear(EVEN, EVEN, 1, smooth(1, 48, 48) < -0.2), 30),
    "telescoping": (lambda: rectilinear(GROWING, GROWING, 3), 40),
    "section": (lambda: rectilinear(np.full(300, 2.0), np.ones(1), 20), 55),
    "one column": (lambda: rectilinear(np.ones(1), np.ones(1), 7), 5),
    "polygons": (polygons, 35),
    "no layers or places": (lambda: unlayered(polygons()), 35),
    "nested": (nested, 30),
    "star": (star, 30),
}


def problem(mesh, width, deviation=0.5, storage=0.0):
    """Each lane's conductances, diagonal and inflow. Every second layer is an aquitard."""
    random, links = np.random.default_rng(0), mesh.connections
    k = 10 ** (random.normal(0, deviation, (width, len(mesh))) + 1 - 4 * (mesh.tier % 2))
    area = links.width * np.where(links.vertical, 1, 5)
    coupling = area / (links.first_length / k[:, links.first] + links.second_length / k[:, links.second])
    diagonal = np.tile(storage * mesh.area, (width, 1))
    diagonal[:, np.unique(mesh.parts, return_index=True)[1]] += 50
    return coupling, diagonal, random.normal(1, 3, (width, len(mesh))) * mesh.area / mesh.area.mean() / 100


def exact(mesh, upper, lower, excess, rhs):
    links = mesh.connections
    entries = np.r_[upper, lower], (np.r_[links.first, links.second], np.r_[links.second, links.first])
    joined = sparse.csc_matrix(entries, shape=(len(mesh),) * 2)
    return spsolve(sparse.csc_matrix(sparse.diags(excess + np.ravel(joined.sum(axis=0))) - joined), rhs)


def solved(solver, coupling, diagonal, rhs, tolerance):
    """The largest error, and the iterations."""
    system, before = solver.system(Accuracy.of_heads(tolerance)), STOPWATCH.counts["linear_iterations"]
    system.coupling[:], system.diagonal[:], solver.rhs[:] = coupling, diagonal, rhs
    system.assemble()
    system.solve(continues=False)
    expected = [exact(solver.mesh, c, c, d, b) for c, d, b in zip(coupling, diagonal, rhs, strict=True)]
    return abs(solver.solution - expected).max(), STOPWATCH.counts["linear_iterations"] - before


@pytest.mark.parametrize("storage", [0.0, 1e-5], ids=["steady", "transient"])
@pytest.mark.parametrize("grid", GRIDS)
def test_every_kind_of_grid_meets_the_tolerance_in_few_iterations(grid, storage):
    make, most = GRIDS[grid]
    hierarchy = Hierarchy.of(mesh := make())
    for solver in (
        LaneMultigrid(mesh, hierarchy, 8),
        LaneMultigrid(mesh, hierarchy, 1),
        StockSolver(mesh, Layout(mesh), hierarchy),
    ):
        error, iterations = solved(solver, *problem(mesh, solver.width, storage=storage), 1e-4)
        assert error < 1e-4
        assert iterations <= most


@pytest.mark.parametrize("path", _lanes.vector_paths())
def test_a_tolerance_beyond_single_precision_is_met_and_a_loose_one_is_cheaper(path, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", path)
    solver = LaneMultigrid(mesh := rectilinear(EVEN, EVEN, 3), Hierarchy.of(mesh), 8)
    coupling, diagonal, rhs = problem(mesh, 8, storage=1e-5)
    errors, iterations = zip(
        *(solved(solver, coupling, diagonal, 100 * rhs, each) for each in (1e-2, 1e-9)), strict=True
    )
    assert errors[0] < 1e-2
    assert errors[1] < 1e-9
    assert iterations[0] < iterations[1] / 2


def test_large_inflows_that_cancel_do_not_drown_the_rest_in_rounding():
    """As where the initial heads differ between layers that are well connected."""
    solver = LaneMultigrid(mesh := rectilinear(EVEN, EVEN, 2), Hierarchy.of(mesh), 1)
    coupling, diagonal, rhs = problem(mesh, 1)
    coupling[:, mesh.connections.vertical] *= 1e6
    rhs += mesh.incidence @ (coupling[0] * mesh.connections.vertical)
    assert solved(solver, coupling, diagonal, rhs, 1e-4)[0] < 1e-4


@pytest.mark.parametrize("known", [True, False])
def test_a_sheet_pile_around_a_pit(known):
    """The coarse cells of a hierarchy that does not know it straddle the wall."""
    mesh = rectilinear(EVEN, EVEN, 1)
    coupling, diagonal, rhs = problem(mesh, 1)
    inside = (abs(mesh.x - 2400) < 900) & (abs(mesh.y - 2400) < 700)
    coupling[:, inside[mesh.connections.first] != inside[mesh.connections.second]] *= 1e-4
    solver = LaneMultigrid(mesh, Hierarchy.of(mesh, coupling[0] if known else None), 1)
    error, iterations = solved(solver, coupling, diagonal, rhs, 1e-4)
    assert error < 1e-4
    assert iterations < (30 if known else 100)


def test_conductivities_that_jump_by_orders_of_magnitude():
    solver = LaneMultigrid(mesh := rectilinear(EVEN, EVEN, 3), Hierarchy.of(mesh), 8)
    assert solved(solver, *problem(mesh, 8, deviation=2, storage=1e-6), 1e-4)[0] < 1e-4


@pytest.mark.parametrize("odd", [np.nan, np.inf])
def test_a_broken_lane_is_named_and_changes_no_other(odd):
    solver = LaneMultigrid(mesh := rectilinear(EVEN, EVEN, 2), Hierarchy.of(mesh), 8)
    coupling, diagonal, rhs = problem(mesh, 8)
    solved(solver, coupling, diagonal, rhs, 1e-4)
    healthy, coupling[5, 99] = solver.solution.copy(), odd
    with pytest.raises(NotConvergedError, match="NANORINF") as raised:
        solved(solver, coupling, diagonal, rhs, 1e-4)
    assert raised.value.lanes == [5]
    np.testing.assert_array_equal(np.delete(solver.solution, 5, 0), np.delete(healthy, 5, 0))


@pytest.mark.parametrize("path", _lanes.vector_paths())
@pytest.mark.parametrize("grid", ["pinch-outs", "polygons", "nested"])
def test_an_unsymmetric_jacobian(grid, path, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", path)
    solver = LaneKrylov(mesh := GRIDS[grid][0](), Hierarchy.of(mesh), 8)
    lower, excess, solver.rhs[:] = problem(mesh, 8, storage=1e-6)
    links, (at_first, at_second) = mesh.connections, mesh.ends
    downhill = np.sign(mesh.x[links.first] - mesh.x[links.second]) * ~links.vertical
    solver.upper[:], solver.lower[:] = lower * 1.3**downhill, lower
    solver.diagonal[:] = excess + (at_first @ solver.lower.T + at_second @ solver.upper.T).T
    succeeded, cycles = solver.solve(np.ones(8, bool), Accuracy(1e-5, 0, np.inf, 100))
    assert succeeded.all()
    assert cycles.max() < 40
    for lane in 0, 7:
        expected = exact(mesh, solver.upper[lane], lower[lane], excess[lane], solver.rhs[lane])
        np.testing.assert_allclose(solver.solution[lane], expected, rtol=0, atol=2e-4 * abs(expected).max())


def test_levels_that_do_not_fit_together_are_refused():
    solver = LaneMultigrid(mesh := rectilinear(EVEN, EVEN, 2), hierarchy := Hierarchy.of(mesh), 8)
    first, second, *rest = hierarchy.levels
    for levels, message in [
        ([first, *rest], "points beyond the next"),
        ([second, *rest], "must be the mesh"),
        ([first, second], "no lateral links"),
        ([first._replace(earlier=first.earlier - 1)], "earlier must hold"),
    ]:
        with pytest.raises(ValueError, match=message):
            _lanes.stack(solver.pattern.plan, levels, hierarchy.order, hierarchy.source, True)
