"""The shipped jobs on a real SLURM. scripts/slurm.sh starts one and runs this."""

import json
import os
import re
import shutil
import subprocess
import time

import pandas as pd
import pytest

from support import RICH_TWIN, ROOT, TWIN, assert_same_results, changed, gwda, read_all, wait_for

JOBS = ROOT / "jobs"
# Some seconds of work, so that a signal finds it running.
CASE = changed(RICH_TWIN, time={"end": 400, "steps": 400}, ensemble={"members": 64})


def command(*words):
    done = subprocess.run(
        list(map(str, words)), capture_output=True, text=True, timeout=60, check=True, env=os.environ
    )
    return done.stdout.strip()


def ending(job):
    """Waits for the job, or all tasks of an array. Returns the state, exit code and restarts of each."""
    wait_for(lambda: time.sleep(0.3) or not command("squeue", "-h", "-j", job), timeout=150)
    shown = command("scontrol", "show", "job", job)
    return re.findall(r"JobState=(\w+).*?Restarts=(\d+).*?ExitCode=(\d+)", shown, re.DOTALL)


@pytest.fixture
def submit(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    yield lambda *words: command(JOBS / "submit", "--parsable", "--ntasks=2", "--mem-per-cpu=1G", *words)
    for log in project.folder.glob("*.log"):
        print(log.read_text())


def log_of(project):
    return "".join(log.read_text() for log in project.folder.glob("*.log"))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    from support import Project

    project = Project(tmp_path_factory.mktemp("unbroken"))
    gwda("run", project.write(CASE), "--out", project.out, ranks=2)
    return read_all(project.out / "results.nc")


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_job_is_signalled_checkpointed_requeued_and_finished(
    project, submit, unbroken, launcher, monkeypatch
):
    monkeypatch.setenv("GWDA_LAUNCHER", launcher)
    # mpirun sleeps so long after the ranks have stopped. The test of a cancelled job keeps the jobs' own 20 s.
    monkeypatch.setenv("OMPI_MCA_odls_base_sigkill_timeout", "1")
    job = submit("run", project.write(CASE), project.out)
    wait_for(lambda: "filter: " in log_of(project))
    command("scancel", "--batch", "--signal=USR1", job)  # what --signal=B:USR1 does near the limit

    assert ending(job) == [("COMPLETED", "1", "0")]
    assert re.search(
        "on 2 ranks.*stopped: SIGUSR1.*requeuing.*resuming after.*wrote", log_of(project), re.DOTALL
    )
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)


def test_plain_sbatch_and_the_warning_before_the_limit(project, submit):
    """SLURM itself sends the signal, at its next look at the time limits."""
    endless = changed(CASE, time={"end": 50_000, "steps": 50_000})
    options = "--parsable", "--ntasks=1", "--time=2", "--signal=B:USR1@117"
    job = command("sbatch", *options, JOBS / "run.sbatch", project.write(endless), project.out)
    wait_for(lambda: "requeuing" in log_of(project), timeout=100)
    # A cancellation that crosses the job's own call to requeue is undone by it.
    wait_for(
        lambda: re.search(
            r"JobState=(PENDING|RUNNING).*Restarts=1", command("scontrol", "show", "job", job), re.S
        )
    )
    command("scancel", job)
    assert "warning" not in log_of(project)
    assert ending(job)[0][:2] == ("CANCELLED", "1")
    assert list(project.out.glob("checkpoints/*/manifest.json"))


def test_the_time_limit_is_read_from_slurm():
    program = "from gwda_hpc.parallel.launcher import slurm_seconds_left as left; print(left())"
    assert float(command("srun", "--time=1-02:03:00", "python", "-c", program)) == pytest.approx(
        93_780, abs=10
    )


@pytest.mark.parametrize("launcher", ["srun", "mpirun"])
def test_a_cancelled_job_leaves_a_checkpoint_and_stays_cancelled(project, submit, launcher, monkeypatch):
    monkeypatch.setenv("GWDA_LAUNCHER", launcher)
    job = submit("run", project.write(CASE), project.out)
    wait_for(lambda: "filter: " in log_of(project))
    command("scancel", job)
    assert ending(job)[0][:2] == ("CANCELLED", "0")
    assert project.status()["state"] == "stopped"


def test_a_stop_that_more_time_would_not_cure_is_not_requeued(project, submit):
    case = changed(CASE, twin=None, assimilation={"method": "none"}, ensemble={"head_range": [0, 1]})
    assert ending(submit("run", project.write(case), project.out)) == [("FAILED", "0", "75")]


def test_srun_without_an_mpi_plugin_writes_nothing(project):
    words = "srun", "-n", "2", "--mpi=none", "gwda", "run", project.write(CASE), "--out", project.out
    assert subprocess.run(words, timeout=60, check=False, env=os.environ).returncode != 0
    assert not project.out.exists()
    assert "2 on 1 machine" in command("srun", "-n", "2", "--mpi=pmix", "gwda", "doctor")


def test_an_array_over_a_study_with_a_task_that_meets_its_limit(project, submit):
    job = submit("--ntasks=1", "study", "transmissivity", project.out, "--quick")
    wait_for((project.out / "strong-1-enkf/status.json").exists)
    command("scancel", "--batch", "--signal=USR1", f"{job}_1")

    assert sorted(ending(job)) == [("COMPLETED", "0", "0"), ("COMPLETED", "1", "0")]
    table = (project.out / "table.md").read_text()
    assert table.count("ours, 1 truth") == 2
    gwda(
        "study", "transmissivity", "--quick", "--scenario", "strong-1-enkf", "--out", project.folder / "here"
    )
    scores = [
        gwda("score", top / "strong-1-enkf", "--json").stdout
        for top in (project.out, project.folder / "here")
    ]
    queued, here = (json.loads(each) | {"performance": None} for each in scores)
    assert queued == here


def test_a_scaling_study_is_queued_and_collected(project, submit):
    words = "scaling", project.write(TWIN), "--out", project.out, "--submit", JOBS / "submit"
    gwda(*words)
    for note in project.out.glob("*/submitted"):
        assert ending(note.read_text().split()[-1]) == [("COMPLETED", "0", "0")]
    gwda(*words)
    table = pd.read_csv(project.out / "scaling.csv")
    assert table.ranks.tolist() == [1, 2]
    assert table.bytes_sent[1] == table.modelled_bytes_sent[1] > 0


def test_a_night_as_a_job_is_the_night_run_by_hand(project, submit):
    queued, here = (shutil.copytree(ROOT / "tests/stored/format-1", project.folder / name) for name in "ab")
    words = JOBS / "cycle.sbatch", queued / "case.toml", queued / "live", "--until", 4
    assert ending(command("sbatch", "--parsable", "--ntasks=2", *words)) == [("COMPLETED", "0", "0")]
    gwda("cycle", here / "case.toml", "--out", here / "live", "--until", 4)
    assert_same_results(*(read_all(top / "live/nights/4/results.nc") for top in (queued, here)), 1e-8)
