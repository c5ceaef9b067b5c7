"""Localized analyses, normal scores and inflation against their textbook forms."""

import tracemalloc

import numpy as np
import pytest
from scipy import linalg, stats

from gwda_hpc.assimilation import conflicts, inflation, tapering
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.local_analysis import LocalTransform, PatchGain, ScreenedGain, TaperedGain
from gwda_hpc.assimilation.localization import Reach, gaspari_cohn, significance
from gwda_hpc.assimilation.normal_scores import ScoreTable, readings_as_scores
from gwda_hpc.assimilation.tempering import next_step, variance_factors

REACH = Reach(14.0, 9.0)


def problem(repeats):
    random = np.random.default_rng(0)
    points, sites = (random.integers(0, [60, 8, 6], (count, 3)).astype(float) for count in (700, 9))
    site = np.tile(np.arange(9), repeats)
    X = 5 + random.normal(size=(12, 700))
    predicted, y = X @ random.normal(size=(700, len(site))) / 20, random.normal(size=len(site))
    error, noise = random.uniform(0.5, 1, len(site)), random.normal(size=predicted.shape)
    return X, points, sites, site, predicted, y, error, noise


def taper(a, b):
    return gaspari_cohn(np.linalg.norm((a[:, None] - b) / [14, 14, 9], axis=-1))


def test_gaspari_cohn_is_the_published_polynomial():
    r = np.linspace(0.01, 2, 50)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], r)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], r) - 2 / (3 * r)
    np.testing.assert_allclose(gaspari_cohn(r / 2), np.where(r <= 1, near, far), atol=1e-13)
    assert gaspari_cohn(np.array([0, 1, 7.0])).tolist() == [1, 0, 0]


@pytest.mark.parametrize(("repeats", "panel"), [(1, 256), (20, 256), (20, 7)])
def test_both_covariances_are_tapered(repeats, panel, monkeypatch):
    monkeypatch.setattr(tapering, "PANEL", panel)
    X, points, sites, site, predicted, y, error, noise = problem(repeats)
    C = np.cov(X.T, predicted.T)
    gain = (taper(points, sites[site]) * C[:700, 700:]) @ np.linalg.inv(
        taper(sites[site], sites[site]) * C[700:, 700:] + np.diag(error**2)
    )
    expected = (y + error * (noise - noise.mean(axis=0)) - predicted) @ gain.T
    found = TaperedGain(Innovations.of(predicted, y, error, noise, site), sites, REACH).change(X, points)
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("repeats", [1, 20])
@pytest.mark.parametrize("crowded", [False, True])
def test_a_patch_gets_the_kalman_gain_of_its_own_enlarged_errors(repeats, crowded):
    X, points, sites, site, predicted, y, error, noise = problem(repeats)
    points = points // 2 * 2  # the patches' centres
    points[: 40 * crowded] = points[0]
    found = PatchGain.of(Innovations.of(predicted, y, error, noise, site), sites, REACH).change(X, points)
    for column in range(0, 700, 37):
        weights = taper(points[[column]], sites[site])[0]
        near = weights > 0
        own, C = (
            error[near] / np.sqrt(weights[near]),
            np.atleast_2d(np.cov(X[:, column], predicted[:, near].T)),
        )
        gain = np.linalg.solve(C[1:, 1:] + np.diag(own**2), C[1:, 0])
        expected = (y[near] + own * (noise - noise.mean(axis=0))[:, near] - predicted[:, near]) @ gain
        np.testing.assert_allclose(found[:, column], expected, atol=1e-9)


@pytest.mark.parametrize(("repeats", "reach"), [(1, REACH), (20, REACH), (1, None), (2, None)])
def test_the_letkf_is_that_of_hunt(repeats, reach):
    X, points, sites, site, predicted, y, error, noise = problem(repeats)
    found = X + LocalTransform(Innovations.of(predicted, y, error, noise, site), sites, reach).change(
        X, points
    )
    Y = predicted - predicted.mean(axis=0)
    for column in range(0, 700, 37):
        correlation = np.corrcoef(X[:, column], predicted.T)[0, 1:]
        C = Y * (taper(points[[column]], sites[site]) if reach else significance(correlation, 12)) / error**2
        P = np.linalg.inv(11 * np.identity(12) + C @ Y.T)
        weights = linalg.sqrtm(11 * P).real + P @ C @ (y - predicted.mean(axis=0))
        mean = X[:, column].mean()
        np.testing.assert_allclose(found[:, column], mean + weights @ (X[:, column] - mean), atol=1e-9)


def test_memory_follows_the_cells_within_reach():
    random = np.random.default_rng(0)
    points, sites = (
        np.column_stack([np.linspace(0, 1e5, count), np.zeros((count, 2))]) for count in (100_000, 1000)
    )
    X = random.normal(size=(5, len(points)))
    gain = TaperedGain(
        Innovations.of(X[:, ::100], np.zeros(1000), np.ones(1000), X[:, :1000]), sites, Reach(200)
    )
    tracemalloc.start()
    gain.change(X, points)
    assert tracemalloc.get_traced_memory()[1] < 2 * X.nbytes
    tracemalloc.stop()


