"""A --set reaches the key that it names, however it is spelt, or is refused."""

import re

import pytest

from gwda_hpc.errors import InputError
from support import PLAIN, TWIN, changed

WELLS = changed(
    PLAIN,
    wells=[{"name": name, "x": 85, "y": 45, "rate": -40} for name in ("pump", "P1.2", "0")],
)


@pytest.mark.parametrize(
    ("key", "well"),
    [
        ("wells.pump.rate", 0),
        (" wells[pump].rate ", 0),
        ("wells[1].rate", 1),
        ("wells.P1.2.rate", 1),
        ('wells."P1.2".rate', 1),
        ("wells['P1.2'].rate", 1),
        ("wells.0.rate", 2),  # a name comes before a number
    ],
)
def test_an_entry_is_found_by_name_or_number(project, key, well):
    rates = [each.rate for each in project.load(WELLS, f"{key}=-5").spec.wells]
    assert rates == [-5 if number == well else -40 for number in range(3)]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("wells.rate=1", "no entry 'rate'"),
        ("wells.-1.rate=1", "no entry '-1'"),
        ("wells.3.rate=1", "no entry '3'"),
        ("wells.pump.rate.file=q.csv", "'rate' is a single value"),
        ("Time.end=3", "Time: unknown key"),
        ("time. end=3", "unknown key"),
        ("time.growth=", "there is no 'growth' to remove"),
        ("=3", "write KEY=VALUE"),
        ("time.end=3,time.steps=2", "is not understood"),
        ("time.end=3\nsteps=2", "another key follows the value"),
    ],
)
def test_a_set_that_leads_nowhere_is_refused(project, override, message):
    with pytest.raises(InputError, match=re.escape(message)):
        project.load(WELLS, override)


def test_a_name_that_two_entries_share_is_refused(project):
    points = [{"name": "core", "x": x, "y": 35, "value": 4} for x in (25, 55)]
    case = changed(TWIN, parameters={"conductivity": {"measurements": points}})
    with pytest.raises(InputError, match="2 entries are named 'core'"):
        project.load(case, "parameters.conductivity.measurements.core.value=5")


@pytest.mark.parametrize(
    ("overrides", "is_undone"),
    [
        (["time.end=3", "time.end=4"], True),
        (["wells.pump.rate=-1", "wells[pump].rate=-2"], True),
        (["time.end=3", "time={end=4,steps=2}"], True),
        (["wells.pump.rate=-1", "wells.pump="], True),
        (["time.end=3", "time.end=3"], False),
        (["time={end=4,steps=2}", "time={end=4,steps=2}"], False),
        (["time={end=4,steps=2}", "time.end=3"], False),
        (["wells.P1.2.rate=-1", "wells.pump="], False),
        (["time.end=3", ("time.end", 4)], False),  # as by a plan, or a night
    ],
)
def test_a_set_that_a_later_one_undoes_is_reported(project, overrides, is_undone):
    warning = "--set {} has no effect, since --set {} follows it".format(*overrides)
    assert project.load(WELLS, *overrides).warnings == (warning,) * is_undone


@pytest.mark.parametrize("table", ["forecast.forcing", "forecast.plans.wet.set", "models.wet.set"])
def test_a_key_of_a_plan_stays_whole(project, table):
    keys = {"recharge.rate": 0.1, "wells.pump.rate": {"file": "q.csv"}}
    variants = [{"name": "wet", "set": keys}]
    case = changed(TWIN, forecast={"forcing": keys, "plans": variants}, models=variants)
    changes = "recharge.rate=0.2", "wells.pump.rate.unit=l/s", "fixed_heads.lake.head=21"
    spec = project.load(case, *(f"{table}.{each}" for each in changes)).spec
    found = {
        "forecast.forcing": spec.forecast.forcing,
        "forecast.plans.wet.set": spec.forecast.plans[0].set,
        "models.wet.set": spec.models[0].set,
    }
    assert found[table] == {
        "recharge.rate": 0.2,
        "wells.pump.rate": {"file": "q.csv", "unit": "l/s"},
        "fixed_heads.lake.head": 21,
    }
