"""Bounds, statistics drawn for each member, amplitudes, and parameters with a correlation time."""

import numpy as np
import pytest

from gwda_hpc.ensemble.prior import autoregressed, draw_parameters
from support import FIELD, PLAIN, TWIN, axis, changed
from valley import VALLEY

NOISE = {"transform": "ln", "mean": 0.1, "variance": 0.04, "multiplier": True, "correlation_time": 4}


def test_bounds_hold_and_are_counted(project):
    results = project.run(changed(TWIN, parameters={"conductivity": {"bounds": [3, 8]}}))
    for group in "prior", "posterior":
        assert (
            results[f"{group}/conductivity"].min(),
            results[f"{group}/conductivity"].max(),
        ) == pytest.approx((3, 8))
    assert results["counts/conductivity_beyond_bounds"].min() > 0


@pytest.mark.parametrize("formulation", ["newton", "standard"])
def test_an_analysis_cannot_empty_the_aquifer(project, formulation):
    case = changed(
        VALLEY,
        aquifer={"formulation": formulation, "conductivity": None},
        parameters={"conductivity": FIELD | {"damping": 0}},
        observations={
            "sites": [{"name": "A", "x": 85, "y": 45, "layer": 2}],
            "error": 0.01,
            "heads": project.file("h.csv", "time,A\n12,-40\n"),
        },
        ensemble={"members": 16},
    )
    results = project.run(case)
    assert results["counts/heads_below_bottom"][-1] > 0
    assert (results["final/head"] > (results["bottom"] if formulation == "standard" else 0)).all()


def test_each_member_has_its_own_statistics(project):
    def draw(per_member, lengths):
        field = FIELD | {"covariance": {"model": "gaussian", "length": lengths}, "per_member": per_member}
        case = project.load(
            changed(
                TWIN, grid={"x": axis(0, 400, 10), "y": axis(0, 400, 10)}, parameters={"conductivity": field}
            )
        )
        return draw_parameters(case.parameters, 0, "prior", range(40))["conductivity"].reshape(40, 40, 40)

    def roughness(fields, along):
        return np.diff(fields, axis=along).std(axis=(1, 2))

    turned = draw({"angle": [0, 180]}, [150, 20])
    ratio = roughness(turned, 1) / roughness(turned, 2)
    assert ratio.min() < 0.3 < 3 < ratio.max()
    assert np.ptp(draw({"mean_shift": [0, 2]}, 10).mean(axis=(1, 2))) == pytest.approx(2, abs=0.3)
    deviations = draw({"variance_factor": [1, 16]}, 10).std(axis=(1, 2)) / np.sqrt(0.1)
    assert (deviations.min(), deviations.max()) == pytest.approx((1, 4), rel=0.2)
    stretched = roughness(draw({"range_factor": [1, 4]}, 20), 1)
    assert stretched.max() / stretched.min() == pytest.approx(4, rel=0.3)


def test_an_amplitude_scales_the_swing_of_a_series(project):
    case = changed(PLAIN, recharge={"rate": {"times": [0, 3], "values": [0.01, 0.03]}})
    amplitude = {"boundary": "recharge", "transform": "none", "mean": 1.5, "variance": 1}
    scaled = project.simulate(changed(case, parameters={"amplitude": amplitude}))
    np.testing.assert_allclose(
        scaled["head"], project.simulate(case, "recharge.rate.values=[0.005, 0.035]")["head"]
    )


def test_a_forcing_error_keeps_its_distribution_and_forgets_its_past(project):
    case = changed(
        PLAIN, parameters={"rate": NOISE}, assimilation={"method": "none"}, ensemble={"members": 1600}
    )
    results = project.run(case)
    first, last = np.log([results["prior/rate"], results["posterior/rate"]])
    assert (last.mean(), last.std()) == pytest.approx((0.1, 0.2), abs=0.012)
    assert np.corrcoef(first, last)[0, 1] == pytest.approx(np.exp(-5 / 4), abs=0.06)


def test_the_filter_follows_a_wandering_truth(project):
    case = changed(
        TWIN,
        aquifer={"conductivity": 5},
        parameters={"conductivity": None, "rate": NOISE},
        time={"end": 40, "steps": 40},
    )
    statistics = project.run(changed(case, observations={"error": 0.005}))
    assert statistics["statistics/rate/rmse"].mean() < 0.04


@pytest.mark.parametrize("bounds", [[np.exp(0.09), 100], [0, np.exp(0.2)], [np.exp(-0.1), np.exp(0.15)]])
@pytest.mark.parametrize("memory", [1, 20])
def test_bounds_make_no_drift(project, bounds, memory):
    """Without readings the members stay as they were drawn: normal, with the tails put on the bounds."""
    rate = NOISE | {"bounds": bounds, "correlation_time": memory}
    case = project.load(changed(PLAIN, time={"end": 40, "steps": 40}, parameters={"rate": rate}))
    members = range(400)
    values, seen = draw_parameters(case.parameters, 0, "prior", members), []
    for cycle in case.cycles:
        values = autoregressed(case, cycle, values, 0, "drift", members)
        seen.append(values["rate"])
    expected = np.clip(0.1 + 0.2 * np.random.default_rng(0).normal(size=100_000), *case.parameters[0].bounds)
    assert np.mean(seen[10:]) == pytest.approx(expected.mean(), abs=0.015)
    assert np.std(seen[10:]) == pytest.approx(expected.std(), rel=0.1)
