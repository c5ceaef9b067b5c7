"""Heads are linear in recharge, so the exact Kalman filter is the answer."""

import numpy as np
import pytest

from support import PLAIN, changed

CELLS, ZONES, STEPS, ERROR = 12, 3, 6, np.array([0.02, 0.05])
ZONE = np.repeat(np.arange(ZONES), 4)
MEAN, VARIANCE = np.array([2e-3, 1e-3, 3e-3]), np.array([4e-6, 1e-6, 9e-6])
# Time, site and head: readings at the ends of steps and between them, and a step without any.
READINGS = [(1, 0, 20.09), (1, 1, 20.21), (2.5, 1, 20.36), (4.25, 0, 20.2), (5, 1, 20.47), (6, 0, 20.24)]
SITE_CELLS = [4, 10]


def transition():
    """One step of [heads - 20, recharge by zone] on a strip whose first cell is fixed."""
    storage, conductance, area = 1.0, 50.0, 100.0
    difference = np.diff(np.identity(CELLS), axis=0)
    matrix = storage * np.identity(CELLS) + conductance * difference.T @ difference
    sources = np.hstack([storage * np.identity(CELLS), area * np.identity(ZONES)[ZONE]])
    matrix[0], sources[0] = np.identity(CELLS)[0], 0
    return np.vstack([np.linalg.solve(matrix, sources), np.identity(CELLS + ZONES)[CELLS:]])


def kalman_filter(mean, covariance, readings):
    F, size = transition(), CELLS + ZONES
    x, P = np.concatenate([np.zeros(CELLS), mean]), np.zeros((size, size))
    P[CELLS:, CELLS:] = covariance
    for step in range(STEPS):
        # A reading inside the step sees the state before it too, so update that one and then advance.
        for time, site, head in (reading for reading in readings if step < reading[0] <= step + 1):
            h = ((step + 1 - time) * np.identity(size) + (time - step) * F)[SITE_CELLS[site]]
            gain = P @ h / (h @ P @ h + ERROR[site] ** 2)
            x, P = x + gain * (head - 20 - h @ x), P - np.outer(gain, h @ P)
        x, P = F @ x, F @ P @ F.T
    return x, P


def linear_case(project, readings, members):
    rows = "".join(f"{'AB'[site]},{time},{head}\n" for time, site, head in readings)
    sites = [
        {"name": "AB"[n], "x": 10 * cell + 5, "y": 5, "error": ERROR[n]} for n, cell in enumerate(SITE_CELLS)
    ]
    zones = project.file("zones.npy", ZONE[None])
    return changed(
        PLAIN,
        wells=None,
        grid={"y": [0, 10]},
        parameters={
            "recharge": {"transform": "none", "zones": zones, "mean": [*MEAN], "variance": [*VARIANCE]}
        },
        observations={"sites": sites, "heads": project.file("heads.csv", "site,time,head\n" + rows)},
        ensemble={"members": members},
        assimilation={"open_loop": False},
    )


def final_ensemble(results):
    return np.hstack([results["final/head"][:, 0, 0] - 20, results["posterior/recharge"]])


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
