"""A plan, a forecast's forcing or a --set takes effect, or is refused before any work."""

import numpy as np
import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.workflows.check import check
from small_field import CASE, DAYS, LOW, PUMP, day, files, status, table
from support import changed, gwda, read_all

LATER = {"time": {"start": day(DAYS), "end": day(DAYS + 4)}, "observations": {"heads": None}}


def planned(*plans, **forecast):
    return {
        "thresholds": [LOW],
        "plans": [{"name": f"p{n}", "set": each} for n, each in enumerate(plans)],
        **forecast,
    }


def heads(folder, plan=None):
    return read_all((folder if plan is None else folder / f"plans/p{plan}") / "results.nc")["final/head"]


def tonights(live):
    return live / "nights" / str(day(DAYS)) / "forecast"


def test_a_nights_plan_takes_its_series_from_a_file(field):
    field.series("off.csv", rate={0: -900, DAYS: 0})
    field.series("from tonight.csv", rate={DAYS: 0})
    plans = (
        {"wells.pump.rate": 0},
        {"wells.pump.rate": "off.csv"},
        {"wells[0].rate": {"file": "from tonight.csv"}},
        {"wells": [PUMP | {"rate": "off.csv"}]},
    )
    live = field.night(DAYS, forecast=planned(*plans))
    assert [row["probability"] for row in table(live / "plans.csv")] == ["1", "0", "0", "0", "0"]
    for plan in 1, 2, 3:
        np.testing.assert_allclose(heads(tonights(live), plan), heads(tonights(live), 0))


def test_only_the_planned_boundary_sees_the_future_of_a_shared_table(field):
    field.series("both.csv", pump={0: -100, DAYS: 0}, other={0: -200, DAYS: -5000}, less={0: -100, DAYS: -30})
    wells = [PUMP | {"rate": {"file": "both.csv"}}, {"name": "other", "x": 130, "y": 320, "rate": "both.csv"}]
    plans = (
        {"wells.pump.rate": 0},
        {"wells.pump.rate": "both.csv"},
        {"wells.pump": ""},
        {"wells.pump.rate": -30},
        {"wells.pump.rate.columns": {"value": "less"}},
    )
    found = tonights(
        field.night(DAYS, wells=wells, forecast=planned(*plans, forcing={"wells.0.rate.file": "both.csv"}))
    )
    for plan, like in (None, 0), (1, 0), (2, 0), (4, 3):
        np.testing.assert_allclose(heads(found, plan), heads(found, like))


def test_a_plan_comes_after_the_forcing_however_it_is_spelt(field):
    source = field.run()
    field.series("many.csv", a={0: -1200}, b={0: -600})
    expected = heads(field.predict(source, "wells.pump.rate=0", out="edited", **LATER))
    plans = (
        {"wells.0.rate": 0},
        {"wells[0].rate": 0},
        {"wells.pump": PUMP | {"rate": 0}},
        {"wells": []},
        {"forecast.forcing": {"wells.0.rate": 0}},
    )
    for value in -1200, {"file": "many.csv", "ensemble": True}:
        found = field.predict(source, **LATER, forecast=planned(*plans, forcing={"wells.pump.rate": value}))
        assert abs(heads(found) - expected).max() > 1
        for plan in range(len(plans)):
            np.testing.assert_allclose(heads(found, plan), expected)


def test_traces_are_matched_by_name_and_all_are_used(field):
    """The case says two members, but the run has twenty."""
    source, rates, levels = field.run(), [0, -300, -600], [19, 20, 21]
    field.series("rates.csv", **{name: {0: rate} for name, rate in zip("abc", rates, strict=True)})
    field.series("levels.csv", **{name: {0: levels["abc".index(name)]} for name in "cab"})
    files_by_key = {"wells.pump.rate": "rates.csv", "fixed_heads.lake.head": "levels.csv"}
    plans = [dict(zip(files_by_key, pair, strict=True)) for pair in zip(rates, levels, strict=True)]
    plans.append({key: {"file": file, "ensemble": True} for key, file in files_by_key.items()})
    found = field.predict(source, **LATER, forecast=planned(*plans), ensemble={"members": 2})
    for trace in range(3):
        np.testing.assert_allclose(heads(found, 3)[trace::3], heads(found, trace)[trace::3])


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"wells.pmp.rate": 0}, "no entry 'pmp'"),
        ({"wells.pump.rate": "absent.csv"}, "absent.csv"),
        ({"parameters.recharge.mean": -2}, "parameters.recharge.mean has no effect"),
        (
            {"wells.pump.rate": 0, "parameters.conductivity.covariance.length": 9},
            "covariance.length has no effect",
        ),
        (
            {"parameters.recharge": {"transform": "log10", "mean": -3.1, "variance": 1}},
            "variance has no effect",
        ),
        ({"aquifer.conductivity": 50}, "parameters.conductivity sets it in every cell"),
        ({"aquifer.initial_head": 25}, "aquifer.initial_head has no effect"),
        ({"ensemble.members": 200}, "ensemble.members has no effect"),
        ({"assimilation.inflation": 2}, "assimilation.inflation has no effect"),
        ({"operation.forecast_days": 2}, "operation.forecast_days has no effect"),
        ({"parameters.recharge": "", "recharge": {"rate": 0}}, "recharge"),
        ({"wells.pump.rate": 0, "wells.0.rate": -5}, "wells.pump.rate has no effect, since wells.0.rate"),
        ({"grid.refine": [2, 2, 1]}, "grid"),
        ({"forecast.thresholds.low.site": "Z"}, "no site 'Z'"),
        ({"parallel.ranks_per_member": 2}, "parallel.ranks_per_member"),
    ],
)
def test_a_plan_that_cannot_take_effect_is_refused_before_any_work(field, keys, named):
    live = field.night(4)
    source, before = live / "nights" / str(day(4)), files(live)
    later = {"time": {"start": day(4)}, "forecast": planned({"wells.pump.rate": 0}, keys)}
    with pytest.raises(InputError, match=f"forecast.plans.p1: .*{named}"):
        field.predict(source, **later)
    assert not (field.folder / "forecast").exists()
    with pytest.raises(InputError, match=f"forecast.plans.p1: .*{named}"):
        field.night(6, forecast=later["forecast"])
    assert files(live) | {"status.json": b""} == before | {"status.json": b""}
    assert status(live)["state"] == "failed"


