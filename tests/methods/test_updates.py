"""Every method and localization moves a field as far as the exact posterior does, in a run of a linear aquifer."""

import numpy as np
import pytest

from strip import CELLS, ERROR, READINGS, linear_case, posterior, response
from support import changed

MEAN, DEVIATION, LENGTH = 5e-4, 1e-3, 40
FIELD = {
    "zones": None,
    "mean": MEAN,
    "variance": DEVIATION**2,
    "covariance": {"model": "exponential", "length": LENGTH},
}
WAYS = [
    *(
        (method, localization)
        for method in ("enkf", "etkf", "esmda")
        for localization in ("none", 600, "correlation", "auto")
    ),
    ("letkf", 600),
    ("esmda", None),
]


def exact():
    x = 10 * np.arange(CELLS)
    covariance = DEVIATION**2 * np.exp(-abs(x - x[:, None]) / LENGTH)
    R = np.diag(ERROR[[site for _, site, _ in READINGS]] ** 2)
    return posterior(np.full(CELLS, MEAN), covariance, response(READINGS, np.arange(CELLS)), READINGS, R)


def run(project, members, **settings):
    case = changed(
        linear_case(project, READINGS, members), parameters={"recharge": FIELD}, assimilation=settings
    )
    results = project.run(case)
    return results, results["posterior/recharge"].reshape(members, CELLS)


@pytest.mark.parametrize(("method", "localization"), WAYS)
def test_the_field_is_that_of_the_exact_posterior(project, method, localization):
    results, members = run(project, 800, method=method, localization=localization)
    mean, covariance = exact()
    moved, found = mean - MEAN, members.mean(axis=0) - MEAN
    assert found @ moved / (moved @ moved) == pytest.approx(1, abs=0.06)
    assert members.std(axis=0) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.15)
    # What the readings see is known far better than any one cell.
    seen = response(READINGS, np.arange(CELLS)).sum(axis=0)
    assert (members @ seen).std() == pytest.approx(np.sqrt(seen @ covariance @ seen), rel=0.15)
    if method == "esmda":
        assert np.nansum(1 / results["iterations/variance_factor"]) == pytest.approx(1)


def test_self_calibration_moves_the_field_as_far(project):
    """One move, so that no later one can make up for it."""
    _, members = run(project, 48, method="ssc", iterations=1, ssc={"master_blocks": 12, "target": 1e-3})
    moved = exact()[0] - MEAN
    assert (members.mean(axis=0) - MEAN) @ moved / (moved @ moved) == pytest.approx(1, abs=0.15)
