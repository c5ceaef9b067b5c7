import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from gwda_hpc.case.case import load_case
from gwda_hpc.cli.app import split_petsc_options
from gwda_hpc.examples import EXAMPLES, write_example
from support import PLAIN, ROOT, SHARED, TWIN, gwda, needs_shared, python, read_all


def test_help_loads_nothing_heavy():
    done = python("-X", "importtime", "-m", "gwda_hpc", "--help")
    assert "simulate" in done.stdout
    assert not [name for name in ("numpy", "mpi4py", "petsc4py", "pydantic") if name in done.stderr]


def test_petsc_options_are_told_from_ours():
    words = ["run", "c", "-log_view", "--out", "d", "-ksp_atol", "-1", "-ksp_view", "-pc_type", "lu", "-h"]
    assert split_petsc_options(words) == (["run", "c", "--out", "d", "-h"], [words[2], *words[5:10]])


def test_from_example_to_scores_and_picture(tmp_path):
    assert [line.split()[0] for line in gwda("example").stdout.splitlines()] == list(EXAMPLES)
    gwda("example", "demo", tmp_path)
    case, out = tmp_path / "case.toml", tmp_path / "out"
    checked = gwda("check", case, "--set", "ensemble.members=120").stdout
    assert all(
        part in checked for part in ("2000 active cells", "120 members", "720 to assimilate", "MB a rank")
    )
    assert "discrepancy" in gwda("simulate", case, "--out", tmp_path / "once").stderr

    done = gwda("run", case, "--out", out, ranks=2)
    assert "filter: 40 of 40" in done.stderr
    assert "\x1b" not in done.stderr
    assert gwda("score", out).stdout == done.stdout
    scores = json.loads(gwda("score", out, "--json").stdout)
    field, verification = scores["parameters"]["conductivity"], scores["readings"]["verification"]
    assert field["posterior"]["rmse"] < 0.8 * field["prior"]["rmse"]
    assert verification["forecast"]["rmse"] < 0.8 * verification["open_loop"]["rmse"]

    assert python(ROOT / "scripts/picture.py", out / "results.nc", tmp_path / "demo.png").returncode == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name.startswith("transmissivity")])
def test_the_papers_examples_have_the_papers_size(tmp_path, name):
    case = load_case(write_example(name, tmp_path))
    sizes = (
        len(case.domain.mesh),
        case.spec.ensemble.members,
        len(case.steps),
        len(case.cycles),
        len(case.sites),
    )
    assert sizes == (3600, 500, 120, 120, 28)
    recharge = sum(case.model.boundaries[-1].rate.during(step).sum() * step.length for step in case.steps)
    assert recharge / 6000**2 / 2 == pytest.approx(0.360)
    assert not case.warnings


def test_nothing_is_overwritten_without_force(project):
    project.simulate(PLAIN)
    before = (project.out / "results.nc").read_bytes(), project.path.read_bytes()
    assert "--force" in gwda("simulate", project.path, "--out", project.out, status=2).stderr
    assert "--force" in gwda("example", "demo", project.folder, status=2).stderr
    failing = "-pc_type", "none", "-ksp_max_it", "1"
    gwda("simulate", project.path, "--out", project.out, "--force", *failing, status=1)
    assert before == ((project.out / "results.nc").read_bytes(), project.path.read_bytes())
    assert sorted(path.name for path in project.out.iterdir()) == ["results.nc", "status.json"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("example dmo x", "did you mean 'demo'"),
        ("example demo", "say where"),
        ("check nowhere.toml", "does not exist"),
        ("score nowhere", "does not exist"),
        ("score x -json", "No such option"),
        ("run {case} --out {case}", "cannot write to"),
        ("run {case} --out x --forse", "No such option"),
    ],
)
def test_bad_commands_exit_with_two(project, words, message):
    done = gwda(*words.format(case=project.write(TWIN)).split(), status=2)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_terminal_gets_progress_bars(project):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gwda_hpc", "run", project.write(TWIN), "--out", project.out]
    subprocess.run(command, stderr=theirs, env=os.environ | {"TERM": "xterm"}, check=True, timeout=60)
    shown = os.read(ours, 1 << 16).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert "6/6" in shown
    assert "6 of 6" not in shown


@needs_shared
def test_oude_korendijk_as_written_finds_the_published_conductivity(tmp_path):
    gwda("run", SHARED / "cases/oude-korendijk.toml", "--out", tmp_path, ranks=2, timeout=250)
    results = read_all(tmp_path / "results.nc")
    assert len(results["readings/value"]) == 69
    assert np.mean(results["posterior/conductivity"]) == pytest.approx(66.09, rel=0.1)


@needs_shared
def test_lauswiesen_reads_as_it_is():
    data = SHARED / "field/lauswiesen"
    files = [f"observations.sites={data / 'wells.csv'}", f"observations.drawdowns={data / 'test_B4.csv'}"]
    case = load_case(ROOT / "scripts/field/lauswiesen.toml", [*files, "observations.exclude=['B4']"])
    assert case.sites.names == ["B5", "B1", "B2", "B3"]
    assert len(case.readings) == 4 * 21
    raw = np.genfromtxt(data / "test_B4.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
    last = raw["drawdown_m"][(raw["well"] == "B3") & (raw["time_s"] > 6000)]
    assert case.readings.value[-1] == pytest.approx(last.mean())


def test_check_prints_any_name_and_says_what_would_stop_a_run(project):
    shown = gwda("check", project.write(PLAIN | {"title": "Süd"}), PYTHONIOENCODING="ascii").stdout
    assert "S\\xfcd" in shown
    assert "nothing is uncertain" in shown
