"""Kills, signals, full disks and launchers, with real processes."""

import os
import random
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

from support import (
    RICH_TWIN,
    assert_same_results,
    changed,
    children,
    finish,
    gwda,
    python,
    read_all,
    start,
    wait_for,
)

HINDERED = Path(__file__).parent / "hindered_program.py"
LONG = changed(RICH_TWIN, time={"end": 40, "steps": 40}, checkpoint={"seconds": 0})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    from support import Project

    project = Project(tmp_path_factory.mktemp("unbroken"))
    gwda("run", project.write(changed(LONG, checkpoint=None)), "--out", project.out, ranks=2)
    return read_all(project.out / "results.nc")


def words(project, case=LONG):
    return "run", project.write(case), "--out", project.out, "--resume"


def newest(project):
    return max((int(path.parent.name) for path in project.out.glob("checkpoints/*/manifest.json")), default=0)


def test_kills_at_random_moments_leave_the_result_identical(project, unbroken):
    chance = random.Random(1)
    for _ in range(4):
        before = newest(project)
        process = start(HINDERED, "slow:0.02", *words(project), ranks=2)
        wait_for(lambda before=before: newest(project) > before)
        time.sleep(chance.uniform(0, 0.12))
        for pid in chance.sample(children(process), chance.choice([1, 2])):
            os.kill(pid, signal.SIGKILL)
        assert finish(process).returncode not in (0, 2), "it was not killed"
    assert "resuming after" in gwda(*words(project), ranks=2).stderr
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)
    assert sorted(path.name for path in project.out.iterdir()) == ["results.nc", "status.json"]


@pytest.mark.parametrize(
    ("file", "ranks"), [("rank-00001.bin", 2), ("common.npz", 3), ("manifest.json.partial", 1)]
)
def test_a_kill_in_mid_write_and_any_number_of_ranks_afterwards(project, unbroken, file, ranks):
    assert python(HINDERED, f"kill:{file}:6", *words(project), ranks=2).returncode != 0
    done = gwda(*words(project), ranks=ranks)
    assert "resuming after cycle 3 of 40 of the filter" in done.stderr
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0 if ranks == 2 else 1e-8)


def test_a_truncated_checkpoint_falls_back_to_the_one_before(project, unbroken):
    python(HINDERED, "kill:common.npz:9", *words(project), ranks=2)
    os.truncate(project.out / "checkpoints/00000008/rank-00001.bin", 1000)
    done = gwda(*words(project), ranks=2)
    assert "rank-00001.bin has 1000 bytes" in done.stderr
    assert "resuming after cycle 5 of 40 of the filter" in done.stderr
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)


@pytest.mark.parametrize(
    ("number", "target"),
    [(signal.SIGUSR1, "mpirun"), (signal.SIGTERM, "one rank"), (signal.SIGTERM, "mpirun")],
)
def test_a_signal_gives_a_checkpoint(project, unbroken, number, target):
    case = changed(LONG, checkpoint=None)
    usual_grace = {"OMPI_MCA_odls_base_sigkill_timeout": "1"}
    process = start(HINDERED, "slow:0.1", *words(project, case), ranks=2, **usual_grace)
    wait_for((project.out / "status.json").exists)
    os.kill(process.pid if target == "mpirun" else children(process)[-1], number)
    done = finish(process)
    # Told to end, mpirun has its own exit status, and soon kills the ranks.
    if (number, target) != (signal.SIGTERM, "mpirun"):
        assert (done.returncode, done.stderr.count(f"stopped: {number.name}")) == (75, 1), done.stderr
    assert project.status()["cause"] == number.name
    assert "resuming after" in gwda(*words(project, case), ranks=2).stderr
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)


@pytest.mark.parametrize("source", ["case", "slurm"])
def test_it_stops_before_the_time_limit(project, source):
    case = changed(LONG, checkpoint={"seconds": 1000, "time_limit": "6 s" if source == "case" else "1 h"})
    began = time.time()
    slurm = {"SLURM_JOB_END_TIME": str(round(began + 6))} if source == "slurm" else {}
    done = python(HINDERED, "slow:0.25", *words(project, case), ranks=2, **slurm)
    assert (done.returncode, project.status()["cause"]) == (75, "time limit"), done.stderr
    assert next(project.out.glob("checkpoints/*/manifest.json")).stat().st_mtime < began + 6.5


@pytest.mark.parametrize(
    ("key", "cause"),
    [("checkpoint.time_limit=1e-9", "time limit"), ("ensemble.head_range=[0,1]", "too few members")],
)
def test_the_status_is_written_before_a_slow_cleaning_up(project, key, cause):
    case = changed(
        RICH_TWIN,
        models=[{"name": "only"}],
        twin=None,
        observations=None,
        assimilation={"method": "none"},
        time={"steps": 40},
    )
    done = python(HINDERED, "clean:3.5", *words(project, case), "--set", key, ranks=2)
    assert (done.returncode, done.stderr.count("stopped: ")) == (75, 1), done.stderr
    assert (project.status()["state"], project.status()["cause"]) == ("stopped", cause)
    if cause == "time limit":
        assert not list(project.out.rglob("*.partial"))


