"""The checks of [quality] that need no model."""

from dataclasses import replace

import numpy as np

from gwda_hpc.assimilation.quality import is_shared, jumps, stuck
from gwda_hpc.case import schema
from gwda_hpc.case.observations.readings import Cycle, Readings
from gwda_hpc.case.observations.sites import Sites
from gwda_hpc.results.history import Rejection


def screened(readings: Readings, cycles: list[Cycle], spec: schema.Quality, sites: Sites) -> Readings:
    """Reject the readings that fail a check. The first check that one fails is its reason."""
    if not spec.given("missing", "range", "stuck", "spike"):
        return readings
    value, reason = (
        readings.value,
        np.where(np.isin(readings.value, spec.missing), Rejection.MISSING, Rejection.NONE),
    )
    if spec.range:
        applies = np.array([quantity.has_range for quantity in sites.quantities], bool)[readings.kind]
        reason[applies & (reason == 0) & ((value < min(spec.range)) | (value > max(spec.range)))] = (
            Rejection.RANGE
        )
    jump, plausible = np.zeros(len(value)), np.flatnonzero(reason == 0)
    by_site = plausible[np.argsort(readings.site[plausible], kind="stable")]
    for own in np.split(by_site, np.flatnonzero(np.diff(readings.site[by_site])) + 1):
        jump[own] = jumps(value[own]) * sites.signs(readings.kind[own])
        if spec.stuck:
            reason[own[stuck(value[own], spec.stuck)]] = Rejection.STUCK
    suspect = (reason == 0) & (abs(jump) > (spec.spike or np.inf))
    for cycle in (cycle for cycle in cycles if suspect[cycle.readings].any()):
        sound = cycle.readings.start + np.flatnonzero(reason[cycle.readings] == 0)
        suspects = np.flatnonzero(suspect[sound])
        shared = is_shared(suspects, jump[sound], readings.site[sound], sites.points, sites.kind)
        reason[sound[suspects[~shared]]] = Rejection.SPIKE
    return replace(readings, rejection=reason, assimilated=readings.assimilated & (reason == 0))
