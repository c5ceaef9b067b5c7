"""The forcing of a forecast: series in place of the case's own, and ensembles of them."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gwda_hpc.case.case import Case
from gwda_hpc.case.document import edited_document, read_case_file
from gwda_hpc.case.forcing.foresight import Planned
from gwda_hpc.case.keys import entries
from gwda_hpc.case.overrides import Changes, check_table, key_parts
from gwda_hpc.case.schema.boundaries import BoundarySections
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.formats.options import TimedFile
from gwda_hpc.formats.timed_table import TimedTable


def with_forecast_forcing(case: Case, plan: Changes = ()) -> Case:
    """The case with forecast.forcing, and then a plan's changes. An ensemble of forcings becomes its `traces`."""
    kept, added = _forcing(case, plan)
    if not (changes := [Planned(key, value) for key, value in (*kept, *plan, *added)]):
        return case
    document = edited_document(case.path, [*case.overrides, *changes], case.document)
    ensembles = {
        key: series
        for section in BoundarySections.model_fields
        for key, series in _ensembles(section, document.get(section))
    }
    columns = _matched({key: _columns(case, key, series) for key, series in ensembles.items()}, case)

    def trace(number: int) -> Case:
        chosen = (
            Planned(
                key,
                {name: value for name, value in series.items() if name != "ensemble"}
                | {"columns": series.get("columns", {}) | {"value": columns[key][number]}},
            )
            for key, series in ensembles.items()
        )
        return case.changed(*changes, *chosen)

    first, *others = map(trace, range(max(map(len, columns.values()), default=1)))
    for other in others:
        # Each trace cuts the steps where it changes; they must agree, since the members advance together.
        ends = [[step.end for step in each.steps] for each in (first, other)]
        if len(ends[0]) != len(ends[1]) or not np.allclose(
            ends[0], ends[1], rtol=0, atol=SAME_TIME * first.steps[-1].length
        ):
            raise InputError(f"{case.path}: forecast.forcing: an ensemble's times must be ends of time steps")
    unplanned = edited_document(case.path, case.overrides, case.document)
    with located("forecast.forcing"):
        doubts = [f"forecast.forcing: {each}" for each in check_table(unplanned, kept)]
    first = first.with_warnings(*doubts, *check_table(unplanned, plan))
    return replace(first, traces=tuple(each.model for each in (first, *others)) if others else ())


def _forcing(case: Case, plan: Changes) -> tuple[Changes, Changes]:
    """The keys of forecast.forcing that a plan leaves, which come before it, and those that it puts there."""
    usual = forcing = case.spec.forecast.forcing
    if own := [change for change in plan if key_parts(change[0])[:1] == ["forecast"]]:
        forcing = read_case_file(case.path, [*case.overrides, *own], case.document).forecast.forcing
    kept, added = list[tuple[str, Any]](), list[tuple[str, Any]]()
    for key, value in forcing.items():
        (kept if key in usual and usual[key] == value else added).append(
            (key, None if value == "" else value)
        )
    return kept, added


def _ensembles(key: str, value: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """The series with `ensemble = true` in a section, each with its key."""
    if isinstance(value, dict) and value.get("ensemble") is True:
        yield key, value
    else:
        for name, inner in entries(value):
            yield from _ensembles(f"{key}.{name}", inner)


def _columns(case: Case, key: str, series: dict[str, Any]) -> list[tuple[str, int]]:
    """The heading and the number, from 1, of each trace's column."""
    with located(f"{case.path}: forecast.forcing.{key}"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each trace reads the table again, and says what there is to say
        if not isinstance(series.get("file"), str):
            raise InputError("an ensemble needs a 'file', with a column for each trace")
        if "value" in series.get("columns", {}):
            raise InputError("columns.value has no effect in an ensemble, which takes all columns")
        keys = {name: each for name, each in series.items() if name in TimedFile.model_fields}
        table = TimedTable(case.domain.folder / series["file"], TimedFile.model_construct(**keys))
        if not (traces := [column for column in range(table.width) if column not in table.time_columns()]):
            raise InputError(f"{series['file']} has no column but its times")
        return [(table.label(column)[0] if table.heading else "", column + 1) for column in traces]


def _matched(ensembles: dict[str, list[tuple[str, int]]], case: Case) -> dict[str, list[int]]:
    """Each ensemble's columns by trace. Tables with the same headings are matched by these, and others in order."""
    if len(counts := {len(columns) for columns in ensembles.values()}) > 1:
        raise InputError(
            f"{case.path}: forecast.forcing: "
            f"the ensembles have {' and '.join(map(str, sorted(counts)))} traces; they need the same"
        )
    orders: dict[frozenset[str], list[str]] = {}
    matched = {}
    for key, columns in ensembles.items():
        by_name = dict(columns)
        order = orders.setdefault(frozenset(by_name), list(by_name))
        is_named = len(by_name) == len(columns)
        matched[key] = [by_name[name] for name in order] if is_named else [number for _, number in columns]
    return matched
