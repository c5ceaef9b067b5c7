"""Readings placed in time: each between two steps, and in one cycle of the filter."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.observations.probes import Gauge
from gwda_hpc.case.observations.quantities.base import Heads
from gwda_hpc.case.observations.reading_files import READING, Records, read_reading_files
from gwda_hpc.case.observations.sites import Sites
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.schedule import SAME_TIME, Step
from gwda_hpc.results.history import Rejection


@dataclass(frozen=True, eq=False)
class Readings:
    """A case's readings, in order of time."""

    site: Indices
    time: Floats
    value: Floats  # NaN in a twin, until its truth has been run
    error: Floats
    kind: Indices  # among the quantities of the sites
    assimilated: Mask
    step: Indices
    progress: Floats  # through that step, from 0 to 1
    rejection: Indices  # by a check that needs no model

    def __len__(self) -> int:
        return len(self.site)

    def __getitem__(self, which: slice | Mask | Indices) -> "Readings":
        return Readings(*(getattr(self, each.name)[which] for each in fields(self)))

    def simulate(self, sites: Sites, sampled: Floats, initial: Floats, first_step: int = 0) -> Floats:
        """Compute each member's value of these readings, (members, readings).

        `sampled` are the heads at the sites, (members, times, sites), before `first_step` and after each step from
        there on. `initial` are those at the start of the run.
        """

        def in_time(own: Indices, site: Indices) -> Floats:
            step, progress = self.step[own] - first_step, self.progress[own]
            return (1 - progress) * sampled[:, step, site] + progress * sampled[:, step + 1, site]

        def in_step(own: Indices, site: Indices) -> Floats:
            return sampled[:, self.step[own] - first_step + 1, site]

        simulated = np.empty((len(sampled), len(self)))
        for quantity, own in sites.by_quantity(self.kind):
            heads = Heads(partial(in_time, own), lambda site: initial[:, site], partial(in_step, own))
            simulated[:, own] = quantity.simulate(heads, self.site[own])
        return simulated

    def with_relative_error(self, sites: Sites, value: Floats, first: Floats) -> "Readings":
        """Raise each error to its site's share of the signal in `value`. `first` is the first value at its site."""
        error, share = self.error.copy(), sites.relative_error[self.site]
        for quantity, own in sites.by_quantity(self.kind):
            error[own] = np.maximum(error[own], share[own] * abs(quantity.signal(value[own], first[own])))
        return replace(self, error=error)


@dataclass(frozen=True)
class Cycle:
    """A forecast over some steps, then an analysis of the readings in them."""

    index: int
    steps: slice
    readings: slice
    end: float
    number: int  # from the case's start; `index` counts from that of the run


def readings_of(cycles: Sequence[Cycle]) -> slice:
    """The positions of the readings in consecutive cycles."""
    return slice(cycles[0].readings.start, cycles[-1].readings.stop)


