import numpy as np
import pytest
import xarray as xr

from gwda_hpc.errors import InputError
from support import PLAIN, axis, changed

SMALL = changed(
    PLAIN, wells=None, grid={"x": axis(100, 130, 10), "y": axis(0, 20, 10)}, aquifer={"initial_head": "map"}
)
MAP = np.array([[1.5, 2, 3], [4, 5, 6]])  # north first
ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 0\ncellsize 10\nNODATA_value -1\n1.5 2 3\n4 5 6\n"


def read(project, spec, **grid):
    return project.load(changed(SMALL, aquifer={"initial_head": spec}, grid=grid)).model.initial_head.tolist()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("map.npy", MAP),
        ("map.txt", "# north first\n1.5 2 3\n4 5 6\n"),
        ("map.csv", "1,5;2;3\r\n4;5;6\r\n"),
        ("map.asc", ESRI),
        ("map.txt", ESRI.replace("llcorner 100", "llcenter 105").upper().encode("utf-16")),
        ("map.gslib", "title\n1\nhead\n4\n5\n6\n1.5\n2\n3\n"),
        ("map.dat", "3 2 1\n1\nhead\n4\n5\n6\n1.5\n2\n3\n"),
    ],
)
def test_array_files(project, name, content):
    assert read(project, project.file(name, content)) == MAP.ravel().tolist()


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    "arrange",
    [
        lambda d: d,
        lambda d: d.sortby("y"),
        lambda d: d.transpose("x", "y"),
        lambda d: d.sortby("y").rename(x="easting", y="northing"),
        lambda d: d.rename(y="row").assign_coords(row=[0, 1]),
    ],
)
def test_netcdf_follows_its_coordinates(project, engine, arrange):
    data = xr.Dataset(
        {"h": (("y", "x"), MAP), "k": (("y", "x"), -MAP)}, {"x": [105.0, 115, 125], "y": [15.0, 5]}
    )
    packing = {"h": {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -99}}
    arrange(data).to_netcdf(project.folder / "map.nc", engine=engine, encoding=packing)
    assert read(project, {"file": "map.nc", "variable": "h"}) == MAP.ravel().tolist()
    with pytest.raises(InputError, match="which 'variable'"):
        read(project, "map.nc")


def test_layers(project):
    two = {"bottom": [0, -5]}
    stacked = [*MAP.ravel(), *[7] * 6]
    assert read(project, [project.file("a.npy", MAP), 7], **two) == stacked
    assert read(project, project.file("a.txt", "1.5 2 3\n4 5 6\n7 7 7\n7 7 7\n"), **two) == stacked
    bottom_up = "t\n2\nh\nk\n" + "".join(f"{h} 0\n" for h in [*[7] * 6, 4, 5, 6, 1.5, 2, 3])
    assert read(project, {"file": project.file("a.gslib", bottom_up), "variable": "h"}, **two) == stacked
    assert read(project, "a.npy", **two) == [*MAP.ravel()] * 2


def test_a_gradient(project):
    assert read(project, {"along": "y", "values": [1, 2]}) == [2, 2, 2, 1, 1, 1]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("map.npy", MAP.T, r"shape \(3, 2\)"),
        ("map.npy", "text", "not a NumPy array"),
        ("map.nc", "text", "not a NetCDF file"),
        ("map.asc", ESRI.replace("5 6", "-1 6"), "no value at layer 1, row 2, column 2"),
        ("map.asc", ESRI.replace("100", "90"), "resample"),
        ("map.asc", ESRI.replace(" 6", ""), "5 values"),
        ("map.asc", ESRI.replace("cellsize 10\n", ""), "header needs"),
        ("map.gslib", "2 3 1\n1\nh\n" + "1\n" * 6, "2 cells in x"),
        ("map.txt", "1 2 3\n4 x 6\n", "line 2"),
    ],
)
def test_bad_array_files(project, name, content, message):
    with pytest.raises(InputError, match=f"aquifer.initial_head: .*{message}"):
        read(project, project.file(name, content))


def test_a_series_of_maps_and_a_map_times_a_series(project):
    stack = {"times": [0, 3], "maps": project.file("stack.npy", np.array([MAP, 2 * MAP]))}
    product = {"times": [0, 3], "values": [1, 2], "map": project.file("map.npy", MAP)}
    for rate in stack, product:
        case = project.load(changed(SMALL, aquifer={"initial_head": 0}, recharge={"rate": rate}))
        rates = [case.model.boundaries[0].rate.during(step) for step in case.steps[2:4]]
        np.testing.assert_allclose(rates, 100 * np.outer([1, 2], MAP))


@pytest.mark.parametrize(
    "content", ["nan nan nan\nNaN NaN NaN\nnan 1 1\nnan 1 1\n", ",,\n,,\n,1,1\n-9999,1,1\n"]
)
def test_whole_rows_and_columns_without_data_count(project, content):
    grid = {"bottom": [0, -5], "active": project.file("active.txt", content)}
    case = project.load(changed(SMALL, grid=grid, aquifer={"initial_head": 0}, fixed_heads=None))
    assert case.domain.mesh.position.tolist() == [7, 8, 10, 11]


def test_surfaces_need_values_only_in_active_cells(project):
    zones = project.file("zones.npy", np.array([[1, 2, 0]] * 2))
    grid = {
        "active": zones,
        "top": {"along": "x", "values": [10, 20]},
        "bottom": [{"zones": zones, "values": {"1": 1, "2": 2}}],
    }
    case = project.load(changed(SMALL, grid=grid, aquifer={"initial_head": 0}))
    assert case.domain.mesh.thickness.tolist() == [9, 18, 9, 18]


def test_a_flux_with_a_map_gives_each_cells_rate(project):
    fluxes = {"edge": "east", "rate": {"along": "y", "values": [3, 6]}}
    case = project.load(changed(SMALL, aquifer={"initial_head": 0}, fluxes=fluxes))
    assert case.model.boundaries[0].rate.during(case.steps[0]).tolist() == [6, 3]
