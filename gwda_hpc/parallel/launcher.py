"""What mpirun, srun and SLURM say about the job, through the environment."""

import os
import re
import subprocess
import time

from gwda_hpc.errors import InputError, RunError

SIZE_SETTINGS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_SETTINGS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
FIRST_SPECIAL_STEP = 0xFFFFFFF0  # SLURM numbers its batch, extern and interactive steps from here


def copies_started() -> tuple[str, int] | None:
    """The setting that says how many processes the innermost launcher started, and its value."""
    step = os.environ.get("SLURM_STEP_ID", "")
    in_step = step.isdecimal() and 0 <= int(step) < FIRST_SPECIAL_STEP
    is_later_task = os.environ.get("SLURM_PROCID", "0") != "0"
    for name in *SIZE_SETTINGS, *["SLURM_NTASKS"] * (in_step or is_later_task):
        if os.environ.get(name, "").isdecimal():
            return name, int(os.environ[name])
    return None


def require_one_job(ranks: int) -> None:
    """Refuse to be one of several copies that cannot see each other."""
    name, copies = copies_started() or ("", 1)
    if ranks == 1 and copies > 1 and os.environ.get("GWDA_SEPARATE_COPIES") != "1":
        raise InputError(
            f"the launcher started {copies} copies ({name}), but each is rank 0 of 1: it does not belong to "
            "the MPI that mpi4py was built with. Use that MPI's mpirun, or srun --mpi=pmix; 'gwda doctor' "
            "shows which it is. If the copies are meant to be separate runs, set GWDA_SEPARATE_COPIES=1"
        )


def slurm_seconds_left() -> float | None:
    """The seconds until the SLURM job's time limit. None outside a job, or without a limit."""
    if (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal():  # from SLURM 23.02
        return int(end) - time.time()
    if not (job := os.environ.get("SLURM_JOB_ID")):
        return None
    try:
        asked = ["squeue", "--noheader", "--jobs", job, "--format", "%A %L"]
        answer = subprocess.run(asked, capture_output=True, text=True, timeout=30, check=True).stdout
    except (OSError, subprocess.SubprocessError) as error:
        raise RunError(f"squeue does not give the time limit of job {job} ({error})") from None
    # The last task of an array has the array's own number, which lists all the tasks.
    if not (
        left := re.search(rf"^{re.escape(job)} (?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$", answer, re.MULTILINE)
    ):
        return None
    days, hours, minutes, seconds = (int(part or 0) for part in left.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
