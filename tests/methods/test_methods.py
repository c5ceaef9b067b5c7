"""Localization, normal scores, inflation, the smoother and self-calibration in whole runs."""

import json

import numpy as np
import pytest

import gwda_hpc
from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.errors import InputError, RunError, StoppedError
from gwda_hpc.examples.lorenz96 import BURN_IN, FILTERS, Lorenz96, analysis_error
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.methods.misfit import Misfit
from gwda_hpc.results.scores import read_scores
from gwda_hpc.runtime.checkpoint_schedule import Action, CheckpointSchedule
from support import (
    FIELD,
    RICH_TWIN,
    SHARED,
    SITES,
    TWIN,
    Log,
    assert_same_results,
    axis,
    changed,
    gwda,
    needs_shared,
    python,
    read_all,
)
from valley import VALLEY

FACTOR = {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True}
WIDE = changed(
    TWIN,
    grid={"x": axis(0, 300, 10), "y": axis(0, 300, 10)},
    aquifer={"specific_storage": 0.02},
    time={"end": 30, "steps": 30},
    recharge={"rate": 0.02},
    observations={
        "sites": [
            {"name": f"{x} {y}", "x": x, "y": y} for x in range(35, 300, 55) for y in range(35, 300, 55)
        ],
        "error": 0.005,
    },
    ensemble={"members": 24},
    assimilation={"open_loop": False},
)
METHODS = {
    "localized scores": {
        "localization": {"horizontal": 60, "vertical": 5},
        "normal_score": True,
        "relaxation": 0.3,
    },
    "letkf": {"method": "letkf", "localization": 70, "inflation": "adaptive", "rotate": True},
    "smoother": {"method": "esmda", "iterations": 3, "normal_score": True, "inflation": 1.05},
    "ssc": {
        "method": "ssc",
        "iterations": 2,
        "ssc": {"master_blocks": 12, "iterations_per_move": 3, "target": 0.1},
    },
}


@pytest.mark.parametrize("name", FILTERS)
def test_lorenz_96_gives_the_published_errors(name):
    settings, published = FILTERS[name]
    assert analysis_error(1500, **settings)[0] == pytest.approx(published, abs=0.02)


def test_adaptive_inflation_keeps_a_small_ensemble_on_track():
    assert analysis_error(700, members=20, method="etkf", inflation="adaptive")[0] < 0.3


def test_a_python_model_is_filtered_alike_on_any_ranks():
    program = (
        "from gwda_hpc.examples.lorenz96 import *; e = analysis_error(1 + BURN_IN, **FILTERS['LETKF'][0])[1];"
        "0 in e.members and print(e.mean[40].tolist())"
    )
    alone = analysis_error(1 + BURN_IN, **FILTERS["LETKF"][0])[1]
    np.testing.assert_allclose(alone.mean[40], json.loads(python("-c", program, ranks=3).stdout), atol=1e-8)


def test_a_python_models_readings_may_be_masked():
    readings = np.where(np.random.default_rng(0).random((3, 40)) < 0.5, -999, 1.0)
    masked, with_nan = np.ma.masked_equal(readings, -999), np.where(readings < 0, np.nan, readings)
    np.testing.assert_array_equal(
        *(gwda_hpc.assimilate(Lorenz96(), each, 1).mean for each in (masked, with_nan))
    )
    with pytest.raises(InputError, match="finite readings"):
        gwda_hpc.assimilate(Lorenz96(), readings * np.inf, 1)


def test_a_python_models_mistakes_are_named():
    readings = np.zeros((3, 40))
    for settings, message in (
        ({"inflaton": 1.1}, "did you mean 'inflation'"),
        ({"localization": 5}, "state_points"),
    ):
        with pytest.raises(InputError, match=message):
            gwda_hpc.assimilate(Lorenz96(), readings, 1, **settings)
    with pytest.raises(RunError, match="observe should return 100 x 39"):
        gwda_hpc.assimilate(Lorenz96(), readings[:, 1:], 1)


def test_inbreeding_is_named_and_each_remedy_helps(project):
    def ratio(*overrides):
        project.run(WIDE, *overrides)
        field = read_scores(project.out)["parameters"]["conductivity"]["posterior"]
        return field["spread"] / field["rmse"]

    plain = ratio()
    warnings = " ".join(read_scores(project.out)["warnings"])
    assert "outgrown" in warnings and "collapsed" in warnings
    project.out = project.folder / "again"
    project.resume(WIDE, reporter=(log := Log()))
    assert log.text.count("outgrown") == 1 and "localization" in log.text
    project.out = project.folder / "out"
    for remedy in (
        "localization=100",
        "localization=auto",
        "localization=correlation",
        "relaxation=0.9",
        "inflation=1.2",
        "inflation=adaptive",
    ):
        assert ratio(f"assimilation.{remedy}") > 1.5 * plain, remedy


