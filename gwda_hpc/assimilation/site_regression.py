"""Learns each site's misses from its past: a ridge regression for each site and lead, in cycles.

The miss at a lead is regressed on what is known when the forecast is issued: the site's last miss, how its reading
stands to its recent means, the change that the model predicts, and the forcing before and during the forecast.
"""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask

OWN_MEMORIES = np.array([1, 5, 25, 100])  # of the running means of a site's readings, counted in readings
FORCING_MEMORIES = np.array([3, 15, 100])  # and of a forcing's, in cycles; the last is its usual level
MEMORY = 1000  # cycles, in which a miss loses the factor e of its weight
FEWEST, FEWEST_APART = 30, 6  # misses to learn from, and of them such as do not overlap in time
RIDGE = 0.15  # for each predictor, in misses
RECENT = 730  # misses, which set the interval
STALE = 3.0  # usual gaps between readings, after which the last one says nothing
HALF_WIDTH_90 = 1.6448536269514722


class Fit(NamedTuple):
    """One site's regression at one lead."""

    coefficients: Floats
    centre: Floats
    low: Floats  # the predictors are kept to the range that was seen; beyond it the model alone speaks
    high: Floats
    deviation: float  # of a normal distribution whose 90% interval holds as many of the misses that are left
    change: int  # the place of the predicted change among the predictors

    def unseen(self, predictors: Floats) -> Floats:
        """The share of the predicted change that lies beyond the range that was seen."""
        change = predictors[:, self.change]
        beyond = change - np.clip(change, self.low[self.change], self.high[self.change])
        return np.minimum(abs(beyond) / np.maximum(abs(change), 1e-300), 1)

    def __call__(self, predictors: Floats) -> Floats:
        inside = np.clip(predictors, self.low, self.high) - self.centre
        return self.coefficients[0] + inside @ self.coefficients[1:]


