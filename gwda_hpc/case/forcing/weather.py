"""Recharge from daily weather."""

from datetime import timedelta

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.series import check_span, known_rows
from gwda_hpc.errors import InputError
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.soil_water import percolation
from gwda_hpc.formats.timed_table import TimedTable
from gwda_hpc.formats.units import METRES, SECONDS, conversion

# Each role's plausible range, and its name in pyet.
CLIMATE = {
    "temperature": (-70, 60, "tmean"),
    "temperature_min": (-70, 60, "tmin"),
    "temperature_max": (-70, 60, "tmax"),
    "humidity": (0, 100, "rh"),
    "wind": (0, 60, "wind"),
    "radiation": (0, 50, "rs"),
}


def read_weather(spec: schema.Weather, domain: Domain) -> Forcing:
    """The recharge of open ground, in length per time, from a table of daily weather.

    A row stands for the day that begins at its time.
    """
    if spec.unit:
        raise InputError("'unit' has no effect; each column states its own in its heading")
    table = TimedTable(domain.folder / spec.file, spec, ["rain", "evaporation", *CLIMATE])
    days = table.times(domain.clock) / domain.clock.factor("d")
    order = np.unique(days, return_index=True)[1]
    for row in np.setdiff1d(np.arange(len(days)), order)[:1]:
        if table.row(row) != table.row(order[np.searchsorted(days[order], days[row])]):
            raise table.error(int(row), "an earlier line has other values for the same day")
    for row in order[1:][abs(np.diff(days[order]) - 1) > 0.05][:1]:
        raise table.error(
            int(row), "the soil's water balance needs a row for every day; the one before is missing"
        )
    order = order[known_rows(days[order] * domain.clock.factor("d"), spec.file, domain)]
    times = days[order] * domain.clock.factor("d")
    check_span(np.append(times, times[-1] + domain.clock.factor("d")), spec.file, domain, to_the_end=True)

    rain = _daily_depth(table, "rain")[order]
    if table.find("evaporation") is None:
        demand = _penman_monteith(table, spec, domain, days)[order]
    elif given := spec.given("latitude", "elevation"):
        raise InputError(f"'{given[0]}' has no effect, since {spec.file} gives the evaporation")
    else:
        demand = _daily_depth(table, "evaporation")[order]
    drained = percolation(rain, spec.crop_factor * demand, spec.available_water_mm, spec.readily_available)
    return Forcing(
        times, np.c_[drained] * 1e-3 / METRES[domain.units.length] * SECONDS[domain.units.time] / SECONDS["d"]
    )


def _daily_depth(table: TimedTable, role: str) -> Floats:
    """In mm, which is also what a heading without a unit means."""
    column = table.require(role)
    unit = table.label(column)[1] or "mm"
    if not (factor := conversion(unit, "mm d-1") or conversion(unit, "mm")):
        raise InputError(f"{table.path}: '{unit}' is no unit of {role}")
    values = factor * table.numbers(column)
    for row in np.flatnonzero((values < -1) | (values > 2000))[:1]:
        raise table.error(int(row), f"{values[row]:g} mm of {role} in a day is not plausible")
    return np.maximum(values, 0)


def _penman_monteith(table: TimedTable, spec: schema.Weather, domain: Domain, days: Floats) -> Floats:
    if spec.latitude is None or spec.elevation is None or not domain.clock.epoch:
        raise InputError(
            "without a column 'evaporation', give 'latitude' and 'elevation', and a date as time.start"
        )
    import pandas as pd
    import pyet

    dates = pd.DatetimeIndex(
        [domain.clock.epoch.replace(tzinfo=None) + timedelta(days=day) for day in days.tolist()]
    )
    extremes = table.find("temperature_min") is not None and table.find("temperature_max") is not None
    series = {}
    for role, (low, high, name) in CLIMATE.items():
        if name not in (("tmean",) if extremes else ("tmin", "tmax")):
            column = table.require(role)
            in_watts = role == "radiation" and (table.label(column)[1] or "").startswith("w")
            values = table.numbers(column) * (0.0864 if in_watts else 1)
            for row in np.flatnonzero((values < low) | (values > high))[:1]:
                raise table.error(
                    int(row), f"{role} {values[row]:g} is not between {low} and {high}; check its unit"
                )
            series[name] = pd.Series(values, dates)
    if series["rh"].max() <= 1:
        raise InputError(f"{table.path}: humidity is in per cent")
    series.setdefault("tmean", (series["tmin"] + series["tmax"]) / 2 if extremes else None)
    return np.asarray(pyet.pm_fao56(**series, elevation=spec.elevation, lat=np.radians(spec.latitude)))
