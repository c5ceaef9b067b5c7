"""Writes how a filter has met the readings: its track, persistence, and the forecasts that have learnt from it."""

from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation.site_regression import FEWEST, SiteRegression
from gwda_hpc.case.case import Case
from gwda_hpc.case.forcing import history as forcing
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.results.history import History
from gwda_hpc.results.persistence import persistence
from gwda_hpc.results.track import Track
from gwda_hpc.runtime.case_output import quantities_of

REFITS, LONGEST_UNFITTED = 6, 64  # the regressions are fitted anew after a sixth more cycles, or so many


def write_track_record(writer: ResultsWriter, case: Case, history: History, after: Path | None) -> None:
    """Write them. `after` is the folder of the night that this run goes on from."""
    readings, sites, units = case.readings, case.sites, quantities_of(case).common_units
    cycle = np.repeat(
        np.arange(len(case.cycles)), [each.readings.stop - each.readings.start for each in case.cycles]
    )
    sound = (readings.rejection + history.other.get("rejection", 0) == 0) & (history.trust == 1)
    is_own = readings.kind == sites.kind[readings.site]
    last = (
        persistence(sites.series(readings.site, readings.kind), cycle, readings.value, sound)
        if readings
        else None
    )
    # A twin's model is right, and no forecast goes on from it.
    if not case.spec.twin:
        track = _own_track(case, history, cycle, sound & is_own)
        if earlier := after and Track.read(after):
            track = track.after(earlier)
        track.write(writer, units, case.domain.units.time)
        before = len(track) - len(case.cycles)
        if last is not None and before:
            newest = before - 1 - (~np.isnan(track.value[before - 1 :: -1])).argmax(axis=0)
            last = np.where(np.isnan(last), track.value[newest[readings.site], readings.site], last)
        if readings and len(track) > FEWEST:
            _write_corrected(writer, case, history, track, np.where(is_own, before + cycle, 0))
    if last is not None:
        writer.put("readings/persistence", ("reading",), last, units=units)


def _own_track(case: Case, history: History, cycle: Indices, chosen: Mask) -> Track:
    readings, at_sites = case.readings, history.at_sites
    value, miss = np.full((2, len(case.cycles), len(case.sites)), np.nan)
    # Of several readings in a cycle, the last is assigned last.
    places = cycle[chosen], readings.site[chosen]
    value[places], miss[places] = (
        readings.value[chosen],
        (readings.value - history.at_readings["forecast_mean"])[chosen],
    )
    length = np.array([each.end - case.steps[each.steps.start].start for each in case.cycles])
    series = forcing.changing(case.model)
    return Track(
        case.cycles[0].number,
        length,
        case.sites.names,
        value,
        miss,
        at_sites["forecast_mean"],
        at_sites["analysis_mean"],
        series,
        forcing.by_cycle(case, case.model, series),
    )


def regression_of(track: Track, pools: Floats, coming: Floats | None = None) -> SiteRegression:
    """The regressions of a track, whose series are added up by `pools`, and go on as `coming`."""
    known = ~np.isnan(track.forecast)  # a checkpoint of the first release did not keep it
    series = track.forcing if coming is None else np.vstack([track.forcing, coming])
    first = series[np.isfinite(series).argmax(axis=0), np.arange(series.shape[1])]
    return SiteRegression(
        np.where(known, track.value, np.nan),
        np.where(known, track.miss, np.nan),
        np.where(known, track.forecast, 0),
        np.where(known, track.analysis, 0),
        np.where(np.isnan(series), first, series) @ pools,
    )


def _write_corrected(writer: ResultsWriter, case: Case, history: History, track: Track, row: Indices) -> None:
    """Each reading's forecast, as the regression that had been fitted before its cycle corrects it.

    `row` is that cycle in the track, or zero for a reading that cannot be corrected.
    """
    readings, pools = case.readings, forcing.pooling(case.model, track.series)
    regression, known = regression_of(track, pools), np.ones(pools.shape[1], bool)
    model = history.at_readings["forecast_mean"]
    mean = model + np.nan_to_num(history.at_readings.get("expected_error", 0.0))
    error = case.sites.errors.total(readings.error, readings.site)
    deviation, has_learnt = np.hypot(history.at_readings["forecast_sd"], error), False
    # They go by the cycles' numbers, so that nights fit where one run does.
    fitted = [FEWEST]
    while fitted[-1] < track.first + len(track):
        fitted.append(fitted[-1] + min(fitted[-1] // REFITS, LONGEST_UNFITTED))
    until = np.array([0, *fitted])[np.searchsorted(fitted, track.first + row, side="right")] - track.first
    group = np.where((row > 0) & (until > 0), until * len(case.sites) + readings.site, 0)
    order = np.argsort(group, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        site = readings.site[own[0]]
        if group[own[0]] and (fit := regression.fit(site, 1, until[own[0]], known)):
            own = own[regression.is_fresh(site, row[own] - 1)]
            mean[own] = model[own] + fit(
                regression.predictors(site, row[own] - 1, 1, track.forecast[row[own], site])
            )
            deviation[own], has_learnt = fit.deviation, True
    for name, values in {"mean": mean, "sd": deviation}.items() if has_learnt else ():
        writer.put(f"readings/corrected_{name}", ("reading",), values, units=quantities_of(case).common_units)
