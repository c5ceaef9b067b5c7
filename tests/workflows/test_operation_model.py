"""Daily operation against a model of it: nights, kills, late readings, replays and changed settings in any order."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from gwda_hpc.errors import InputError
from kills import kill
from small_field import DAYS, HEADS, LOW, PLACES, Field, day, files, status, table
from support import Project

LAST = 3 * DAYS
# Chosen once, for all nights and for the one run.
SETTINGS = [
    [],
    ["assimilation.method=etkf", "ensemble.head_range=[10, 20.5]", "ensemble.min_members=2"],
    ["ensemble.on_failure=drop", "ensemble.head_range=[10, 20.5]", "ensemble.min_members=2"],
    ["observations.average=2 d", "quality={ gate = 3, patience = 2, spike = 0.3 }"],
    [
        "assimilation={ normal_score = true, inflation = 'adaptive' }",
        "parameters.recharge.correlation_time=5",
    ],
]
FREE = {
    "operation.keep": [1, 2, 30],
    "operation.forecast_days": [1, 3],
    "forecast.plans": ["[]", "[{ name = 'off', set = { 'wells.pump.rate' = 0 } }]"],
    "checkpoint.seconds": [0, 600],
}
FIXED = [
    "time.start=2023-12-31",
    "time.step=12 h",
    "ensemble.members=9",
    "ensemble.seed=1",
    "parameters.conductivity.mean=1",
]
COMMON = ["time.end=", "ensemble.members=6"]


class Operation(RuleBasedStateMachine):
    """The model is the readings that the ensemble has been shown. One run on these must give the same members."""

    def __init__(self):
        super().__init__()
        self.field = Field(Project(Path(tempfile.mkdtemp())))
        self.live = self.field.folder / "live"
        self.delivered = np.vstack([HEADS, HEADS[::-1], HEADS])
        self.shown = self.delivered[:0]
        self.free = {key: values[0] for key, values in FREE.items()} | {"operation.keep": 2}
        self.today = 0

    def teardown(self):
        if self.today:
            self.night(days=1, change=None)
            self.replay(back=2, change=None)
        shutil.rmtree(self.field.folder)

    @initialize(chosen=st.sampled_from(SETTINGS))
    def choose(self, chosen):
        self.keys, self.interval = [*chosen, *COMMON], 2 if "average" in str(chosen) else 1
        self.night(days=2, change=None)

    @rule(days=st.integers(0, 3), change=st.none() | st.integers(0, 24))
    def night(self, days, change):
        self.today = min(self.today + days, LAST)
        self.call(None, change)

    @rule(back=st.integers(0, 5), change=st.none() | st.integers(0, 30))
    def replay(self, back, change):
        self.call(max(self.today - back, 0), change)

    @rule(
        offset=st.integers(-3, 2),
        site=st.integers(0, len(PLACES) - 1),
        shift=st.sampled_from([np.nan, 0.0, 0.04]),
    )
    def withdraw_deliver_or_correct_a_reading(self, offset, site, shift):
        row = np.clip(self.today + offset, 0, LAST - 1)
        self.delivered[row, site] = HEADS[min(row, DAYS - 1), site] + shift

    @rule(key=st.sampled_from(list(FREE)), choice=st.integers(0, 5))
    def change_a_free_setting(self, key, choice):
        self.free[key] = FREE[key][choice % len(FREE[key])]

    @precondition(lambda self: self.nights())
    @rule(replays=st.booleans())
    def change_each_fixed_setting(self, replays):
        before = files(self.live)
        for key in FIXED:
            with pytest.raises(InputError, match=key.partition("=")[0]):
                self.cycle(self.today + 1, self.today + 1 if replays else None, key)
        assert files(self.live) | {"status.json": b""} == before | {"status.json": b""}

    def nights(self):
        """By its day, when each finished night's results were written."""
        return {
            number: path.stat().st_mtime_ns
            for number in range(LAST + 1)
            if (path := self.live / "nights" / str(day(number)) / "results.nc").exists()
        }

    def cycle(self, until, replay, *more):
        self.field.readings(self.delivered)
        free = (f"{key}={value}" for key, value in self.free.items())
        self.field.night(until, *self.keys, *free, *more, replay=replay, forecast={"thresholds": [LOW]})

    def call(self, replay, change):
        before = self.nights()
        start = max((number for number in before if replay is None or number < replay), default=0)
        is_killed = kill(lambda: self.cycle(self.today, replay), self.live, -1 if change is None else change)
        end = max(after := self.nights(), default=0)
        if end and after[end] != before.get(end):
            self.shown = np.vstack([self.shown[:start], self.delivered[start:end]])
        self.shown = self.shown[:end]
        if not is_killed:
            assert end == self.today - self.today % self.interval
            self.verify(end)

    def verify(self, end):
        said = status(self.live)
        assert (said["state"], said["through"]) == ("finished", f"{day(end)} 00:00:00")
        assert bool(said["revisions"]) != np.array_equal(self.shown, self.delivered[:end], equal_nan=True)
        assert len(self.nights()) <= self.free["operation.keep"]
        assert not (self.live / "replaced").exists()

        times = {row["time"][:10] for row in table(self.live / "forecast.csv")}
        assert times == {str(day(end + 1 + ahead)) for ahead in range(self.free["operation.forecast_days"])}
        assert (self.live / "plans.csv").exists() == (self.free["forecast.plans"] != "[]")
        assert (self.live / f"archive/{day(end)}-forecast.csv").read_bytes() == (
            self.live / "forecast.csv"
        ).read_bytes()

        self.field.readings(self.shown)
        self.field.assert_nights_equal(end, *self.keys)


TestOperation = Operation.TestCase
TestOperation.settings = settings(
    max_examples=8,
    stateful_step_count=10,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
