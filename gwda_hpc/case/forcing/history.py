"""Each boundary's rate or level as one number a cycle, for the regressions at the sites."""

from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.model import FlowModel

MOST_SERIES = 8  # beyond so many, the boundaries of a kind count as one


def changing(model: FlowModel) -> list[str]:
    """The names of the boundaries whose rate or level is a series."""
    return [name for name, each in model.terms.items() if len(each.summary().forcing.times) > 1]


def by_cycle(case: Case, model: FlowModel, names: Sequence[str]) -> Floats:
    """The mean of these boundaries over each cycle and their cells, (cycles, names). NaN for one that is absent."""
    boundaries, found = model.terms, np.full((len(case.cycles), len(names)), np.nan)
    lengths = np.array([step.end - step.start or 1.0 for step in case.steps])
    firsts = [cycle.steps.start for cycle in case.cycles]
    for column, name in enumerate(names):
        if name in boundaries:
            series = _mean_over_cells(boundaries[name].summary().forcing)
            values = np.array([series.during(step)[0] for step in case.steps])
            found[:, column] = np.add.reduceat(values * lengths, firsts) / np.add.reduceat(lengths, firsts)
    return found


def pooling(model: FlowModel, names: Sequence[str]) -> Floats:
    """A matrix of ones and zeros, (names, pools), that adds up the boundaries of each kind if there are many."""
    if len(names) <= MOST_SERIES:
        return np.identity(len(names))
    # Wells and recharge are of one class, and differ in their extent.
    kinds = [f"{type(each).__name__} {len(each.cells) > 64}" for each in map(model.terms.__getitem__, names)]
    return np.equal.outer(kinds, sorted(set(kinds))).astype(float)


def _mean_over_cells(forcing: Forcing) -> Forcing:
    """An entry that is switched off, and so NaN, counts as zero."""
    values, pattern = forcing.values, np.nan_to_num(forcing.pattern)
    weights = (
        np.broadcast_to(pattern, values.shape[1:]) if values.shape[1] > 1 else pattern.mean(keepdims=True)
    )
    means = [np.nan_to_num(row) @ weights / len(weights) for row in values]
    return Forcing(forcing.times, np.c_[means], forcing.interpolation)
