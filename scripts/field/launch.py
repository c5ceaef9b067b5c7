"""Starts `gwda` for the field studies. They stay outside MPI, so that each run can have its own ranks."""

import subprocess
import sys


def gwda(*words: object, overrides: dict[str, object], ranks: int = 1) -> None:
    """Run a command with `overrides` as its --set, and end the script if it fails. Only its log is shown."""
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    settings = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    command = [str(word) for word in (*launcher, sys.executable, "-m", "gwda_hpc", *words, *settings)]
    if subprocess.run(command, stdout=subprocess.DEVNULL).returncode:
        sys.exit(f"failed: {' '.join(command)}")