@pytest.fixture
def small_disk(project):
    project.out.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=2m", "small", project.out], check=False
    ).returncode:
        pytest.skip("mounting a small file system needs root")
    yield project.out
    subprocess.run(["umount", "--lazy", project.out], check=True)


def fill(disk, spare):
    (disk / "ballast").write_bytes(bytes(max(shutil.disk_usage(disk).free - spare, 0)))


@pytest.mark.parametrize(("seconds", "named"), [(0, "no checkpoint after"), (1000, "results.nc.partial")])
def test_a_full_disk_gives_a_clear_error_and_leaves_the_last_checkpoint(
    project, unbroken, small_disk, seconds, named
):
    gwda(*words(project), "--set", "checkpoint.time_limit=0.001", ranks=2, status=75)
    process = start(HINDERED, "slow:0.03", *words(project), "--set", f"checkpoint.seconds={seconds}", ranks=2)
    while "open loop: 40 of 40" not in process.stderr.readline():
        assert process.poll() is None
    time.sleep(0.2)
    with (
        pytest.raises(OSError, match="No space"),
        (small_disk / "ballast").open("wb", buffering=0) as ballast,
    ):
        while True:
            ballast.write(bytes(4096))
    done = finish(process)
    assert done.returncode == 1, done.stderr
    assert named in done.stderr
    assert done.stderr.count("No space left on device") == done.stderr.count("error: ") == 1, done.stderr
    assert "Traceback" not in done.stderr

    (small_disk / "ballast").unlink()
    done = gwda(*words(project), ranks=2)
    assert "resuming after" in done.stderr
    assert "warning" not in done.stderr
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)


@pytest.mark.parametrize("spare", [0, 8192, 40000])
def test_a_disk_that_is_full_from_the_start(project, small_disk, spare):
    fill(small_disk, spare)
    done = python("-m", "gwda_hpc", *words(project), ranks=2)
    assert done.returncode in (1, 2), done.stderr
    assert done.stderr.count("No space left on device") == 1, done.stderr
    assert "Traceback" not in done.stderr


def test_of_two_runs_in_one_folder_the_second_is_refused(project, unbroken):
    first = start(HINDERED, "slow:0.12", *words(project), ranks=2)
    wait_for((project.out / "status.json").exists)
    second = gwda("run", project.path, "--out", project.out, "--force", status=2)
    assert f"another run is using {project.out} (process" in second.stderr
    assert finish(first).returncode == 0
    assert_same_results(unbroken, read_all(project.out / "results.nc"), 0)


def test_copies_that_do_not_know_of_each_other_write_nothing(project):
    """A foreign launcher is one whose variables mean nothing to this MPI."""
    done = gwda(*words(project), status=2, PMI_SIZE="4", PMI_RANK="0")
    assert "started 4 copies (PMI_SIZE), but each is rank 0 of 1" in done.stderr
    assert not project.out.exists()
    assert "problem " in gwda("doctor", status=1, PMI_SIZE="4").stdout
    gwda(*words(project, RICH_TWIN), PMI_SIZE="4", GWDA_SEPARATE_COPIES="1")


def compiled(folder, source):
    (folder / "library.c").write_text(source)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", folder / "library.so", folder / "library.c"], check=True)
    return str(folder / "library.so")


def test_a_file_system_without_locks(project):
    no_locks = compiled(
        project.folder, "#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }"
    )
    plain = python("-c", f"import h5py; h5py.File('{project.folder}/plain.h5', 'w')", LD_PRELOAD=no_locks)
    assert "lock" in plain.stderr, "the stand-in has no effect"
    assert "innovations" in gwda(*words(project, RICH_TWIN), LD_PRELOAD=no_locks).stdout


@pytest.mark.parametrize(
    ("symbol", "message"), [("MPI_Init", "PETSc uses /"), ("other", "built without MPI")]
)
def test_a_petsc_with_another_mpi_is_found_out(tmp_path, symbol, message):
    from gwda_hpc.errors import RunError
    from gwda_hpc.parallel.linking import require_same_mpi

    with pytest.raises(RunError, match=message):
        require_same_mpi(compiled(tmp_path, f"int {symbol}(void) {{ return 0; }}"))


def test_the_doctor_under_mpirun():
    report = gwda("doctor", ranks=3, GWDA_VECTOR_PATH="generic").stdout
    for expected in "uses the same MPI", "3 on 1 machine", "BLAS threads: 1", "path: generic", "no problems":
        assert expected in report
    assert report.count("verdict") == 1
