"""Predicted readings and their misfit, in units of the reading error. Every analysis starts from these."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import RunError

# A combination of one site's readings in which the members differ by less than this variance tells nothing.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Innovations:
    anomalies: Floats  # S, (members, readings), such that H C H^T + R is S^T S + I
    mean: Floats  # d, (readings,): observed less the mean prediction
    noise: Floats  # (members, readings), centred, so that the mean gets the exact update
    site: Indices

    @classmethod
    def of(
        cls, predicted: Floats, observed: Floats, error: Floats, noise: Floats, site: Indices | None = None
    ) -> Self:
        """`predicted` is H x, `error` the root of R's diagonal, and `noise` standard normal."""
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
        return float(np.sqrt(len(self.anomalies) - 1))

    @property
    def perturbed(self) -> Floats:
        """D: each member's own perturbed readings less its prediction."""
        return self.mean - self.norm * self.anomalies + self.noise

    def inflated(self, factor: float) -> Self:
        return replace(self, anomalies=factor * self.anomalies)

    def weighted(self, weights: Floats) -> "Innovations":
        """With each error variance divided by its weight; without the readings that have none."""
        kept = weights > 0
        root = np.sqrt(weights[kept])
        return Innovations(
            self.anomalies[:, kept] * root, self.mean[kept] * root, self.noise[:, kept], self.site[kept]
        )

    def compressed(self) -> "Innovations":
        """Each site's series as its few principal components, which a taper by distance treats alike."""
        sites, counts = np.unique(self.site, return_counts=True)
        if counts.max() < 3:
            return self
        parts = []
        for site in sites:
            own = np.flatnonzero(self.site == site)
            _, spread, directions = np.linalg.svd(self.anomalies[:, own], full_matrices=False)
            basis = directions[: max(np.count_nonzero(spread**2 > NEGLIGIBLE), 1)].T
            parts.append(
                (
                    self.anomalies[:, own] @ basis,
                    self.mean[own] @ basis,
                    self.noise[:, own] @ basis,
                    np.full(basis.shape[1], site),
                )
            )
        return Innovations(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
