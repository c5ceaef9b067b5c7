"""The folder of a daily operation. docs/operation.md describes it.

Each night is an ordinary run in a folder of its own, which keeps its final state for the next.
It counts from the moment that its results have their name.
"""

import io
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError
from gwda_hpc.results.csv_files import time_labels, write_csv
from gwda_hpc.results.file import FILE_NAME, open_results
from gwda_hpc.results.history import Rejection
from gwda_hpc.results.publishing import publish

NIGHTS, ARCHIVE, REPLACED, FORECAST, LEDGER = "nights", "archive", "replaced", "forecast", "ledger.npz"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Night:
    folder: Path
    end: float  # in the case's time

    @property
    def has_forecast(self) -> bool:
        return (self.folder / FORECAST / "issued").exists()


def finished(out: Path) -> list[Night]:
    """The nights that have their results, oldest first."""
    nights = []
    for folder in (path.parent for path in (out / NIGHTS).glob(f"*/{FILE_NAME}")):
        with np.load(folder / LEDGER) as ledger:
            if ledger["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{folder} has format {ledger['format_version']}, from a later gwda_hpc; upgrade to read it"
                )
            nights.append(Night(folder, float(ledger["end"])))
    return sorted(nights, key=lambda night: night.end)


def write_ledger(
    folder: Path, end: float, names: list[str], site: Floats, time: Floats, value: Floats
) -> None:
    """Write the readings that the ensemble will have been shown by `end`. Call this before the night's run."""
    np.savez(
        packed := io.BytesIO(),
        format_version=FORMAT_VERSION,
        end=end,
        names=names,
        site=site,
        time=time,
        value=value,
    )
    publish(folder / LEDGER, packed.getvalue())


def read_ledger(night: Night | None) -> tuple[list[str], Floats, Floats, Floats]:
    if not night:
        return [], np.empty(0), np.empty(0), np.empty(0)
    with np.load(night.folder / LEDGER) as ledger:
        return ledger["names"].tolist(), ledger["site"], ledger["time"], ledger["value"]


def set_aside(out: Path, nights: list[Night]) -> None:
    """Move nights out of a replay's way until it has finished: newest first, so that a whole history is left."""
    (out / REPLACED).mkdir(exist_ok=True)
    for night in reversed(nights):
        shutil.rmtree(out / REPLACED / night.folder.name, ignore_errors=True)
        night.folder.rename(out / REPLACED / night.folder.name)


def tidy(out: Path, keep: int) -> None:
    """Remove the nights that a replay has replaced, and all but the last `keep`."""
    nights = finished(out)
    names = {night.folder.name for night in nights}
    for folder in (out / REPLACED).glob("*"):
        if folder.name not in names:
            (out / ARCHIVE / f"{folder.name}-readings.csv").unlink(missing_ok=True)
    shutil.rmtree(out / REPLACED, ignore_errors=True)
    for folder in set((out / NIGHTS).iterdir()) - {night.folder for night in nights[-keep:]}:
        (folder / FILE_NAME).unlink(missing_ok=True)  # first, so that a half-removed night does not count
        shutil.rmtree(folder, ignore_errors=True)


def archive_readings(out: Path, night: Night) -> dict[str, object]:
    """Write what became of each of the night's readings, and return a summary."""
    heading = ["time", "site", "value", "forecast", "forecast_sd", "analysis", "status"]
    with open_results(night.folder) as file:
        columns = {name: array[:] for name, array in file.get("readings", {}).items()}
        sites, times = file["site"].asstr()[:], time_labels(file["readings/reading_time"]) if columns else []
        chi_square = np.nansum(file["statistics/chi_square"][:]) if "statistics/chi_square" in file else 0
        lost = len(file["losses/cause"]) if "losses" in file else 0
    status = [
        f"rejected: {Rejection(code).name.lower()}" if code else "assimilated" if used else "verification"
        for code, used in zip(columns.get("rejection", ()), columns.get("assimilated", ()), strict=True)
    ]
    values = (
        [columns[name] for name in ("value", "forecast_mean", "forecast_sd", "analysis_mean")]
        if columns
        else []
    )
    names = sites[columns["site_index"]].tolist() if columns else []
    write_csv(
        out / ARCHIVE / f"{night.folder.name}-readings.csv",
        heading,
        zip(times, names, *values, status, strict=True),
    )
    used = status.count("assimilated")
    return {
        "readings": {each: status.count(each) for each in sorted(set(status))},
        "silent_sites": sorted(
            set(sites) - {name for name, each in zip(names, status, strict=True) if "rejected" not in each}
        ),
        "chi_square_per_reading": round(chi_square / used, 3) if used else None,
        "failed_members": lost,
    }
