"""A DISU grid has the layers that its connections imply, wherever a case names one."""

import json
import re

import h5py
import numpy as np
import pytest

from grids import ROWS, Box, addresses, box, node, point, simulation, simulation_of_boxes, uneven, world
from gwda_hpc import InputError
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.flow.layering import Layering
from gwda_hpc.workflows.check import check

PRIOR = {"multiplier": True, "transform": "ln", "mean": 0, "variance": 1}
EVEN = [(at[0], box(*at)) for at in addresses(3)]
# Each cell's layer, and the cell.
GRIDS = {
    "even": EVEN,
    "uneven": uneven(),
    "numbered down the columns": sorted(EVEN, key=lambda cell: cell[1][:4]),
    "layer 2 ends against layer 3": [(n, cell) for n, cell in EVEN if n == 3 or cell.west >= 200],
    "a gap between the layers": [(n, cell._replace(top=cell.top - 1)) for n, cell in EVEN],
}


def cells_of(case, name):
    return next(each.cells for each in case.model.boundaries if each.name == name).tolist()


@pytest.mark.parametrize("name", GRIDS)
def test_the_layers_follow_from_the_connections_and_from_the_shapes_alone(project, name):
    layers, boxes = zip(*GRIDS[name], strict=True)
    grid = project.load(simulation_of_boxes(project.folder / "sim", boxes)).domain.grid
    assert (grid.mesh.layer + 1).tolist() == list(layers)
    assert (Layering.of_shapes(grid.mesh.top, grid.mesh.bottom, grid.outlines()).layer + 1).tolist() == list(
        layers
    )


def test_shapes_give_the_layers_however_steeply_they_dip(project):
    grid = project.load(simulation(project.folder / "sim", "disu", 3)).domain.grid
    layer, _, column = np.transpose(addresses(3))
    found = Layering.of_shapes(grid.mesh.top - 10 * column, grid.mesh.bottom - 10 * column, grid.outlines())
    np.testing.assert_array_equal(found.layer + 1, layer)