class SiteRegression:
    """The regressions of a filter's past. A forecast that is issued at the end of a cycle uses nothing later."""

    def __init__(
        self, value: Floats, miss: Floats, forecast: Floats, analysis: Floats, forcing: Floats
    ) -> None:
        """The arrays are those of a track. `forcing` may go on beyond the cycles of the others."""
        cycles, is_read = np.arange(len(value))[:, None], ~np.isnan(value)
        self._miss, self._analysis, self._value = miss, analysis, value
        self._moved = np.cumsum(analysis - forecast, axis=0)  # by the analyses, up to each cycle
        self._left = miss - (analysis - forecast)
        self._last = np.maximum.accumulate(np.where(is_read, cycles, -1), axis=0)
        before = np.vstack([np.full(value.shape[1], -1), self._last[:-1]])
        gaps = np.where(is_read & (before >= 0), cycles - before, np.nan)
        gap = _running_means(gaps, np.array([5]))[..., 0]
        self._is_fresh = cycles - self._last <= STALE * gap
        self._means = _running_means(value, OWN_MEMORIES)
        self._forcing, self._total = _running_means(forcing, FORCING_MEMORIES), np.cumsum(forcing, axis=0)

    def is_fresh(self, site: int, issues: Indices) -> Mask:
        """Whether the site has a recent reading at the end of these cycles."""
        return self._is_fresh[issues, site]

    def predictors(self, site: int, issues: Indices, lead: int, predicted: Floats) -> Floats:
        """A row for each forecast that is issued after these cycles, and in which the model gives `predicted`.

        The columns end with the predicted change, and two for each series of the coming forcing.
        """
        last, usual = self._last[issues, site], self._forcing[issues, :, -1:]
        mean = (self._total[issues + lead] - self._total[issues]) / lead
        coming = np.stack([mean, self._forcing[issues + lead, :, 0]], axis=-1) - usual
        return np.column_stack(
            [
                self._miss[last, site],
                self._left[last, site],
                self._value[last, site, None] - self._means[last, site],
                (self._forcing[issues, :, :-1] - usual).reshape(len(issues), 2 * usual.shape[1]),
                predicted - self._analysis[last, site],
                coming.reshape(len(issues), 2 * usual.shape[1]),
            ]
        )

    def fit(self, site: int, lead: int, until: int, known: Mask) -> Fit | None:
        """Fit the misses of the cycles before `until`, if there are enough. Some series may not be `known` ahead."""
        issues = np.flatnonzero(~np.isnan(self._miss[lead:until, site]))
        issues = issues[self.is_fresh(site, issues)]
        if (
            len(issues) < FEWEST
            or (apart := min(len(issues), (issues[-1] - issues[0] + 1) / lead)) < FEWEST_APART
        ):
            return None
        # The filter ran no forecasts this long, so they are taken to be its course without the analyses between.
        ends, moved = issues + lead, self._moved[:, site]
        misses = self._miss[ends, site] + moved[ends - 1] - moved[issues]
        rows = self.predictors(site, issues, lead, self._analysis[ends, site] - moved[ends] + moved[issues])
        weights = np.exp((ends - until) / MEMORY)
        centre = np.average(rows, axis=0, weights=weights)
        X = np.column_stack([np.ones(len(rows)), rows - centre])
        # A predictor that has never varied, but for rounding, says nothing.
        X[:, 1:] *= np.ptp(rows, axis=0) > 1e-9 * self._sizes(site, until)
        is_model = np.arange(X.shape[1]) == X.shape[1] - 2 * len(known) - 1
        is_guess = np.pad(~known.repeat(2), (X.shape[1] - 2 * len(known), 0))

        coefficients, left, freedom = _robust_ridge(X, misses, weights, apart)
        if is_guess.any():
            # A series that is not known counts as what the past leads one to expect, and the model's answer to
            # it is no surer than the guess.
            sure = ~(is_guess | is_model)
            expected = _ridge(X[:, sure], X[:, is_guess] @ coefficients[is_guess], weights, apart)[0]
            coefficients[sure] += expected
            coefficients[is_guess] = 0
            _, left, freedom = _robust_ridge(X[:, sure], misses + X @ is_model, weights, apart)
        # Misses to come are larger than those that were fitted, the more so as the seasons differ.
        deviation = np.quantile(abs(left[-RECENT:]), 0.9) / HALF_WIDTH_90 * (1 + 3 * freedom / apart)
        return Fit(
            coefficients,
            centre,
            rows.min(axis=0),
            rows.max(axis=0),
            float(deviation),
            int(is_model.argmax()) - 1,
        )

    def _sizes(self, site: int, until: int) -> Floats:
        """The size of the values that each predictor is a difference of."""
        own, series = (
            abs(self._analysis[:until, site]).max(),
            abs(self._forcing[:until, :, 0]).max(axis=0).repeat(2),
        )
        return np.concatenate([np.full(2 + len(OWN_MEMORIES), own), series, [own], series])


def _running_means(series: Floats, memories: Indices) -> Floats:
    """The exponential means of each column, (cycles, columns, memories). Each holds over a NaN, or is NaN still."""
    means, share = np.empty((*series.shape, len(memories))), 1 - np.exp(-1 / memories)
    now = np.full(means.shape[1:], np.nan)
    for cycle, values in enumerate(series[..., None]):
        moved = now + share * (values - now)
        means[cycle] = now = np.where(np.isnan(moved), np.fmax(now, values), moved)
    return means


def _ridge(X: Floats, y: Floats, weights: Floats, apart: float) -> tuple[Floats, float]:
    """The coefficients, and the degrees of freedom that they take."""
    products = (weighted := X.T * weights) @ X
    scale = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    products /= np.outer(scale, scale)
    ridge = np.full(len(scale), RIDGE * X.shape[1] / apart)
    ridge[0] = 0  # the constant, so that an offset is learnt in full
    inverse = np.linalg.inv(products + np.diag(ridge))
    return inverse @ (weighted @ y / scale) / scale, float((inverse * products).sum())


def _robust_ridge(X: Floats, y: Floats, weights: Floats, apart: float) -> tuple[Floats, Floats, float]:
    """As `_ridge`, with the residuals. Large ones count less, as in Huber's regression."""
    left = y - X @ _ridge(X, y, weights, apart)[0]
    limit = max(2 * float(np.median(abs(left))), 1e-300)
    coefficients, freedom = _ridge(X, y, weights * limit / np.maximum(abs(left), limit), apart)
    return coefficients, y - X @ coefficients, freedom
