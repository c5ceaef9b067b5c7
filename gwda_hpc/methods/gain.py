"""What one batch of readings does to any variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.assimilation.cross_validation import CrossValidation
from gwda_hpc.assimilation.enkf import Analysis, stochastic_analysis, transform_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.local_analysis import LocalAnalysis, LocalTransform, ScreenedGain, TaperedGain
from gwda_hpc.assimilation.localization import Reach

# Where a variable's values lie: a point for each; or for each zone, all its points; or nowhere in particular.
Places = Floats | Sequence[Floats] | None


@dataclass(frozen=True)
class Observed:
    """The readings of one analysis."""

    values: Floats
    error: Floats
    site: Indices
    sites: Floats  # (sites, 3)

    def weighted(self, weights: Floats | float) -> Self:
        """A copy with each error's variance divided by its weight."""
        return replace(self, error=self.error / np.sqrt(weights))


@dataclass(frozen=True, eq=False)
class Gain:
    """The change of any variable by one analysis. Every rank finds the same, which costs less than sending it."""

    innovations: Innovations
    sites: Floats
    is_deterministic: bool
    reach: Reach | None
    factor: float  # by which the forecast has been inflated
    trials: CrossValidation | None  # from which the reach or a relaxation is chosen
    most: int | None  # of the readings' principal components that a distance taper takes
    closes: bool  # whether it is one of the closing steps of a smoother

    @cached_property
    def whole(self) -> Analysis:
        """The analysis without localization."""
        return self._analyse(self.innovations)

    @cached_property
    def local(self) -> LocalAnalysis:
        """The analysis of values at points: by their distance if there is a reach, or else by correlation."""
        limited = self.innovations.compressed(self.most) if self.most and self.reach else self.innovations
        return self._localized(limited, self.reach)

    def of_value(self, values: Floats, points: Floats | None, screens: bool) -> Floats:
        """The change of a single value, or of the zone at `points`, (members, 1).

        A reading counts as it does for the zone's nearest cell. With `screens`, chance correlations are left out.
        """
        innovations = self.innovations
        if self.reach and points is not None:
            innovations = self._compressed if screens else innovations
            parts = blocks(len(points), 4096)
            weights = np.max(
                [self.reach.taper(self.sites, points[some]).max(axis=1) for some in parts], axis=0
            )
            if not weights[innovations.site].any():
                return 0 * values
            innovations = innovations.weighted(weights[innovations.site])
        if not screens:
            return self._analyse(innovations).change(values)
        screened = self._screened if innovations is self.innovations else self._localized(innovations, None)
        return screened.change(values, np.zeros((1, 3)))

    @cached_property
    def _compressed(self) -> Innovations:
        return self.innovations.compressed()

    @cached_property
    def _screened(self) -> LocalAnalysis:
        return self._localized(self.innovations, None) if self.reach else self.local

    def _analyse(self, innovations: Innovations) -> Analysis:
        return (transform_analysis if self.is_deterministic else stochastic_analysis)(innovations)

    def _localized(self, innovations: Innovations, reach: Reach | None) -> LocalAnalysis:
        if self.is_deterministic:
            return LocalTransform(innovations, self.sites, reach)
        return TaperedGain(innovations, self.sites, reach) if reach else ScreenedGain.of(innovations)