def test_dipping_layers_stay_apart_although_their_cells_touch_those_of_the_next(project):
    layers, boxes = zip(*EVEN, strict=True)
    sunk = [
        each._replace(top=each.top - each.west * 7 // 100, bottom=each.bottom - each.west * 7 // 100)
        for each in boxes
    ]
    case = project.load(simulation_of_boxes(project.folder / "sim", sunk, sideways=2))
    assert (case.domain.mesh.layer + 1).tolist() == list(layers)


def test_a_cell_beside_two_that_lie_over_each_other_joins_the_one_at_its_level(project):
    boxes = [Box(0, 9, 0, 9, 8, 10), Box(0, 9, 0, 9, 0, 8), Box(9, 18, 0, 9, 0, 10)]
    case = project.load(simulation_of_boxes(project.folder / "sim", boxes, sideways=2, vertices=False))
    assert case.domain.mesh.layer.tolist() == [0, 1, 1]


@pytest.mark.parametrize("kind", ["disu", "disu without vertices"])
def test_a_case_means_on_disu_what_it_means_on_dis(project, kind):
    def results(kind):
        inactive = [(1, 3, 3), (2, 1, 2), *((1, row, 5) for row in range(1, 5))]
        case = simulation(project.folder / kind.replace(" ", ""), kind, 3, inactive=inactive) | {
            "aquifer": {"conductivity": [2, 0.5, 9]},
            "parameters": {
                "conductivity": PRIOR | {"zones": "layers", "mean": [0.1, 0.5, -0.4]},
                "specific_storage": PRIOR | {"layers": [2], "mean": 2},
            },
            "recharge": {"rate": 1e-3},
            "drains": [{"layers": [3], "elevation": 27, "conductance": 3}],
            "wells": [{"name": "deep", "rate": -30, **point(kind, 2, 3, 3)}],
            "observations": {"sites": [{"name": f"S{n}", **point(kind, n, 4, 5)} for n in (2, 3)]},
        }
        return project.simulate(case)

    found, expected = results(kind), results("dis")
    assert found["head"].shape == (3, 1, 60)
    np.testing.assert_allclose(found["head"].ravel(), expected["head"].ravel(), rtol=1e-9)
    np.testing.assert_allclose(found["sites/head"], expected["sites/head"], rtol=1e-9)
    assert found["sites/layer_number"].tolist() == [2, 3]
    assert found["cell_layer"].tolist() == [layer for layer, *_ in addresses(3)]


@pytest.fixture
def pinched(project):
    return simulation_of_boxes(project.folder / "sim", [cell for _, cell in uneven()])


@pytest.mark.parametrize(
    ("x", "keys", "bottoms"),
    [
        (150, {"layer": 3}, [0]),
        (450, {"layer": 2}, [10]),
        (450, {"depth": 12}, [0]),
        (150, {"z": 13}, [12]),
        (350, {"screen": [5, 15]}, [10, 0]),
    ],
)
def test_a_well_finds_its_layer_where_others_are_missing(project, pinched, x, keys, bottoms):
    case = project.load(pinched | {"wells": [{"name": "w", "rate": -1, **world(x, 150), **keys}]})
    boxes = [uneven()[cell][1] for cell in cells_of(case, "w")]
    assert [(each.west, each.south, each.bottom) for each in boxes] == [(x - 50, 100, z) for z in bottoms]


def test_recharge_reaches_every_cell_at_the_surface(project, pinched):
    case = project.load(pinched | {"recharge": {"name": "rain", "rate": 1e-3}})
    exposed = [n for n, (layer, cell) in enumerate(uneven()) if layer == 1 or (layer, cell.west) == (2, 400)]
    assert cells_of(case, "rain") == exposed


def test_a_field_is_correlated_within_each_layer_and_not_between(project, pinched):
    field = PRIOR | {"covariance": {"model": "gaussian", "length": 5000}}
    case = project.load(pinched | {"parameters": {"conductivity": field}})
    correlation = np.corrcoef(draw_prior(case, np.arange(100))["conductivity"].T)
    layer = np.array([layer for layer, _ in uneven()])
    np.testing.assert_array_equal(correlation > 0.6, layer == layer[:, None])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"wells": [{"name": "w", "rate": -1, "layer": 2, **world(150, 150)}]},
            "beyond that layer; .* there are: 1, 3",
        ),
        ({"wells": [{"name": "w", "rate": -1, **world(150, 150)}]}, "the grid has 3 layers"),
        ({"aquifer": {"conductivity": [1, 2]}}, "2 entries for 3 layers"),
        ({"aquifer": {"conductivity": [1, 2, -3]}}, "not above zero at layer 3, cell 32,"),
        ({"aquifer": {"conductivity": "short.npy"}}, r"51 cells, of which its layers have \[19, 12, 20\]"),
        ({"parameters": {"conductivity": PRIOR | {"layers": [4]}}}, "layers count from 1 to 3"),
        ({"drains": [{"cells": [[2, 40]], "elevation": 9, "conductance": 1}]}, "cell 40 lies in layer 3"),
    ],
)
def test_messages_count_the_same_layers(project, pinched, keys, message):
    project.file("short.npy", np.ones(20))
    with pytest.raises(InputError, match=message):
        project.load(pinched | keys)


def test_check_counts_the_layers(project, pinched):
    assert dict(check(project.load(pinched), 1))["grid"] == "3 layers, 12 to 20 cells each; 51 active cells"


