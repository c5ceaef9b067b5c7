"""Tables for spreadsheets."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.results.file import dimensions_of, open_results, text
from gwda_hpc.results.publishing import publish

Row = Sequence[str | float]


def write_csv(path: Path, heading: Row, rows: Iterable[Row]) -> None:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(
        [_cell(value) for value in row] for row in [heading, *rows]
    )
    publish(path, buffer.getvalue().encode())


def _cell(value: str | float) -> str:
    """A name that a spreadsheet would take for a formula gets the apostrophe that marks text."""
    if isinstance(value, str):
        return (
            f"'{value}"
            if value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))
            else value
        )
    return f"{value:.10g}"


def moments(times: Floats, units: str) -> list[datetime] | None:
    """Convert CF times to dates, or return None if they are plain numbers."""
    unit, since, epoch = units.partition(" since ")
    if not since:
        return None
    seconds = timedelta(**{unit: 1}).total_seconds()
    return [
        datetime.fromisoformat(epoch) + timedelta(seconds=round(time * seconds)) for time in times.tolist()
    ]


def time_labels(variable: h5py.Dataset) -> Row:
    dates = moments(variable[:], text(variable.attrs["units"]))
    return [date.isoformat(sep=" ") for date in dates] if dates else variable[:].tolist()


def forecast_tables(folder: Path) -> dict[str, tuple[Row, list[Row]]]:
    """By the name of its file, the heading and the rows of each table that a forecast's results fill."""
    tables: dict[str, tuple[Row, list[Row]]] = {}
    with open_results(folder) as file:
        times = list(enumerate(time_labels(file["time"])))
        if "forecast/head" in file:
            stages = ["corrected"] * ("sites/corrected_mean" in file) + ["forecast"]
            mean, deviation, *of_model = (
                file[f"sites/{stage}_{each}"][:] for stage in stages for each in ("mean", "sd")
            )
            columns = np.array([mean, deviation, *file["forecast/head"][:], *of_model])
            levels = [f"q{100 * level:g}" for level in file["quantile"][:]]
            tables["forecast.csv"] = (
                ["time", "site", "mean", "sd", *levels, *["model_mean", "model_sd"][: len(of_model)]],
                [
                    [time, site, *columns[:, t, s]]
                    for t, time in times
                    for s, site in enumerate(file["site"].asstr())
                ],
            )
        if "threshold" in file:
            now, so_far = file["forecast/probability"][:], file["forecast/probability_so_far"][:]
            tables["thresholds.csv"] = (
                ["time", "threshold", "probability", "probability_so_far"],
                [
                    [time, name, now[n, t], so_far[n, t]]
                    for t, time in times
                    for n, name in enumerate(file["threshold"].asstr())
                ],
            )
        tables |= _difference_tables(file)
    return tables


def _difference_tables(file: h5py.File) -> dict[str, tuple[Row, list[Row]]]:
    """A plan's quantiles of its difference from the forecast as it stands, where the two can be compared."""
    tables: dict[str, tuple[Row, list[Row]]] = {}
    for name, path, levels, headings in (
        ("difference.csv", "difference/sites", "quantile", ["time", "site"]),
        ("budget-difference.csv", "difference/budget", "budget_quantile", ["time", "area", "term"]),
    ):
        if path in file:
            time, *others = (file[each] for each in dimensions_of(file[path])[1:])
            labels, values = product(time_labels(time), *(each.asstr() for each in others)), file[path][:]
            rows: list[Row] = [
                [*label, *own]
                for label, own in zip(labels, values.reshape(len(values), -1).T, strict=True)
                if not (np.isnan(own).any() or _is_empty_term(*label[1:]))
            ]
            tables[name] = [*headings, *(f"q{100 * level:g}" for level in file[levels][:])], rows
    return tables


def _is_empty_term(area: str, term: str = "") -> bool:
    """Whether a budget's term is the flow from a zone into itself, or into the whole model."""
    return term.startswith("zone ") and area in ("all", term)
