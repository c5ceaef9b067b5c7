"""`gwda_hpc.assimilate`: the distributed filter on a model written in Python."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import ValidationError

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.cross_validation import Sample
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.case.document import problems
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.forward import ForwardModel
from gwda_hpc.ensemble.python_model import Model, PythonModel
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.methods.analysis import Updater
from gwda_hpc.methods.gain import Observed
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.history import FilterMemory
from gwda_hpc.runtime.recorder import summary


@dataclass(frozen=True)
class Estimate:
    """What `assimilate` has found."""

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
    """Filter `readings`, (cycles, readings), whose standard deviation is `error`. Collective.

    NaN or a mask marks a gap.
    `settings` are the keys method, localization, normal_score, inflation, relaxation and rotate of a case file.
    Localization by distance needs the points, with one to three coordinates; `period` closes the first to a ring.
    """
    analysis = _settings(settings)
    values = np.array(readings, float)
    if isinstance(readings, np.ma.MaskedArray):
        values[readings.mask] = np.nan
    if (
        values.ndim != 2
        or np.isinf(values).any()
        or members < 2
        or np.shape(error) not in ((), values.shape[1:], values.shape)
        or not np.all(np.greater(error, 0))
    ):
        raise InputError(
            "give finite readings as (cycles, readings), errors above zero that fit them, and two members or more"
        )
    errors, ranks = np.broadcast_to(np.array(error, float), values.shape), Communicator.of(comm)
    ensemble = Ensemble(ranks, members)
    size = np.size(model.draw(stream(seed, "first state")))
    needs_points = analysis.localization not in (None, "none", "correlation")
    points = _points(state_points, size, "state", needs_points)
    sites = _points(reading_points, values.shape[1], "reading", needs_points)
    forward = PythonModel(model, ~np.isnan(values), points, seed, ensemble.members)
    forward.start()
    states = forward.state["states"].values

    updater, memory = Updater(ensemble, analysis, seed, members, period), FilterMemory()
    judge = Sample(states, points)
    mean, deviation = np.empty((2, len(values), size))
    chi_square = np.full(len(values), np.nan)
    for number, cycle in enumerate(forward.cycles):
        predicted = ranks.together(partial(_forecast, forward, cycle, ranks.rank))
        if len(used := np.flatnonzero(~np.isnan(values[number]))):
            everyone = Predictions(ensemble, predicted, used)
            own = used[everyone.own]
            observed = Observed(values[number, own], errors[number, own], own, sites)
            gain = updater.analyse(everyone, observed, "readings", number, memory, [judge])
            updater.apply(gain, states, points, updater.relaxation(gain, judge))
            updater.rotate([states], number)
            chi_square[number] = gain.whole.chi_square / len(used)
        mean[number], deviation[number] = summary(ensemble, states)
    return Estimate(mean, deviation, chi_square, states, ensemble.members)


def _forecast(model: ForwardModel, cycle: Cycle, rank: int) -> Floats:
    """The readings that this rank's members predict. No member of a user's model may fail."""
    try:
        predicted = model.advance([cycle]).readings
    except RunError as error:
        raise RunError(f"{error}, on rank {rank}") from error.__cause__
    for failure in model.failures.values():
        raise RunError(failure.cause)
    return predicted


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