@pytest.mark.parametrize(
    "form", ["nodes.npy", "row.npy", ["nodes.npy"], "layers.npy", ["0.npy", "1.npy", "nodes.npy"]]
)
def test_arrays_are_by_node_or_by_layer(project, form):
    layers, boxes = zip(*GRIDS["numbered down the columns"], strict=True)
    values = np.arange(1.0, 61)
    by_layer = np.array([values[np.equal(layers, n)] for n in (1, 2, 3)])
    for name, array in {
        "nodes": values,
        "row": values[None],
        "layers": by_layer,
        0: by_layer[0],
        1: by_layer[1],
    }.items():
        project.file(f"{name}.npy", array)
    case = project.load(
        simulation_of_boxes(project.folder / "sim", boxes) | {"aquifer": {"conductivity": form}}
    )
    np.testing.assert_array_equal(case.properties.given["conductivity"], values)


def test_what_was_written_for_one_layer_of_nodes_still_reads(project):
    deep = node(2, 3, 3)
    case = simulation(project.folder / "sim", "disu") | {
        "drains": [{"name": f"d{n}", "cells": [[n, deep]], "elevation": 9, "conductance": 1} for n in (1, 2)],
        "parameters": {"conductivity": PRIOR | {"zones": "layers", "mean": [0.5]}},
    }
    loaded = project.load(case)
    assert cells_of(loaded, "d1") == cells_of(loaded, "d2") == [deep - 1]
    assert loaded.parameters[0].prior.centre().tolist() == [0.5, 0.5]


def test_a_point_over_a_single_cell_needs_no_layer(project):
    boxes = [cell for _, cell in GRIDS["layer 2 ends against layer 3"]]
    wells = [{"name": "w", "rate": -1, **world(50, 50)}]
    case = project.load(simulation_of_boxes(project.folder / "sim", boxes) | {"wells": wells})
    assert cells_of(case, "w") == [boxes.index(box(3, ROWS, 1))]


@pytest.mark.parametrize(
    "keys",
    [
        {"recharge": {"rate": 1, "box": {"x": [0, 1]}}},
        {"aquifer": {"conductivity": {"along": "x", "values": [1, 2]}}},
    ],
)
def test_coordinates_are_refused_without_vertices(project, keys):
    with pytest.raises(InputError, match="has no vertices"):
        project.load(simulation(project.folder / "sim", "disu without vertices") | keys)


def test_anisotropy_is_refused_where_faces_have_no_direction(project):
    case = simulation(project.folder / "sim", "disu without vertices")
    path = next((project.folder / "sim").glob("*disu"))
    path.write_text(re.sub(r"ANGLDEGX.*?(?=END)", "", path.read_text(), flags=re.DOTALL))
    project.load(case)
    with pytest.raises(InputError, match="no ANGLDEGX"):
        project.load(case, "aquifer.horizontal_anisotropy=2")


def test_nodes_that_are_numbered_from_the_bottom_up_are_refused(project):
    with pytest.raises(InputError, match="lies above node 1;"):
        project.load(simulation_of_boxes(project.folder / "sim", [cell for _, cell in EVEN[::-1]]))


@pytest.mark.parametrize(
    ("written", "meant", "refusal"),
    [({"layers": [1]}, {}, "remove 'layers'"), ({"zones": "layers"}, {"zones": 1}, r"has the zones \[1\]")],
)
def test_a_run_that_took_all_nodes_for_layer_1_goes_on_as_it_was_meant(project, written, meant, refusal):
    def case(keys):
        return model | {"parameters": {"conductivity": PRIOR | keys}, "assimilation": {"method": "none"}}

    model = simulation(project.folder / "sim", "disu") | {"ensemble": {"members": 3}}
    project.run(case(meant))
    with h5py.File(project.out / "results.nc", "a") as file:  # as the first release wrote it
        inputs = json.loads(file.attrs["inputs"])
        del file["cell_layer"], inputs["modflow: layers"]
        inputs |= {f"parameters.conductivity.{key}": value for key, value in written.items()}
        file.attrs["inputs"] = json.dumps(inputs)
    with pytest.raises(InputError, match=refusal):
        project.predict("forecast", case(written), project.out)
    with pytest.raises(InputError, match=r"parameters\.conductivity\.\w+ was"):
        project.resume(case(written))
    project.predict("forecast", case(meant), project.out)
    project.resume(case(meant))
