"""A river drawn as a line, with its stage and bed between gauges."""

from dataclasses import dataclass, replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.series import read_forcing, varies_in_space
from gwda_hpc.case.lines import Pieces, cells_at, cut_line, distances_along
from gwda_hpc.case.schema.forms import Forced, Series
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class Course:
    """A river's course on the grid: one entry for each piece of its line, in the cell that holds its bed."""

    cells: Indices
    area: Floats
    reach: Indices  # from 1
    stage: Forcing
    bottom: Forcing


def cut_course(spec: schema.Rivers, name: str, domain: Domain) -> Pieces:
    """Cut a river's line at the cells' edges, and where its leakage zones end."""
    assert spec.line
    pieces, length = cut_line(spec.line, domain, spec.reaches), distances_along(spec.line)[-1]
    places = [gauge.at for gauge in spec.gauges or ()]
    if (np.diff(places) <= 0).any() or (np.diff([0, *spec.reaches, length]) <= 0).any():
        raise InputError(
            f"'reaches' and the gauges' 'at' are distances along the line, which is {length:.6g} long; they must rise"
        )
    if (outside := length - pieces.length.sum()) > 1e-6 * length:
        warn(
            f"rivers.{name}: {outside:.6g} of the line's {length:.6g} {domain.units.length} lie outside the active grid"
        )
    return pieces


def read_course(spec: schema.Rivers, name: str, domain: Domain) -> Course:
    """Cut a river's line into cells, and interpolate its stage and bed between the gauges."""
    assert spec.width and spec.gauges
    pieces, places = cut_course(spec, name, domain), [gauge.at for gauge in spec.gauges]
    shares = np.array([np.interp(pieces.distance, places, own) for own in np.identity(len(places))])
    bottom = np.array([gauge.bottom for gauge in spec.gauges]) @ shares

    stages = []
    for number, gauge in enumerate(spec.gauges):
        with located(f"gauges[{number}]"):
            stages.append(_stage(gauge, name, domain))
        for key in gauge.given("stage", "discharge"):
            if _is_a_map(getattr(gauge, key)):
                warn(
                    f"rivers.{name}.gauges[{number}].{key}: a gauge has one value, "
                    f"so its map has no effect beyond {domain.mesh.describe(0)}"
                )
    if len(kinds := {stage.interpolation for stage in stages if len(stage.times) > 1}) > 1:
        raise InputError("the gauges' series must have the same 'interpolation'")
    times = np.unique(
        np.concatenate([stage.times for stage in stages if len(stage.times) > 1] or [stages[0].times])
    )
    values = np.array(
        [[stage.during(Step(time, time, 0.0))[0] for stage in stages] for time in times.tolist()]
    )
    stage = Forcing(times, values @ shares, kinds.pop() if kinds else "step")
    reach = np.searchsorted(spec.reaches, pieces.distance) + 1
    return Course(
        cells_at(pieces.stacks, bottom, domain),
        pieces.length * spec.width,
        reach,
        stage,
        Forcing.constant(bottom),
    )


def _is_a_map(given: Forced) -> bool:
    """Whether it differs from cell to cell. A number as a series' `map` only scales that."""
    is_scaled = isinstance(given, Series) and isinstance(given.map, int | float) and not given.maps
    return varies_in_space(given) and not is_scaled


def _stage(gauge: schema.Gauge, river: str, domain: Domain) -> Forcing:
    given, quantity = (gauge.stage, "head") if gauge.discharge is None else (gauge.discharge, "rate")
    series = read_forcing(given or 0.0, domain, np.zeros(1, int), gauge.name or river, quantity)
    values = series.values * series.pattern
    if gauge.rating:
        discharge = values * domain.clock.factor("s")
        if discharge.min() < 0 or np.polyval(np.polyder(gauge.rating[::-1]), discharge).min() < 0:
            raise InputError(
                f"the rating curve does not rise over the discharges, "
                f"{discharge.min():.4g} to {discharge.max():.4g} a second; check the units"
            )
        values = np.polyval(gauge.rating[::-1], discharge)
    return replace(
        series,
        values=values,
        pattern=np.ones(1),
        interpolation="step" if series.interpolation == "step" else "linear-end",
    )
