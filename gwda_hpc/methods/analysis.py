"""One analysis of a distributed ensemble, with its localization, normal scores and inflation.

It knows no groundwater: the filter, the smoother and users' own models all go through it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask, blocks
from gwda_hpc.assimilation import inflation
from gwda_hpc.assimilation.enkf import Analysis, random_rotation, stochastic_analysis, transform_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.local_analysis import LocalAnalysis, LocalTransform, ScreenedGain, TaperedGain
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.normal_scores import ScoreTable, readings_as_scores
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.timing import timed

# Where a variable's values lie: a point for each; or for each zone, all its points; or nowhere in particular.
Places = Floats | Sequence[Floats] | None


@dataclass(frozen=True)
class Observed:
    """The readings of one analysis. False if there are none."""

    columns: Indices  # their positions among the readings that the members have predicted
    values: Floats
    error: Floats
    site: Indices
    sites: Floats  # (sites, 3)

    def __len__(self) -> int:
        return len(self.values)

    def only(self, chosen: Mask) -> "Observed":
        return Observed(
            self.columns[chosen], self.values[chosen], self.error[chosen], self.site[chosen], self.sites
        )


class Gain:
    """What one batch of readings does to any variable. Every rank finds the same, which costs less than sending it."""

    def __init__(
        self,
        predicted: Floats,
        innovations: Innovations,
        sites: Floats,
        settings: schema.Analysis,
        reach: Reach | None,
        factor: float,
    ) -> None:
        self._innovations, self._sites, self._reach = innovations, sites, reach
        self._analyse = transform_analysis if settings.is_deterministic else stochastic_analysis
        self._deterministic = settings.is_deterministic
        self.predicted = predicted  # by all members, in the readings' own units
        self.factor = factor  # by which the forecast has been inflated
        self.whole: Analysis = self._analyse(innovations)

    @cached_property
    def local(self) -> LocalAnalysis:
        if self._deterministic:
            return LocalTransform(self._innovations, self._sites, self._reach)
        return (
            TaperedGain(self._innovations, self._sites, self._reach)
            if self._reach
            else ScreenedGain(self._innovations)
        )

    def of_zone(self, values: Floats, points: Floats) -> Floats:
        """The change of one zone's values. A reading counts as it does for the zone's nearest cell."""
        assert self._reach
        tapers = (
            self._reach.taper(self._sites, points[some]).max(axis=1) for some in blocks(len(points), 4096)
        )
        weights = np.max(list(tapers), axis=0)[self._innovations.site]
        return (
            self._analyse(self._innovations.weighted(weights)).change(values) if weights.any() else 0 * values
        )


class Updater:
    """Finds the gain of some readings, and applies it to any variable. All methods are collective."""

    def __init__(
        self,
        ensemble: Ensemble,
        settings: schema.Analysis,
        seed: int,
        members: int,
        period: float | None = None,
    ) -> None:
        self._ensemble, self._settings, self._seed, self._members = ensemble, settings, seed, members
        self.needs_prior = settings.normal_score or settings.inflation != 1
        chosen = settings.localization or ("correlation" if settings.is_smoother else "none")
        self._localizes, self._reach = chosen != "none", None
        if isinstance(chosen, schema.Reach):
            self._reach = Reach(chosen.horizontal, chosen.vertical or np.inf, period)
        elif not isinstance(chosen, str):
            self._reach = Reach(chosen, period=period)
        self._fixed_inflation = 1.0 if settings.inflation == "adaptive" else settings.inflation
        # By the parameter's name and the slab's first column.
        self._tables: dict[tuple[str, int], ScoreTable] = {}
        self._limits: dict[tuple[str, int], Floats] = {}

    @property
    def has_central(self) -> bool:
        """Whether the first member sees no perturbations, and has no say in the gain."""
        return False

    @timed("analysis")
    def remember_prior(self, name: str, values: Floats) -> None:
        """Keep a parameter's score table, and the spread beyond which it is never inflated.

        `values` are the prior of this rank's whole share, with any members that have been dropped since.
        """

        def remember(slab: Floats, columns: slice) -> None:
            if self._settings.normal_score:
                self._tables[name, columns.start] = ScoreTable(slab)
            self._limits[name, columns.start] = (
                np.ones(slab.shape[1]) if self._settings.normal_score else slab.std(axis=0)
            )

        Ensemble(self._ensemble.comm, self._members).transposed(values, remember)

    @timed("analysis")
    def analyse(
        self, predicted: Floats, observed: Observed, purpose: str, cycle: int, last_factor: float = 1.0
    ) -> Gain:
        """Find the gain. `predicted` has all members' rows, and `purpose` and `cycle` key the perturbations."""
        settings, analysed, values, error = self._settings, predicted, observed.values, observed.error
        # Row m is member m's, whichever rank holds it and whoever has been dropped.
        noise = stream(self._seed, purpose, cycle=cycle).standard_normal((self._members, len(values)))[
            self._ensemble.living
        ]
        if settings.normal_score:
            analysed, values, error = readings_as_scores(predicted, values, error, noise)
        innovations = Innovations.of(analysed, values, error, noise, observed.site, self.has_central)
        factor = (
            inflation.adapted_factor(last_factor, innovations) if settings.inflation == "adaptive" else 1.0
        )
        return Gain(
            predicted,
            innovations.inflated(factor) if factor != 1 else innovations,
            observed.sites,
            settings,
            self._reach,
            factor,
        )

    @timed("analysis")
    def apply(
        self, gain: Gain, variable: Floats, places: Places, damping: float = 1.0, name: str = ""
    ) -> None:
        """Update a variable in place. `name` is that of a parameter whose prior is remembered."""
        settings = self._settings
        if not self._localizes or not (self._reach or isinstance(places, np.ndarray)):
            places = None
        if places is None and not (settings.normal_score or settings.relaxation or settings.inflation != 1):
            self._ensemble.update(variable, gain.whole.left, gain.whole.right, damping)
        else:
            self._ensemble.transposed(variable, partial(self._update_slab, gain, places, damping, name))

    def rotate(self, variables: Sequence[Floats], cycle: int) -> None:
        """Turn the members at random, if the settings ask for it. All their variables must turn together."""
        if self._settings.rotate:
            size = self._ensemble.size
            change = random_rotation(size, stream(self._seed, "rotation", cycle=cycle)) - np.identity(size)
            for variable in variables:
                self._ensemble.update(variable, None, change)

    def _update_slab(
        self, gain: Gain, places: Places, damping: float, name: str, slab: Floats, columns: slice
    ) -> None:
        if not slab.size:
            return
        settings, limit = self._settings, self._limits.get((name, columns.start))
        table = (
            (self._tables.get((name, columns.start)) or ScoreTable(slab)) if settings.normal_score else None
        )
        values = table.scores(slab) if table else slab
        if gain.factor != 1:
            inflation.widen(values, gain.factor, limit)
        before = values.std(axis=0) if settings.relaxation else None

        if places is None:
            change = gain.whole.change(values)
        elif isinstance(places, np.ndarray):
            change = gain.local.change(values, places[columns])
        else:
            change = np.hstack(
                [gain.of_zone(values[:, [zone]], points) for zone, points in enumerate(places[columns])]
            )
        if damping != 1:
            change *= damping
        values += change

        if before is not None:
            inflation.relax(values, before, settings.relaxation)
        if self._fixed_inflation != 1:
            inflation.widen(values, self._fixed_inflation, limit)
        if table:
            slab[:] = table.values(values)
