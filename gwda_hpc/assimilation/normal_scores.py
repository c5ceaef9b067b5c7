"""The normal-score transform of each column of an ensemble (Zhou et al., 2011)."""

import numpy as np
from scipy.special import ndtr, ndtri

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation import _moments

KNOTS = 129
READING_KNOTS = 17  # few, since the table's slope carries the reading error


class ScoreTable:
    """The map between each column's values and normal scores.

    It joins the sample's quantiles at evenly spaced scores by straight lines. Beyond the sample's range it goes on with
    the slope of the outer quarter of the scores. A column without spread has the score zero, and keeps its value.
    """

    def __init__(self, sample: Floats, knots: int = KNOTS) -> None:
        members = len(sample)
        self._outermost = float(ndtri(1 - 0.5 / members))
        rank = (
            members * ndtr(np.linspace(-self._outermost, self._outermost, min(knots, members))) - 0.5
        ).clip(0, members - 1)
        below = np.minimum(rank.astype(int), members - 2)
        ordered = sample.T.copy()
        ordered.sort()
        low, table = ordered.take(below, axis=1), ordered.take(below + 1, axis=1)
        table -= low
        table *= rank - below
        table += low
        # Ties get a slight slope, so that the transform can be undone.
        table += np.multiply(1e-9 * (table[:, -1:] - table[:, :1]), np.linspace(-1, 1, len(rank)), out=low)
        self._table = table

    def scores(self, values: Floats) -> Floats:
        """The normal scores of `values`, (members, n), in a new array."""
        scores = np.array(values, order="C")
        _moments.to_scores(self._table, self._table.shape[1], self._outermost, scores)
        return scores

    def values(self, scores: Floats) -> Floats:
        """Turn `scores` back into values, in place, and return them."""
        _moments.from_scores(self._table, self._table.shape[1], self._outermost, scores)
        return scores


def readings_as_scores(
    predicted: Floats, observed: Floats, error: Floats, noise: Floats
) -> tuple[Floats, Floats, Floats]:
    """The predictions, the readings and their errors, all as normal scores.

    The table is that of predictions with their errors added, so it stays sound when the members agree to within the
    error. An error becomes the width, in scores, of one error around the reading.
    """
    table = ScoreTable(predicted + error * noise, READING_KNOTS)
    low, reading, high = table.scores(observed + np.outer([-1, 0, 1], error))
    return table.scores(predicted), reading, (high - low) / 2
