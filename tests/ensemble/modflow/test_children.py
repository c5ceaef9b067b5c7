"""MODFLOW's processes, tried with a stand-in for its library: their failures, their signals and their end."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

import modflow_text
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.errors import InputError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.workflows.doctor import doctor
from support import Log, assert_same_results, changed, children, finish, gwda, read_all, start, wait_for

MEMBERS = 6


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    library = tmp_path_factory.mktemp("library") / "libmf6.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("stand_in.c")], check=True
    )
    return library


@pytest.fixture
def scratch(tmp_path, monkeypatch, stand_in):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setenv("SLURM_TMPDIR", str(folder))
    monkeypatch.setenv("GWDA_LIBMF6", str(stand_in))
    return folder


@pytest.fixture
def case(project, scratch):
    return changed(
        modflow_text.write(project.folder / "model"),
        modflow={"engine": "modflow"},
        parameters={"conductivity": {"transform": "ln", "mean": 1.6, "variance": 0.2}},
        observations={
            "sites": [{"name": "A", "cell": 5}],
            "heads": project.file("heads.csv", "time,A\n2,45\n4,59\n6,68\n"),
            "error": 1,
        },
        assimilation={"open_loop": False},
        ensemble={"members": MEMBERS},
    )


def processes(scratch):
    """Those that live and have the scratch folder among their arguments, as the keeper and its forks do."""
    found = subprocess.run(["pgrep", "-f", f"server.py [0-9]+ {scratch}"], capture_output=True, text=True)
    return [int(pid) for pid in found.stdout.split()]


def nothing_is_left(scratch):
    return not (processes(scratch) or list(scratch.iterdir()))


def conductivities(project, case):
    return np.exp(draw_prior(project.load(case), range(MEMBERS))["conductivity"][:, 0])


def exact_heads(conductivity):
    """After the three steps, each of which has read its own letter of BEGIN."""
    head = 18
    for letter in b"BEG":
        head = (head + conductivity + letter) / 2
    return head


def test_each_member_reads_the_same_input_in_each_cycle_and_the_users_folder_stays_as_it_is(
    project, case, scratch
):
    model = project.folder / "model"
    before = {path: path.stat().st_mtime_ns for path in [model, *model.iterdir()]}
    case = changed(case, parameters={"conductivity": {"damping": 0}}, assimilation={"states": "carry"})
    heads = project.run(case)["final/head"]
    np.testing.assert_allclose(heads[:, 1, 1, 1], exact_heads(conductivities(project, case)))
    assert before == {path: path.stat().st_mtime_ns for path in [model, *model.iterdir()]}
    assert nothing_is_left(scratch)


@pytest.mark.parametrize(
    ("trouble", "message"),
    [
        ("error", "MODFLOW stopped: 1. Too many waves in unsaturated cell."),
        ("diverge", "MODFLOW says: simulation failed to converge"),
        ("crash", "MODFLOW crashed with SIGSEGV"),
        ("hang", "MODFLOW hung: it gave no answer in 2 s; if it is only slow, raise modflow.timeout"),
        ("template", "MODFLOW's process was killed"),
        ("keeper", "MODFLOW's process was killed"),
    ],
)
def test_trouble_in_modflow_costs_one_member(project, case, scratch, monkeypatch, trouble, message):
    case = changed(case, modflow={"timeout": 2}, assimilation={"method": "none", "open_loop": None})
    drawn = conductivities(project, case)
    assert drawn.argmax() < MEMBERS - 1  # so that others follow it
    monkeypatch.setenv("TROUBLE", f"{trouble} {np.sort(drawn)[-2:].mean()}")
    heads = project.resume(case, reporter=(log := Log()))["final/head"][:, 0, 0, 0]
    assert f"member {drawn.argmax()} failed in cycle 1 of the open loop: {message}; dropped" in log.text
    np.testing.assert_allclose(heads, np.where(drawn < drawn.max(), exact_heads(drawn), np.nan))
    assert nothing_is_left(scratch)


def test_a_model_that_modflow_cannot_read_is_refused_in_its_words(project, case, scratch, monkeypatch):
    monkeypatch.setenv("TROUBLE", "input -1")
    with pytest.raises(InputError, match=r"cannot read the model: .* Unknown option in the file m\.npf"):
        project.run(case)
    assert nothing_is_left(scratch)


def test_a_file_that_is_no_library_is_named(project, case, scratch):
    with pytest.raises(InputError, match=r"cannot load .*heads\.csv as MODFLOW's library: .*(too short|ELF)"):
        project.simulate(changed(case, modflow={"library": "heads.csv"}))


def test_two_ranks_replace_a_crashed_member_as_one_does(project, case, scratch, monkeypatch):
    monkeypatch.setenv("TROUBLE", f"crash {np.sort(conductivities(project, case))[-2:].mean()}")
    alone = project.run(case)
    done = gwda("run", project.path, "--out", project.folder / "two", ranks=2)
    assert "SIGSEGV; replaced by a copy" in done.stdout + done.stderr
    assert_same_results(alone, read_all(project.folder / "two/results.nc"), 1e-9)
    assert nothing_is_left(scratch)


def hanging(project, case, scratch, ranks):
    job = start(
        "-m", "gwda_hpc", "run", project.write(case), "--out", project.out, ranks=ranks, TROUBLE="hang 0"
    )
    wait_for(lambda: len(list(scratch.glob("*/*/hanging"))) == (ranks or 1))
    assert len(processes(scratch)) == 3 * (ranks or 1)
    return job


@pytest.mark.parametrize("ranks", [None, 2])
def test_nothing_outlives_a_rank_that_is_killed_while_modflow_hangs(project, case, scratch, ranks):
    job = hanging(project, case, scratch, ranks)
    os.kill(children(job)[0] if ranks else job.pid, signal.SIGKILL)
    assert finish(job).returncode
    wait_for(lambda: nothing_is_left(scratch), 20)


def test_the_next_run_removes_the_folder_of_a_job_that_was_killed_whole_but_not_that_of_a_living_one(
    project, case, scratch
):
    job = hanging(project, case, scratch, None)
    project.run(case, out="beside")
    assert len(list(scratch.iterdir())) == 1
    for pid in *processes(scratch), job.pid:
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    finish(job)
    wait_for(lambda: not processes(scratch))
    assert len(list(scratch.iterdir())) == 1
    project.run(case, out="beside")
    assert nothing_is_left(scratch)


def test_a_signal_to_every_process_stops_the_run_without_a_loss(project, case, scratch):
    whole = project.run(case, out="whole")
    job = start("-m", "gwda_hpc", "run", project.path, "--out", project.out, TROUBLE="slow 0")
    wait_for(lambda: list(scratch.glob("*/*/working")))
    job.send_signal(signal.SIGSTOP)
    for pid in job.pid, *processes(scratch):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGTERM)
    time.sleep(0.05)
    job.send_signal(signal.SIGCONT)
    assert finish(job).returncode == 75
    assert nothing_is_left(scratch)
    assert_same_results(whole, project.resume(case), 0)


def test_the_doctor_reports_the_library(scratch, stand_in, monkeypatch):
    assert dict(doctor(Communicator.world())[0])["MODFLOW"] == f"6.0.stand-in, {stand_in}"
    monkeypatch.setenv("GWDA_LIBMF6", str(scratch))
    lines, problems = doctor(Communicator.world())
    assert "get-modflow" in dict(lines)["MODFLOW"]
    assert len(problems) == 1
    assert nothing_is_left(scratch)
