import tomllib

import gstools
import numpy as np
import pytest

from gwda_hpc.examples.fields import csv
from gwda_hpc.examples.multimodel import BOREHOLES
from gwda_hpc.geostat.variogram import MODELS, fit_model, left_out
from support import TWIN, changed, gwda


def sample(model, count=300, seed=0):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (count, 2))
    covariance = model.covariance(np.linalg.norm(points[:, None] - points, axis=-1)) + (
        model.nugget + 1e-8
    ) * np.identity(count)
    return points, 3 + np.linalg.cholesky(covariance) @ random.standard_normal(count), covariance


def test_leaving_one_out_equals_kriging_each_point():
    model = gstools.Exponential(dim=2, len_scale=20)
    points, values, covariance = sample(model, 15)
    errors, variances, _ = left_out(covariance, values)
    for row in range(15):
        others = np.arange(15) != row
        estimate, variance = gstools.krige.Ordinary(model, points[others].T, values[others])(points[[row]].T)
        assert (errors[row], variances[row]) == pytest.approx(
            (values[row] - estimate[0], variance[0]), abs=1e-5
        )


@pytest.mark.parametrize(
    ("name", "model", "length"),
    [
        ("exponential", gstools.Exponential(dim=2, var=0.5, len_scale=5), 5),
        ("gaussian", gstools.Gaussian(dim=2, var=0.5, len_scale=7, rescale=1), 7),
        ("spherical", gstools.Spherical(dim=2, var=0.5, len_scale=15), 15),
    ],
)
def test_a_known_model_is_recovered(name, model, length):
    samples = [sample(model, 300, seed)[:2] for seed in range(3)]
    fits = [fit_model(*each, name) for each in samples]
    assert np.median([(fit.sill, fit.length) for fit in fits], axis=0) == pytest.approx(
        (0.5, length), rel=0.35
    )
    # The two rough models are alike at the short lags that kriging uses; the smooth one is always told from them.
    best = min((fit_model(*samples[0], each) for each in MODELS), key=lambda fit: fit.kic)
    assert (best.model == "gaussian") == (name == "gaussian")


def test_a_nugget_is_recovered():
    points, values, _ = sample(gstools.Gaussian(dim=2, var=0.7, nugget=0.3, len_scale=12, rescale=1), 200)
    fit = fit_model(points, values, "gaussian", with_nugget=True)
    assert fit.sill * fit.nugget == pytest.approx(0.3, rel=0.25)


def test_the_papers_table_gets_both_warnings_and_lines_that_load(project):
    rows = [
        (name, x, 422110.54 if name == "BH15" else y, ["Upper", "Bottom"][layer - 1], k)
        for name, (x, y, layer, k) in BOREHOLES.items()
    ]
    words = (
        "variogram",
        project.folder / project.file("k.csv", csv("Well No.,x,y,Layer,K (m/d)", rows)),
        "--plot",
        project.folder / "v.png",
    )
    done = gwda(*words, "--layer", "upper")
    assert "line 12: (339219.97, 422110.54) is far from all other points" in done.stderr
    assert "do not identify the length of the exponential model" in done.stderr
    assert done.stdout.startswith("10 points") and (project.folder / "v.png").read_bytes().startswith(
        b"\x89PNG"
    )
    lines = tomllib.loads(done.stdout[done.stdout.index("#") :])
    assert (
        "field"
        in project.load(
            changed(TWIN, parameters=None) | {"parameters": {"conductivity": lines}},
            "parameters.conductivity.covariance.length=30",
        )
        .parameters[0]
        .prior.description
    )
    assert "exists" in gwda(*words, status=2).stderr
    assert "3 points are left" in gwda(*words, "--force", "--layer", "bottom", status=2).stderr
