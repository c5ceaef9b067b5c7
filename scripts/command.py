"""Runs `gwda` for the other scripts, as a user would."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def gwda(*words: object, ranks: int = 1, overrides: dict[str, object] | None = None) -> float:
    """Returns the CPU seconds of the whole process, start-up and output included."""
    command = [sys.executable, "-m", "gwda_hpc", *map(str, words)]
    for key, value in (overrides or {}).items():
        command += ["--set", f"{key}={value}"]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return cpu_seconds_of([*launcher, *command])


def cpu_seconds_of(command: list[str], folder: Path | None = None) -> float:
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_utime + usage.ru_stime


def scores(folder: Path) -> Any:
    return json.loads(subprocess.check_output([sys.executable, "-m", "gwda_hpc", "score", folder, "--json"]))
