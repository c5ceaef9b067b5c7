"""DIR/status.json: how a run stands, for job scripts and monitoring."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from gwda_hpc.errors import RunError
from gwda_hpc.results.publishing import publish

FILE_NAME = "status.json"

State = Literal["running", "stopped", "failed", "finished"]


def write_status(folder: Path, state: State, **details: object) -> None:
    """Write how the run stands. Never fails: on a full disk, the run's own error says more."""
    status = {"state": state, "updated": datetime.now(UTC).isoformat(timespec="seconds"), **details}
    with suppress(OSError, ValueError, TypeError):
        if state == "finished" and json.loads((folder / FILE_NAME).read_text()) | {"updated": 0} == status | {
            "updated": 0
        }:
            return
    try:
        publish(folder / FILE_NAME, f"{json.dumps(status, indent=2)}\n".encode())
    except RunError:
        with suppress(OSError):
            (folder / FILE_NAME).unlink()  # no status is better than a stale one
