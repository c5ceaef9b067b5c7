import gstools
import numpy as np
import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.geostat.conditioning import Conditioning
from gwda_hpc.geostat.covariance import Covariance, correlation_at, lengths_per_range
from gwda_hpc.geostat.gaussian import TOLERANCE, GaussianField

PEERS = {
    "spherical": (gstools.Spherical, {}),
    "exponential": (gstools.Exponential, {}),
    "gaussian": (gstools.Gaussian, {"rescale": 1}),
    "matern": (gstools.Matern, {"nu": 1.5, "rescale": np.sqrt(2)}),
}


def peer_matrix(covariance, points):
    kind, options = PEERS[covariance.model]
    angles = np.radians([covariance.angle, covariance.dip, 0])
    if covariance.dip and covariance.angle:  # GSTools turns about fixed axes, so turn the points first
        cos, sin = np.cos(angles[0]), np.sin(angles[0])
        points, angles[0] = points @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]], 0
    model = kind(dim=3, len_scale=list(covariance.lengths), angles=angles, **options)
    return model.cov_spatial((points[:, None] - points).reshape(-1, 3).T).reshape(len(points), -1)


def lattice(*counts):
    return np.indices(counts, dtype=float).reshape(3, -1).T


def field_on(points, covariance):
    return GaussianField(covariance, points, np.ones(3), points[0])


@pytest.mark.parametrize("model", PEERS)
@pytest.mark.parametrize(("angle", "dip"), [(0, 0), (291, 0), (0, 20), (35, 20)])
def test_correlations_match_gstools(model, angle, dip):
    points = np.random.default_rng(0).uniform(0, 6, (30, 3))
    covariance = Covariance(model, (7, 4, 2), angle, dip)
    np.testing.assert_allclose(covariance.between(points, points), peer_matrix(covariance, points), atol=1e-9)


def test_ranges():
    assert lengths_per_range("exponential", 1) == pytest.approx(3, rel=1e-4)
    assert lengths_per_range("gaussian", 1) == pytest.approx(np.sqrt(3), rel=1e-4)
    assert correlation_at(np.array(lengths_per_range("matern", 2.5)), "matern", 2.5) == pytest.approx(
        np.exp(-3), 1e-3
    )


class Impulses:
    """In place of noise, so that the draws are the columns of the field's square root."""

    def __init__(self):
        self.count = 0

    def standard_normal(self, shape):
        impulse = np.zeros(shape)
        impulse.flat[self.count] = 1
        self.count, self.size = self.count + 1, impulse.size
        return impulse


@pytest.mark.parametrize("model", PEERS)
@pytest.mark.parametrize(
    ("counts", "lengths", "dip"),
    [((14, 9, 1), (4, 1.5, 1), 0), ((6, 5, 1), (9, 6, 1), 0), ((5, 4, 3), (2, 1.5, 1), 25)],
    ids=["2-D", "range beyond the grid", "3-D"],
)
def test_the_covariance_is_right_at_every_lag(model, counts, lengths, dip):
    points, covariance = lattice(*counts), Covariance(model, lengths, angle=30, dip=dip)
    field, impulses = field_on(points, covariance), Impulses()
    first = field.draw(impulses)
    root = np.array([first, *(field.draw(impulses) for _ in range(impulses.size - 1))])
    np.testing.assert_allclose(root.T @ root, peer_matrix(covariance, points), atol=TOLERANCE)


def test_draws_have_the_covariance_with_a_nugget():
    points, covariance = lattice(8, 6, 1), Covariance("spherical", (6, 3, 1), angle=60, nugget=0.3)
    field, random = field_on(points, covariance), np.random.default_rng(1)
    draws = np.array([field.draw(random) for _ in range(8000)])
    expected = 0.7 * peer_matrix(covariance, points) + 0.3 * np.identity(len(points))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.06)
    np.testing.assert_allclose(draws.mean(axis=0), 0, atol=0.05)


@pytest.mark.parametrize("error", [0, 0.5])
def test_conditioned_fields_have_the_kriging_mean_and_variance(error):
    points, covariance = lattice(10, 8, 1), Covariance("exponential", (4, 4, 4))
    measured, values = np.array([3, 37, 38, 70]), np.array([1.2, -0.8, -0.3, 0.4])
    field, random = field_on(points, covariance), np.random.default_rng(2)
    draws = np.array([field.draw(random) for _ in range(6000)])
    Conditioning(covariance, points, measured, values, np.full(4, error)).apply(
        draws, random.normal(size=(6000, 4))
    )

    model = gstools.Exponential(dim=3, len_scale=4)
    mean, variance = gstools.krige.Simple(model, points[measured].T, values, cond_err=error**2)(points.T)
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=0.05)
    np.testing.assert_allclose(draws.var(axis=0), variance, atol=1e-9, rtol=0.08)


def test_impossible_fields_are_refused():
    covariance = Covariance("gaussian", (4, 4, 4))
    with pytest.raises(InputError, match="too close together"):
        Conditioning(covariance, lattice(3, 1, 1), np.array([1, 1]), np.array([0.0, 1]), np.zeros(2))
    with pytest.raises(InputError, match="resolution"):
        field_on(np.array([[0, 0, 0], [1e5, 1e5, 0]]), covariance)
