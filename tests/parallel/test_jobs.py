"""The job scripts, with stand-ins for SLURM's commands and the launcher. tests/slurm has the real ones."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.parallel import signals
from support import RICH_TWIN, ROOT, changed, finish, wait_for

HINDERED = Path(__file__).parent / "hindered_program.py"
ENTRY = 'CronJob=Yes CrontabSpec="30 2 * * *"'
# Like Intel's: a script that dies of USR1 and TERM, and passes neither on. It exports nothing of ours either.
MPIRUN = 'shift 2; unset GWDA_STOP_FILE; "$@"; exit $?'
SCONTROL = """case $1 in
  show) echo "JobId=7 Requeue=1 Restarts=$RESTARTS BatchFlag=1 $KIND" ;;
  write) printf '#!/bin/sh\\n#SCRON --ntasks=8 --time=30\\n#SCRON -A wells\\nthe command\\n' ;;
  requeue) echo "$2" >requeued ;;
esac"""
OUT_OF_TIME = """printf '%s\\n' "$@" >arguments; mkdir -p "$4"
echo '"cause": "time limit"' >"$4/status.json"; exit 75"""
# A run that takes a moment over its checkpoint.
LISTENER = """
import pathlib, signal, sys, time
from gwda_hpc.parallel import signals
signals.watch_stop_file()
pathlib.Path("begun").touch()
deadline = time.monotonic() + 10
while not signals.received() and time.monotonic() < deadline:
    time.sleep(0.01)
time.sleep(0.1)
pathlib.Path("out/status.json").write_text(f'{{"cause": "{signal.Signals(signals.received()).name}"}}')
sys.exit(75)
"""


class Cluster:
    """A folder with the stand-ins, in which jobs run."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "bin").mkdir()
        self.provide(mpirun=MPIRUN, scontrol=SCONTROL, gwda=OUT_OF_TIME, squeue="")
        self.provide(sbatch='echo "$@" >options; cat >submitted')

    def provide(self, **commands):
        for name, text in commands.items():
            (path := self.folder / "bin" / name).write_text(f"#!/bin/sh\n{text}\n")
            path.chmod(0o755)

    def start(self, script, *words, **settings):
        usual = {
            "PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}",
            "GWDA_JOBS": str(ROOT / "jobs"),
            "GWDA_LAUNCHER": "mpirun",
            "SLURM_JOB_ID": "7",
            "RESTARTS": "0",
        }
        return subprocess.Popen(
            ["bash", script, *words],
            cwd=self.folder,
            env=os.environ | usual | settings,
            stdin=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def job(self, kind, *options, **settings):
        return self.start(ROOT / f"jobs/{kind}.sbatch", "case.toml", "out", *options, **settings)

    def has(self, name):
        return (self.folder / name).exists()

    def read(self, name):
        return (self.folder / name).read_text()


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path)


def python_line(*words):
    return f'exec {shlex.join(map(str, [sys.executable, *words]))} "$@"'


def test_a_warning_gives_a_checkpoint_although_the_launcher_passes_no_signal_on(project, cluster):
    project.write(changed(RICH_TWIN, time={"end": 100, "steps": 100}))
    # Without SLURM's variable, which would send Open MPI looking for an allocation.
    real = f'unset SLURM_JOB_ID; {shutil.which("mpirun")} "$@"; exit $?'
    cluster.provide(mpirun=real, gwda=python_line(HINDERED, "slow:0.05"))
    job = cluster.job("run", SLURM_NTASKS="2", OMPI_MCA_odls_base_sigkill_timeout="0")
    wait_for(lambda: cluster.has("out/status.json") or job.poll() is not None)
    job.send_signal(signal.SIGUSR1)
    done = finish(job)
    assert (done.returncode, project.status().get("cause")) == (75, "SIGUSR1"), done.stderr
    assert list(project.out.glob("checkpoints/*/manifest.json"))
    assert cluster.read("requeued") == "7\n"
    assert not list(project.out.glob(".stop*"))


def test_a_cancelled_job_waits_for_its_checkpoint_and_is_not_requeued(project, cluster):
    cluster.provide(gwda=python_line("-c", LISTENER))
    job = cluster.job("run")
    wait_for(lambda: cluster.has("begun"))
    os.killpg(job.pid, signal.SIGTERM)  # scancel signals every process
    assert finish(job).returncode == 75
    assert project.status()["cause"] == "SIGTERM"
    assert not cluster.has("requeued")


def test_a_warning_before_the_launch_is_not_lost(project, cluster):
    cluster.provide(gwda=python_line("-c", LISTENER))
    site = project.file("site.sh", (ROOT / "jobs/site.sh").read_text() + "kill -USR1 $$\n")
    assert finish(cluster.job("run", GWDA_SITE=f"./{site}")).returncode == 75
    assert project.status()["cause"] == "SIGUSR1"
    assert cluster.has("requeued")


def test_the_request_of_a_killed_attempt_does_not_stop_the_next(cluster):
    cluster.provide(gwda='[ ! -e "$GWDA_STOP_FILE" ] && mkdir -p out && echo "$GWDA_STOP_FILE" >>names')
    for _ in range(2):
        assert finish(cluster.job("run")).returncode == 0
        Path(cluster.read("names").splitlines()[-1]).touch()


def test_a_stop_file_that_cannot_be_read_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(signals, "_stop_file", None)
    monkeypatch.setenv("GWDA_STOP_FILE", str(tmp_path))
    with pytest.raises(InputError, match="GWDA_STOP_FILE: cannot read"):
        signals.watch_stop_file()


@pytest.mark.parametrize(("restarts", "goes_on"), [(19, True), (20, False)])
def test_only_the_restarts_of_the_job_itself_count(cluster, restarts, goes_on):
    done = finish(cluster.job("run", RESTARTS=str(restarts), SLURM_RESTART_COUNT="300"))
    assert (done.returncode, cluster.has("requeued")) == (75, goes_on)
    assert ("20 times already" in done.stderr) != goes_on


def test_a_night_of_an_old_scrontab_entry_goes_on_in_a_new_job(cluster):
    options = "--set", """title="it's $HOME" """
    night = cluster.job("cycle", *options, KIND=ENTRY, RESTARTS="300", SLURM_RESTART_COUNT="300")
    assert finish(night).returncode == 75
    assert not cluster.has("requeued")
    assert f"--job-name=gwda-after-7 --chdir={cluster.folder}" in cluster.read("options")
    # The entry's options come last, and win.
    assert "USR1@120\n#SBATCH --ntasks=8 --time=30\n#SBATCH -A wells\n" in cluster.read("submitted")

    # The new job was the first of the 20.
    for restarts, goes_on in (19, False), (18, True):
        (cluster.folder / "arguments").unlink()
        finish(cluster.start("submitted", RESTARTS=str(restarts), SLURM_RESTART_COUNT="300", GWDA_JOBS=""))
        assert cluster.read("arguments").splitlines() == ["cycle", "case.toml", "--out", "out", *options]
        assert cluster.has("requeued") == goes_on


def test_a_new_job_that_slurm_refuses_is_reported(cluster):
    cluster.provide(sbatch="exit 1")
    done = finish(cluster.job("cycle", KIND=ENTRY))
    assert done.returncode == 75
    assert "submit the job again" in done.stderr
