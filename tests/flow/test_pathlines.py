"""Capture zones on polygons, against closed forms, water balances and the same flow on rows and columns."""

import json
from functools import cache

import h5py
import numpy as np
import pytest
import shapely
from shapely import affinity
from shapely.geometry import shape

from gwda_hpc.errors import InputError
from gwda_hpc.flow.cell_flows import CellFlows, Sinks
from gwda_hpc.flow.pathlines import cell_shapes
from gwda_hpc.methods.capture import require_trackable, well_names
from gwda_hpc.report.capture_zones import capture_map
from gwda_hpc.workflows import capture as workflow
from polygon_models import (
    Model,
    quartered,
    rectangles,
    scattered,
    squares,
    triangles,
    voronoi,
    with_hanging_vertices,
)
from support import read_all

WIDTH, HEIGHT, RECHARGE = 600, 400, 1e-3
SURFACES = [10, 9.99, 7, 4, 0]  # the particles of so thin a top layer start where the recharge does
PLACED = "XORIGIN 500000\nYORIGIN 5400000\nANGROT 30"


@pytest.fixture
def captured(project, monkeypatch):
    """A function from a case to its probabilities, (wells, times, cells), that draws nothing."""
    monkeypatch.setattr(workflow, "write_zones", lambda _: None)

    def run(case):
        probability = project.predict("capture", case)["capture/probability"]
        return probability.reshape(*probability.shape[:2], -1)

    return run


def catchment(project, model, kind, wells, **more):
    """The case of a model whose recharge drains to the west. `wells` are x, y, layer and rate."""
    active = np.ones(len(model.cells), bool) if model.idomain is None else model.idomain > 0
    top, west = np.flatnonzero(active & (model.layer == 0)), model.along(0)[0]
    stresses = {
        "chd": (west[active[west]], 20),
        "rch": (top, RECHARGE),
        "wel": ([model.at(*well[:3]) for well in wells], [well[3] for well in wells]),
    }
    case = model.write(project.folder / kind, kind, **(stresses | more))
    return case | {"capture": {"porosity": 0.2, "times": [500, 2000]}}


def track(grid, flows, wells, times, lost=0.0):
    """The shares, (wells, times, cells), that given flows bring to cells which take all their water."""
    count = wells.sum()
    starts, found = np.append(0, np.cumsum(wells)), np.zeros((count, len(times), len(wells)))
    lost = np.where(wells, 1.0, lost)
    sinks = Sinks(lost, starts.astype(np.int32), np.arange(count, dtype=np.int32), np.ones(count))
    cell_shapes(grid).track(flows, sinks, np.array(times), found)
    return found


@cache
def cells_of_voronoi(cell):
    return voronoi(scattered(WIDTH, HEIGHT, cell, seed=cell), WIDTH, HEIGHT)


def quadtree():
    once = quartered(squares(WIDTH, HEIGHT, 20), shapely.box(200, 100, 500, 300))
    return quartered(once, shapely.box(360, 160, 460, 260))


def side_by_side():
    """Under a thin cover, one thick layer of large cells meets two of small ones."""
    west, east = squares(300, HEIGHT, 20), rectangles(np.arange(300, 601, 10), np.arange(0, 401, 10))
    spans = [(10, 9.99), (9.99, 0), (9.99, 6), (6, 0)]
    return Model([squares(WIDTH, HEIGHT, 10), west, east, east], [], spans=spans)


def with_gaps():
    """The second layer passes water on in a window, and the third is inactive in another."""
    model = Model([cells_of_voronoi(10)] * 4, SURFACES)
    model.idomain, (x, y) = np.ones(len(model.cells), int), model.centres.T
    model.idomain[(model.layer == 1) & (x > 420) & (y > 150)] = -1
    model.idomain[(model.layer == 2) & (abs(x - 300) < 60) & (y < 250)] = 0
    return model


def hooked():
    """Some squares are joined to the shape of a U, in which no point sees all sides."""
    plan = squares(WIDTH, HEIGHT, 10).reshape(40, 60)
    rest, hooks = np.ones(plan.shape, bool), []
    for row, column in np.ndindex(8, 5):
        part = 5 * row + np.array([0, 1, 1, 1, 0]), 8 + 7 * column + np.array([0, 0, 1, 2, 2])
        rest[part] = False
        hooks.append(shapely.union_all(plan[part]))
    return Model([np.concatenate([plan[rest], hooks])], [10, 0])


