import numpy as np
import pytest

from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.geostat import tiled
from gwda_hpc.geostat.covariance import Covariance
from gwda_hpc.geostat.upscaling import renormalized
from support import TWIN, axis, changed


@pytest.mark.parametrize("shape", [(4, 4, 4), (3, 5, 7), (1, 6, 2)])
@pytest.mark.parametrize("across", range(3))
def test_layered_media_get_their_exact_means(shape, across):
    layers = np.random.default_rng(0).lognormal(size=shape[across])
    block = np.moveaxis(np.broadcast_to(layers, (*np.delete(shape, across), len(layers))), -1, across)
    for flow in range(3):
        assert renormalized(block, flow) == pytest.approx(
            1 / (1 / layers).mean() if flow == across else layers.mean()
        )


def test_a_random_block_against_the_flow_through_it(project):
    k = np.exp(np.random.default_rng(0).normal(size=(8, 8, 8)))
    case = {
        "grid": {
            "x": [-1e-3, *range(9), 8.001],
            "y": axis(0, 8, 1),
            "top": 8,
            "bottom": list(range(7, -1, -1)),
        },
        "aquifer": {"conductivity": project.file("k.npy", np.pad(k, ((0, 0), (0, 0), (1, 1)), "edge"))},
        "time": {"steady": True},
        "fixed_heads": [{"edge": "west", "head": 1}, {"edge": "east", "head": 0}],
    }
    assert renormalized(k, 2) == pytest.approx(
        project.simulate(case, "grid.refine=[3, 3, 3]")["budget/inflow"].sum() / 8, rel=0.1
    )


def test_tiles_join_without_a_seam_and_honour_measurements(monkeypatch):
    monkeypatch.setattr(tiled, "TILE_NODES", 9000)
    covariance, shape = Covariance("spherical", (8, 4, 3)), np.array([4, 60, 90])
    nodes = np.array([[1, 10, 10], [2, 29, 44]])
    field = tiled.TiledField(
        covariance, shape, np.ones(3), np.array([1, 2, 3]), nodes, np.array([2.0, -1.0]), np.zeros(2)
    )
    members = np.full((120, *shape), np.nan)
    for seed, member in enumerate(members):
        pieces = list(field.tiles(np.random.default_rng(seed)))
        for (rows, columns), values in pieces:
            member[:, rows, columns] = values
    assert len(pieces) > 4
    np.testing.assert_allclose(members[:, *nodes.T], np.tile([2, -1], (120, 1)), atol=1e-3)
    assert members.var() == pytest.approx(1, abs=0.03)
    for along, lag in (3, (1, 0, 0)), (2, (0, 1, 0)), (1, (0, 0, 1)):
        by_place = np.moveaxis(np.diff(members, axis=along) ** 2 / 2, along, 0).mean(axis=(1, 2, 3))
        np.testing.assert_allclose(by_place, 1 - covariance(*np.array(lag, float)), rtol=0.1)


def test_a_prior_is_the_calibrated_field_plus_upscaled_perturbations(project):
    field = {
        "mean": project.file("mean.npy", np.linspace(0, 1, 12) * np.ones((8, 1))),
        "covariance": {"length": None, "model": "spherical", "range": [25, 25, 20], "fine": [2.5, 2.5, 2.5]},
        "measurements": [{"x": 15, "y": 45, "z": 5, "value": 10}],
    }
    case = project.load(changed(TWIN, parameters={"conductivity": field}))
    high, shallow = (
        project.load(
            changed(
                TWIN,
                parameters={
                    "conductivity": field | {"measurements": [{"x": 15, "y": 45, "value": 10, **level}]}
                },
            )
        )
        for level in ({"z": 9}, {"depth": 1})
    )
    np.testing.assert_array_equal(
        *(draw_parameters(each.parameters, 0, "prior", range(1))["conductivity"] for each in (high, shallow))
    )
    values = draw_parameters(case.parameters, 0, "prior", range(100))["conductivity"].reshape(-1, 8, 12)
    np.testing.assert_allclose(values[..., 4:].mean(axis=(0, 1)), np.linspace(0, 1, 12)[4:], atol=0.08)
    assert 0.4 < values[..., 4:].var(axis=0).mean() / 0.1 < 0.8
    assert values[:, 3, 1].mean() > 0.6 and values[:, 3, 1].std() < 0.8 * values[:, 3, 8].std()


def test_the_centre_is_the_mean_after_upscaling(project):
    covariance = {"length": None, "model": "spherical", "range": [25, 25, 3], "fine": [5, 5, 1]}
    field = {
        "variance": 0.6,
        "covariance": covariance,
        "measurements": [{"x": 15, "y": 45, "z": 5, "value": 500}],
    }
    (parameter,) = project.load(changed(TWIN, parameters={"conductivity": field})).parameters
    mean = draw_parameters([parameter], 0, "prior", range(60))["conductivity"].mean(axis=0)
    assert mean.mean() > 0.7 + 0.15
    assert (mean - parameter.prior.centre()).mean() == pytest.approx(0, abs=0.03)