def read_readings(
    spec: schema.CaseFile, domain: Domain, sites: Sites, steps: list[Step]
) -> tuple[Readings, list[Cycle]]:
    """Read the case's readings, or lay out a twin's, and cut the steps into cycles."""
    per_cycle = spec.assimilation.steps_per_cycle
    cycle_ends = np.append(domain.times[per_cycle:-1:per_cycle], domain.times[-1])
    edges = np.array([steps[0].start, *(step.end for step in steps)])
    records, named = np.empty(0, READING), set[str]()
    if spec.twin:
        records = _twin_records(spec, spec.twin, sites, cycle_ends)
    elif spec.observations:
        records, named = read_reading_files(spec.observations, sites, domain, spec.quality.missing)
        _require_signs(records, sites, spec.quality.missing)
        records = _within(records, domain, sites, edges)
        if spec.observations.average is not None:
            # These would spoil a mean.
            value = records["value"].astype(float)
            site = records["site"].astype(int)
            kind = records["kind"].astype(int)
            records = records[implausible(value, site, kind, spec.quality, sites) == 0]
            time = records["time"].astype(float)
            interval = _interval_of(time, spec.observations.average, domain, edges)
            # Held-out readings stay out of the means that are assimilated.
            records = _averaged(records, interval, _in_window(time, spec.assimilation, domain))
    for name in spec.observations.exclude if spec.observations else ():
        if name.casefold() not in named | sites.excluded:
            warn(f"observations.exclude: there is no site or series '{name}'")
    records = records[np.lexsort((records["site"], records["time"]))]

    site, time = records["site"], records["time"].astype(float)
    for lacking in site[np.isnan(sites.error[site])][:1]:
        if not sites.is_length[sites.kind[lacking]]:
            raise InputError(
                f"observations: the flow at '{sites.names[lacking]}' needs an 'error' of its own or of its group, in "
                "volume per time; a 'relative_error' then raises it for larger flows"
            )
        raise InputError(f"observations.error: give it, or an 'error' for site '{sites.names[lacking]}'")
    step = _step_of(time, edges)
    progress = np.clip((time - edges[step]) / np.diff(edges)[step], 0, 1)
    readings = Readings(
        site=site.copy(),
        time=time,
        value=records["value"].copy(),
        error=sites.error[site],
        kind=records["kind"].copy(),
        assimilated=~sites.verify[site] & _in_window(time, spec.assimilation, domain),
        step=step,
        rejection=np.zeros(len(step), int),
        progress=np.where(np.array([each.steady for each in steps])[step], 1, progress),
    )
    for quantity, _ in sites.by_quantity(readings.kind):
        if domain.steady and quantity.uses_initial_head:
            raise InputError(
                f"observations: a steady case has no initial head for a {quantity.name} to count from; give heads"
            )

    for mixed in site[sites.errors.lasts[site] & (readings.kind != readings.kind[_firsts(site)])][:1]:
        raise InputError(
            f"observations: site '{sites.names[mixed]}' is read as two quantities, which cannot share an "
            "offset_error or a correlated_error; list it twice, under two names"
        )

    step_bounds = np.append(0, np.searchsorted(edges, cycle_ends)).tolist()
    reading_bounds = np.searchsorted(step, step_bounds).tolist()
    cycles = [
        Cycle(
            index,
            slice(*step_bounds[index : index + 2]),
            slice(*reading_bounds[index : index + 2]),
            end,
            index,
        )
        for index, end in enumerate(cycle_ends.tolist())
    ]
    return readings, cycles


def implausible(value: Floats, site: Indices, kind: Indices, spec: schema.Quality, sites: Sites) -> Indices:
    """The rejection of each value by quality.missing, and by its site's range or else quality.range; or zero."""
    has_range = np.array([quantity.has_range for quantity in sites.quantities], bool)[kind, None]
    usual = np.where(has_range, sorted(spec.range or (np.nan, np.nan)), np.nan)
    low, high = np.where(np.isnan(sites.range[site]), usual, sites.range[site]).T
    reasons = [np.isin(value, spec.missing), (value < low) | (value > high)]
    return np.select(reasons, [Rejection.MISSING, Rejection.RANGE], Rejection.NONE)


def first_values(readings: Readings, sites: Sites) -> Floats:
    """For each reading, the first value of its series that has not been rejected, if there is one."""
    order = np.argsort(readings.rejection > 0, kind="stable")
    first = np.empty(len(readings))
    first[order] = readings.value[order][_firsts(sites.series(readings.site, readings.kind)[order])]
    return first


def _firsts(series: Indices) -> Indices:
    """For each reading, the position of the first in its series."""
    _, first, own = np.unique(series, return_index=True, return_inverse=True)
    return first[own]


def _step_of(time: Floats, edges: Floats) -> Indices:
    """A reading on the edge between two steps belongs to the earlier. Beyond the end: len(edges) - 1."""
    return np.searchsorted(edges[1:] + SAME_TIME * np.diff(edges), time)