MODELS = {
    "voronoi with gaps": ("disv", with_gaps),
    "triangles": ("disv", lambda: Model([triangles(WIDTH, HEIGHT, 20)] * 4, SURFACES)),
    "quadtree": ("disv", lambda: Model([with_hanging_vertices(quadtree())] * 4, SURFACES)),
    "hooks": ("disv", hooked),
    "nested layers": (
        "disu",
        lambda: Model([*(squares(WIDTH, HEIGHT, cell) for cell in (10, 40, 20)), quadtree()], SURFACES),
    ),
    "unrelated layers": ("disu", lambda: Model([*map(cells_of_voronoi, (10, 25, 20))], [10, 9.99, 5, 0])),
    "side by side": ("disu", side_by_side),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_recharge_on_a_zone_is_what_its_well_takes(project, captured, name):
    kind, make = MODELS[name]
    model = make()
    wells = [(x, y, model.layer.max(), rate) for x, y, rate in ((335, 305, -30), (455, 155, -60))]
    top = model.layer == 0
    taken = captured(catchment(project, model, kind, wells))[:, -1, top] @ model.area[top] * RECHARGE
    np.testing.assert_allclose(np.sort(taken), [30, 60], rtol=0.04)


def test_rectangles_have_the_zones_of_rows_and_columns(project, captured):
    """With a water table, a weak sink, and a well that injects."""
    plan = rectangles(np.cumsum([0, *[30] * 10, *[15] * 20]), np.arange(0, 401, 16))
    model = Model([plan] * 3, [25, 14, 7, 0])
    wells = [(205, 205, 1, -4), (505, 155, 1, 20), (400, 205, 2, -90)]
    expected, *others = (
        captured(catchment(project, model, kind, wells, convertible=1)) for kind in ("dis", "disv", "disu")
    )
    assert 0.2 < expected[0].max() < 0.9 and expected[1, -1, model.at(505, 155, 1)] == 1
    for ours in others:
        assert ours[0].max() == pytest.approx(expected[0].max(), rel=1e-4)
        weak, strong = abs(ours - expected).sum(axis=2) / expected.sum(axis=2)
        assert (strong < 0.015).all() and (weak < 0.1).all(), (weak, strong)


def test_capture_in_uniform_flow_matches_the_closed_form(project, captured):
    """Bear and Jacobs (1965), on Voronoi cells that grow away from the well."""
    near = scattered(500, 300, 7.5) - [100, 150]
    radius, angle = np.meshgrid(12 * 1.12 ** np.arange(55), np.arange(0.01, 6.28, 0.12))
    far = np.column_stack([(radius * np.cos(angle)).ravel(), (radius * np.sin(angle)).ravel()])
    far = far[(abs(far - [150, 0]) > [255, 155]).any(axis=1)]
    points = np.vstack([[0, 0], near[np.hypot(*near.T) > 5], far]) + 6000
    model = Model([voronoi(points, 12000, 12000)], [10, 0], points)
    (west, _), (east, length) = model.along(0), model.along(12000)
    # The fixed heads are those of the uniform flow at the cells' centres.
    stresses = {"chd": (west, 20 + 0.005 * points[west, 0]), "wel": ([0, *east], [-100, *(0.5 * length)])}
    case = model.write(project.folder / "model", "disv", **stresses)
    probability = captured(case | {"capture": {"porosity": 0.25, "times": [400, 1000]}})[0]

    x, y = (points - 6000).T
    scale, inside = 2 * np.pi * 0.5 / 100, (abs(x - 150) < 250) & (abs(y) < 150)
    X, Y = scale * x, scale * np.maximum(abs(y), 1e-9)
    with np.errstate(invalid="ignore"):
        days = (X - np.log(np.cos(Y) + X * np.sin(Y) / Y)) / scale * 0.25 * 10 / 0.5
    days[(np.pi <= Y) | np.isnan(days)] = np.inf
    for limit, own in zip([400, 1000, np.inf], probability, strict=True):
        exact = (days < limit)[inside]
        assert np.count_nonzero((own[inside] > 0.5) != exact) < 0.04 * exact.sum()


@pytest.mark.parametrize("decimals", [12, 2])
def test_a_uniform_velocity_carries_particles_straight(project, decimals):
    """Through layers with different outlines, whose hanging vertices are turned and rounded off their sides."""
    tree = quartered(squares(200, 200, 20), shapely.box(60, 40, 140, 160))
    model = Model([tree, voronoi(scattered(200, 200, 20), 200, 200), squares(200, 200, 10)], [3, 2, 1, 0])
    links = model.links()
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]]) @ [[0.28, 0.96], [-0.96, 0.28]]
    turned = [shapely.transform(plan, lambda xy: (xy @ turn).round(decimals)) for plan in model.plans]
    written = Model(turned, model.surfaces)
    case = written.write(project.folder / "model", "disu", written.disu(links), chd=([0], 1), wel=([1], -1))
    grid = project.load(case).domain.grid
    mesh, velocity = grid.mesh, np.array([13, 7])

    first, second = model.cells[mesh.connections.first], model.cells[mesh.connections.second]
    onward = mesh.connections.width.copy()  # a layer down in a unit of time
    for link in np.flatnonzero(~mesh.connections.vertical):
        tail, head = shapely.get_coordinates(first[link] & second[link])[[0, -1]]
        normal = (head - tail)[::-1] * [1, -1]
        away = model.centres[mesh.connections.second[link]] - tail
        onward[link] = normal @ velocity * np.sign(normal @ away)
    lowest = model.layer == 2
    found = track(grid, CellFlows(onward, mesh.area * (model.layer == 0), mesh.volume), lowest, [1.49, 1.51])

    inner = np.flatnonzero((model.layer == 0) & (abs(model.centres - 90) < 55).all(axis=1))
    reached = [model.at(*point, 2) - np.argmax(lowest) for point in model.centres[inner] + 1.5 * velocity]
    assert not found[:, 0, inner].any()
    assert found[reached, 1, inner].mean() > 0.98


