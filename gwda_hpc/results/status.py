"""DIR/status.json: how a run stands, for job scripts and monitoring."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from gwda_hpc.errors import RunError
from gwda_hpc.results.publishing import publish

FILE_NAME = "status.json"
IS_PART = "part_of_a_run"  # in the status of a rival model, a plan or a night

State = Literal["running", "stopped", "failed", "finished"]


def read_status(folder: Path) -> dict[str, Any]:
    """The status of the run in `folder`. Empty if there is none."""
    try:
        status = json.loads((folder / FILE_NAME).read_text())
    except (OSError, ValueError):
        return {}
    return status if isinstance(status, dict) and "state" in status else {}


def write_status(folder: Path, state: State, **details: object) -> None:
    """Write how the run stands, from any rank. Never fails: on a full disk, the run's own error says more."""
    status = {"state": state, "updated": datetime.now(UTC).isoformat(timespec="seconds"), **details}
    if state == "finished" and read_status(folder) | {"updated": 0} == status | {"updated": 0}:
        return
    try:
        publish(folder / FILE_NAME, f"{json.dumps(status, indent=2)}\n".encode(), shared=True)
    except RunError:
        with suppress(OSError):
            (folder / FILE_NAME).unlink()  # no status is better than a stale one
