"""Offsets, correlated errors and weights, against generalized least squares with the whole covariance of the errors."""

import shutil

import numpy as np
import pytest
from scipy import linalg

from gwda_hpc.assimilation.error_series import ErrorModel, ErrorSeries
from gwda_hpc.errors import InputError
from gwda_hpc.results.scores import read_scores
from small_field import CASE, HEADS
from strip import ERROR, MEAN, READINGS, VARIANCE, linear_case, posterior, response
from support import TWIN, changed, read_all

OFFSET, CORRELATED, MEMORY, WEIGHT = np.array([0.05, 0.2]), np.array([0.04, 0.1]), 3.0, np.array([1, 0.5])
LASTING = {
    "offset_error": OFFSET[0],
    "correlated_error": CORRELATED[0],
    "correlation_time": MEMORY,
    "groups": [{"name": "far", "sites": ["b*"], "offset_error": 0.2, "correlated_error": 0.1, "weight": 0.5}],
}
TIME, SITE = np.array(READINGS)[:, 0], np.array(READINGS)[:, 1].astype(int)
OF_THE_FIELD = {"offset_error": 0.1, "correlated_error": 0.05, "correlation_time": "3 d"}


def covariance(time=TIME, site=SITE, offset=OFFSET):
    lasting = offset[site] ** 2 + CORRELATED[site] ** 2 * np.exp(-abs(time - time[:, None]) / MEMORY)
    return lasting * (site == site[:, None]) + np.diag(ERROR[site] ** 2)


def test_readings_are_made_independent_as_by_the_cholesky_factor():
    random = np.random.default_rng(0)
    time, site = np.sort(random.uniform(0, 20, 40)), random.integers(2, size=40)
    predicted, values = random.normal(size=(3, 40)), random.normal(size=40)
    series = ErrorSeries.fresh(ErrorModel(OFFSET, CORRELATED, np.full(2, MEMORY), WEIGHT), 3)
    parts = [
        series.take(predicted[:, p], values[p], ERROR[site[p]], site[p], time[p], time[p] > 0)
        for p in (slice(15), slice(15, 40))
    ]
    found = (values - np.hstack([part[0] for part in parts])) / np.hstack([part[1] for part in parts])
    root = np.linalg.cholesky(covariance(time, site))
    np.testing.assert_allclose(found, linalg.solve_triangular(root, (values - predicted).T, lower=True).T)


def test_drawn_errors_have_that_covariance():
    model, random = ErrorModel(OFFSET, CORRELATED, np.full(2, MEMORY), WEIGHT), np.random.default_rng(0)
    drawn = np.array(
        [model.draw(SITE, TIME, random) + ERROR[SITE] * random.normal(size=6) for _ in range(4000)]
    )
    scale = np.sqrt(np.diag(covariance()))
    assert abs((np.cov(drawn.T) - covariance()) / np.outer(scale, scale)).max() < 0.06


@pytest.mark.parametrize("setting", ["rotate=true", "states=rerun", "steps_per_cycle=4"])
def test_the_etkf_is_exact_for_its_sample(project, setting):
    case = changed(linear_case(project, READINGS, 9), observations=LASTING)
    results = project.run(case, "assimilation.method=etkf", f"assimilation.{setting}")
    prior, members = results["prior/recharge"], results["posterior/recharge"]
    R = covariance() / WEIGHT[SITE]
    mean, spread = posterior(prior.mean(axis=0), np.cov(prior.T), response(READINGS), READINGS, R)
    np.testing.assert_allclose(members.mean(axis=0), mean, rtol=1e-7)
    np.testing.assert_allclose(np.cov(members.T), spread, rtol=1e-6)
    np.testing.assert_allclose(results["readings/error"], np.sqrt(np.diag(covariance())))


@pytest.mark.parametrize("method", ["enkf", "esmda"])
def test_the_recharge_and_the_offsets_are_those_of_the_exact_posterior(project, method):
    errors = changed(LASTING, groups=[changed(LASTING["groups"][0], weight=None)])
    results = project.run(
        changed(linear_case(project, READINGS, 3000), observations=errors), f"assimilation.method={method}"
    )
    G = np.hstack([response(READINGS), np.identity(2)[SITE]])
    mean, spread = posterior(
        np.append(MEAN, [0, 0]), np.diag([*VARIANCE, *OFFSET**2]), G, READINGS, covariance(offset=np.zeros(2))
    )
    members, deviation = results["posterior/recharge"], np.sqrt(np.diag(spread))
    assert abs((np.append(members.mean(axis=0), results["sites/offset_mean"]) - mean) / deviation).max() < 0.1
    np.testing.assert_allclose(
        np.append(members.std(axis=0), results["sites/offset_sd"]), deviation, rtol=0.06
    )
    assert read_scores(project.out)["offsets"]["B"]["sd"] == results["sites/offset_sd"][1]


@pytest.mark.parametrize("method", ["enkf", "esmda", "ssc"])
def test_a_weight_divides_the_variance(field, method):
    def members(**group):
        groups = [{"name": "some", "sites": ["A", "C"], **group}]
        keys = f"assimilation.method={method}", "assimilation.iterations=2", "ensemble.members=8"
        return read_all(field.run(*keys, observations={"groups": groups}) / "results.nc")[
            "posterior/conductivity"
        ]

    np.testing.assert_allclose(members(weight=0.25), members(error=0.1), rtol=1e-6)
    assert not np.allclose(members(weight=0.25), members(weight=1), rtol=1e-2)


