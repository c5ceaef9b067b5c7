"""Turns a value that the case gives as a number, a map, a table or a list of times into a forcing."""

from functools import partial
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.schema.forms import Forced, Series
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.forcing import Forcing, Interpolation
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.formats.array_files import MAP_SUFFIXES
from gwda_hpc.formats.reading_once import once
from gwda_hpc.formats.timed_table import TimedTable


def read_forcing(
    spec: Forced, domain: Domain, cells: Indices, name: str, quantity: str, heading: str = ""
) -> Forcing:
    """The forcing that `spec` gives on `cells`.

    `name` picks the rows or the column of a table that is shared. So does a `heading`, by default the `quantity`.
    """
    spec = _spelt_out(spec)
    if not isinstance(spec, Series):
        return Forcing.constant(spec)
    pattern = np.ones(1) if spec.map is None else domain.map(spec.map, cells)
    if spec.file:
        read = partial(_from_table, spec, domain, name, quantity, heading or quantity)
        times, values = once(read, "series", spec, name, quantity, heading, domain.frame)
        known = known_rows(times, spec.file, domain, spec.interpolation == "linear")
        times, values = times[known], values[known]
    elif spec.times:
        times = np.array([domain.clock.time(time, spec.time_unit) for time in spec.times])
        values = _from_maps(spec.maps, len(times), domain, cells) if spec.maps else np.c_[spec.values]
        if (np.diff(times) <= 0).any():
            raise InputError("'times' must rise")
    else:
        return Forcing.constant(pattern)

    check_span(times, spec.file, domain, to_the_end=spec.interpolation == "linear")
    # An implicit step ends on the boundary's head, but takes in all the water that flows during it.
    linear: Interpolation = "linear-end" if quantity == "head" else "linear"
    return Forcing(times, values, "step" if spec.interpolation == "step" else linear, pattern)


def varies_in_space(spec: Forced) -> bool:
    series = _spelt_out(spec)
    return isinstance(series, Series) and bool(series.given("map", "maps"))


def _spelt_out(spec: Forced) -> float | Series:
    if isinstance(spec, str):
        return Series(map=spec) if Path(spec).suffix.lower() in MAP_SUFFIXES else Series(file=spec)
    return spec


def _from_table(
    spec: Series, domain: Domain, name: str, quantity: str, heading: str
) -> tuple[Floats, Floats]:
    table = TimedTable(domain.folder / spec.file, spec)
    table.keep_rows_of(name)
    times = table.times(domain.clock)
    column = table.value_column([*table.time_columns(), table.site_column], name, heading)
    values = table.quantities(column, domain.units_of(quantity))
    order = np.argsort(times, kind="stable")
    repeated = np.diff(times[order]) == 0
    for row in order[1:][repeated & (np.diff(values[order]) != 0)][:1]:
        raise table.error(int(row), "an earlier line has another value for the same time")
    kept = order[np.append(True, ~repeated)]
    return times[kept], values[kept, None]


def _from_maps(file: str, count: int, domain: Domain, cells: Indices) -> Floats:
    stack = domain.maps.read(file)
    if stack.ndim < len(domain.mesh.shape) or len(stack) != count:
        raise InputError(
            f"{file} has shape {stack.shape}; it should hold one map for each of the {count} times"
        )
    places = domain.mesh.position[cells]
    values = np.array([domain.maps.pick(array, file, places) for array in stack])
    domain.maps.require(np.isfinite(values).all(axis=0), places, f"{file} has no value")
    return values


def known_rows(times: Floats, file: str, domain: Domain, inclusive: bool = False) -> slice:
    """The rows of a file's rising `times` that count as known: those before `time.persist_after`, if it applies."""
    if domain.persist_after is None or file in domain.foreseen:
        return slice(None)
    slack = SAME_TIME * (domain.times[-1] - domain.times[-2]) * (1 if inclusive else -1)
    return slice(max(int(np.searchsorted(times, domain.persist_after + slack)), 1))


def check_span(times: Floats, file: str, domain: Domain, to_the_end: bool) -> None:
    """Refuse a series that begins after the start or, with `to_the_end`, ends before the end.

    Under `time.persist_after`, a file that ends early gets only a warning.
    """
    show, asked = domain.clock.show, domain.times
    start = domain.persist_after if file in domain.foreseen and domain.persist_after is not None else asked[0]
    if times[0] > start + SAME_TIME * (asked[1] - asked[0]):
        raise InputError(
            f"the series begins at {show(times[0])}, after the start at {show(start)}; "
            "add a value for the start"
        )
    end = (
        asked[-1]
        if domain.persist_after is None or file in domain.foreseen
        else min(asked[-1], domain.persist_after)
    )
    if to_the_end and times[-1] < end - SAME_TIME * (asked[-1] - asked[-2]):
        problem = f"the series ends at {show(times[-1])}, before the end at {show(end)}"
        if domain.persist_after is None or not file:
            raise InputError(f"{problem}; extend it")
        warn(f"{file}: {problem}; its last value holds")
