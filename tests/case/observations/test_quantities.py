"""One contract for every kind of reading, and head differences from the case file to the report."""

import numpy as np
import pandas as pd
import pytest

from gwda_hpc import Results
from gwda_hpc.case.observations.quantities import kinds
from gwda_hpc.case.observations.quantities.base import Heads
from gwda_hpc.case.observations.quantities.head_difference import HeadDifference
from gwda_hpc.cli.score_table import format_scores
from gwda_hpc.ensemble.native import solver_of
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import InputError
from gwda_hpc.methods.misfit import Misfit
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.workflows.check import check
from gwda_hpc.workflows.cycle import cycle
from support import PLAIN, SITES, TWIN, Log, assert_same_results, changed, gwda, read_all

GRADIENT = {"name": "A to C", "site": "A", "minus": "C", "error": 0.005}
TWIN_WITH_GRADIENT = changed(TWIN, observations={"head_differences": [GRADIENT]})
# By key: what a case says under it, and the table KEY.csv. A new kind adds its example here.
EXAMPLES = {
    "heads": ("heads.csv", "time,A,B\n1,19.9,19.7\n2,19.85,19.6\n4,19.8,19.5\n"),
    "drawdowns": ("drawdowns.csv", "time,C\n1,0.3\n3,0.5\n"),
    "head_differences": (
        [GRADIENT | {"readings": "head_differences.csv"}],
        "time,difference (cm)\n1,20\n2.25,30\n5.5,40\n",
    ),
    "flows": ("flows.csv", "time,Q\n1,480\n2.5,470\n"),
    "stages": ("stages.csv", "time,S\n1,19.9\n"),
}
GAUGED = {
    "rivers": {
        "line": [[55, 80], [55, 0]],
        "width": 2,
        "leakance": 0.1,
        "routing": {"bed": [9.9, 9.8], "roughness": 0.03},
    },
    "observations": {
        "gauges": [{"name": "Q", "reads": "discharge", "error": 9}, {"name": "S", "reads": "stage"}]
    },
}


def measured(project, keys=("heads", "drawdowns", "head_differences"), **sections):
    """A case with the examples' readings of these kinds."""
    for key in keys:
        project.file(f"{key}.csv", EXAMPLES[key][1])
    return changed(changed(TWIN, twin=None, observations={key: EXAMPLES[key][0] for key in keys}), **sections)


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.name)
def test_a_kind_has_readings_here_and_its_derivatives_are_those_of_its_values(project, kind):
    case = project.load(measured(project, [kind.key], **GAUGED if kind.needs_own_sites else {}))
    quantity, own = next(
        each for each in case.sites.by_quantity(case.readings.kind) if isinstance(each[0], kind)
    )
    site, random = case.readings.site[own], np.random.default_rng(0)

    def simulate(now, initial):
        return quantity.simulate(
            Heads(lambda at: now[..., at], lambda at: initial[..., at], lambda at: now[..., at]), site
        )

    heads, change = (
        random.normal(20, 1, (2, 5, len(case.sites))),
        random.normal(0, 0.1, (2, 5, len(case.sites))),
    )
    assert simulate(*heads).shape == (5, len(own))
    assert simulate(*heads[:, :, None]).shape == (5, 1, len(own))
    assert (simulate(heads[0], change[1]) != simulate(*heads)).any() == kind.uses_initial_head
    if (derivatives := quantity.derivatives(site)) is not None:
        expected = sum(value * change[int(initial)][:, at] for at, value, initial in derivatives)
        np.testing.assert_allclose(simulate(*heads + change) - simulate(*heads), expected, atol=1e-12)


def test_a_difference_is_that_of_the_heads_between_steps_and_in_its_unit(project):
    results = project.run(measured(project, assimilation={"method": "none"}))
    heads = np.vstack([[20, 20, 20, 0], results["sites/open_loop_mean"]])
    np.testing.assert_allclose(heads[:, 3], heads[:, 0] - heads[:, 2], atol=1e-12)
    own = results["readings/site_index"] == 3
    np.testing.assert_allclose(results["readings/value"][own], [0.2, 0.3, 0.4])
    expected = np.interp([1, 2.25, 5.5], range(7), heads[:, 0] - heads[:, 2])
    np.testing.assert_allclose(results["readings/open_loop_mean"][own], expected)
    assert results["readings/error"][own].tolist() == [0.005] * 3
    assert results["readings/is_drawdown"].sum() == 2
    assert [results[f"sites/{name}"][3] for name in ("easting", "northing", "quantity")] == [70, 20, 2]


