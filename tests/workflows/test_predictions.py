"""Forecasts and capture zones, of one model and of a mixture."""

import csv
import json

import numpy as np
import pytest
from scipy.stats import norm
from shapely.geometry import Point, shape

from gwda_hpc.errors import InputError, StoppedError
from gwda_hpc.results.scores import read_scores
from gwda_hpc.runtime.checkpoint_schedule import Action, CheckpointSchedule
from strip import MEAN, READINGS, VARIANCE, kalman_filter, linear_case
from support import PLAIN, SITES, TWIN, assert_same_results, axis, changed, gwda, read_all
from valley import VALLEY

FACTOR = {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True}
UNIFORM_FLOW = {
    "grid": {
        "x": axis(-6000, 6000, 5, fine=[-102.5, 402.5]),
        "y": axis(-6000, 6000, 5, fine=[-152.5, 152.5]),
        "top": 10,
        "bottom": [0],
    },
    "aquifer": {"conductivity": 10},
    "time": {"steady": True},
    "fluxes": {"edge": "east", "rate": 12000 * 0.5},
    "fixed_heads": {"edge": "west", "head": 0},
    "wells": [{"name": "=well", "x": 0, "y": 0, "rate": -100}],
    "ensemble": {"members": 2},
    "capture": {"porosity": 0.25, "times": [400, "3 a"], "crs": "EPSG:2056"},
}


