"""Daily operation."""

import random
import shutil
import time
from collections import Counter
from datetime import date, timedelta
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pandas as pd
import pytest

from gwda_hpc.case import parameters
from gwda_hpc.case.observations import reading_files
from gwda_hpc.errors import InputError, StoppedError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.results.checkpoint import Checkpoint
from gwda_hpc.workflows.cycle import cycle
from support import FIELD, PLAIN, Log, changed, finish, gwda, read_all, start

FIRST, DAYS = date(2020, 1, 1), 60
NAMES = [f"P{number}" for number in range(10)]
SITES = [{"name": name, "x": 25 + 20 * (n // 2), "y": 22 + 37 * (n % 2)} for n, name in enumerate(NAMES)]
LAKE = 20 + 0.3 * np.sin(np.arange(90) / 6)


def day(number):
    return FIRST + timedelta(number)


def works(project, lake=LAKE):
    """A case, and the readings of an aquifer that is not among its members."""
    project.file("lake.csv", "date,head\n" + "".join(f"{day(n)},{level}\n" for n, level in enumerate(lake)))
    base = changed(
        PLAIN,
        time={"start": FIRST, "end": None, "steps": None, "step": 1},
        fixed_heads=[{"name": "lake", "edge": "west", "head": "lake.csv"}],
        observations={"sites": SITES, "error": 0.02},
    )
    true = changed(
        base,
        time={"end": DAYS},
        aquifer={"conductivity": {"along": "x", "values": [9, 3]}},
        recharge={"rate": 1e-3},
    )
    truth = pd.DataFrame(project.simulate(true)["sites/head"], [day(n + 1) for n in range(DAYS)], NAMES)
    (project.out / "results.nc").unlink()
    case = changed(
        base,
        aquifer={"conductivity": None},
        parameters={
            "conductivity": FIELD | {"damping": 0.3, "first_updates": 20, "then_every": 7},
            "recharge": {"transform": "none", "mean": 0, "variance": 2e-6, "correlation_time": 20},
        },
        observations={"heads": "heads.csv"},
        ensemble={"members": 40},
        assimilation={"open_loop": False},
        operation={"forecast_days": 3},
    )
    readings = truth + np.random.default_rng(0).normal(0, 0.02, truth.shape)
    save(project, readings)
    return case, truth, readings


def save(project, readings):
    readings.to_csv(project.folder / "heads.csv", index_label="date")


def night(project, case, until, replay=None):
    log = Log()
    cycle(
        project.write(case),
        [],
        project.out,
        str(day(until)),
        replay and str(day(replay)),
        Communicator.world(),
        log,
    )
    return log.text


def assert_as_one_run(project, case, until):
    whole = project.run(changed(case, time={"end": until}), out="whole")
    last = read_all(project.out / "nights" / str(day(until)) / "results.nc")
    for name in "final/head", "posterior/conductivity", "posterior/recharge":
        np.testing.assert_allclose(last[name], whole[name], rtol=1e-8, atol=1e-12, err_msg=name)


def test_sixty_nights_with_kills_equal_one_run(project):
    case, _, readings = works(project)
    readings.iloc[12:14] = np.nan
    readings.iloc[20:40, 3] += 1
    save(project, readings)
    case = changed(
        case, quality={"gate": 5, "patience": 8, "spike": 0.5}, assimilation={"inflation": "adaptive"}
    )
    chance, killed = random.Random(0), 0
    for number in range(1, DAYS + 1):
        if number % 10 == 5:
            words = (
                "-m",
                "gwda_hpc",
                "cycle",
                project.write(case),
                "--out",
                project.out,
                "--until",
                day(number),
            )
            process = start(*words)
            while not (project.out / "nights" / str(day(number))).exists() and process.poll() is None:
                time.sleep(0.001)
            time.sleep(chance.uniform(0, 0.3))
            process.kill()
            killed += finish(process).returncode == -9
        night(project, case, number)
    assert killed >= 3
    assert_as_one_run(project, case, DAYS)
    assert len(list((project.out / "nights").iterdir())) == 30
    assert len(list(project.out.glob("archive/*-forecast.csv"))) == DAYS


def test_twice_changes_nothing_and_two_ranks_catch_up(project):
    case, *_ = works(project)
    night(project, case, 3)
    files = {path: path.stat().st_mtime_ns for path in project.out.rglob("*") if path.is_file()}
    assert "up to date" in night(project, case, 3)
    assert files == {path: path.stat().st_mtime_ns for path in project.out.rglob("*") if path.is_file()}
    gwda("cycle", project.path, "--out", project.out, "--until", day(9), ranks=2)
    assert_as_one_run(project, case, 9)
    assert project.status()["readings"] == {"assimilated": 60}
    issued = pd.read_csv(project.out / "forecast.csv")
    assert len(issued) == 30
    assert ((issued.q5 < issued["mean"]) & (issued["mean"] < issued.q95)).all()
    with pytest.raises(InputError, match="stands at 2020-01-10"):
        night(project, case, 5)


def test_late_and_corrected_readings_are_reported_and_replayed(project):
    case, _, readings = works(project)
    early = readings.copy()
    early.iloc[3, 0], early.iloc[4, 1] = np.nan, 19.9
    save(project, early)
    for number in 2, 6:
        night(project, case, number)
    save(project, readings)
    assert "1 late, 1 corrected. --from '2020-01-05" in night(project, case, 7)
    assert "changed" not in night(project, case, 8, replay=4)
    assert_as_one_run(project, case, 8)


def test_sites_come_and_go(project):
    case, _, readings = works(project)
    readings.iloc[:3, 0] = np.nan
    readings.iloc[3:, 9] = np.nan
    save(project, readings)
    night(project, changed(case, observations={"exclude": ["P0"]}), 3)
    assert "changed" not in night(project, changed(case, observations={"exclude": ["P9"]}), 6)
    assert project.status()["readings"] == {"assimilated": 27}
    assert set(pd.read_csv(project.out / "forecast.csv").site) == set(NAMES[:9])


def test_a_forecast_takes_its_forcing_from_persistence_a_file_or_an_ensemble(project):
    case, *_ = works(project, lake=np.where(np.arange(90) < 6, 20.0, 30.0))
    project.file("one.csv", f"date,head\n{day(0)},20\n{day(5)},22\n")
    project.file("many.csv", f"date,a,b\n{day(0)},20,20\n{day(5)},20,22\n")
    last = {}
    for name, value in (
        ("held", None),
        ("file", "one.csv"),
        ("ensemble", {"file": "many.csv", "ensemble": True}),
    ):
        project.out = project.folder / name
        night(
            project, changed(case, forecast={"forcing": {"fixed_heads.lake.head": value} if value else {}}), 5
        )
        last[name] = pd.read_csv(project.out / "forecast.csv").query("site == 'P0'").iloc[-1]
    rise = last["file"]["mean"] - last["held"]["mean"]
    assert last["held"]["mean"] < 20.1
    assert 1 < rise < 2
    assert last["ensemble"]["mean"] - last["held"]["mean"] == pytest.approx(rise / 2, rel=0.05)
    assert last["ensemble"].sd == pytest.approx(rise / 2, rel=0.1)


def test_plans_are_compared_by_the_chance_of_a_wrong_gradient(project):
    case, *_ = works(project)
    threshold = {"name": "away from the well", "site": "P6", "minus": "P0", "above": 0}
    plans = [{"name": "inject", "set": {"wells.pump.rate": 200}}]
    night(project, changed(case, forecast={"thresholds": [threshold], "plans": plans}), 8)
    assert pd.read_csv(project.out / "plans.csv").set_index("plan").probability.to_dict() == {
        "as it stands": 0,
        "inject": 1,
    }


QUALITY = {"missing": [-999], "range": [0, 50], "stuck": 3, "spike": 0.4, "gate": 4}


def test_half_the_sensors_fail_for_a_month(project):
    case, truth, readings = works(project)
    month, broken, absent = slice(15, 45), readings.copy(), readings.copy()
    absent.iloc[month, ::2] = np.nan
    broken.iloc[month, 0] = np.where(np.arange(30) % 3, np.nan, -999)
    broken.iloc[15:45:3, 2] += [3, -2, 1, 80, -1, 2, 1.5, -4, 0.8, 2]
    broken.iloc[month, 4] = broken.iloc[14, 4]
    broken.iloc[month, 6] += 1
    broken.iloc[month, 8] -= 1

    def error(table, **more):
        save(project, table)
        results = project.run(changed(case, time={"end": DAYS}, **more))
        when, site = results["readings/reading_time"].astype(int) - 1, results["readings/site_index"]
        miss = abs(results["readings/forecast_mean"] - truth.to_numpy()[when, site])
        return miss[(when >= 15) & ((site % 2 == 1) | (when >= 45))].mean(), results

    (checked, results), without = error(broken, quality=QUALITY), error(absent)[0]
    print(f"forecast error {checked / without:.2f} times that with the readings absent")
    assert checked < 1.5 * without
    assert error(broken.replace(-999, np.nan))[0] > 3 * without
    assert set(results["readings/rejection"]) == {0, 1, 2, 3, 4, 5}
    assert results["readings/assimilated"][results["readings/reading_time"] > 50].all()


def test_a_flood_that_the_model_misses_is_not_rejected(project):
    case, _, readings = works(project)
    readings.iloc[10:] += 0.8
    save(project, readings)
    assert project.run(changed(case, time={"end": 12}, quality=QUALITY))["readings/assimilated"].all()


def test_the_gate_lets_a_site_back_in(project):
    case, _, readings = works(project)
    readings.iloc[5:, 9] += 0.3
    save(project, readings)
    results = project.run(changed(case, time={"end": 30}, quality={"gate": 4, "patience": 5}))
    used = results["readings/assimilated"][results["readings/site_index"] == 9]
    assert not used[5:10].any()
    assert used[10:].all()


def test_a_failed_night_shows_in_the_status_and_keeps_the_ensemble(project):
    case, _, readings = works(project)
    night(project, case, 2)
    project.file("heads.csv", "date,P0\n2020-01-02,high\n")
    with pytest.raises(InputError, match="high"):
        night(project, case, 3)
    assert project.status()["state"] == "failed"
    save(project, readings)
    night(project, case, 3)
    assert_as_one_run(project, case, 3)


def test_nights_keep_the_members_numbers_and_count_their_failures(project):
    case, *_ = works(project)
    case = changed(
        case,
        ensemble={"on_failure": "drop", "head_range": [19.2, 30], "min_members": 2},
        assimilation={"normal_score": True},
    )
    for number in 1, 3, 9:
        night(project, case, number)
    assert_as_one_run(project, case, 9)
    dropped = [read_all(project.out / "nights" / str(day(n)) / "results.nc")["dropped"].sum() for n in (1, 9)]
    assert 0 < dropped[0] < dropped[1]
    state = Checkpoint(project.out / "nights" / str(day(9)) / "state")
    assert len(state.progress["failed_earlier"]) == dropped[1]

    project.out = project.folder / "strict"
    night(project, case, 1)
    with pytest.raises(StoppedError, match=f"only {40 - dropped[1]} of 40 .* of the filter"):
        night(project, changed(case, ensemble={"min_members": int(41 - dropped[1])}), 9)


@pytest.mark.parametrize("harm", ["none", "absent", "damaged", "of another night"])
def test_a_night_goes_on_from_the_saved_state_or_else_from_the_results(project, harm):
    case, *_ = works(project)
    # Of these four members the last is dropped, which leaves the last of three ranks with none.
    case = changed(case, ensemble={"members": 4, "on_failure": "drop", "head_range": [18, 30]})
    stored = project.file("k.npy", np.array([5, 6, 7, 0.05]))
    case["parameters"]["conductivity"] = {"transform": "ln", "ensemble": stored}
    for number in 2, 3:
        night(project, case, number)
    last = project.out / "nights" / str(day(3))
    assert read_all(last / "results.nc")["dropped"].tolist() == [0, 0, 0, 1]
    if harm == "none":  # to show that the members do not come from here
        with h5py.File(last / "results.nc", "r+") as file:
            file["final/head"][...] = file["posterior/conductivity"][...] = 1
    elif harm == "absent":
        shutil.rmtree(last / "state")
    elif harm == "damaged":
        (last / "state" / "rank-00000.bin").write_bytes(b"")
    else:
        shutil.copytree(last.parent / str(day(2)) / "state", last / "state", dirs_exist_ok=True)
    done = gwda("cycle", project.path, "--out", project.out, "--until", day(6), ranks=3)
    assert ("going on from" in done.stderr) == (harm not in ("none", "absent"))
    assert_as_one_run(project, case, 6)


def test_parameters_may_be_added_bounded_and_transformed_anew_between_nights(project):
    case, *_ = works(project)
    night(project, case, 3)
    later = changed(
        case,
        parameters={
            "conductivity": {"transform": "ln", "mean": 1.6},
            "recharge": {"bounds": [0, 1e-3]},
            "heads": {
                "property": "specific_storage",
                "multiplier": True,
                "transform": "ln",
                "mean": 0,
                "variance": 0.01,
            },
        },
    )
    night(project, later, 4)
    before, after = (read_all(project.out / "nights" / str(day(n)) / "results.nc") for n in (3, 4))
    np.testing.assert_allclose(after["prior/conductivity"], before["posterior/conductivity"])
    np.testing.assert_array_equal(after["prior/recharge"], before["posterior/recharge"].clip(0, 1e-3))
    assert after["prior/heads"].std() > 0
    with pytest.raises(InputError, match="has the parameter 'heads'"):
        night(project, case, 5)


def test_a_night_reads_its_files_and_priors_once(project, monkeypatch):
    case, *_ = works(project)
    project.file("many.csv", f"date,a,b\n{day(0)},-40,-40\n{day(5)},-20,-60\n")
    forecast = {
        "forcing": {"wells.pump.rate": {"file": "many.csv", "ensemble": True}},
        "plans": [{"name": "high lake", "set": {"fixed_heads.lake.head": 21}}],
    }
    case, opened, real_open = changed(case, forecast=forecast), Counter(), Path.open
    night(project, case, 2)

    def counting_open(path, mode="r", *arguments, **options):
        opened[path.name] += path.parent == project.folder and "r" in mode
        return real_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", counting_open)
    monkeypatch.setattr(reading_files, "_read_all", tables := Mock(wraps=reading_files._read_all))
    monkeypatch.setattr(parameters, "gaussian_prior", priors := Mock(wraps=parameters.gaussian_prior))
    night(project, case, 3)
    # The forecast's own file is opened once more, for the checksum of the night's run.
    assert +opened == {"case.toml": 1, "heads.csv": 1, "lake.csv": 1, "many.csv": 2}
    assert (tables.call_count, priors.call_count) == (1, len(case["parameters"]))


def test_drawdowns_are_refused(project):
    case, *_ = works(project)
    project.file("fall.csv", f"date,P0\n{day(9)} 12:00,0.1\n")
    with pytest.raises(InputError, match=r"cannot take observations\.drawdowns"):
        night(project, changed(case, observations={"drawdowns": "fall.csv"}), 2)
