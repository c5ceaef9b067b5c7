"""Predicted readings and their misfit, in units of the reading error. Every analysis starts from these."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import RunError

# A combination of one site's readings in which the members differ by less than this variance tells nothing.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Innovations:
    """The members' predicted readings and their misfit, each divided by its reading's error."""

    anomalies: Floats  # S, (members, readings), such that H C H^T + R is S^T S + I
    mean: Floats  # d, (readings,): observed less the mean prediction
    noise: Floats  # (members, readings), centred, so that the mean gets the exact update
    site: Indices
    central: Floats | None = None  # the innovation of a first member that is updated, but has no say

    @classmethod
    def of(
        cls,
        predicted: Floats,
        observed: Floats,
        error: Floats,
        noise: Floats,
        site: Indices | None = None,
        has_central: bool = False,
    ) -> Self:
        """Form the innovations from H x (`predicted`), the root of R's diagonal (`error`) and standard normal noise."""
        if has_central:
            others = cls.of(predicted[1:], observed, error, noise[1:], site)
            padded = (np.pad(each, ((1, 0), (0, 0))) for each in (others.anomalies, others.noise))
            return cls(
                next(padded), others.mean, next(padded), others.site, (observed - predicted[0]) / error
            )
        mean = predicted.mean(axis=0)
        anomalies = (predicted - mean) / (error * np.sqrt(len(predicted) - 1))
        # Beyond this, rounding in S^T S swamps the identity. The comparison also catches NaN.
        if not np.einsum("mr,mr->", anomalies, anomalies) < 1e14:
            raise RunError(
                "the predicted readings spread over millions of times their error, which leaves the analysis no "
                "digits; check the errors and their units, narrow the prior, or damp the parameters' update"
            )
        sites = np.arange(len(observed)) if site is None else site
        return cls(anomalies, (observed - mean) / error, noise - noise.mean(axis=0), sites)

    @property
    def norm(self) -> float:
        """sqrt(members - 1), by which the anomalies are divided. A central member does not count."""
        return float(np.sqrt(len(self.anomalies) - 1 - (self.central is not None)))

    @property
    def perturbed(self) -> Floats:
        """D: each member's own perturbed readings less its prediction."""
        perturbed = self.mean - self.norm * self.anomalies + self.noise
        if self.central is not None:
            perturbed[0] = self.central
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
        sites, counts = np.unique(self.site, return_counts=True)
        if counts.max() < 3:
            return self
        spreads = np.sort(np.concatenate([spread for _, spread, _ in self._components]))
        least = max(NEGLIGIBLE, spreads[-most - 1] ** 2 if most and len(spreads) > most else 0)
        bases = [
            (own, directions[: max(np.count_nonzero(spread**2 > least), 1)].T)
            for own, spread, directions in self._components
        ]

        def project(values: Floats) -> Floats:
            return np.concatenate([values[..., own] @ basis for own, basis in bases], axis=-1)

        return self._mapped(
            project, project(self.noise), np.repeat(sites, [basis.shape[1] for _, basis in bases])
        )

    @cached_property
    def _components(self) -> list[tuple[Indices, Floats, Floats]]:
        """For each site, the positions of its readings, and the singular values and vectors of their anomalies."""
        positions = (np.flatnonzero(self.site == site) for site in np.unique(self.site))
        parts = ((own, np.linalg.svd(self.anomalies[:, own], full_matrices=False)) for own in positions)
        return [(own, spread, directions) for own, (_, spread, directions) in parts]

    def _mapped(self, change: Callable[[Floats], Floats], noise: Floats, site: Indices) -> "Innovations":
        central = None if self.central is None else change(self.central)
        return Innovations(change(self.anomalies), change(self.mean), noise, site, central)
