import numpy as np
import pytest

from gwda_hpc.assimilation.enkf import stochastic_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.moments import offset_and_variance, shifted_sums
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.errors import RunError


@pytest.mark.parametrize("readings", [1, 5, 14, 20, 75])
def test_the_fast_analysis_equals_the_textbook_one(readings):
    random = np.random.default_rng(readings)
    X, H = 400 + random.normal(size=(20, 30)), random.normal(size=(readings, 30))
    error, noise = random.uniform(0.1, 2, readings), random.normal(size=(20, readings))
    y = H @ (400 + random.normal(size=30))

    C = np.cov(X.T)
    total = H @ C @ H.T + np.diag(error**2)
    gain = C @ H.T @ np.linalg.inv(total)
    innovations = y + error * (noise - noise.mean(axis=0)) - X @ H.T
    d = y - H @ X.mean(axis=0)

    analysis = stochastic_analysis(Innovations.of(X @ H.T, y, error, noise))
    np.testing.assert_allclose(analysis.change(X), innovations @ gain.T, atol=1e-8)
    assert analysis.chi_square == pytest.approx(d @ np.linalg.solve(total, d))


@pytest.mark.parametrize(
    "layout", [np.array, np.asfortranarray, lambda members: np.repeat(members, 2, axis=1)[:, ::2]]
)
@pytest.mark.parametrize("count", [2, 8, 19])
def test_moments_from_sums_in_any_layout(layout, count):
    members = 1e6 + np.random.default_rng(0).normal(size=(count, 13))
    offset, variance = offset_and_variance(shifted_sums(layout(members), np.full(13, 1e6)), count)
    np.testing.assert_allclose(offset, (members - 1e6).mean(axis=0))
    np.testing.assert_allclose(variance, members.var(axis=0, ddof=1))


def test_each_part_of_a_key_changes_the_stream():
    streams = [
        stream(1, "a"),
        stream(2, "a"),
        stream(1, "b"),
        stream(1, "a", cycle=1),
        stream(1, "a", member=1),
    ]
    draws = [each.random() for each in streams]
    assert len(set(draws)) == 5
    assert stream(1, "a").random() == draws[0]


def test_errors_too_small_for_the_arithmetic_are_refused():
    predicted = np.random.default_rng(0).normal(size=(5, 4))
    with pytest.raises(RunError, match="check the errors"):
        Innovations.of(predicted, np.zeros(4), np.full(4, 1e-9), predicted)
