"""Newton's method where cells are almost dry, and what a member that cannot converge may cost."""

import os
import signal

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.optimize import brentq

from gwda_hpc.cli import progress
from gwda_hpc.cli.watch import StepWatch
from gwda_hpc.errors import RunError
from gwda_hpc.flow.stepping import newton
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.timing import STOPWATCH
from support import FIELD, PLAIN, ROOT, axis, changed, children, finish, start, wait_for
from valley import VALLEY

PATHS = pytest.mark.parametrize("batch", ["solver.batch=true", "solver.batch=false"])


def hillside(project, bottom, recharge, initial):
    """It drains through its last cell."""
    rows, columns = bottom.shape
    return {
        "grid": {
            "x": axis(0, 100 * columns, 100),
            "y": axis(0, 100 * rows, 100),
            "top": project.file("top.npy", bottom + 20),
            "bottom": [project.file("bottom.npy", bottom)],
        },
        "aquifer": {
            "type": "water-table",
            "conductivity": 1,
            "initial_head": project.file("start.npy", bottom + initial),
        },
        "time": {"steady": True},
        "fixed_heads": [{"cells": [[1, rows, columns]], "head": float(bottom[-1, -1] + 1)}],
        "recharge": {"rate": recharge},
    }


@PATHS
@pytest.mark.parametrize("recharge", [1e-4, 1e-7])
def test_a_film_that_runs_over_ridges_and_fills_hollows(project, batch, recharge):
    """In one row the flow through each face is known, so the heads follow cell by cell from the outlet."""
    bottom = 60 - np.arange(50.0) + 3 * np.sin(np.arange(50) / 2)
    found = project.simulate(hillside(project, bottom[None], recharge, 10), batch)["head"].ravel()
    expected = [bottom[-1] + 1]
    for cell in range(48, -1, -1):
        flow, base, below = recharge * 1e4 * (cell + 1), bottom[cell], expected[0]
        low = max(base, below)
        expected.insert(
            0, brentq(lambda h, q=flow, z=base, b=below: min(h - z, 20) * (h - b) - q, low, low + 20)
        )
    np.testing.assert_allclose(found, expected, rtol=0, atol=3e-5)  # the rounding of the saturation


@PATHS
@pytest.mark.parametrize("initial", [15, -5], ids=["full", "empty"])
@pytest.mark.parametrize("recharge", [1e-5, 1e-9])
def test_all_the_recharge_of_a_bumpy_hill_reaches_its_outlet(project, batch, recharge, initial):
    bumps = gaussian_filter(np.random.default_rng(1).standard_normal((40, 40)), 4, mode="wrap")
    bottom = 20 * bumps / bumps.std() - 3 * np.add.outer(np.arange(40.0), np.arange(40))
    results = project.simulate(hillside(project, bottom, recharge, initial), batch)
    assert results["budget/outflow"].sum() == pytest.approx(recharge * 1e4 * 1599, rel=1e-4)
    assert (results["head"][0, 0] > bottom).all()


@PATHS
def test_a_well_still_draws_its_cell_below_the_base(project, batch):
    case = hillside(project, np.zeros((1, 2)), 0, 1) | {
        "wells": [{"name": "w", "x": 50, "y": 50, "rate": -3}]
    }
    assert project.simulate(case, batch)["head"].ravel() == pytest.approx([-2, 1], abs=1e-4)


def test_dry_drains_on_clay_do_not_hold_a_steady_state_back(project):
    clay = changed(
        PLAIN, aquifer={"conductivity": 1e-8}, time={"end": None, "steps": None, "steady": True}, wells=None
    )
    clay["fixed_heads"].append({"edge": "east", "head": 9})
    drained = clay | {"drains": {"edge": "north", "layers": [1], "elevation": 100, "leakance": 100}}
    np.testing.assert_allclose(
        project.simulate(drained)["head"][0, 0], np.tile(20.0 - np.arange(12), (8, 1)), atol=1e-4
    )


def test_thousands_of_changes_below_the_tolerance_add_up_rightly(project):
    case = changed(
        PLAIN,
        aquifer={"type": "water-table", "specific_yield": 0.2, "initial_head": 5},
        fixed_heads=None,
        wells=None,
        recharge={"rate": 1e-6},
        time={"end": 1000, "steps": 1000},
    )
    head = project.simulate(case, "solver.head_tolerance=1e-4", "aquifer.specific_storage=1e-12")["head"]
    np.testing.assert_allclose(head[-1], 5 + 1e-3 / 0.2, atol=2e-5)


# The well takes more than the closed aquifer holds, so there is no answer.
HOPELESS = changed(
    PLAIN,
    aquifer={"type": "water-table", "specific_yield": 0.01, "initial_head": 0.01},
    fixed_heads=None,
    time={"end": 1, "steps": 1},
    wells=[{"name": "pump", "x": 85, "y": 45, "rate": -4000}],
)


@PATHS
def test_the_work_of_a_hopeless_step_is_bounded(project, batch):
    before = STOPWATCH.read()
    with pytest.raises(RunError, match="the simulation failed at 1"):
        project.simulate(HOPELESS, batch)
    after = STOPWATCH.read()
    assert after["newton_iterations"] - before["newton_iterations"] <= 6 * 30 + newton.MOST_ITERATIONS[False]
    assert after["linear_iterations"] - before["linear_iterations"] <= 4000


def test_a_long_step_shows_progress(project, monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)
    monkeypatch.setattr(HEARTBEAT, "listener", StepWatch(progress.LogReporter(), 0))
    project.simulate(VALLEY)
    assert "step 2 of this round" in capsys.readouterr().err
    with pytest.raises(RunError):
        project.simulate(HOPELESS)
    assert "a member is trying a step again: Newton iteration" in capsys.readouterr().err


@pytest.mark.parametrize("ranks", [None, 2])
def test_sigterm_ends_a_run_whose_members_keep_failing(project, ranks):
    case = changed(HOPELESS, aquifer={"conductivity": None}, parameters={"conductivity": FIELD})
    path = project.write(case | {"assimilation": {"method": "none"}, "ensemble": {"members": 400}})
    program = ROOT / "tests/parallel/hindered_program.py"
    process = start(program, "retry:1", "run", path, "--out", project.out, ranks=ranks)
    wait_for((project.out / "status.json").exists)
    for pid in children(process) if ranks else [process.pid]:
        os.kill(pid, signal.SIGTERM)
    done = finish(process, timeout=40)
    assert done.returncode == 75
    assert "SIGTERM, while a member" in done.stderr
    assert (project.status()["state"], project.status()["cause"]) == ("stopped", "SIGTERM")
