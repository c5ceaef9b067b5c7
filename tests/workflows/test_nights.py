"""Nights equal one run under every setting that they take, and wherever a kill falls."""

import shutil

import numpy as np
import pytest

from gwda_hpc.errors import InputError, StoppedError
from kills import before_each_change, copy_as_left
from small_field import DAYS, HEADS, LOW, day, files, status, table

OFF = {"thresholds": [LOW], "plans": [{"name": "off", "set": {"wells.pump.rate": 0}}]}


@pytest.mark.parametrize(
    "keys",
    [
        ["observations.average=3 d"],
        ["observations.average=5 d"],
        ["observations.average=36 h"],
        ["observations.average=3 d", "assimilation.steps_per_cycle=2"],
        ["time.persist_after=2024-01-05"],
        ["ensemble.on_failure=drop", "ensemble.head_range=[10, 20.6]"],
        ["assimilation.method=etkf", "ensemble.head_range=[10, 20.6]"],
    ],
    ids=" ".join,
)
def test_a_call_every_day_equals_one_run(field, keys):
    for until in range(2, DAYS + 1):
        field.readings(HEADS[:until])
        assert status(field.night(until, *keys, "operation.forecast_days=1"))["state"] == "finished"
        assert "changed" not in field.log.text
    field.assert_nights_equal(DAYS, *keys)


def test_time_end_closes_the_last_cycle_and_a_replay_opens_it_again(field):
    keys = "assimilation.steps_per_cycle=5"
    for until in 5, 7:
        field.night(until, keys, f"time.end={day(7)}")
    field.assert_nights_equal(7, keys)
    with pytest.raises(InputError, match=r"inside a cycle or a mean.* --from '2024-01-08"):
        field.night(10, keys)
    field.night(10, keys, replay=9)
    field.assert_nights_equal(10, keys)


@pytest.mark.parametrize(
    ("key", "named"),
    [
        ("observations.average=0.73 d", "observations.average"),
        (
            'parameters.a={ property = "amplitude", transform = "ln", mean = 0, variance = 0.1 }',
            "parameters.a",
        ),
    ],
)
def test_what_could_not_equal_one_run_is_refused(field, key, named):
    with pytest.raises(InputError, match=named):
        field.night(4, key)


CHANGES = {
    "time.start=2024-01-03": "time.start was",
    "time.start=2023-12-30": "time.start was",
    "time.step=12 h": "time.step was",
    "units.time=h": "units.time was",
    "units.length=ft": "units.length was",
    "assimilation.steps_per_cycle=8": "assimilation.steps_per_cycle was 1",
    "ensemble.members=200": "ensemble.members was 20, and is now 200",
    "ensemble.seed=1": "ensemble.seed was",
    "ensemble.central=true": "ensemble.central was",
    "parameters.recharge.mean=-3": "parameters.recharge.mean was",
    "parameters.conductivity.covariance.length=90": "parameters.conductivity.covariance.length was",
    "parameters.conductivity.property=specific_storage": "",
    "aquifer.initial_head=20": "aquifer.initial_head was",
    "grid.x.cell=25": "grid.x: ",
}


def test_what_may_not_change_is_refused_by_name_and_nothing_is_touched(field):
    for until in 3, 6, 9:
        live = field.night(until, ensemble={"on_failure": "drop"})
    for replay in 5, None:
        for key, named in CHANGES.items():
            before = files(live)
            with pytest.raises(InputError, match=named or "aquifer.conductivity"):
                field.night(DAYS, key, replay=replay)
            assert files(live) == before | (
                {} if replay else {"status.json": (live / "status.json").read_bytes()}
            )
    assert status(live)["state"] == "failed"
    field.night(DAYS, "time.step=24 h", "time.start=2024-01-01T00:00:00")
    field.assert_nights_equal(DAYS)


def test_a_replay_from_the_start_may_change_the_ensemble_and_replaces_the_whole_archive(field):
    for until in 2, 4, 6:
        field.night(until, "operation.keep=1")
    keys = "ensemble.members=9", "parameters.recharge.mean=-3"
    field.night(8, *keys, replay=0)
    field.assert_nights_equal(8, *keys)


def test_a_replay_that_would_not_fit_moves_nothing(field):
    before = files(live := field.night(4))
    with pytest.raises(InputError, match="the run needs"):
        field.night(6, f"ensemble.members={10**10}", replay=0)
    assert files(live) == before


def test_new_data_for_a_prior_draw_a_warning(field):
    keys = "parameters.conductivity.mean=mean.npy"
    for until in 2, 3:
        field.project.file("mean.npy", np.full((8, 10), until / 3))
        field.night(until, keys)
    assert "parameters.conductivity.mean: the new data in its file have no effect" in field.log.text