@pytest.mark.parametrize("kind", ["dis", "disu"])
def test_zones_are_outlined_and_drawn_in_world_coordinates(project, kind):
    coarse = squares(WIDTH, HEIGHT, 20)
    plans = [coarse if kind == "dis" else quartered(coarse, shapely.box(300, 100, 500, 300)), coarse]
    model = Model(plans, [10, 5, 0], options=PLACED)
    case = catchment(project, model, kind, [(405, 205, 0, -40)])
    results = project.predict("capture", case)
    assert results["capture/probability"].shape == (1, 3, *results["top"].shape)
    assert results["well"].astype(str).tolist() == well_names(project.load(case))

    features = json.loads((project.folder / "capture/capture.geojson").read_text())["features"]
    zones = [shape(each["geometry"]) for each in features if each["properties"]["probability"] == 0.5]
    for zone, probability in zip(zones, results["capture/probability"][0], strict=True):
        local = shapely.union_all(model.cells[probability.ravel() > 0.5])
        cells = affinity.translate(affinity.rotate(local, 30, (0, 0)), 500000, 5400000)
        assert zone.is_valid and all(each.exterior.is_ccw and not each.interiors for each in zone.geoms)
        assert (zone ^ cells).area < (0.1 if kind == "dis" else 1e-6) * cells.area

    with h5py.File(project.folder / "capture/results.nc") as file:
        axes = capture_map(file).axes[0]
    assert {each.get_text() for each in axes.texts} <= {"500 d", "2000 d"} and axes.texts
    if kind == "disu":  # no cell hides a more probable one
        picture, chances = axes.collections[0], results["capture/probability"][0, -1, 0]
        assert (np.diff(picture.get_array()) >= 0).all()
        drawn = shapely.polygons([path.vertices for path in picture.get_paths()])
        assert (shapely.union_all(drawn[picture.get_array() > 0.5]) ^ zones[-1]).area < 1
        assert picture.get_array().sum() == pytest.approx(chances.sum())


def test_a_mixture_on_polygons_has_the_truth_and_the_mean_of_its_models(project):
    model = Model([cells_of_voronoi(25)] * 2, [10, 5, 0])
    factor = {"multiplier": True, "transform": "ln", "mean": 0, "variance": 0.2}
    case = catchment(project, model, "disv", [(405, 205, 1, -40)]) | {
        "parameters": {"recharge": factor},
        "observations": {"sites": [{"name": "A", "x": 300, "y": 100, "layer": 1}], "error": 0.01},
        "twin": {"seed": 2},
        "models": [{"name": "usual", "weight": 3}, {"name": "wet", "set": {"parameters.recharge.mean": 1}}],
    }
    mixed = project.predict("capture", case)
    usual, wet = (
        read_all(project.folder / f"capture/models/{name}/results.nc")["capture/probability"]
        for name in ("usual", "wet")
    )
    assert wet[0, -1].sum() < usual[0, -1].sum()
    np.testing.assert_allclose(mixed["capture/probability"], 0.75 * usual + 0.25 * wet)
    assert mixed["capture/truth"].shape == (1, 3, 2, 384) and mixed["capture/truth"].max() == 1


