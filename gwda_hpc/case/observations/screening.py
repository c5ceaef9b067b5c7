"""The checks of [quality] that need no model."""

from dataclasses import replace

import numpy as np

from gwda_hpc.assimilation.quality import is_shared, jumps, stuck
from gwda_hpc.case import schema
from gwda_hpc.case.observations.readings import Cycle, Readings, implausible
from gwda_hpc.case.observations.sites import Sites
from gwda_hpc.results.history import Rejection


def screened(readings: Readings, cycles: list[Cycle], spec: schema.Quality, sites: Sites) -> Readings:
    """Reject the readings that fail a check. The first check that one fails is its reason."""
    has_own = np.isfinite(sites.range).any() or np.isfinite(sites.spike).any()
    if not (has_own or spec.given("missing", "range", "stuck", "spike")):
        return readings
    value, reason = readings.value, implausible(readings.value, readings.site, readings.kind, spec, sites)
    jump, plausible = np.zeros(len(value)), np.flatnonzero(reason == 0)
    series = sites.series(readings.site, readings.kind)
    by_series = plausible[np.argsort(series[plausible], kind="stable")]
    for own in np.split(by_series, np.flatnonzero(np.diff(series[by_series])) + 1):
        jump[own] = jumps(value[own]) * sites.signs(readings.kind[own])
        if spec.stuck:
            reason[own[stuck(value[own], spec.stuck)]] = Rejection.STUCK
    usual = np.where(sites.is_length[readings.kind], spec.spike or np.inf, np.inf)
    own_spike = sites.spike[readings.site]
    suspect = (reason == 0) & (abs(jump) > np.where(np.isnan(own_spike), usual, own_spike))
    for cycle in (cycle for cycle in cycles if suspect[cycle.readings].any()):
        sound = cycle.readings.start + np.flatnonzero(reason[cycle.readings] == 0)
        suspects = np.flatnonzero(suspect[sound])
        shared = is_shared(suspects, jump[sound], readings.site[sound], sites.points, sites.kind)
        reason[sound[suspects[~shared]]] = Rejection.SPIKE
    return replace(readings, rejection=reason, assimilated=readings.assimilated & (reason == 0))
