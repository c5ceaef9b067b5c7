"""An output folder holds the outputs of one run, and a status that is true."""

import numpy as np
import pytest

from gwda_hpc import Results
from gwda_hpc.errors import InputError, StoppedError
from gwda_hpc.methods.forecast import Forecast
from gwda_hpc.report import page
from gwda_hpc.runtime.checkpoint_schedule import Action, CheckpointSchedule
from small_field import LOW, day, files, status

AT_ONCE = "checkpoint.time_limit=1e-9"
MODELS = [{"name": "a"}, {"name": "b", "set": {"parameters.recharge.mean": -3}}]
PLANS = {"thresholds": [LOW], "plans": [{"name": "off", "set": {"wells.pump.rate": 0}}]}
COMMANDS = {
    "simulate": lambda field, **options: field.simulate(**options),
    "run": lambda field, **options: field.run(**options),
    "mixture": lambda field, **options: field.run(models=MODELS[:1], **options),
    "forecast": lambda field, **options: field.predict(None, **options),
    "plans": lambda field, **options: field.predict(None, models=MODELS, forecast=PLANS, **options),
    "capture": lambda field, **options: field.zones(
        None, wells=[{"name": "w", "x": 330, "y": 220, "rate": -50}], **options
    ),
}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("plans", "forecast"),
        ("plans", "mixture"),
        ("plans", "simulate"),
        ("capture", "run"),
        ("mixture", "capture"),
    ],
)
def test_force_leaves_nothing_of_the_earlier_run_and_all_of_the_users(field, monkeypatch, first, second):
    out = COMMANDS[first](field, out="out")
    monkeypatch.setattr(page, "catalogue", lambda _: [])
    Results(out).report()
    Results(out).write_maps(out)
    field.simulate(out="out/models/mine")
    (out / "notes.txt").write_text("mine")
    own = {name: content for name, content in files(out).items() if name.startswith(("models/mine", "notes"))}
    COMMANDS[second](field, out="out")
    assert files(out).keys() == files(COMMANDS[second](field, out="fresh")).keys() | own.keys()
    assert files(out).items() >= own.items()


def test_a_users_file_with_the_name_of_an_output_stays(field):
    field.series("forecast.csv", rate={0: -50})
    for _ in range(2):
        field.run("wells.pump.rate=forecast.csv", out=".")


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("forecast.csv", lambda field: field.predict(None, out="live")),
        ("plans.csv", lambda field: field.night(2)),
        ("capture.geojson", lambda field: COMMANDS["capture"](field, out="live")),
    ],
)
def test_a_users_file_is_not_written_over(field, name, command):
    (out := field.folder / "live").mkdir()
    (out / name).write_text("time,rain")
    with pytest.raises(InputError, match=f"{name} is not as gwda writes it"):
        command(field)
    assert files(out) == {name: b"time,rain"}


def test_a_users_files_among_the_checkpoints_stay(field):
    mine = [field.folder / "run/checkpoints" / name for name in ("notes.txt", "20240101/wells.csv", "7")]
    for path in mine:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    with pytest.raises(StoppedError):
        field.run(AT_ONCE)
    out = field.run(force=False, resume=True)
    assert files(out / "checkpoints").keys() == {"notes.txt", "20240101/wells.csv", "7"}


def test_a_night_removes_no_table_of_the_users(field):
    (mine := field.night(2) / "plans.csv").write_text("mine")
    field.night(3)
    assert mine.read_text() == "mine"


def test_the_earlier_results_go_with_the_first_checkpoint_unless_they_are_the_prior(field):
    out = field.run()
    with pytest.raises(StoppedError, match="never failed"):
        field.run("ensemble.head_range=[19.99, 20.01]")
    assert (out / "results.nc").exists()
    again = {"recharge": {"mean": None, "variance": None, "ensemble": "run"}}
    with pytest.raises(StoppedError):
        field.run(AT_ONCE, parameters=again)
    field.run(parameters=again, force=False, resume=True)
    with pytest.raises(StoppedError):
        field.run(AT_ONCE, "ensemble.seed=1")
    assert not (out / "results.nc").exists()


def test_bad_input_that_shows_late_leaves_the_earlier_run_whole(field):
    with pytest.raises(StoppedError):
        field.run(AT_ONCE)
    before = files(out := field.folder / "run")
    stored = field.project.file("r.npy", np.append(np.full(19, 1e-3), -1))
    with pytest.raises(InputError, match="no logarithm"):
        field.run(parameters={"recharge": {"mean": None, "variance": None, "ensemble": stored}})
    assert files(out) == before


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("run", "mixture", "exists"),
        ("mixture", "run", "exists"),
        ("plans", "mixture", "holds the model 'b'"),
        ("forecast", "run", "not the case of the run"),
    ],
)
def test_resume_never_takes_another_run_for_its_own(field, first, second, named):
    before = files(out := COMMANDS[first](field, out="out"))
    with pytest.raises(InputError, match=named):
        COMMANDS[second](field, out="out", force=False, resume=True)
    assert files(out) == before


def test_resume_tells_the_commands_apart(field):
    field.predict(None, "assimilation.method=none", out="run")
    with pytest.raises(InputError, match="it is no 'gwda run'"):
        field.run("assimilation.method=none", force=False, resume=True)


def test_a_stopped_mixture_is_not_written_over_and_can_gain_a_model(field):
    with pytest.raises(StoppedError):
        field.run(AT_ONCE, models=MODELS[:1])
    with pytest.raises(InputError, match="unfinished run"):
        field.run(force=False)
    with pytest.raises(InputError, match=r"ensemble.seed was"):
        field.run("ensemble.seed=1", models=MODELS, force=False, resume=True)
    assert status(field.folder / "run")["state"] == "stopped"
    assert list(Results(field.run(models=MODELS, force=False, resume=True)).scores()["model_weights"]) == [
        "a",
        "b",
    ]


def test_nothing_replaces_a_daily_operation_or_a_source(field):
    before = files(live := field.night(2))
    for command in "simulate", "run", "mixture":
        with pytest.raises(InputError, match="daily operation"):
            COMMANDS[command](field, out="live")
    with pytest.raises(InputError, match="is a night of a daily operation"):
        field.run(out=f"live/nights/{day(2)}")
    assert files(live) == before
    source = field.run(models=MODELS)
    with pytest.raises(InputError, match="would replace it"):
        field.predict(source / "models/a", out="run")
    with pytest.raises(InputError, match="would replace it"):
        field.predict(source, models=MODELS, out="run/models/a")


def test_a_stop_in_a_plan_shows_in_the_forecasts_status(field, monkeypatch):
    """A job is requeued by that status."""
    out = field.folder / "forecast"
    with monkeypatch.context() as patch:
        patch.setattr(Forecast, "_cycles_at_once", lambda _: 6)
        patch.setattr(
            CheckpointSchedule, "next_action", lambda _: Action.STOP * (out / "results.nc").exists()
        )
        with pytest.raises(StoppedError):
            field.predict(None, forecast=PLANS)
    assert (status(out)["state"], status(out)["cause"]) == ("stopped", "time limit")
    field.predict(None, forecast=PLANS, force=False, resume=True)
    assert "resuming after" in field.log.text
    assert status(out)["state"] == "finished"
    assert (out / "plans.csv").exists()
