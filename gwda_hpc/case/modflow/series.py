"""Time series and time-array series, as the value that MODFLOW 6 gives each step."""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError


def read_series(package: Any, edges: Floats) -> dict[str, Floats]:
    """By name: (steps, 1) of a time series, and (steps, places in plan) of an array series."""
    found = {}
    for ts in getattr(getattr(package, "ts", None), "_packages", ()):
        table = np.array([list(row) for row in ts.timeseries.get_data()], float)
        names = _words(ts.time_series_namerecord)
        methods = _words(ts.interpolation_methodrecord) or _words(ts.interpolation_methodrecord_single) * len(
            names
        )
        factors = _words(ts.sfacrecord) or (_words(ts.sfacrecord_single) or ["1"]) * len(names)
        if not len(names) == len(methods) == len(factors) <= table.shape[1] - 1:
            raise InputError(
                f"time series {', '.join(names)}: names, methods, factors and columns differ in number"
            )
        for column, (name, method, factor) in enumerate(zip(names, methods, factors, strict=True), 1):
            known = table[table[:, column] != 3e30]  # MODFLOW's mark for no value
            found[name] = float(factor) * _by_step(name, known[:, 0], known[:, [column]], method, edges)
    for tas in getattr(getattr(package, "tas", None), "_packages", ()):
        (name,), (method,) = _words(tas.time_series_namerecord), _words(tas.interpolation_methodrecord)
        times = sorted(time for time, _ in tas.tas_array.get_active_key_list())
        arrays = np.broadcast_arrays(
            *(np.ravel(tas.tas_array.get_data(time, apply_mult=True)) for time in times)
        )
        scale = float((_words(tas.sfacrecord) or ["1"])[0])
        found[name] = scale * _by_step(name, np.array(times, float), np.array(arrays, float), method, edges)
    return found


def _words(record: Any) -> list[str]:
    data = record.get_data()
    return [] if data is None else [str(word).lower() for row in data for word in row if word is not None]


def _by_step(name: str, times: Floats, values: Floats, method: str, edges: Floats) -> Floats:
    """NaN in the steps that the series does not cover."""
    if method not in ("stepwise", "linear", "linearend") or (np.diff(times) <= 0).any():
        raise InputError(
            f"time series {name}: its times must rise, and its method be STEPWISE, LINEAR or LINEAREND"
        )
    lengths = np.diff(times)[:, None]
    slope = np.concatenate([np.diff(values, axis=0) / lengths * (method != "stepwise"), 0 * values[:1]])
    before = (np.searchsorted(times, edges, side="right") - 1).clip(min=0)
    since = (edges - times[before])[:, None]
    if method == "linearend":
        by_step = (values[before] + slope[before] * since)[1:]
    else:
        integral = np.concatenate(
            [
                0 * values[:1],
                np.cumsum((values + slope * np.append(lengths, [[0]], 0) / 2)[:-1] * lengths, axis=0),
            ]
        )
        by_step = (
            np.diff(integral[before] + (values[before] + slope[before] * since / 2) * since, axis=0)
            / np.diff(edges)[:, None]
        )
        # Within one constant stretch, the value itself, without the integral's rounding.
        flat = ((before[1:] == before[:-1]) | ((before[1:] == before[:-1] + 1) & (since[1:, 0] == 0)))[
            :, None
        ] & (slope[before[:-1]] == 0)
        by_step = np.where(flat, values[before[:-1]], by_step)
    slack = 1e-6 * np.diff(edges)
    early = edges[1:] + slack < times[0] if method == "linearend" else edges[:-1] + slack < times[0]
    late = (edges[1:] - slack > times[-1]) & (method != "stepwise")
    return np.where((early | late)[:, None], np.nan, by_step)
