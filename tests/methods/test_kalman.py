"""Heads are linear in recharge, so the exact Kalman filter is the answer."""

import numpy as np
import pytest

from strip import CELLS, MEAN, READINGS, VARIANCE, final_ensemble, kalman_filter, linear_case
from support import changed


@pytest.mark.parametrize("states", ["update", "rerun"])
def test_a_large_ensemble_follows_the_kalman_filter(project, states):
    members = 6000
    ensemble = final_ensemble(
        project.run(linear_case(project, READINGS, members), f"assimilation.states={states}")
    )
    x, P = kalman_filter(MEAN, np.diag(VARIANCE), READINGS)
    deviation = np.sqrt(np.diag(P))[1:]
    assert deviation[-1] < 0.5 * np.sqrt(VARIANCE[-1])
    assert abs((ensemble.mean(axis=0) - x)[1:] / deviation).max() < 5 / np.sqrt(members)
    assert abs((np.cov(ensemble.T) - P)[1:, 1:] / np.outer(deviation, deviation)).max() < 5 / np.sqrt(members)


@pytest.mark.parametrize("members", [4, 9, 40], ids=["ensemble space", "formed whole", "factored"])
def test_one_analysis_gives_the_exact_mean_for_the_sample_prior(project, members):
    results = project.run(linear_case(project, READINGS, members), "assimilation.steps_per_cycle=6")
    prior = results["prior/recharge"]
    x, _ = kalman_filter(prior.mean(axis=0), np.cov(prior.T), READINGS)
    np.testing.assert_allclose(final_ensemble(results).mean(axis=0), x, rtol=1e-8, atol=1e-12)


def test_a_chain_of_two_runs_is_one_filter_over_both_sets_of_readings(project):
    """With the same seed and the same cycles, which must not bring the same perturbations."""
    members, second = 6000, [(time, site, head + 0.01) for time, site, head in READINGS]
    project.run(linear_case(project, READINGS, members), out="first")
    stored = {"recharge": {"mean": None, "variance": None, "ensemble": "first"}}
    posterior = project.run(changed(linear_case(project, second, members), parameters=stored))[
        "posterior/recharge"
    ]
    x, P = kalman_filter(MEAN, np.diag(VARIANCE), READINGS + second)
    deviation = np.sqrt(np.diag(P))[CELLS:]
    np.testing.assert_allclose(posterior.std(axis=0), deviation, rtol=0.04)
    assert abs((posterior.mean(axis=0) - x[CELLS:]) / deviation).max() < 0.1


def test_the_etkf_is_the_kalman_filter_of_its_sample(project):
    for rotate in "false", "true":
        results = project.run(
            linear_case(project, READINGS, 9), "assimilation.method=etkf", f"assimilation.rotate={rotate}"
        )
        prior, ensemble = results["prior/recharge"], final_ensemble(results)
        x, P = kalman_filter(prior.mean(axis=0), np.cov(prior.T), READINGS)
        np.testing.assert_allclose(ensemble.mean(axis=0), x, rtol=1e-8, atol=1e-12)
        np.testing.assert_allclose(np.cov(ensemble.T), P, rtol=1e-6, atol=1e-16)


@pytest.mark.parametrize("setting", ["method=esmda", "normal_score=true"])
def test_the_smoother_and_normal_scores_find_the_exact_posterior(project, setting):
    members = 3000
    ensemble = final_ensemble(
        project.run(linear_case(project, READINGS, members), f"assimilation.{setting}")
    )[:, 1:]
    x, P = kalman_filter(MEAN, np.diag(VARIANCE), READINGS)
    deviation, tolerance = np.sqrt(np.diag(P))[1:], (5 if "esmda" in setting else 12) / np.sqrt(members)
    assert abs((ensemble.mean(axis=0) - x[1:]) / deviation).max() < tolerance
    assert abs((np.cov(ensemble.T) - P[1:, 1:]) / np.outer(deviation, deviation)).max() < tolerance


def test_a_central_member_gets_the_gain_of_the_others(project):
    results = project.run(
        linear_case(project, READINGS, 12), "ensemble.central=true", "assimilation.steps_per_cycle=6"
    )
    prior = results["prior/recharge"]
    np.testing.assert_array_equal(prior[0], MEAN)
    for start, found in (
        (MEAN, final_ensemble(results)[0]),
        (prior[1:].mean(axis=0), final_ensemble(results)[1:].mean(axis=0)),
    ):
        np.testing.assert_allclose(
            found, kalman_filter(start, np.cov(prior[1:].T), READINGS)[0], rtol=1e-8, atol=1e-12
        )
    assert results["readings/analysis_central"][-1] == pytest.approx(results["final/head"][0, 0, 0, 4])