def test_a_forecast_goes_on_where_the_run_ended(project):
    case = changed(linear_case(project, READINGS, 500), time={"end": 6, "steps": 6})
    longer = project.run(changed(case, time={"end": 10, "steps": 10}), out="longer")
    project.run(case)
    level = float(np.median(longer["final/head"][:, 0, 0, 10]))
    thresholds = [
        {"name": "wet", "site": "B", "above": level},
        {"name": "uphill", "site": "A", "minus": "b", "below": -0.2},
        {"name": "anywhere", "above": level},
    ]
    later = changed(
        case,
        time={"start": 6, "end": 10, "steps": 4},
        observations={"heads": None},
        forecast={"thresholds": thresholds},
    )
    gwda("forecast", project.write(later), "--from", project.out, "--out", project.folder / "next", ranks=2)
    results, heads = read_all(project.folder / "next/results.nc"), longer["final/head"][:, 0, 0]

    np.testing.assert_allclose(results["final/head"], longer["final/head"], atol=1e-10)
    np.testing.assert_allclose(
        results["forecast/head"][:, -1], np.quantile(heads[:, [4, 10]], [0.05, 0.5, 0.95], axis=0)
    )
    np.testing.assert_allclose(results["forecast/final_head"][1, 0, 0], np.median(heads, axis=0))
    expected = [0.5, (heads[:, 4] - heads[:, 10] < -0.2).mean(), (heads > level).any(axis=1).mean()]
    np.testing.assert_allclose(results["forecast/probability"][:, -1], expected)
    assert (np.diff(results["forecast/probability_so_far"]) >= 0).all()
    assert results["forecast/maps/anywhere"][0, 0, 10] == results["forecast/probability_so_far"][0, -1]
    with (project.folder / "next/forecast.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["time"], last["site"], float(last["q50"])) == ("10", "B", pytest.approx(level))


def test_a_forecast_says_when_it_cannot_go_on_and_spares_its_source(project):
    project.run(TWIN)
    words = "forecast", project.path, "--from", project.out, "--out"
    assert "so the heads begin at aquifer.initial_head" in gwda(*words, project.folder / "next").stderr
    assert "would replace it" in gwda(*words, project.out, "--force", status=2).stderr
    with pytest.raises(InputError, match="has the parameter 'conductivity'"):
        project.predict("forecast", PLAIN, project.out)


def test_capture_in_uniform_flow_matches_the_closed_form(project):
    """Bear and Jacobs (1965)."""
    results = project.predict("capture", UNIFORM_FLOW)
    x, y = np.meshgrid(results["x"], results["y"])
    scale, near = 2 * np.pi * 0.5 / 100, (abs(x - 150) < 250) & (abs(y) < 150)
    X, Y = scale * x, scale * np.maximum(abs(y), 1e-9)
    with np.errstate(invalid="ignore"):
        days = (X - np.log(np.cos(Y) + X * np.sin(Y) / Y)) / scale * 0.25 * 10 / 0.5
    days[(np.pi <= Y) | np.isnan(days)] = np.inf
    for limit, probability in zip(
        results["travel_time"], results["capture/probability"][0, :, 0], strict=True
    ):
        exact = (days < limit)[near]
        assert np.count_nonzero((probability[near] > 0.5) != exact) < 0.04 * exact.sum()

    outlines = json.loads((project.folder / "capture/capture.geojson").read_text())
    zone = next(
        shape(each["geometry"])
        for each in outlines["features"]
        if each["properties"] == {"well": "=well", "travel_time": 400, "probability": 0.5}
    )
    assert zone.is_valid and zone.contains(Point(60, 0)) and zone.geoms[0].exterior.is_ccw
    assert zone.area == pytest.approx(100 * 400 / (0.25 * 10), rel=0.08)


@pytest.mark.parametrize("layers", [1, 4])
def test_the_recharge_on_a_zone_is_what_its_well_takes(project, layers):
    """Also for a weak sink, and in three dimensions, where the thin top layer's particles start at the surface."""
    case = changed(
        PLAIN,
        grid={"x": axis(0, 600, 10), "y": axis(0, 400, 10), "bottom": [9.99, 7, 4, 0][-layers:]},
        aquifer={"specific_storage": None, "initial_head": None},
        time={"steady": True, "end": None, "steps": None},
        recharge={"rate": 0.001},
        fixed_heads=[{"edge": "west", "head": 20}],
        wells=[
            {"name": name, "x": x, "y": 205, "layer": layers, "rate": rate}
            for name, x, rate in (("big", 405, -60), ("weak", 105, -2))
        ],
        ensemble={"members": 2},
    )
    captured = project.predict("capture", case)["capture/probability"][:, 0, 0].sum(axis=(1, 2)) * 100 * 0.001
    np.testing.assert_allclose(captured, [60, 2], rtol=0.03, atol=0.6)


def test_capture_of_a_posterior_beats_the_prior_and_agrees_across_ranks(project):
    case = changed(
        VALLEY,
        time={"steady": True, "end": None, "steps": None, "growth": None},
        fixed_heads=[{"edge": "west", "layers": [2], "head": 16}],
        aquifer={"initial_head": None, "steady_without": None},
        parameters={"rate": FACTOR | {"variance": 0.3}},
        wells=[VALLEY["wells"][0] | {"rate": -30}],
        observations={"sites": [site | {"layer": 2} for site in SITES], "error": 0.002},
        twin={},
        ensemble={"members": 20},
    )
    project.run(case)
    errors = []
    for source in None, project.out:
        results = project.predict("capture", case, source)
        errors.append(read_scores(project.folder / "capture")["capture_aae"]["pump"])
    assert errors[1] < errors[0] / 3
    gwda("capture", project.path, "--from", project.out, "--out", project.folder / "ranks", ranks=3)
    assert_same_results(results, read_all(project.folder / "ranks/results.nc"), 1e-8)
    with pytest.raises(InputError, match="steady flow"):
        project.predict("capture", VALLEY)


def rivals(project, members, **assimilation):
    models = [
        {"name": "usual", "weight": 3},
        {
            "name": "dry",
            "set": {
                "parameters.recharge.mean": [*(MEAN / 8)],
                "parameters.recharge.variance": [*(VARIANCE / 2)],
            },
        },
    ]
    return changed(linear_case(project, READINGS, members), models=models, assimilation=assimilation)


@pytest.mark.parametrize(("method", "members", "tolerance"), [("etkf", 12, 1e-8), ("esmda", 2000, 0.1)])
def test_evidence_weights_match_the_closed_form(project, method, members, tolerance):
    results = project.run(rivals(project, members, method=method))
    logs = np.log([3, 1])
    for number, name in enumerate(["usual", "dry"]):
        prior = read_all(project.out / f"models/{name}/results.nc")["prior/recharge"]
        kalman_filter(prior.mean(axis=0), np.cov(prior.T), READINGS, densities := [])
        logs[number] += sum(densities)
    np.testing.assert_allclose(
        results["weights/log_by_evidence"][-1], logs - np.logaddexp(*logs), atol=tolerance
    )
    assert list(read_scores(project.out)["model_weights"].values()) == pytest.approx(
        results["weights/posterior"][-1]
    )


def test_the_papers_likelihood_and_the_variance_parts(project):
    results = project.run(
        changed(rivals(project, 400, steps_per_cycle=6, states="rerun"), averaging={"weights": "likelihood"})
    )
    members = [read_all(project.out / f"models/{name}/results.nc") for name in ("usual", "dry")]
    likelihood = []
    for each in members:
        # A member's predictions are those of a filter with no freedom left.
        densities = [[] for _ in range(400)]
        for recharge, own in zip(each["posterior/recharge"], densities, strict=True):
            kalman_filter(recharge, np.zeros((3, 3)), READINGS, own)
        likelihood.append(
            np.mean(
                1 / (2 * (norm.logpdf(0, scale=each["readings/error"]).sum() - np.sum(densities, axis=1)))
            )
        )
    weights = results["weights/posterior"][-1]
    np.testing.assert_allclose(weights, np.multiply([3, 1], likelihood) / np.dot([3, 1], likelihood))

    for name, pooled in (
        ("recharge", [each["posterior/recharge"][:, 2] for each in members]),
        ("head", [each["final/head"][:, 0, 0, 11] for each in members]),
    ):
        shares, values = np.repeat(weights / 400, 400), np.concatenate(pooled)
        mean, within, between, quantiles = (
            results[f"mixture/{name}/{part}"][..., 0, 0, 11]
            for part in ("mean", "within", "between", "quantiles")
        )
        assert mean == pytest.approx(shares @ values)
        assert within * 399 / 400 + between == pytest.approx(shares @ (values - mean) ** 2)
        np.testing.assert_allclose(
            [shares @ (values < each) for each in quantiles], [0.05, 0.5, 0.95], atol=0.003
        )


def test_the_true_model_wins_on_any_ranks_and_predicts_as_a_mixture(project, monkeypatch):
    models = [
        {"name": "true"},
        {"name": "leaky", "set": {"general_heads": {"edge": "east", "head": 20, "conductance": 20}}},
    ]
    zones = {"covariance": "", "zones": project.file("z.npy", np.arange(12)[None].repeat(8, 0) // 6)}
    models.append(
        {"name": "zoned", "set": {f"parameters.conductivity.{key}": value for key, value in zones.items()}}
    )
    case = changed(
        TWIN, models=models, observations={"error": 0.002, "relative_error": 0.01}, ensemble={"members": 16}
    )
    whole = project.run(case, out="whole")
    assert whole["weights/posterior"][-1, 0] > 0.9 and np.isfinite(whole["weights/log_by_evidence"]).all()
    np.testing.assert_allclose(
        whole["readings/error"], np.maximum(0.002, 0.01 * abs(20 - whole["readings/truth"]))
    )
    for ranks in 2, 4:  # one after another, and in two groups
        gwda("run", project.path, "--out", project.folder / "ranks", "--force", ranks=ranks)
        assert_same_results(whole, read_all(project.folder / "ranks/results.nc"), 1e-7)

    with monkeypatch.context() as patch:
        patch.setattr(CheckpointSchedule, "next_action", lambda _: Action.STOP)
        for _ in range(8):
            with pytest.raises(StoppedError):
                project.resume(case)
    assert project.status()["state"] == "stopped"
    assert_same_results(whole, project.resume(case), 0)

    steady = changed(
        case,
        time={"steady": True, "end": None, "steps": None},
        twin=None,
        forecast={"thresholds": [{"name": "low", "site": "B", "below": 19.5}]},
    )
    for kind, path in ("capture", "capture/probability"), ("forecast", "forecast/probability"):
        mixed = project.predict(kind, steady, project.out)[path]
        each = [
            read_all(project.folder / kind / f"models/{model['name']}/results.nc")[path] for model in models
        ]
        np.testing.assert_allclose(mixed, np.tensordot(whole["weights/posterior"][-1], each, 1), atol=1e-12)


def test_models_must_share_their_readings(project):
    with pytest.raises(InputError, match=r"models\.b: observations\.error must be the same"):
        project.run(changed(TWIN, models=[{"name": "a"}, {"name": "b", "set": {"observations.error": 1}}]))
