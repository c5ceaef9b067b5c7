"""The automatic localization, the screening of single values, and the smoother's own stop."""

from dataclasses import replace

import numpy as np
import pytest

import gwda_hpc
from gwda_hpc.assimilation.cross_validation import CrossValidation, Sample
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.cli.score_table import format_scores
from gwda_hpc.examples.lorenz96 import FILTERS, analysis_error
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.scores import read_scores
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.run import run as run_case
from support import ROOT, TWIN, assert_same_results, changed, read_all

SMALL_TWIN = ROOT / "scripts/trials/small_twin.toml"
# A drain that lies above all heads, so that its conductance has no effect.
INERT = {
    "drains": {"edge": "east", "elevation": 100, "conductance": 1},
    "parameters.conductance": {"transform": "ln", "mean": 0, "variance": 1, "multiplier": True},
}


def run(folder, seed=1, **keys):
    keys = {"ensemble.members": 32, "twin.seed": seed, "ensemble.seed": seed} | keys
    return gwda_hpc.Case.load(SMALL_TWIN, keys).run(folder, force=True).scores()


@pytest.mark.parametrize("length", [3, 12])
def test_the_trials_find_the_reach_and_the_error_that_the_true_covariance_gives(length):
    random, members = np.random.default_rng(0), 32
    points = np.column_stack([np.arange(400.0), np.zeros((400, 2))])
    true = np.exp(-abs(points[:, :1] - points[:, 0]) / length)
    X = random.normal(size=(members, 400)) @ np.linalg.cholesky(true).T
    read, choices = slice(2, None, 5), 1000 / 2 ** (np.arange(16) / 2)
    sites, noise = points[read], random.normal(size=(members, 80))

    def error_and_spread(reach):
        C, taper = np.cov(X.T), Reach(reach).taper(points, sites)
        gain = (taper * C[:, read]) @ np.linalg.inv(taper[read] * C[read, read] + 0.25 * np.identity(80))
        left = np.identity(400) - gain @ np.identity(400)[read]
        return [np.sqrt(np.trace(left @ P @ left.T + 0.25 * gain @ gain.T) / 400) for P in (true, C)]

    trials = CrossValidation(Innovations.of(X[:, read], np.zeros(80), np.full(80, 0.5), noise), sites)
    chosen = trials.best_reach([Sample(X, points)], choices, None)
    assert error_and_spread(chosen)[0] < 1.01 * min(error_and_spread(each)[0] for each in choices)
    error, spread = error_and_spread(150)
    assert trials.relaxation(150, Sample(X, points)) == pytest.approx(
        (error - spread) / (1 - spread), abs=0.1
    )


@pytest.mark.parametrize("method", ["enkf", "letkf", "esmda"])
def test_the_spread_is_the_error_and_the_choice_is_told(tmp_path, method):
    def squares(localization):
        keys = {"assimilation.method": method, "assimilation.localization": localization}
        runs = [run(tmp_path, seed, **keys) for seed in range(4)]
        fields = [each["parameters"]["conductivity"]["posterior"] for each in runs]
        return runs[-1], *(np.mean([each[name] ** 2 for each in fields]) for name in ("rmse", "spread"))

    _, plain_error, plain_spread = squares(1e6)
    scores, error, spread = squares("auto")
    assert plain_spread < 0.4 * plain_error and error < 0.95 * plain_error
    assert 0.8 < np.sqrt(spread / error) < 1.2
    assert f"a reach of {scores['localization']['reach']:g} m; a relaxation of" in format_scores(scores)


@pytest.mark.parametrize(
    ("method", "localization"),
    [("enkf", 600), ("enkf", "auto"), ("letkf", 600), ("esmda", "auto"), ("enkf", "correlation")],
)
def test_a_single_value_without_any_effect_keeps_its_spread(tmp_path, method, localization):
    scores = run(
        tmp_path, **INERT, **{"assimilation.method": method, "assimilation.localization": localization}
    )
    inert, recharge = (
        each["posterior"]["spread"] / each["prior"]["spread"]
        for each in map(scores["parameters"].get, ("conductance", "recharge"))
    )
    assert inert > 0.9 and recharge < 0.5


def test_a_relaxation_that_is_given_is_kept(tmp_path):
    scores = run(tmp_path, **{"assimilation.localization": "auto", "assimilation.relaxation": 0.3})
    assert [scores["localization"]["relaxation"][name] for name in ("conductivity", "head")] == [0.3, 0.3]


def test_a_python_model_takes_it():
    settings, published = FILTERS["LETKF"]
    assert analysis_error(450, **settings | {"localization": "auto", "members": 12})[0] < 1.3 * published


def test_the_smoother_stops_when_it_fits(tmp_path):
    scores = run(tmp_path, **{"assimilation.method": "esmda", "ensemble.members": 100})
    misfits = scores["iterations"]["misfit"]
    assert misfits[0] > 300 and misfits[-1] < 2 and len(misfits) <= 10 and not scores["warnings"]
    results = read_all(tmp_path / "results.nc")
    squares = (results["readings/analysis_mean"] - results["readings/value"]) ** 2
    assert misfits[-1] == pytest.approx(
        (squares + 0.99 * results["readings/analysis_sd"] ** 2).mean() / 0.02**2
    )


@pytest.mark.parametrize(
    ("keys", "advice"),
    [(["assimilation.iterations=1"], "is still falling"), (["observations.error=0.02"], "falls no further")],
)
def test_the_smoother_warns_when_it_does_not(field, keys, advice):
    out = field.run(
        "assimilation.method=esmda", "observations.error=0.01", "parameters.conductivity.variance=0.5", *keys
    )
    assert "the smoother has not converged" in field.log.text and advice in field.log.text
    assert any(advice in warning for warning in read_scores(out)["warnings"])


def test_a_small_smoother_lengthens_a_reach_that_keeps_it_from_fitting(tmp_path):
    """Twelve members do not always fit. With the reach that suits the field alone, one run ends above 100."""
    runs = [
        run(tmp_path, seed, **{"assimilation.method": "esmda", "ensemble.members": 12}) for seed in range(3)
    ]
    assert max(each["iterations"]["misfit"][-1] for each in runs) < 20


def test_a_smoother_that_the_first_release_began_keeps_its_sixteen_screened_steps(project):
    case = changed(TWIN, assimilation={"method": "esmda"}, ensemble={"members": 8})
    run_case(
        replace(project.load(case), edition=1), Destination(project.out), Communicator.world(), Reporter()
    )
    stated = project.run(
        case, "assimilation.iterations=16", "assimilation.localization=correlation", out="stated"
    )
    assert_same_results(read_all(project.out / "results.nc"), stated, 0)
