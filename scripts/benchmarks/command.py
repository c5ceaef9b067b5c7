"""Runs `gwda` and other commands for the benchmarks, as a user would, and says what they cost."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

# A process's peak memory starts at its parent's, so the parent is a bare Python of a few megabytes.
MEASURE = """
import os, sys
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
sys.exit(status != 0)
"""


@dataclass(frozen=True)
class Cost:
    """What a whole process took, start-up and output included."""

    seconds: float  # of CPU
    memory: int  # bytes at the peak


def cost_of(command: list[str], folder: Path | None = None) -> Cost:
    measure = [sys.executable, "-I", "-S", "-c", MEASURE]
    # An explicit environment leaves out what MPI may have set in this process.
    process = subprocess.run([*measure, *command], cwd=folder, stdout=subprocess.PIPE, env=dict(os.environ))
    if process.returncode:
        sys.exit(f"failed: {' '.join(command)}")
    seconds, peak = process.stdout.split()
    return Cost(float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024))


def gwda(*words: object, ranks: int = 1, overrides: dict[str, object] | None = None) -> Cost:
    command = [sys.executable, "-m", "gwda_hpc", *map(str, words)]
    for key, value in (overrides or {}).items():
        command += ["--set", f"{key}={value}"]
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return cost_of([*launcher, *command])


def scores(folder: Path) -> Any:
    return json.loads(subprocess.check_output([sys.executable, "-m", "gwda_hpc", "score", folder, "--json"]))


def spread(values: Sequence[float]) -> str:
    """The median of repeated measurements, and their range."""
    middle = f"{median(values):.3g}"
    return f"{middle} ({min(values):.3g} to {max(values):.3g})" if len(values) > 1 else middle


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_heading(*columns: str) -> None:
    """Begins a Markdown table."""
    print()
    print_row(*columns)
    print_row(*["---"] * len(columns))