@pytest.mark.parametrize("replay", [None, 3, 0])
def test_every_finished_night_reaches_the_archive_wherever_a_kill_falls(field, replay):
    short = {"forecast": OFF, "operation": {"forecast_days": 1, "keep": 2}, "ensemble": {"members": 4}}
    for until in 1, 2, 4:
        live = field.night(until, **short)
    field.readings(HEADS + (np.arange(DAYS) >= (4 if replay is None else 2))[:, None] / 100)
    left, seen = [], set()

    def keep_a_copy():
        """One for each state of the files that a later night reads."""
        read = [
            path
            for pattern in ("archive/*", "nights/*/[lr]*", "nights/*/forecast/[is]*")
            for path in live.glob(pattern)
        ]
        if (
            state := frozenset((path, path.stat().st_ino) for path in read if path.suffix != ".partial")
        ) not in seen:
            seen.add(state)
            left.append(copy_as_left(live, field.folder / f"left-{len(left)}"))

    with before_each_change(live, keep_a_copy):
        field.night(6, replay=replay, **short)
    assert len(left) > 10
    for folder in left:
        was_forecast = (folder / "nights" / str(day(6)) / "forecast/plans.csv").exists()
        was_forecast &= (
            was_forecast and status(folder / "nights" / str(day(6)) / "forecast")["state"] == "finished"
        )
        field.night(7, out=folder.name, **short)
        if status(folder)["revisions"]:  # the replay had not yet set that night aside
            field.night(7, out=folder.name, replay=3, **short)
        field.assert_nights_equal(7, live=folder.name, **short)
        assert (folder / "archive" / f"{day(6)}-plans.csv").exists() == was_forecast


def test_a_night_that_is_stopped_again_and_again_comes_to_its_end(field):
    field.night(2)
    stops = []
    while len(stops) < 20:
        try:
            live = field.night(
                5,
                "checkpoint.time_limit=1e-9",
                "operation.forecast_days=3",
                parameters={"recharge": {"correlation_time": 9}},
            )
            break
        except StoppedError as stop:
            stops.append(str(stop))
            assert status(field.folder / "live")["cause"] == "time limit"
    assert len(stops) == 4
    assert stops[-1].endswith("of the forecast; go on with the same command")
    assert len(table(live / "forecast.csv")) == 15


def test_a_second_call_issues_the_forecast_again_if_its_settings_have_changed(field):
    live = field.night(DAYS, forecast=OFF)
    assert float(table(live / "forecast.csv")[-3]["mean"]) < 18.5
    field.night(DAYS, forecast={"forcing": {"wells.pump.rate": 0}})
    assert float(table(live / "forecast.csv")[-3]["mean"]) > 19.5
    assert not [*live.glob("**/*plans*"), *live.glob("**/*thresholds.csv")]


def test_a_damaged_ledger_and_a_stray_file(field):
    for until in 2, 3:
        live = field.night(until)
    (live / "nights" / ".DS_Store").write_bytes(b"")
    ledger = live / "nights" / str(day(3)) / "ledger.npz"
    ledger.write_bytes(ledger.read_bytes()[:200])
    with pytest.raises(InputError, match=r"ledger.npz is missing or damaged; remove"):
        field.night(4)
    shutil.rmtree(ledger.parent)
    field.night(4)
    field.assert_nights_equal(4)


def test_the_last_night_may_end_inside_a_step(field):
    for until in 5, 10, DAYS:
        live = field.night(until, "time.step=5 d", "operation.forecast_days=3")
    field.assert_nights_equal(DAYS, "time.step=5 d")
    later = {"start": day(DAYS), "end": day(DAYS + 3), "step": "3 d"}
    alone = field.predict(field.folder / "run", time=later, observations={"heads": None})
    means = [[float(row["mean"]) for row in table(each / "forecast.csv")] for each in (live, alone)]
    np.testing.assert_allclose(*means, atol=1e-6)


def test_a_night_and_a_replay_leave_the_users_files_in_their_folders(field):
    live = field.night(2, "operation.keep=1")
    mine = [
        "archive/all-readings.csv",
        "archive/2031-readings.csv",
        "nights/plots/a.png",
        "replaced/pump.txt",
    ]
    for name in mine:
        (live / name).parent.mkdir(exist_ok=True)
        (live / name).write_text(name)
    field.night(3, "operation.keep=1")
    field.night(4, "operation.keep=1", replay=0)
    assert [(live / name).read_text() for name in mine] == mine
    assert [path.name for path in (live / "replaced").iterdir()] == ["pump.txt"]
