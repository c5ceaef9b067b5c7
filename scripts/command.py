"""Runs `gwda` for the other scripts, as a user would."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    peak_bytes: int


def gwda(*words: object, ranks: int = 1, overrides: dict[str, object] | None = None) -> Cost:
    """The cost is that of the whole process, start-up and output included."""
    command = [sys.executable, "-m", "gwda_hpc", *map(str, words)]
    for key, value in (overrides or {}).items():
        command += ["--set", f"{key}={value}"]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return measured([*launcher, *command])


def measured(command: list[str], folder: Path | None = None) -> Cost:
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss)


def scores(folder: Path) -> Any:
    return json.loads(subprocess.check_output([sys.executable, "-m", "gwda_hpc", "score", folder, "--json"]))
