"""Variogram models fitted by their cross-validation likelihood (Samper and Neuman, 1989), and ranked by KIC."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist, pdist

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.geostat.covariance import Model, correlation_at, lengths_per_range

MODELS: tuple[Model, ...] = ("exponential", "gaussian", "spherical")
JITTER = 1e-8  # keeps a Gaussian model solvable
INDISTINGUISHABLE = 3.84  # in NLL: chi-square with one degree of freedom, at 95%


@dataclass(frozen=True)
class Fit:
    """A variogram model fitted to data, with the measures of its fit."""

    model: Model
    sill: float
    length: float
    nugget: float  # the share of the sill
    mean: float
    nll: float  # -2 ln L: equation 17 of Xue (2015)
    kic: float
    lengths: tuple[float, float]  # that fit about as well; 0 or infinity where the data set no limit

    @property
    def range(self) -> float:
        return self.length * lengths_per_range(self.model, 0)

    def semivariance(self, lags: Floats) -> Floats:
        return self.sill * (1 - (1 - self.nugget) * correlation_at(lags / self.length, self.model, 0))


def left_out(correlation: Floats, values: Floats) -> tuple[Floats, Floats, float]:
    """Ordinary kriging of each point from all others (Dubrule, 1983): errors, variances at sill one, and the mean."""
    inverse = linalg.cho_solve(
        linalg.cho_factor(correlation + JITTER * np.identity(len(values))), np.identity(len(values))
    )
    towards_mean = inverse.sum(axis=0)
    mean = towards_mean @ values / towards_mean.sum()
    precision = inverse.diagonal() - towards_mean**2 / towards_mean.sum()
    return inverse @ (values - mean) / precision, 1 / precision, float(mean)


def fit_model(points: Floats, values: Floats, model: Model, with_nugget: bool = False) -> Fit:
    """Fit a model's length and sill, and perhaps a nugget, by the likelihood of its cross-validation errors."""
    distances, count = cdist(points, points), len(values)
    nearest = np.partition(distances, 1, axis=1)[:, 1]
    limits = np.log(
        np.array([np.median(nearest[nearest > 0]) / 4, 10 * distances.max()]) / lengths_per_range(model, 0)
    )

    def kriged(log_length: float, nugget: float) -> tuple[Floats, Floats, float]:
        correlation = (1 - nugget) * correlation_at(distances / np.exp(log_length), model, 0)
        return left_out(correlation + nugget * np.identity(count), values)

    def nll(log_length: float, nugget: float) -> float:
        """At the best sill, which is known in closed form."""
        errors, variances, _ = kriged(log_length, nugget)
        return float(
            count * (np.log(2 * np.pi * (errors**2 / variances).mean()) + 1) + np.log(variances).sum()
        )

    def profile(log_length: float) -> tuple[float, float]:
        if not with_nugget:
            return nll(log_length, 0), 0.0
        best = optimize.minimize_scalar(
            lambda share: nll(log_length, share), bounds=(1e-4, 0.99), options={"xatol": 1e-3}
        )
        return float(best.fun), float(best.x)

    trials = np.linspace(limits[0], limits[1], 31)
    curve = np.array([profile(trial)[0] for trial in trials])
    around = trials[np.clip(curve.argmin() + np.array([-1, 1]), 0, len(trials) - 1)]
    best = float(
        optimize.minimize_scalar(lambda trial: profile(trial)[0], bounds=around, options={"xatol": 1e-3}).x
    )
    lowest, nugget = profile(best)
    errors, variances, mean = kriged(best, nugget)
    sill = float((errors**2 / variances).mean())

    # The Fisher information of the errors, taken as independent, by the logarithms of the parameters.
    moves = [kriged(best + 1e-3, nugget), *([kriged(best, nugget * np.exp(-1e-3))] if with_nugget else [])]
    by_variance = np.array([np.ones(count), *(np.log(moved[1] / variances) / 1e-3 for moved in moves)])
    by_error = np.array(
        [np.zeros(count), *((moved[0] - errors) / 1e-3 / np.sqrt(sill * variances) for moved in moves)]
    )
    information = (by_variance @ by_variance.T / 2 + by_error @ by_error.T) / count
    # No parameter is known worse than its search range: without this, one that the data ignore would be rewarded.
    information += np.identity(len(information)) * 2 * np.pi / count / np.ptp(limits) ** 2
    kic = lowest + len(information) * np.log(count / (2 * np.pi)) + np.linalg.slogdet(information)[1]

    fitting = np.append(trials[curve <= lowest + INDISTINGUISHABLE], best)
    step = (trials[1] - trials[0]) / 2
    low, high = (
        np.exp(fitting.min() - step) * (fitting.min() > trials[0]),
        np.exp(fitting.max() + step) if fitting.max() < trials[-1] else np.inf,
    )
    return Fit(model, sill, float(np.exp(best)), nugget, mean, lowest, float(kic), (float(low), float(high)))


def experimental(points: Floats, values: Floats) -> tuple[Floats, Floats, Indices]:
    """The experimental variogram: lags, semivariances and their numbers of pairs.

    It goes up to half the largest distance where there are enough pairs.
    """
    lags, halves = pdist(points), pdist(values[:, None], "sqeuclidean") / 2
    kept = np.flatnonzero(lags <= (lags.max() / 2 if len(lags) > 200 else np.inf))
    classes = np.array_split(kept[np.argsort(lags[kept])], np.clip(len(kept) // 8, 1, 20))
    return (
        np.array([lags[each].mean() for each in classes]),
        np.array([halves[each].mean() for each in classes]),
        np.array([len(each) for each in classes]),
    )


def far_points(points: Floats) -> Indices:
    """The points further from their nearest neighbour than five times the median distance between two points."""
    distances = cdist(points, points)
    return np.flatnonzero(np.partition(distances, 1, axis=1)[:, 1] > 5 * np.median(pdist(points)))