def test_a_difference_alone_gives_the_exact_kalman_update(project):
    """In a steady flow from a lake, the difference is the recharge times a constant."""
    steady = changed(
        PLAIN, wells=None, aquifer={"initial_head": None}, time={"steady": True, "end": None, "steps": None}
    )
    steady["observations"] = {"sites": SITES, "error": 1}
    (unit,) = np.diff(project.simulate(changed(steady, recharge={"rate": 1}))["sites/head"][0, [2, 0]])
    project.file("gradient.csv", f"site,value\nA to C,{0.003 * unit}\n")
    results = project.run(
        changed(
            steady,
            observations={"head_differences": [GRADIENT | {"readings": "gradient.csv", "error": 0.05}]},
            parameters={"recharge": {"transform": "none", "mean": 0.001, "variance": 1e-6}},
            assimilation={"method": "etkf"},
        )
    )
    prior, posterior = results["prior/recharge"], results["posterior/recharge"]
    share = 1 / (1 + 0.05**2 / (unit**2 * prior.var(ddof=1)))
    assert 0.2 < share < 0.9
    assert posterior.mean() == pytest.approx(prior.mean() + share * (0.003 - prior.mean()))
    assert posterior.var(ddof=1) == pytest.approx((1 - share) * prior.var(ddof=1))


@pytest.mark.parametrize(
    "assimilation",
    [
        {"method": "enkf", "localization": 200},
        {"method": "letkf", "localization": 200, "rotate": True},
        {"method": "enkf", "states": "rerun", "normal_score": True},
        {"method": "esmda", "iterations": 4, "localization": "none"},
        {"method": "ssc", "iterations": 2},
    ],
    ids=lambda each: " ".join(map(str, each.values())),
)
def test_every_method_fits_a_twins_differences(project, assimilation):
    case = changed(TWIN_WITH_GRADIENT, observations={"verify": ["A", "B", "C"]}, assimilation=assimilation)
    results = project.run(case)
    truth, own = results["sites/truth"], results["readings/site_index"] == 3
    np.testing.assert_allclose(results["readings/truth"][own], truth[:, 0] - truth[:, 2])
    fit = Results(project.out).scores()["quantities"]["head difference"]["readings"]["assimilated"]
    assert fit["count"] == 6
    assert fit["analysis"]["rmse"] < 0.5 * fit["open_loop"]["rmse"]


def test_the_adjoint_gradient_takes_every_kind(project, monkeypatch):
    case = project.load(measured(project, assimilation={"method": "ssc"}, solver={"batch": False}))
    misfit, values = Misfit(case, solver_of(case)), draw_prior(case, range(1))["conductivity"]
    change = 1e-4 * np.random.default_rng(0).standard_normal(values.shape)
    above, below = (misfit({"conductivity": values + sign * change})[0][0] for sign in (1, -1))
    assert (misfit({"conductivity": values})[1]["conductivity"] * change).sum() == pytest.approx(
        (above - below) / 2, rel=1e-4
    )
    monkeypatch.setattr(HeadDifference, "derivatives", lambda *_: None)
    with pytest.raises(InputError, match=r"cannot take observations\.head_differences"):
        project.run(measured(project, assimilation={"method": "ssc"}))


def test_split_members_on_two_ranks_and_rival_models(project):
    rivals = [{"name": "as given"}, {"name": "wet", "set": {"recharge": {"rate": 0.01}}}]
    expected = project.run(measured(project, models=rivals), out="one")
    gwda("run", project.path, "--out", project.out, "--set", "parallel.ranks_per_member=2", ranks=2)
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-5)
    assert list(Results(project.out).scores()["quantities"]) == ["head", "drawdown", "head difference"]


def test_scores_pictures_and_check_name_each_quantity(project):
    project.run(case := measured(project))
    results = Results(project.out)
    assert "3 assimilated head differences, m" in format_scores(results.scores())
    panels = results.hydrographs("A", "C", "A to C").axes[:3]
    assert [axes.get_ylabel() for axes in panels] == ["head (m)", "drawdown (m)", "head difference (m)"]
    assert [axes.yaxis_inverted() for axes in panels] == [False, True, False]
    lines = dict(check(project.load(case), 1))
    assert lines["site A to C"] == "A less C"
    assert "head difference 0.2 to 0.4, error 0.005" in lines["  A to C"]


