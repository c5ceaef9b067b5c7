"""Predicted readings and their misfit, in units of the reading error. Every analysis starts from these."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.ranks import ALONE, Ranks
from gwda_hpc.errors import RunError

# A combination of one site's readings in which the members differ by less than this variance tells nothing.
NEGLIGIBLE = 1e-6
MOST_REPEATED = 1 << 18  # predictions, which every rank analyses faster than the ranks could share them


def are_spread(members: int, readings: int) -> bool:
    """Whether so many readings are spread over the ranks. It does not depend on their number, so the results do not."""
    return readings > members and members * readings > MOST_REPEATED


@dataclass(frozen=True)
class Innovations:
    """The members' predicted readings and their misfit, each divided by its reading's error.

    Many readings are spread over `ranks`, each of which has whole sites. All that concerns them all is then collective.
    """

    anomalies: Floats  # S, (members, readings), such that H C H^T + R is S^T S + I
    mean: Floats  # d, (readings,): observed less the mean prediction
    noise: Floats  # (members, readings), centred, so that the mean gets the exact update
    site: Indices
    central: Floats | None = None  # the innovation of a first member that is updated, but has no say
    ranks: Ranks = ALONE
    is_compressed: bool = False

    @classmethod
    def of(
        cls,
        predicted: Floats,
        observed: Floats,
        error: Floats,
        noise: Floats,
        site: Indices | None = None,
        has_central: bool = False,
        ranks: Ranks = ALONE,
    ) -> Self:
        """Form the innovations from H x (`predicted`), the root of R's diagonal (`error`) and standard normal noise."""
        first = int(has_central)
        mean = predicted[first:].mean(axis=0)
        anomalies, noise = predicted - mean, noise - noise[first:].mean(axis=0)
        anomalies /= error * np.sqrt(len(predicted) - first - 1)
        anomalies[:first] = noise[:first] = 0
        sites = np.arange(len(observed)) if site is None else site
        central = (observed - predicted[0]) / error if has_central else None
        innovations = cls(anomalies, (observed - mean) / error, noise, sites, central, ranks)
        # Beyond this, rounding in S^T S swamps the identity. The comparison also catches NaN.
        if not innovations.variance < 1e14:
            raise RunError(
                "the predicted readings spread over millions of times their error, which leaves the analysis no "
                "digits; check the errors and their units, narrow the prior, or damp the parameters' update"
            )
        return innovations

    def total(self, own: float) -> float:
        """The sum of a number over the ranks that share the readings."""
        return float(self.ranks.add_up(np.array([own], float))[0])

    def joined(self, values: Floats) -> Floats:
        """Values at this rank's readings, (..., readings), as those at all of them, (readings, ...)."""
        return self.ranks.joined(np.ascontiguousarray(values.T, float))

    @cached_property
    def count(self) -> int:
        """The number of readings on all ranks."""
        return int(self.total(len(self.mean)))

    @cached_property
    def site_count(self) -> int:
        return int(self.total(len(np.unique(self.site))))

    @cached_property
    def every_site(self) -> Indices:
        """The site of each reading, in the order that `joined` gives them."""
        return self.joined(self.site.astype(float)).astype(int)

    @cached_property
    def variance(self) -> float:
        """The trace of S^T S."""
        return self.total(np.einsum("mr,mr->", self.anomalies, self.anomalies))

    @cached_property
    def misfit(self) -> float:
        """d^T d."""
        return self.total(float(self.mean @ self.mean))

    @property
    def norm(self) -> float:
        """sqrt(members - 1), by which the anomalies are divided. A central member does not count."""
        return float(np.sqrt(len(self.anomalies) - 1 - (self.central is not None)))

    @property
    def misses(self) -> Floats:
        """The readings less each member's prediction."""
        misses = -self.norm * self.anomalies
        misses += self.mean
        if self.central is not None:
            misses[0] = self.central
        return misses

    @property
    def perturbed(self) -> Floats:
        """D: each member's own perturbed readings less its prediction."""
        perturbed = self.misses
        perturbed += self.noise
        return perturbed

    def inflated(self, factor: float) -> Self:
        return replace(self, anomalies=factor * self.anomalies)

    def weighted(self, weights: Floats) -> "Innovations":
        """A copy with each error variance divided by its weight, and without the readings that have no weight."""
        kept = np.flatnonzero(weights > 0)
        return self._mapped(
            lambda values: values[..., kept] * np.sqrt(weights[kept]), self.noise[:, kept], self.site[kept]
        )

    def compressed(self, most: int | None = None) -> "Innovations":
        """A copy with each site's series cut to its few principal components, which a distance taper treats alike.

        If there are more than `most` of these, the weakest are left out, though each site keeps one.
        """
        if self.is_compressed or not self._has_series:
            return self
        spreads = np.concatenate([np.empty(0), *(spread for _, spread, _ in self._components)])
        spreads = np.sort(self.joined(spreads))
        least = max(NEGLIGIBLE, spreads[-most - 1] ** 2 if most and len(spreads) > most else 0)
        bases = [
            (own, directions[: max(np.count_nonzero(spread**2 > least), 1)].T)
            for own, spread, directions in self._components
        ]

        def project(values: Floats) -> Floats:
            return np.concatenate([values[..., :0], *(values[..., own] @ basis for own, basis in bases)], -1)

        site = np.repeat(np.unique(self.site), np.array([basis.shape[1] for _, basis in bases], int))
        return replace(self._mapped(project, project(self.noise), site), is_compressed=True)

    @cached_property
    def _has_series(self) -> bool:
        return bool(self.total(np.bincount(self.site).max(initial=0) > 2))

    @cached_property
    def _components(self) -> list[tuple[Indices, Floats, Floats]]:
        """For each site, the positions of its readings, and the singular values and vectors of their anomalies."""
        order = np.argsort(self.site, kind="stable")
        positions = np.split(order, np.flatnonzero(np.diff(self.site[order], prepend=-1)))[1:]
        parts = ((own, np.linalg.svd(self.anomalies[:, own], full_matrices=False)) for own in positions)
        return [(own, spread, directions) for own, (_, spread, directions) in parts]

    def _mapped(self, change: Callable[[Floats], Floats], noise: Floats, site: Indices) -> "Innovations":
        central = None if self.central is None else change(self.central)
        return Innovations(change(self.anomalies), change(self.mean), noise, site, central, self.ranks)


def spectrum(S: Floats, ranks: Ranks = ALONE) -> tuple[Floats, Floats]:
    """U and the eigenvalues in S S^T = U diag(squares) U^T, largest first. The columns of S are spread over `ranks`."""
    if ranks is ALONE:
        U, spread, _ = np.linalg.svd(S, full_matrices=False)
        return U, spread**2
    squares, U = np.linalg.eigh(ranks.add_up(S @ S.T))
    return np.ascontiguousarray(U[:, ::-1]), np.maximum(squares[::-1], 0)