def _twin_records(spec: schema.CaseFile, twin: schema.Twin, sites: Sites, times: Floats) -> Records:
    if not spec.observations:
        raise InputError("twin: give [observations] with 'sites' and 'error', to say where the truth is read")
    given = [each.key for each in sites.quantities if each.files(spec.observations)]
    for key in *given, *spec.observations.given("average"):
        raise InputError(f"observations.{key}: a twin makes its own readings; remove these or [twin]")
    records = np.empty((len(times), len(sites)), READING)
    records["site"], records["time"], records["value"] = np.arange(len(sites)), times[:, None], np.nan
    chosen = [each.key for each in sites.quantities].index(twin.readings)
    records["kind"] = np.where(sites.of_kind(chosen), chosen, sites.kind)
    return records.ravel()


def _require_signs(records: Records, sites: Sites, codes: list[float]) -> None:
    """Refuse a series of a stream or a drain that has the wrong sign throughout."""
    for site, probe in sites.probes.items():
        if isinstance(probe, Gauge) and probe.sign:
            values = records["value"][records["site"] == site]
            signed = probe.sign * values[~np.isin(values, codes)]
            if len(signed) and signed.max() <= 0 and signed.min() < 0:
                advice = (
                    "a discharge or an outflow is positive"
                    if probe.sign > 0
                    else 'this flow is negative; for positive ones, use a gauge that reads "discharge" or "outflow"'
                )
                raise InputError(
                    f"observations.flows: the readings of '{sites.names[site]}' have the wrong sign: {advice}"
                )


def _within(records: Records, domain: Domain, sites: Sites, edges: Floats) -> Records:
    time, show = records["time"].astype(float), domain.clock.show
    inside = (time >= edges[0] - SAME_TIME * (edges[1] - edges[0])) & (_step_of(time, edges) < len(edges) - 1)
    if domain.persist_after is not None:  # in operation, later readings have their turn
        records, time, inside = (each[inside | (time < edges[0])] for each in (records, time, inside))
    if not inside.all():
        problem = (
            f"observations: {np.count_nonzero(~inside)} of {len(time)} readings, "
            f"which span {show(time.min())} to "
            f"{show(time.max())}, lie outside the case's {show(edges[0])} to {show(edges[-1])}"
        )
        if not inside.any() and domain.persist_after is None:
            raise InputError(f"{problem}; check [time] and 'time_unit'")
        warn(f"{problem}, and are left out")
    records = records[inside]

    is_predicted = np.isnan(sites.error) & ~sites.is_length[sites.kind]  # a flow that can have no readings
    silent = np.setdiff1d(np.flatnonzero(~is_predicted), np.union1d(records["site"], sites.auxiliary))
    if len(records) and len(silent):
        warn("observations: no readings for " + ", ".join(sites.names[site] for site in silent))
    return records


def _interval_of(time: Floats, average: float | str, domain: Domain, edges: Floats) -> Indices:
    if average == "step":
        return _step_of(time, edges)
    with located("observations.average"):
        intervals = (time - edges[0]) / domain.clock.duration(average)
    return np.maximum(np.ceil(intervals - SAME_TIME), 1).astype(int)


def _averaged(records: Records, interval: Indices, used: Mask) -> Records:
    """One reading for each site and interval: the mean value, at the mean time."""
    keys = np.column_stack([interval, used, records["site"], records["kind"]])
    _, first, group, count = np.unique(
        keys, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    means = records[first]
    for name in "time", "value":
        means[name] = np.bincount(group.ravel(), records[name]) / count
    return means


def _in_window(time: Floats, spec: schema.Assimilation, domain: Domain) -> Mask:
    if spec.method == "none":
        return np.zeros(len(time), bool)
    with located("assimilation"):
        start = -np.inf if spec.start is None else domain.clock.time(spec.start)
        end = np.inf if spec.end is None else domain.clock.time(spec.end)
        if end < start:
            raise InputError("'end' is before 'start'")
    slack = SAME_TIME * np.diff(domain.times).min()
    return (start - slack <= time) & (time <= end + slack)
