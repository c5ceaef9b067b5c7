"""The set-up's picture, the rasters and the report's maps, on every kind of grid."""

import h5py
import meshio
import numpy as np
import pytest

from grids import KINDS, addresses, box, point, simulation, simulation_of_boxes, uneven, world
from gwda_hpc import Case, InputError, Results
from gwda_hpc.errors import InputWarning
from gwda_hpc.report.rasters import Raster
from gwda_hpc.workflows.check import draw
from support import PLAIN, Log, axis, changed


def read_raster(path):
    """The size of the pixels, all values, and a function that gives the value at a point."""
    lines = path.read_text().splitlines()
    _, rows, west, south, size, _ = (float(line.split()[1]) for line in lines[:6])
    values = np.loadtxt(lines[6:], ndmin=2)
    return size, values, lambda x, y: values[int(rows - (y - south) / size), int((x - west) / size)]


def assert_shows(path, boxes, values):
    """The raster has the values of these cells and no others, each at its cell."""
    _, pixels, at = read_raster(path)
    assert set(pixels.ravel()) - {-9999} == set(values)
    assert [
        at(**world((each.west + each.east) / 2, (each.south + each.north) / 2)) for each in boxes
    ] == values


@pytest.mark.parametrize("kind", KINDS[:3])
def test_the_set_up_shows_the_cells_the_layers_and_each_kind_of_site(project, kind):
    sites = [{"name": f"S{layer}", **point(kind, layer, 2, 2)} for layer in (1, 2)]
    project.file("heads.csv", "time,S1,S2,gap\n2,28,28,0\n")
    difference = {"name": "gap", "site": "S1", "minus": "S2", "readings": "heads.csv"}
    case = simulation(project.folder / "sim", kind, inactive=[(1, 1, 5), (2, 1, 5)]) | {
        "observations": {"sites": sites, "head_differences": [difference], "error": 0.1}
    }
    plan, section = Case(case, project.folder).figure().axes
    marks = {line.get_label(): line.get_ydata().tolist() for line in section.lines}
    assert marks == {"site": [25, 15], "head difference": [20], "well": [15]}
    assert np.ma.count(plan.collections[-2].get_array()) == 19
    for bottom in 20, 10:  # the section crosses all 500 m of the columns, at 30 degrees
        width = sum(bar.get_width() for bar in section.patches if bar.get_y() == bottom)
        assert width == pytest.approx(500 / np.cos(np.radians(30)))


def test_check_draws_polygons_and_says_why_it_cannot_without_vertices(project):
    draw(project.load(simulation(project.folder / "a", "disu without vertices")), None, log := Log())
    assert "no picture of the set-up: this DISU grid has no vertices" in log.text
    assert not (picture := project.folder / "case.setup.png").exists()
    draw(project.load(simulation(project.folder / "b", "disv", 1)), None, log)
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_rotated_grid_keeps_every_cell_at_half_its_width(project, kind):
    project.file(
        "start.npy", np.arange(1.0, 41).reshape({"dis": (2, 4, 5), "disv": (2, 20), "disu": 40}[kind])
    )
    case = simulation(project.folder / "sim", kind, inactive=[(1, 3, 3)])
    project.simulate(case | {"aquifer": {"initial_head": "start.npy"}})
    Results(project.out).write_maps(gis := project.folder / "gis")
    assert read_raster(gis / "head_initial_layer2.asc")[0] == 50
    assert_shows(gis / "head_initial_layer2.asc", [box(*at) for at in addresses(1)], list(range(21, 41)))
    assert read_raster(gis / "head_initial_layer1.asc")[2](**world(250, 150)) == -9999


@pytest.mark.parametrize("states_layers", [True, False])
def test_every_layer_of_a_disu_grid_is_mapped(project, states_layers):
    layers, boxes = zip(*uneven(), strict=True)
    project.file("start.npy", start := 28.0 + np.arange(len(boxes)))
    project.simulate(
        simulation_of_boxes(project.folder / "sim", boxes) | {"aquifer": {"initial_head": "start.npy"}}
    )
    if not states_layers:  # as the first release wrote it
        with h5py.File(project.out / "results.nc", "r+") as file:
            del file["cell_layer"]
    results, gis = Results(project.out), project.folder / "gis"
    assert len(results.write_maps(gis)) == 6
    for layer in 1, 2, 3:
        own = np.flatnonzero(np.equal(layers, layer))
        assert_shows(gis / f"head_initial_layer{layer}.asc", [boxes[n] for n in own], start[own].tolist())
        drawn = results.figure(f"map of head/layer {layer}").axes[0].collections[0]
        assert drawn.get_array().tolist() == start[own].tolist()
    assert meshio.read(*results.write_maps(gis, "vtk")).cell_data["layer"][0].tolist() == list(layers)


def telescopic(project, cell):
    """The results of a grid 2 km long whose finest cells are so wide, and the initial head, which numbers the cells."""
    grid = {"x": axis(-1000, 1000, cell, fine=[-2 * cell, 2 * cell], growth=2), "y": [0, 3, 9]}
    case = changed(PLAIN, grid=grid, wells=None, time={"steps": 1})
    shape = project.load(case).domain.mesh.shape
    project.file("start.npy", start := 20.0 + np.arange(np.prod(shape)).reshape(shape))
    project.simulate(changed(case, aquifer={"initial_head": "start.npy"}))
    return Results(project.out), set(start.ravel())


@pytest.mark.filterwarnings("error::gwda_hpc.errors.InputWarning")
@pytest.mark.parametrize("cell", [1, 0.21])
def test_a_telescopic_grid_keeps_every_cell(project, cell):
    results, values = telescopic(project, cell)
    pixels = read_raster(results.write_maps(project.folder / "gis")[0])[1]
    assert set(pixels.ravel()) - {-9999} == values
    assert pixels.shape[1] <= 10_000


def test_cells_that_no_raster_can_show_are_counted(project):
    results, values = telescopic(project, 0.01)
    with pytest.warns(InputWarning, match="--format vtk") as caught:
        path = results.write_maps(project.folder / "gis")[0]
    missed = values - set(read_raster(path)[1].ravel())
    assert f"miss {len(missed)} of {len(values)} cells" in str(caught[0].message)
    with pytest.raises(InputError, match="more than 10000 pixels"):
        results.write_maps(project.folder / "fine", cell_size=0.01)


def test_triangles_with_equal_bounds_are_not_taken_for_squares(project):
    halves = np.array([[[0, 0], [0, 8], [8, 8]], [[0, 0], [8, 8], [8, 0]]], float)
    project.file("halves.asc", Raster.over(halves, np.ones(2, bool), None).text(np.array([1.0, 2.0])))
    at = read_raster(project.folder / "halves.asc")[2]
    assert (at(1, 7), at(7, 1)) == (1, 2)


def test_pixels_of_a_chosen_size_that_miss_cells_draw_a_warning(project):
    grid = project.load(simulation(project.folder / "sim", "dis", 1)).domain.grid
    with pytest.warns(InputWarning, match=r"pixels of 300 miss 1\d of 20 cells"):
        Raster.over(grid.outlines(), np.ones(20, bool), 300)
