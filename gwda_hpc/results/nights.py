"""The folder of a daily operation. docs/operation.md describes it.

Each night is an ordinary run in a folder of its own, which keeps its final state for the next.
It counts from the moment that its results have their name.
"""

import io
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.results.publishing import publish

NIGHTS, ARCHIVE, REPLACED, FORECAST, LEDGER = "nights", "archive", "replaced", "forecast", "ledger.npz"
READINGS = "readings.csv"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Night:
    folder: Path
    end: float  # in the case's time
    members: int | None = None  # that its case asked for; the first release did not record it

    def archived(self, name: str) -> Path:
        """Where the archive keeps the night's table of this name."""
        return self.folder.parents[1] / ARCHIVE / f"{self.folder.name}-{name}"


class Ledger(NamedTuple):
    """The readings that an ensemble has been shown. `site` holds positions in `names`."""

    names: list[str]
    site: Floats
    time: Floats
    value: Floats


def finished(out: Path) -> list[Night]:
    """The nights that have their results, oldest first."""
    nights = []
    for folder in (path.parent for path in (out / NIGHTS).glob(f"*/{FILE_NAME}")):
        with _opened_ledger(folder) as ledger:
            members = int(ledger["members"]) if "members" in ledger else None
            nights.append(Night(folder, float(ledger["end"]), members))
    return sorted(nights, key=lambda night: night.end)


def write_ledger(night: Night, ledger: Ledger) -> None:
    """Write the readings that the ensemble will have been shown by the night's end. Call this before its run."""
    arrays: dict[str, Any] = {"end": night.end, "members": night.members, **ledger._asdict()}
    np.savez(packed := io.BytesIO(), format_version=FORMAT_VERSION, **arrays)
    publish(night.folder / LEDGER, packed.getvalue(), durable=True)


def read_ledger(night: Night | None) -> Ledger:
    if not night:
        return Ledger([], np.empty(0), np.empty(0), np.empty(0))
    with _opened_ledger(night.folder) as ledger:
        return Ledger(ledger["names"].tolist(), ledger["site"], ledger["time"], ledger["value"])


@contextmanager
def _opened_ledger(folder: Path) -> Iterator[Any]:
    try:
        with (folder / LEDGER).open("rb") as file, np.load(file) as ledger:
            if (version := ledger["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{folder} has format {version}, from a later gwda_hpc; upgrade to read it")
            yield ledger
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(
            f"{folder / LEDGER} is missing or damaged; remove {folder}, and the nights before it go on"
        ) from None


def set_aside(out: Path, nights: list[Night]) -> None:
    """Move nights out of a replay's way until it has finished: newest first, so that a whole history is left."""
    for night in reversed(nights):
        (out / REPLACED).mkdir(exist_ok=True)
        shutil.rmtree(out / REPLACED / night.folder.name, ignore_errors=True)
        night.folder.rename(out / REPLACED / night.folder.name)


def set_aside_readings(out: Path, last: Night | None) -> None:
    """Move the readings of all nights after `last` out of the archive, since tonight's will cover their days."""

    def order(label: str) -> tuple[float, str]:
        try:
            return float(label), ""
        except ValueError:
            return np.inf, label  # a date

    for table in (out / ARCHIVE).glob(f"*-{READINGS}"):
        if not last or order(table.name.removesuffix(f"-{READINGS}")) > order(last.folder.name):
            (out / REPLACED).mkdir(exist_ok=True)
            table.replace(out / REPLACED / table.name)


def tidy(out: Path, keep: int) -> None:
    """Remove what a replay has replaced, and all nights but the last `keep`."""
    shutil.rmtree(out / REPLACED, ignore_errors=True)
    kept = {night.folder for night in finished(out)[-keep:]}
    for folder in (path for path in (out / NIGHTS).iterdir() if path.is_dir() and path not in kept):
        (folder / FILE_NAME).unlink(missing_ok=True)  # first, so that a half-removed night does not count
        shutil.rmtree(folder, ignore_errors=True)
