"""The members' water budgets, and a plan's difference from the forecast as it stands."""

import csv
import tomllib

import numpy as np
import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.examples import __file__ as examples
from support import ROOT, changed, gwda, read_all

BASEFLOW = tomllib.loads((ROOT / examples).with_name("baseflow.toml").read_text())
# With a steady start and no storage to speak of, the creek gives the recharge less what the well takes.
QUICK = changed(BASEFLOW, aquifer={"specific_yield": 1e-6}, time={"end": 60}, ensemble={"members": 12})
QUICK["wells"][0]["skin"] = -4  # so that every member can give the rate
AREA = 4000 * 3000


def term(results, name):
    return results["budget_term"].tolist().index(name.encode())


def test_one_gauge_parts_recharge_from_conductivity_and_bounds_the_depletion(project):
    alone = project.run(changed(BASEFLOW, observations={"gauges": None}), out="heads")
    gauged = project.run(BASEFLOW)
    assert np.corrcoef(np.log([alone["posterior/recharge"], alone["posterior/conductivity"]]))[0, 1] > 0.98
    for name in "recharge", "conductivity":
        wide, narrow = (np.log(each[f"posterior/{name}"]) for each in (alone, gauged))
        assert narrow.std() < wide.std() / 5
        assert abs(narrow.mean() - np.log(gauged[f"truth/{name}"])) < 3 * narrow.std()

    project.predict("forecast", BASEFLOW, project.out)
    plan = read_all(project.folder / "forecast/plans/pumping/results.nc")
    (low, _, high), truth = plan["difference/sites"][:, -1, -1], plan["difference/truth"][-1, -1]
    assert -1500 < low < truth < high < -500
    assert high - low < np.ptp(plan["forecast/members"][:, -1, -1]) / 5


def test_each_members_budget_holds_its_own_recharge(project):
    zones = project.file("zones.npy", np.tile(1.0 + (np.arange(40) >= 10), (30, 1)))
    case = changed(
        QUICK, budget={"zones": zones, "every": 1}, assimilation={"method": "none", "open_loop": None}
    )
    results = project.run(case)
    recharged = results["prior/recharge"][:, None, None] * AREA * np.ones((2, 1)) * [1, 0.25, 0.75]
    np.testing.assert_allclose(results["budgets/inflow"][..., term(results, "recharge")], recharged)
    median = -results["budgets/net_quantiles"][1, :, 0, term(results, "creek")]
    np.testing.assert_allclose(median, np.median(recharged[:, 0, 0]), rtol=1e-4)


@pytest.mark.parametrize("ranks", [None, 3])
def test_in_the_end_a_well_takes_all_its_water_from_the_creek(project, ranks):
    gwda("forecast", project.write(QUICK), "--out", project.out, ranks=ranks)
    base, plan = (read_all(folder / "results.nc") for folder in (project.out, project.out / "plans/pumping"))
    np.testing.assert_allclose(plan["difference/members"][:, -1, -1], -1500, rtol=1e-3)
    np.testing.assert_allclose(plan["difference/budget"][:, -1, 0, term(plan, "creek")], 1500, rtol=1e-3)
    drawn = np.quantile(plan["final/head"] - base["final/head"], [0.05, 0.5, 0.95], axis=0)
    np.testing.assert_allclose(plan["difference/final_head"], drawn, atol=0.05 * abs(drawn).max())
    with (project.out / "plans/pumping/difference.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["q50"]) == pytest.approx(-1500, rel=1e-3)


def test_the_chance_of_a_low_flow_is_the_share_of_members_below_it(project):
    thresholds = [{"name": "low flow", "site": "outlet", "below": 5000}]
    results = project.predict("forecast", changed(QUICK, forecast={"thresholds": thresholds, "plans": None}))
    expected = np.mean(results["prior/recharge"] * AREA < 5000)
    assert 0 < expected < 1
    with (project.folder / "forecast/thresholds.csv").open() as file:
        assert float(list(csv.reader(file))[-1][3]) == pytest.approx(expected, abs=1e-4)


def test_a_mixtures_depletion_lies_between_those_of_its_models(project):
    models = [{"name": "quick"}, {"name": "slow", "set": {"aquifer.specific_yield": 0.2}}]
    project.predict("forecast", QUICK | {"models": models})
    plan = read_all(project.folder / "forecast/plans/pumping/results.nc")
    low, _, high = plan["difference/sites"][:, -1, -1]
    assert low == pytest.approx(-1500, rel=1e-3) and -500 < high <= 0
    assert plan["difference/budget"][-1, -1, 0, term(plan, "creek")] == pytest.approx(1500, rel=1e-3)


def test_a_plan_may_cut_an_uncertain_inflow_off(project):
    case = changed(
        QUICK, parameters={"inflow": {"transform": "ln", "multiplier": True, "mean": 0, "variance": 0.1}}
    )
    case["rivers"][0]["routing"]["inflow"] = 2000
    case["forecast"]["plans"] = [{"name": "dry", "set": {"rivers.creek.routing.inflow": 0}}]
    inflow = 2000 * project.predict("forecast", case)["prior/inflow"]
    plan = read_all(project.folder / "forecast/plans/dry/results.nc")
    np.testing.assert_allclose(plan["difference/members"][:, -1, -1], -inflow, rtol=1e-3)


def test_a_plan_that_asks_too_much_of_a_well_draws_a_warning(project):
    plans = [{"name": "greedy", "set": {"wells.new.rate": -1e6}}]
    done = gwda(
        "forecast", project.write(changed(QUICK, forecast={"plans": plans})), "--out", project.out, ranks=2
    )
    assert done.stderr.count("keeps a well from its rate: new in 12") == 1


def test_a_plan_cannot_have_zones_of_its_own(project):
    plans = [{"name": "zoned", "set": {"budget.zones": "layers"}}]
    with pytest.raises(InputError, match=r"budget\.zones must be those"):
        project.predict("forecast", changed(QUICK, forecast={"plans": plans}))
