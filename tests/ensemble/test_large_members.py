"""Every method and command on the path of large members, against the direct solver on the same small case."""

import shutil
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from gwda_hpc.ensemble import native
from gwda_hpc.ensemble.native import solver_of
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import StoppedError
from gwda_hpc.flow.solvers import choice
from gwda_hpc.methods.misfit import Misfit
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.timing import STOPWATCH
from gwda_hpc.workflows.cycle import cycle
from support import PLAIN, RICH_TWIN, ROOT, TWIN, Log, assert_same_results, axis, changed, gwda, read_all
from valley import VALLEY

LAYERS = {"grid": {"bottom": [6, 5, 0]}, "aquifer": {"vertical_anisotropy": [0.1, 1e-3, 0.1]}}
CASE = changed(RICH_TWIN, **LAYERS, wells=[RICH_TWIN["wells"][0] | {"layer": 3}], ensemble={"members": 19})
CASE["parameters"]["conductivity"].pop("measurements")
CASE["observations"]["sites"] = [site | {"layer": 3} for site in CASE["observations"]["sites"]]


def as_if_large(monkeypatch):
    monkeypatch.setattr(choice, "SMALL_FACTOR", 10)
    monkeypatch.setattr(native, "SMALL_MESH", 10)


@pytest.mark.parametrize(
    "assimilation",
    [
        {"method": "none"},
        {"method": "enkf", "localization": 60},
        {"method": "letkf", "localization": 60, "states": "rerun"},
        {"method": "esmda", "iterations": 2},
    ],
    ids=lambda settings: settings["method"],
)
def test_every_method(project, monkeypatch, assimilation):
    case = changed(CASE, assimilation=assimilation)
    direct = project.run(case)
    as_if_large(monkeypatch)
    assert "multigrid on eight" in solver_of(project.load(case)).description
    found = project.run(case)
    np.testing.assert_allclose(found["final/head"], direct["final/head"], rtol=0, atol=5e-4)
    np.testing.assert_allclose(found["posterior/conductivity"], direct["posterior/conductivity"], rtol=1e-2)


def test_self_calibration(project, monkeypatch):
    """A search amplifies any difference a million times, so its gradient and its success are compared, not its end."""
    case = changed(CASE, assimilation={"method": "ssc", "ssc": {"master_blocks": 6}, "iterations": 2})

    def gradient_and_misfits():
        loaded = project.load(case)
        loaded = replace(loaded, readings=replace(loaded.readings, value=np.full(len(loaded.readings), 19.0)))
        gradient = Misfit(loaded, solver_of(loaded))(draw_prior(loaded, range(8)))[1]["conductivity"]
        return gradient, project.run(case)["iterations/misfit"]

    direct = gradient_and_misfits()
    as_if_large(monkeypatch)
    gradient, misfits = gradient_and_misfits()
    np.testing.assert_allclose(gradient, direct[0], rtol=0, atol=1e-6 * abs(direct[0]).max())
    np.testing.assert_allclose(misfits, direct[1], rtol=1e-2)


def test_a_forecast_and_a_simulation(project, monkeypatch):
    case, plain = changed(CASE, twin=None), changed(PLAIN, **LAYERS, wells=CASE["wells"])
    direct = project.predict("forecast", case), project.simulate(plain)
    as_if_large(monkeypatch)
    assert solver_of(project.load(plain), single=True).width == 1
    np.testing.assert_allclose(
        project.predict("forecast", case)["final/head"], direct[0]["final/head"], atol=1e-4
    )
    np.testing.assert_allclose(project.simulate(plain)["head"], direct[1]["head"], atol=1e-4)
    np.testing.assert_allclose(
        project.simulate(plain, "solver.head_tolerance=1e-9")["head"], direct[1]["head"], rtol=1e-10
    )


@pytest.mark.parametrize(
    "drains",
    [None, {"edge": "north", "layers": [1], "elevation": 99, "leakance": 1}],
    ids=["linear", "newton"],
)
def test_gravel_enclosed_in_clay_gets_its_right_head(project, monkeypatch, drains):
    """Its error hardly shows in the residual, so the contrast must tighten the solves."""
    field = gaussian_filter(np.random.default_rng(1).standard_normal((100, 100)), 3)
    case = changed(
        PLAIN,
        grid={"x": axis(0, 100, 1), "y": axis(0, 100, 1)},
        aquifer={"conductivity": project.file("k.npy", np.where(abs(field) < 0.15 * field.std(), 1e-10, 1))},
        time={"end": None, "steps": None, "steady": True},
        fixed_heads=[{"edge": "west", "head": 20}, {"edge": "east", "head": 11}],
        wells=None,
    )
    direct = project.simulate(case)["head"]
    as_if_large(monkeypatch)
    np.testing.assert_allclose(
        project.simulate(changed(case, drains=drains))["head"], direct, rtol=0, atol=1e-4
    )