def test_a_plan_on_a_prior_that_is_still_drawn_equals_the_edited_case(field):
    drifting = {"recharge": {"correlation_time": 2}}
    for source, parameters in (None, {}), (field.run(parameters=drifting), drifting):
        found = field.predict(
            source, **LATER, parameters=parameters, forecast=planned({"parameters.recharge.mean": -2})
        )
        edited = field.predict(
            source, "parameters.recharge.mean=-2", out="edited", **LATER, parameters=parameters
        )
        np.testing.assert_allclose(heads(found, 0), heads(edited))
        assert abs(heads(found, 0) - heads(found)).max() > 0.5


@pytest.mark.parametrize(
    ("key", "sections"),
    [
        ("parameters.recharge.mean=-3.2", {}),
        ("ensemble.members=8", {}),
        ("aquifer.initial_head=20", {}),
        ("wells.0.rate=-100", {"forecast": {"forcing": {"wells.pump.rate": -1200}}}),
    ],
)
def test_a_set_that_cannot_reach_the_members_is_refused_unless_their_run_had_it(field, key, sections):
    with pytest.raises(InputError, match=r"--set \S+ has no effect"):
        field.predict(field.run(), key, **LATER, **sections)
    field.predict(field.run(key), key, **LATER, **sections)


def test_a_parameter_must_mean_what_it_meant_in_its_run(field):
    factor = {"transform": "ln", "mean": 0, "variance": 0.01, "multiplier": True}
    wells = [PUMP, {"name": "other", "x": 130, "y": 320, "rate": -10}]
    source = field.run(parameters={"f": factor | {"property": "rate"}})
    for keys, named in (
        ({"property": "specific_storage"}, "property"),
        ({"property": "rate", "boundary": "other"}, "boundary"),
    ):
        with pytest.raises(InputError, match=f"parameters.f: {named} is"):
            field.predict(source, **LATER, wells=wells, parameters={"f": factor | keys})
    on_rate = {"f": factor | {"property": "rate"}}
    field.predict(source, **LATER, wells=[PUMP | {"name": "renamed"}], parameters=on_rate)
    with pytest.raises(InputError, match=r'parameters\.f: boundary is "other", but was "pump"'):
        field.predict(source, **LATER, wells=wells[1:], parameters=on_rate)


def test_new_zones_under_conditioned_members_draw_a_warning(field):
    zoned, warning = {"parameters": {"recharge": {"zones": "z.npy"}}}, "parameters.recharge.zones has changed"
    zones = 1 + np.arange(80).reshape(8, 10) // 40
    field.project.file("z.npy", zones)
    source = field.run(**zoned)
    field.night(2, **zoned)
    for until, is_changed in (3, False), (4, True):
        field.project.file("z.npy", zones[::-1] if is_changed else zones)
        field.predict(source, **LATER, **zoned)
        assert (warning in field.log.text) == is_changed
        field.night(until, **zoned)
        assert (warning in field.log.text) == is_changed


def test_a_dotted_key_without_quotes_draws_a_warning(field):
    plan = {"aquifer": {"specific_storage": 0.01, "initial_head": "steady"}}
    field.predict(None, **LATER, aquifer={"horizontal_anisotropy": 3}, forecast=planned(plan))
    assert (
        "plans.p0: the table replaces all of [aquifer], and so removes aquifer.horizontal_a" in field.log.text
    )


def test_a_set_for_another_command_draws_a_warning(field):
    words = (
        field.project.write(CASE),
        "--out",
        field.folder / "out",
        "--set",
        "assimilation={ inflation = 1.1 }",
    )
    said = gwda("simulate", *words, "--set", "wells.pump.rate=0").stderr
    assert "--set assimilation.inflation has no effect on 'gwda simulate'" in said
    assert said.count("warning") == 1
    field.night(2, "capture.crs=EPSG:2056", "assimilation.inflation=1.1")
    assert (
        field.log.text.count("has no effect") == field.log.text.count("--set capture.crs has no effect") == 1
    )


def test_check_names_what_run_and_forecast_would_refuse(field):
    def lines(**sections):
        return dict(check(field.project.load(changed(CASE, **sections)), 1))

    assert "no entry 'pmp'" in lines(forecast=planned({"wells.pmp.rate": 0}))["cannot forecast"]
    assert "quality.gate" in lines(models=[{"name": "a"}], quality={"gate": 4})["cannot run"]
    assert (
        "self-calibration"
        in lines(assimilation={"method": "ssc"}, parameters={"recharge": {"bounds": [0, 1]}})["cannot run"]
    )
    field.series("later.csv", rate={DAYS: 0})
    assert not {"cannot run", "cannot forecast"} & {
        *lines(forecast=planned({"wells.pump.rate": "later.csv"}))
    }
