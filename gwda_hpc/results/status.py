"""DIR/status.json: how a run stands, for job scripts and monitoring."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

FILE_NAME = "status.json"

State = Literal["running", "stopped", "failed", "finished"]


def write_status(folder: Path, state: State, **details: object) -> None:
    """Never fails: on a full disk, the run's own error says more."""
    status = {"state": state, "updated": datetime.now(UTC).isoformat(timespec="seconds"), **details}
    with suppress(OSError, ValueError, TypeError):
        if state == "finished" and json.loads((folder / FILE_NAME).read_text()) | {"updated": 0} == status | {
            "updated": 0
        }:
            return
    partial = folder / f"{FILE_NAME}.partial"
    try:
        partial.write_text(json.dumps(status, indent=2) + "\n")
        partial.replace(folder / FILE_NAME)
    except OSError:
        for stale in partial, folder / FILE_NAME:
            with suppress(OSError):
                stale.unlink()