def test_a_loose_tolerance_acts_on_a_linear_model_without_a_warning(project, monkeypatch):
    plain = changed(PLAIN, **LAYERS, wells=CASE["wells"])
    exact = project.simulate(plain)["head"]
    as_if_large(monkeypatch)
    assert not project.load(plain, "solver.head_tolerance=0.1").warnings
    errors = [
        abs(project.simulate(plain, f"solver.head_tolerance={each}")["head"] - exact).max()
        for each in (0.1, 1e-6)
    ]
    assert 100 * errors[1] < errors[0] < 0.1


def test_a_resumed_run_is_the_unbroken_one(project, monkeypatch):
    as_if_large(monkeypatch)
    case = changed(
        CASE, parameters={"conductivity": {"update_every": 2}}, assimilation={"steps_per_cycle": 2}
    )
    expected = project.run(case, out="unbroken")
    for _ in range(2):
        with pytest.raises(StoppedError):
            project.resume(case, "checkpoint.time_limit=1e-9")
    assert_same_results(expected, project.resume(case), 0)


def test_earlier_steps_give_a_first_guess_that_saves_iterations(project, monkeypatch):
    as_if_large(monkeypatch)
    case = project.load(changed(PLAIN, **LAYERS, wells=CASE["wells"], time={"end": 2, "steps": 20}))
    member, heads, iterations = native.NativeModel(case, {}, 1, solver_of(case, single=True)), [], []
    for calls in [case.steps], [[step] for step in case.steps]:
        member.start()
        before = STOPWATCH.counts["linear_iterations"]
        for steps in calls:
            member.simulator.advance(member.heads, steps)
        heads.append(member.heads.copy())
        iterations.append(STOPWATCH.counts["linear_iterations"] - before)
    np.testing.assert_allclose(*heads, rtol=0, atol=1e-4)
    assert iterations[0] < 0.8 * iterations[1]


def test_a_really_large_member_on_any_ranks_and_with_petscs_own_methods(project):
    grid = {"x": axis(0, 120, 0.8), "y": axis(0, 80, 0.625)}
    case = changed(
        CASE, grid=grid, time={"steps": 2}, ensemble={"members": 4}, assimilation={"method": "none"}
    )
    words = "run", project.write(case), "--out", project.out, "--force"

    def heads(path, *more, **options):
        log = gwda(*words, *more, **options).stderr
        assert path in log
        assert "warning" not in log
        return read_all(project.out / "results.nc")["final/head"]

    expected = heads("multigrid on eight", "-ksp_type", "cg")
    for found in (
        heads("multigrid on one member", ranks=2),
        heads("each member on 3 ranks", "--set", "parallel.ranks_per_member=3", ranks=3),
    ):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4)
    # Without the well, the first step begins in balance, and a relative tolerance has only rounding to work on.
    tight = gwda(*words, "--set", "wells.pump.rate=0", "-ksp_rtol", "1e-12", "-ksp_converged_reason")
    assert "CONVERGED" in tight.stdout
    assert "DIVERGED" not in tight.stdout
    assert "after 1 iterations" in gwda(*words, "-ksp_max_it", "1", status=1).stderr


@pytest.mark.parametrize(("kind", "grid"), [("confined", "dis"), ("newton", "disv"), ("newton", "disu")])
def test_the_benchmarks_catchment_as_a_twin(project, kind, grid):
    script = ROOT / "scripts/benchmarks/catchment.py"
    options = "--kind", kind, "--grid", grid, "--side", "20", "--months", "3"
    subprocess.run([sys.executable, script, project.folder, *options], check=True, timeout=120)
    gwda("run", project.path, "--out", project.out, "--set", "assimilation.localization=4000", ranks=2)
    results = read_all(project.out / "results.nc")
    assert results["statistics/head/rmse"][-1] < 0.7 * results["statistics/head_open_loop/rmse"][-1]


def test_the_usual_tolerance_is_a_tenth_of_a_millimetre_in_any_unit(project):
    assert project.load(changed(VALLEY, units={"length": "cm"})).usual_tolerance == pytest.approx(0.01)
    assert project.load(TWIN).usual_tolerance == 1e-4


def test_stored_runs_keep_the_tolerance_that_they_began_with(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")
    gwda("run", stored / "case.toml", "--out", stored / "stopped", "--resume")
    gwda("run", stored / "case.toml", "--out", stored / "fresh")
    cycle(stored / "case.toml", [], stored / "live", "4", None, Communicator.world(), Log())
    for folder, tolerance in ("stopped", 1e-5), ("live/nights/4", 1e-5), ("fresh", 1e-4):
        with h5py.File(stored / folder / "results.nc") as file:
            assert file.attrs["usual_tolerance"] == tolerance