def test_a_logger_does_not_outvote_the_hand_readings(project):
    """The logger at A reads 0.1 m too high, 300 times. B is read six times."""
    times = np.linspace(0.02, 6, 300)
    layout = [*((time, 0, 0) for time in times), *((time, 1, 0) for time in range(1, 7))]
    heads = 20 + response(layout) @ MEAN
    readings = [
        (time, site, head + 0.1 * (site == 0)) for (time, site, _), head in zip(layout, heads, strict=True)
    ]

    def miss(**errors):
        groups = [{"name": "loggers", "sites": ["A"], **errors}] * bool(errors)
        case = changed(linear_case(project, readings, 50), observations={"groups": groups})
        return abs(project.run(case, "assimilation.method=esmda")["sites/analysis_mean"][-1, 1] - heads[-1])

    plain = miss()
    for errors in {"offset_error": 0.1}, {"correlated_error": 0.1, "correlation_time": 30}, {"weight": 0.001}:
        assert miss(**errors) < plain / 2, errors


def test_a_twin_draws_them(project):
    results = project.run(changed(TWIN, observations={"offset_error": 1.0, "error": 0.01}))
    errors = (results["readings/value"] - results["readings/truth"]).reshape(-1, 3)
    assert errors.std(axis=0).max() < 0.03 and abs(errors).max() > 0.3
    assert abs((results["sites/offset_mean"] - errors.mean(axis=0)) / results["sites/offset_sd"]).max() < 3.5


@pytest.mark.parametrize("loses_state", [False, True])
def test_nights_equal_one_run(field, loses_state):
    live = field.night(4, observations=OF_THE_FIELD)
    if loses_state:
        shutil.rmtree(live / "nights/2024-01-05/state")
    field.night(9, observations=OF_THE_FIELD)
    field.assert_nights_equal(9, observations=OF_THE_FIELD)


def test_offsets_stay_with_their_sites_when_the_list_changes(field):
    field.readings(HEADS + np.array([0, 0.3, 0, -0.2, 0]))
    keys, sites = ["assimilation.method=etkf"], CASE["observations"]["sites"]
    for out, later in ("same", sites), ("turned", [{"name": "new", "x": 75, "y": 75}, *sites[::-1]]):
        field.night(6, *keys, out=out, observations=OF_THE_FIELD)
        field.night(7, *keys, out=out, observations=OF_THE_FIELD | {"sites": later})
    same, turned = (
        read_all(field.folder / out / "nights/2024-01-08/results.nc") for out in ("same", "turned")
    )
    np.testing.assert_allclose(turned["sites/offset_mean"], [0, *same["sites/offset_mean"][::-1]], atol=1e-8)
    assert same["sites/offset_mean"][1] > 0.1


def test_errors_can_be_added_and_restated_between_nights(field):
    field.night(3)
    for until, offset in (4, 0.01), (5, 1.0):
        field.night(until, observations={"offset_error": offset})
    assert read_all(field.folder / "live/nights/2024-01-06/results.nc")["sites/offset_sd"].min() > 0.04


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"correlated_error": 0.1}, "site 'A' has a correlated_error, but no correlation_time"),
        ({"groups": [{"name": "g", "sites": ["Z*"], "weight": 2}]}, r"groups.g: no site 'Z\*'"),
        ({"groups": [{"name": "g", "sites": ["A"]}]}, "give the group an error or a weight"),
        (
            {"groups": [{"name": n, "sites": ["*"], "weight": 2} for n in "gh"]},
            "'A' is in the group 'g' already",
        ),
        ({"offset_error": 0.1, "drawdowns": "later.csv"}, "read as two quantities"),
    ],
)
def test_bad_errors_are_refused(field, observations, message):
    (field.folder / "later.csv").write_text("time,A\n2024-01-02 12:00,0.1\n")
    with pytest.raises(InputError, match=message):
        field.run(observations=observations)


def test_a_table_gives_weights_only_if_it_is_told_to(field):
    field.project.file("sites.csv", "name,x,y,weight,offset_error (cm)\nA,125,75,0.5,10\nB,225,325,,\n")
    field.series("two.csv", A={1: 20.1}, B={1: 20.2})

    def load(sites):
        return field.project.load(
            changed(CASE, observations={"sites": sites, "heads": "two.csv", "verify": None})
        )

    unasked, asked = load("sites.csv"), load({"file": "sites.csv", "columns": {"weight": "weight"}})
    assert "its weights are not used" in unasked.warnings[0] and not asked.warnings
    assert (unasked.sites.errors.weight.tolist(), asked.sites.errors.weight.tolist()) == ([1, 1], [0.5, 1])
    assert asked.sites.errors.offset.tolist() == [0.1, 0]


@pytest.mark.parametrize("method", ["enkf", "esmda"])
def test_a_site_in_conflict_teaches_no_offset(field, method):
    """Its datum is mended after the sixth day."""
    field.readings(HEADS - np.outer(np.arange(len(HEADS)) < 6, [0, 2, 0, 0, 0]))
    keys = f"assimilation.method={method}", "assimilation.localization=auto"
    results = read_all(field.run(*keys, observations={"offset_error": 0.05}) / "results.nc")
    assert (results["readings/trust"] < 1).reshape(-1, 5)[:, 1].tolist() == [True] * 6 + [False] * 6
    assert abs(results["sites/offset_mean"]).max() < 0.1 and "held back" not in field.log.text


def test_a_known_offset_counts_against_persistence(field):
    field.readings(HEADS + np.array([0, 0.4, 0, -0.4, 0]))
    out = field.run(
        "assimilation.localization=auto",
        "parameters.conductivity.variance=0.02",
        observations={"offset_error": 0.4},
    )
    scores = read_scores(out)
    assert scores["persistence"]["forecast"]["aae"] < scores["readings"]["assimilated"]["forecast"]["aae"] / 2
