"""The distributed filter on a model written in Python."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.moments import offset_and_variance, shifted_sums
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.case.document import problems
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.methods.analysis import Observed, Updater
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble


class Model(Protocol):
    """A state is one vector; uncertain parameters are entries that `forecast` leaves alone. Members are rows."""

    def draw(self, random: np.random.Generator) -> ArrayLike:
        """One member's first state."""

    def forecast(self, states: Floats, cycle: int) -> ArrayLike:
        """This rank's members, one cycle later."""

    def observe(self, states: Floats, cycle: int) -> ArrayLike:
        """The readings that each member predicts."""


@dataclass(frozen=True)
class Estimate:
    mean: Floats  # (cycles, state), after each analysis
    deviation: Floats
    chi_square: Floats  # (cycles,), for each reading; near one if the ensemble is honest
    states: Floats  # this rank's members at the end
    members: Indices  # their numbers


def assimilate(
    model: Model,
    readings: ArrayLike,
    error: ArrayLike,
    *,
    members: int = 100,
    seed: int = 0,
    state_points: ArrayLike | None = None,
    reading_points: ArrayLike | None = None,
    period: float | None = None,
    comm: Any = None,
    **settings: Any,
) -> Estimate:
    """Filter `readings`, (cycles, readings) with NaN for gaps, whose standard deviation is `error`. Collective.

    `settings` are the keys method, localization, normal_score, inflation, relaxation and rotate of a case file.
    Localization by distance needs the points, with one to three coordinates; `period` closes the first to a ring.
    """
    analysis = _settings(settings)
    values = np.array(readings, float)
    if (
        values.ndim != 2
        or members < 2
        or np.shape(error) not in ((), values.shape[1:], values.shape)
        or not np.all(np.greater(error, 0))
    ):
        raise InputError(
            "give readings as (cycles, readings), errors above zero that fit them, and two members or more"
        )
    errors, ranks = np.broadcast_to(np.array(error, float), values.shape), Communicator.of(comm)
    ensemble = Ensemble(ranks, members)
    size = np.size(model.draw(stream(seed, "first state")))
    states = np.array(
        [model.draw(stream(seed, "first state", member=member)) for member in ensemble.share], float
    ).reshape(-1, size)
    needs_points = not isinstance(analysis.localization, str | None)
    places, sites = (
        _points(state_points, size, "state", needs_points),
        _points(reading_points, values.shape[1], "reading", needs_points),
    )

    updater, factor = Updater(ensemble, analysis, seed, members, period), 1.0
    estimate = Estimate(
        np.empty((len(values), size)),
        np.empty((len(values), size)),
        np.full(len(values), np.nan),
        states,
        ensemble.members,
    )
    for cycle, (observed, deviation) in enumerate(zip(values, errors, strict=True)):
        states[:] = _checked(ranks, model, "forecast", states, cycle, size)
        if len(used := np.flatnonzero(~np.isnan(observed))):
            predicted = ensemble.gather(
                _checked(ranks, model, "observe", states, cycle, len(observed))[:, used]
            )
            gain = updater.analyse(
                predicted, Observed(observed[used], deviation[used], used, sites), "readings", cycle, factor
            )
            updater.apply(gain, states, places)
            updater.rotate([states], cycle)
            factor, estimate.chi_square[cycle] = gain.factor, gain.whole.chi_square / len(used)
        estimate.mean[cycle] = ranks.add_up(states.sum(axis=0)) / members
        estimate.deviation[cycle] = np.sqrt(
            offset_and_variance(ranks.add_up(shifted_sums(states, estimate.mean[cycle])), members)[1]
        )
    return estimate


def _settings(given: dict[str, Any]) -> schema.Analysis:
    try:
        analysis = schema.Analysis.model_validate(given)
    except ValidationError as error:
        raise InputError("; ".join(problems(error.errors(), given))) from None
    if not analysis.is_filter:
        raise InputError('a Python model takes the methods "enkf", "etkf" and "letkf"')
    return analysis


def _points(given: ArrayLike | None, count: int, kind: str, needed: bool) -> Floats:
    if given is None and not needed:
        return np.zeros((count, 3))
    if given is None or np.shape(given) not in [(count,), *((count, axes) for axes in (1, 2, 3))]:
        raise InputError(f"{kind}_points needs {count} rows of one to three coordinates")
    points = np.array(given, float).reshape(count, -1)
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _checked(
    ranks: Communicator, model: Model, method: str, states: Floats, cycle: int, width: int
) -> Floats:
    """An error in the model, on any rank, is raised on all."""

    def call() -> Floats:
        try:
            result = (
                np.asarray(getattr(model, method)(states, cycle), float)
                if len(states)
                else np.empty((0, width))
            )
        except Exception as error:
            raise RunError(f"{method} raised {error!r} in cycle {cycle}, on rank {ranks.rank}") from error
        if result.shape != (len(states), width) or not np.isfinite(result).all():
            raise RunError(f"in cycle {cycle}, {method} should return {len(states)} x {width} finite numbers")
        return result

    return ranks.together(call)
