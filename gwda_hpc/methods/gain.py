"""What one batch of readings does to any variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.cross_validation import NOWHERE, CrossValidation
from gwda_hpc.assimilation.enkf import Analysis, stochastic_analysis, transform_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.local_analysis import (
    LocalAnalysis,
    LocalTransform,
    PatchGain,
    ScreenedGain,
    TaperedGain,
)
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.ranks import ALONE, Ranks

# Where a variable's values lie: a point for each; or for each zone, all its points; or nowhere in particular.
Places = Floats | Sequence[Floats] | None


@dataclass(frozen=True)
class Observed:
    """This rank's readings of one analysis."""

    values: Floats
    error: Floats
    site: Indices
    sites: Floats  # (sites, 3)

    def weighted(self, weights: Floats | float) -> Self:
        """A copy with each error's variance divided by its weight."""
        return replace(self, error=self.error / np.sqrt(weights))


@dataclass(frozen=True, eq=False)
class Gain:
    """The change of any variable by one analysis. All that is asked of it is collective."""

    innovations: Innovations
    sites: Floats
    is_deterministic: bool
    reach: Reach | None
    factor: float  # by which the forecast has been inflated
    trials: CrossValidation | None  # from which the reach or a relaxation is chosen
    most: int | None  # of the readings' principal components that a distance taper takes
    closes: bool  # whether it is one of the closing steps of a smoother
    ranks: Ranks  # that share the work
    by_patches: bool  # in place of one tapered covariance

    @cached_property
    def whole(self) -> Analysis:
        """The analysis without localization."""
        return self._analyse(self.innovations)

    @cached_property
    def local(self) -> LocalAnalysis:
        """The analysis of values at points: by their distance if there is a reach, or else by correlation."""
        if not (reach := self.reach):
            return self._screened.joined() if isinstance(self._screened, ScreenedGain) else self._screened
        innovations = self.innovations.compressed(self.most) if self.most else self._compressed
        if self.is_deterministic:
            return LocalTransform(innovations, self.sites, reach)
        if self.by_patches:
            return PatchGain.of(innovations, self.sites, reach)
        return TaperedGain(innovations, self.sites, reach, self.ranks)

    def of_values(self, values: Floats, zones: Sequence[Floats] | None, screens: bool) -> Floats:
        """The change of a single value, or of zones that have these points. `values` has all members' rows.

        With `screens`, chance correlations are left out.
        """
        if not (self.reach and zones):
            return self._screened.change(values, NOWHERE) if screens else self.whole.change(values)
        # Ranks that have all the readings take turns with the zones.
        ranks, change = self.ranks if self.innovations.ranks is ALONE else ALONE, np.zeros(values.shape)
        innovations = self._compressed if screens else self.innovations
        present, site = np.unique(innovations.site, return_inverse=True)
        for zone in range(ranks.rank, len(zones), ranks.size):
            # A reading counts as it does for the zone's nearest cell.
            near = innovations.weighted(self.reach.nearest(self.sites[present], zones[zone])[site])
            if near.count and screens:
                change[:, [zone]] = self._screen(near).change(values[:, [zone]], NOWHERE)
            elif near.count:
                change[:, [zone]] = self._analyse(near).change(values[:, [zone]])
        return ranks.add_up(change)

    @cached_property
    def _compressed(self) -> Innovations:
        return self.innovations.compressed()

    @cached_property
    def _screened(self) -> LocalAnalysis:
        return self._screen(self._compressed)

    def _analyse(self, innovations: Innovations) -> Analysis:
        return (transform_analysis if self.is_deterministic else stochastic_analysis)(innovations)

    def _screen(self, innovations: Innovations) -> LocalAnalysis:
        if self.is_deterministic:
            return LocalTransform(innovations, self.sites, None)
        return ScreenedGain.of(innovations)