@pytest.mark.parametrize(
    "make",
    [
        lambda innovations, sites: PatchGain.of(innovations, sites, Reach(0.3)),
        lambda innovations, sites: LocalTransform(innovations, sites, Reach(0.3)),
        lambda innovations, sites: LocalTransform(innovations, sites, None),
        lambda innovations, _: ScreenedGain.of(innovations),
    ],
)
def test_many_sites_need_no_matrix_of_sites_by_sites(make):
    random = np.random.default_rng(0)
    sites, predicted = random.random((20_000, 3)), random.normal(size=(10, 20_000))
    tracemalloc.start()
    innovations = Innovations.of(predicted, predicted[0], np.ones(20_000), predicted[::-1])
    assert make(innovations, sites).change(predicted[:, :100], sites[:100]).any()
    assert tracemalloc.get_traced_memory()[1] < 60e6  # such a matrix has 3200e6 bytes
    tracemalloc.stop()


def test_many_sites_are_compared_in_districts():
    points = np.random.default_rng(0).random((4000, 3))
    districts = conflicts.districts(points)
    assert sorted(np.concatenate(districts)) == list(range(4000))
    assert [np.ptp(points[each, :2], axis=0).round(1).tolist() for each in districts] == [[0.5, 0.5]] * 4


@pytest.mark.parametrize(
    "analysis", [ScreenedGain.of, lambda innovations: LocalTransform(innovations, np.zeros((10, 3)), None)]
)
def test_correlation_spares_what_the_readings_say_nothing_of(analysis):
    random = np.random.default_rng(0)
    X = random.normal(size=(60, 500))
    innovations = Innovations.of(X[:, :10], np.ones(10), np.full(10, 0.3), random.normal(size=(60, 10)))
    after = X + analysis(innovations).change(X, np.zeros((500, 3)))
    assert after[:, :10].mean() == pytest.approx(1 / 1.09, abs=0.2)
    assert after[:, 10:].var(axis=0).mean() / X[:, 10:].var(axis=0).mean() > 0.91  # 0.85 without


def test_normal_scores_are_normal_and_can_be_undone():
    random = np.random.default_rng(0)
    sample = np.column_stack(
        [
            random.normal(size=900) + 6 * (random.random(900) < 0.3),
            random.lognormal(size=900),
            np.full(900, 4.0),
        ]
    )
    table = ScoreTable(sample)
    scores = table.scores(sample)
    np.testing.assert_allclose(
        scores[:, :2], stats.norm.ppf((stats.rankdata(sample[:, :2], axis=0) - 0.5) / 900), atol=0.06
    )
    assert not scores[:, 2].any()
    np.testing.assert_allclose(table.values(scores.copy()), sample, atol=1e-9)

    beyond = table.values(np.array([[-5.0] * 3, [5.0] * 3]))
    assert (beyond[0, :2] < sample[:, :2].min(axis=0)).all() and (
        beyond[1, :2] > sample[:, :2].max(axis=0)
    ).all()
    assert beyond[:, 2].tolist() == [4, 4]
    np.testing.assert_allclose(table.scores(beyond)[:, :2], [[-5, -5], [5, 5]])


@pytest.mark.parametrize("spread", [0, 0.01, 3])
def test_a_reading_keeps_its_weight_as_a_score(spread):
    random = np.random.default_rng(0)
    predicted = 10 + spread * random.normal(size=(4000, 1))
    scores, reading, error = readings_as_scores(
        predicted, np.array([10.5]), np.array([0.5]), random.normal(size=(4000, 1))
    )
    assert scores.std() / error == pytest.approx(spread / 0.5, rel=0.1, abs=1e-9)
    assert (reading - scores.mean()) / error == pytest.approx(1, abs=0.2)


def test_inflation_and_relaxation():
    slab = np.random.default_rng(0).normal(size=(30, 3))
    mean, deviation = slab.mean(axis=0), slab.std(axis=0)
    inflation.widen(slab, 1.5, deviation * [2, 1.2, 0.5])
    np.testing.assert_allclose(slab.std(axis=0) / deviation, [1.5, 1.2, 1])
    inflation.relax(slab, 2 * deviation, 0.5)
    np.testing.assert_allclose([slab.std(axis=0) / deviation, slab.mean(axis=0)], [[1.75, 1.6, 1.5], mean])


@pytest.mark.parametrize("misfit", [0.5, 40, 1e9])
def test_the_smoothers_steps_add_up_to_one(misfit):
    factors = variance_factors(misfit, 8)
    assert ((1 / factors).sum(), factors[0]) == pytest.approx((1, max(misfit, 8)))


@pytest.mark.parametrize("first", [0.5, 40, 3000, 1e7])
def test_the_steps_that_follow_the_misfit_add_up_to_one_and_end(first):
    """In a linear model the misfit falls as the inverse of the share that has been taken."""
    misfits, factors, step = [first], [], None
    while not (step and step.is_last):
        step = next_step(np.array(misfits), np.array(factors))
        factors.append(step.factor)
        misfits.append(1 + first / (1 + first * np.sum(1 / np.array(factors))))
    assert np.sum(1 / np.array(factors)) == pytest.approx(1)
    assert 4 <= len(factors) <= 16 and factors[0] >= first / 12