def between_plans(project, model, flow, recharge=0.0):
    """A DISU grid, and flows in which each connection carries `flow` of the numbers of its two plans."""
    grid = project.load(
        model.write(project.folder / "model", "disu", chd=([0], 1), wel=([1], -1))
    ).domain.grid
    ends = zip(
        model.layer[grid.mesh.connections.first], model.layer[grid.mesh.connections.second], strict=True
    )
    onward = np.array([flow.get(pair, 0.0) for pair in ends], float)
    return grid, CellFlows(onward, recharge * (model.layer == 0), grid.mesh.volume)


def column(x, rows=1):
    return rectangles(np.array([x, x + 1]), np.arange(rows + 1))


def test_a_weak_sink_takes_its_share_and_slows_the_rest(project):
    """The speed falls from 1 to 1/2 across the third cell, which therefore takes a time of 2 ln 2."""
    model = Model([column(x) for x in range(4)], [], spans=[(1, 0)] * 4)
    grid, flows = between_plans(project, model, {(0, 1): 1, (1, 2): 1, (2, 3): 0.5})
    times = 0.5 + 2 * np.log(2) + np.array([-1e-6, 1e-6])
    assert track(grid, flows, model.layer == 3, times, [0, 0, 0.5, 0])[0, :, 1].tolist() == [0, 0.5]


def test_layers_keep_their_order_through_a_thick_cell(project):
    spans = [(2, 1), (1, 0), (2, 0), (2, 1), (1, 0)]
    model = Model([column(x) for x in (0, 0, 1, 2, 2)], [], spans=spans)
    grid, flows = between_plans(project, model, {(0, 2): 1, (1, 2): 3, (2, 3): 1, (2, 4): 3})
    assert track(grid, flows, model.layer > 2, [np.inf])[:, 0, :3].tolist() == [[1, 0, 0], [0, 1, 1]]


def test_water_that_passes_a_side_both_ways_turns_back(project):
    """Thick cells take water from the upper of two neighbours, and give a quarter to the lower."""
    model = Model([column(x, 400) for x in (2, 2, 1, 0)], [], spans=[(2, 1), (1, 0), (2, 0), (2, 0)])
    found = track(
        *between_plans(project, model, {(0, 2): 4, (1, 2): -1, (2, 3): 3}), model.layer == 1, [np.inf]
    )
    assert found[:, 0, model.layer == 0].sum() == pytest.approx(100, rel=0.2)


def test_cells_under_a_large_one_get_its_water_by_their_flows(project):
    """The smaller of the two takes nine tenths."""
    plans = [squares(30, 30, 1), squares(30, 30, 30), *shapely.box([0, 8], 0, [8, 30], 30)[:, None]]
    model = Model(plans, [], spans=[(3, 2), (2, 1), (1, 0), (1, 0)])
    grid, flows = between_plans(project, model, {(0, 1): 1, (1, 2): 810, (1, 3): 90}, recharge=1.0)
    found = track(grid, flows, model.layer > 1, [np.inf])
    np.testing.assert_allclose(found[:, 0, model.layer == 0].sum(axis=1), [810, 90], atol=20)


def test_grids_that_cannot_be_tracked_are_refused(project):
    plan = squares(60, 20, 10)
    model, moved = Model([plan] * 2, [2, 1, 0]), Model([plan, plan[::-1]], [2, 1, 0])
    links = model.links()
    flat = model.disu().replace("\n1 5.0 15.0 4 ", "\n1 5.0 15.0 2 1 2 #")
    for number, (grid, message) in enumerate(
        [
            (model.disu(vertices=False), "this DISU grid has none"),
            (
                model.disu([*links, (0, 5, 1, 5, 5, 10)]),
                "cell 1 with layer 1, cell 6, whose outlines do not touch",
            ),
            (moved.disu(links), "cell 1 with layer 2, cell 13, whose outlines do not overlap"),
            (flat, "the vertices of layer 1, cell 1 enclose no area"),
        ]
    ):
        case = model.write(project.folder / str(number), "disu", grid, chd=([0], 1), wel=([3], -1))
        with pytest.raises(InputError, match=message):
            require_trackable(project.load(case))


def test_cells_that_meet_at_a_corner_pass_their_particles_on(project, captured):
    """As Voronoi cells do, once their short side is rounded away."""
    model = Model([shapely.box([0, 10, 20], [0, 10, 10], [10, 20, 30], [10, 20, 20])], [1, 0])
    grid = model.disu([*model.links(), (0, 1, 1, 7, 7, 0.01)])
    case = model.write(project.folder / "model", "disu", grid, chd=([0], 20), wel=([2], -0.001))
    np.testing.assert_allclose(captured(case), 1)