def test_nights_forecast_a_difference_and_hold_it_to_a_threshold(project):
    named, spelt_out = {"site": "A to C"}, {"site": "A", "minus": "C"}
    thresholds = [{"name": f"steep {n}", "above": 0.35, **each} for n, each in enumerate([named, spelt_out])]
    case = measured(project, time={"steps": None, "step": 1}, forecast={"thresholds": thresholds})
    del case["observations"]["drawdowns"]
    for until in "36":
        cycle(project.write(case), [], project.out, until, None, Communicator.world(), Log())
    whole, last = project.run(case, out="whole"), read_all(project.out / "nights/6/results.nc")
    np.testing.assert_allclose(last["final/head"], whole["final/head"], rtol=1e-12)
    means = pd.read_csv(project.out / "forecast.csv").pivot(index="time", columns="site", values="mean")
    np.testing.assert_allclose(means["A to C"], means["A"] - means["C"], atol=1e-7)
    chances = read_all(project.out / "results.nc")["forecast/probability"]
    assert chances[0].tolist() == chances[1].tolist()
    assert chances.any()


@pytest.mark.parametrize(
    "table",
    ["time,B,A to C\n1,19.7,0.2\n2,19.6,\n", "time,site,head\n1,B,19.7\n1,A to C,0.2\n2,B,19.6\n"],
    ids=["wide", "long"],
)
def test_one_table_may_hold_heads_and_differences(project, table):
    project.file("all.csv", table)
    listed = {"heads": "all.csv", "head_differences": [GRADIENT | {"readings": "all.csv"}]}
    case = project.load(changed(TWIN, twin=None, observations=listed))
    assert (case.readings.kind.tolist(), case.readings.value.tolist()) == ([0, 1, 0], [19.7, 0.2, 19.6])
    assert not case.warnings  # A and C need no readings of their own
    assert (
        len(project.load(changed(TWIN, twin=None, observations=listed | {"exclude": ["a to c"]})).readings)
        == 2
    )


def test_heads_neither_bound_a_difference_nor_vouch_for_its_jump(project):
    rows = [
        f"{day},{20 + (day > 3)},{20 + (day > 3)},{20 + (day > 3)},{0.1 + (day > 3)}" for day in range(1, 5)
    ]
    project.file("all.csv", "\n".join(["time,A,B,C,A to C", *rows]))
    listed = {"heads": "all.csv", "head_differences": [GRADIENT | {"readings": "all.csv"}]}
    case = project.load(
        changed(TWIN, twin=None, observations=listed, quality={"range": [15, 25], "spike": 0.5})
    )
    assert case.readings.rejection.tolist() == [0] * 15 + [4]


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"head_differences": [GRADIENT | {"minus": "D"}]}, "head_differences.A to C: no site 'D'"),
        ({"head_differences": [GRADIENT | {"minus": "a"}]}, "one head for 'A' and 'a'"),
        ({"head_differences": [GRADIENT | {"name": "b"}]}, "two sites named 'b'"),
        ({"head_differences": [GRADIENT, GRADIENT | {"name": "X", "site": "A to C"}]}, "is no piezometer"),
        ({"exclude": ["C"]}, "observations.exclude leaves it out"),
        ({"heads": "wrong.csv"}, "'A to C' reads a head difference; name its table under"),
        ({"head_differences": [GRADIENT | {"readings": "level.csv"}]}, "holds heads"),
        (
            {"head_differences": [GRADIENT | {"readings": {"file": "level.csv", "site": "B"}}]},
            "cannot be 'B'",
        ),
    ],
)
def test_mistakes_are_named(project, observations, message):
    project.file("wrong.csv", "time,A,A to C\n1,20,0.1\n")
    project.file("level.csv", "time,head\n1,20\n")
    with pytest.raises(InputError, match=message):
        project.load(measured(project, observations=observations))


def test_a_twin_refuses_measured_differences(project):
    listed = {"head_differences": EXAMPLES["head_differences"][0]}
    with pytest.raises(InputError, match="head_differences: a twin makes its own"):
        project.load(changed(TWIN, observations=listed))


def test_a_rejected_value_spoils_no_mean_no_error_and_no_other_series(project):
    def readings(quality, **keys):
        observations = {"sites": SITES[:1], "error": 0.01, **keys}
        return project.load(changed(PLAIN, observations=observations, quality=quality)).readings

    heads = project.file("heads.csv", "time,A\n1,-50\n2,20\n3,19\n4,19.1\n")
    assert readings({"range": [0, 30]}, heads=heads, average=2).value.tolist() == [20, 19.05]
    assert readings({"range": [0, 30]}, heads=heads, relative_error=0.1).error[1:] == pytest.approx(
        [0.01, 0.1, 0.09]
    )
    drawdowns = project.file("drawdowns.csv", "time,A\n2.5,0.5\n3.5,1\n")
    both = readings({"range": [0, 30], "spike": 3}, heads=heads, drawdowns=drawdowns)
    assert np.count_nonzero(both.rejection) == 1