def test_nothing_changes_beyond_the_reach(project):
    zones = project.file("zones.npy", np.arange(12)[None].repeat(8, 0) // 4)
    case = changed(
        TWIN,
        grid={"bottom": [5, 0]},
        wells=[TWIN["wells"][0] | {"layer": 1}],
        observations={"sites": [SITES[2] | {"layer": 1}]},
        parameters={"specific_storage": FACTOR | {"zones": zones}, "rate": FACTOR},
        assimilation={"localization": {"horizontal": 40, "vertical": 4}},
    )
    for method in "enkf", "letkf", "esmda":
        results = project.run(case, f"assimilation.method={method}")
        moved = {
            name: abs(results[f"posterior/{name}"] / results[f"prior/{name}"] - 1).max(axis=0) > 1e-9
            for name in case["parameters"]
        }
        distance = np.hypot(results["x"] - 105, results["y"][:, None] - 15)
        assert (
            moved["conductivity"][0, distance < 33].all()
            and not moved["conductivity"][0, distance > 44].any()
        )
        assert not moved["conductivity"][1].any()
        assert (moved["specific_storage"].tolist(), moved["rate"]) == ([False, True, True], True)


@pytest.mark.parametrize("name", METHODS)
def test_every_method_agrees_across_ranks_and_resumes(project, name, monkeypatch):
    case = changed(RICH_TWIN, assimilation=METHODS[name], ensemble={"members": 11})
    whole = project.run(case, out="whole")
    gwda("run", project.path, "--out", project.folder / "ranks", ranks=3)
    assert_same_results(whole, read_all(project.folder / "ranks/results.nc"), 1e-7)

    monkeypatch.setattr(CheckpointSchedule, "next_action", lambda _: Action.STOP)
    for stops in range(20):
        try:
            resumed = project.resume(case)
            break
        except StoppedError:
            assert stops < 19
    assert stops > 2
    assert_same_results(whole, resumed, 0)


@pytest.mark.parametrize("batch", [True, False])
@pytest.mark.parametrize("kind", ["heads", "drawdowns"])
def test_the_adjoint_gradient_matches_finite_differences(project, batch, kind):
    readings = project.file("h.csv", "site,time,value\nA,0.3,19\nA,2.5,19.5\nB,4,19.2\nC,6,20\n")
    case = project.load(
        changed(
            RICH_TWIN,
            twin=None,
            grid={"bottom": [4, 0]},
            time={"growth": 1.3},
            wells=[TWIN["wells"][0] | {"layer": 2}],
            general_heads={"edge": "east", "head": 21, "conductance": 4},
            observations={"sites": [site | {"layer": 1} for site in SITES], "verify": [], kind: readings},
            parameters={
                "conductivity": {"measurements": None},
                "specific_storage": FACTOR | {"zones": "layers"},
                "vertical_anisotropy": FACTOR,
                "horizontal_anisotropy": FIELD | {"mean": 0},
                "conductance": FACTOR | {"covariance": FIELD["covariance"]},
                "rate": FACTOR | {"transform": "none", "mean": 1},
            },
        )
    )
    misfit = Misfit(case, solver := choose_solver(case.model, batch))
    values, random = (
        draw_parameters(case.parameters, 0, "prior", range(solver.width)),
        np.random.default_rng(0),
    )
    gradient = misfit(values)[1]
    for name, usual in values.items():
        step = 1e-3 * random.normal(size=usual.shape)
        near, far = (
            misfit(values | {name: usual + k * step})[0] - misfit(values | {name: usual - k * step})[0]
            for k in (1, 2)
        )
        differences = (8 * near - far) / 12
        rounding = 1e-8  # all there is where a parameter has no effect, as the recharge on drawdowns
        miss = abs((gradient[name] * step).sum(axis=1) - differences).max()
        assert miss < 1e-6 * abs(differences).max() + rounding, name


def test_self_calibration_stops_at_the_noise_and_spares_measured_cells(project):
    measured = {"conductivity": {"measurements": [{"x": 155, "y": 145, "value": 4}]}}
    case = changed(
        WIDE, time={"steps": 6}, observations={"error": 0.02}, parameters=measured, ensemble={"members": 10}
    )
    results = project.run(case, "assimilation.method=ssc", "assimilation.ssc.master_blocks=80")
    misfits = results["iterations/misfit"][~np.isnan(results["iterations/misfit"])]
    assert misfits[0] > 50 and 1 < misfits[-1] <= 1.2 and len(misfits) < 16
    np.testing.assert_allclose(results["posterior/conductivity"][:, 0, 15, 15], 4)
    assert results["statistics/conductivity/rmse"][-1] < results["statistics/conductivity/prior_rmse"]


def test_the_smoother_takes_a_water_table_and_self_calibration_says_that_it_does_not(project):
    sites = [site | {"layer": 2} for site in SITES]
    case = changed(
        VALLEY,
        parameters={"conductivity": FACTOR},
        observations={"sites": sites, "error": 0.005},
        twin={},
        ensemble={"members": 16},
    )
    results = project.run(case, "assimilation.method=esmda", "assimilation.iterations=5")
    np.testing.assert_allclose(results["posterior/conductivity"], results["truth/conductivity"], rtol=0.05)
    with pytest.raises(InputError, match="self-calibration needs confined flow"):
        project.run(case, "assimilation.method=ssc")


@needs_shared
def test_the_smoother_at_oude_korendijk(tmp_path):
    gwda(
        "run",
        SHARED / "cases/oude-korendijk.toml",
        "--out",
        tmp_path,
        "--set",
        "assimilation={method='esmda'}",
        "--set",
        "ensemble.members=32",
    )
    assert read_scores(tmp_path)["parameters"]["conductivity"]["posterior"]["median"] == pytest.approx(
        66.09, rel=0.05
    )
