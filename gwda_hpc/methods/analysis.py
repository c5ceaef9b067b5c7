"""One analysis of a distributed ensemble, with its localization, normal scores and inflation.

It knows no groundwater: the filter, the smoother and users' own models all go through it.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.assimilation import inflation
from gwda_hpc.assimilation.cross_validation import CrossValidation, Sample, reaches
from gwda_hpc.assimilation.enkf import random_rotation
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.normal_scores import ScoreTable, readings_as_scores
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.assimilation.tapering import MOST_SITES, MOST_TAPERED
from gwda_hpc.case import schema
from gwda_hpc.methods.gain import Gain, Observed, Places
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.history import FilterMemory
from gwda_hpc.timing import timed

SAMPLED = 400  # of a variable's values, on which the automatic localization makes its trials
MOST_DRAWN = 1 << 24  # perturbations from one stream, which every rank must go through


class Updater:
    """Finds the gain of some readings, and applies it to any variable. All methods are collective."""

    def __init__(
        self,
        ensemble: Ensemble,
        settings: schema.Analysis,
        seed: int,
        members: int,
        period: float | None = None,
        screens_values: bool = True,
        scales: bool = True,
    ) -> None:
        """With `screens_values`, a localization also keeps chance correlations from zones and single values.

        One that `scales` analyses many readings by patches, and draws their perturbations member by member.
        """
        self._most_tapered = MOST_TAPERED if scales else np.inf
        self._most_drawn = MOST_DRAWN if scales else np.inf
        self._ensemble, self._settings, self._seed, self._members = ensemble, settings, seed, members
        self.needs_prior = settings.normal_score or settings.inflation != 1
        chosen = settings.localization or "none"
        self._localizes, self.is_automatic = chosen != "none", chosen == "auto"
        self._period, self._screens_values, self._reach = period, screens_values and self._localizes, None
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
    def remember_prior(self, name: str, values: Floats, places: Places) -> None:
        """Keep a parameter's score table, and the spread beyond which it is never inflated.

        `values` are the prior of this rank's whole share, with any members that have been dropped since.
        """

        def remember(slab: Floats, columns: slice) -> None:
            if self._settings.normal_score:
                self._tables[name, columns.start] = ScoreTable(slab)
            self._limits[name, columns.start] = (
                np.ones(slab.shape[1]) if self._settings.normal_score else slab.std(axis=0)
            )

        _by_slabs(self._ensemble.revived(), values, places, remember)

    @timed("analysis")
    def analyse(
        self,
        predictions: Predictions,
        observed: Observed,
        purpose: str,
        cycle: int,
        memory: FilterMemory,
        judges: Sequence[Sample] = (),
        closes: bool = False,
        lags: bool = False,
    ) -> Gain:
        """Find the gain, and count it in `memory`.

        `purpose` and `cycle` key the perturbations. An automatic localization takes the reach that serves the
        `judges` best, which are variables with this rank's rows. A step that `closes` a smoother keeps the last reach,
        and relaxes no field: that would undo its fit. In one that `lags`, the reach spans what the sites share.
        """
        settings, comm = self._settings, self._ensemble.comm
        innovations = self._innovations(predictions, observed, purpose, cycle)
        factor = 1.0
        if settings.inflation == "adaptive":
            innovations = innovations.inflated(
                factor := inflation.adapted_factor(memory.inflation, innovations)
            )
        memory.analyses, memory.inflation = memory.analyses + 1, factor

        reach, trials, by_patches = self._reach, None, self._goes_by_patches(innovations)
        if self.is_automatic or self._screens_values:
            trials = CrossValidation(innovations, observed.sites, self._period, comm, by_patches)
        if trials and self.is_automatic and (judges := [each for each in judges if each.points is not None]):
            lags = lags and not by_patches  # only under a tapered covariance do the sites overshoot together
            memory.reach = self._reach_for(trials, judges, observed.sites, memory.reach, closes, lags)
            reach = Reach(memory.reach, period=self._period)
        return Gain(
            innovations,
            observed.sites,
            settings.is_deterministic,
            reach,
            factor,
            trials,
            MOST_TAPERED if self.is_automatic and not by_patches else None,
            closes,
            comm,
            by_patches,
        )

    def _goes_by_patches(self, innovations: Innovations) -> bool:
        """Whether the readings are too many for one tapered covariance."""
        if not (self._reach or self.is_automatic) or innovations.count <= self._most_tapered:
            return False
        can_be_cut = self.is_automatic and innovations.site_count <= MOST_SITES
        return not can_be_cut and innovations.compressed().count > self._most_tapered

    def _innovations(
        self, predictions: Predictions, observed: Observed, purpose: str, cycle: int
    ) -> Innovations:
        predicted, values, error = predictions.values, observed.values, observed.error
        noise = self._noise(predictions, purpose, cycle)
        if self._settings.normal_score and len(values):
            predicted, values, error = readings_as_scores(predicted, values, error, noise)
        return Innovations.of(
            predicted, values, error, noise, observed.site, self.has_central, predictions.ranks
        )

    def _noise(self, predictions: Predictions, purpose: str, cycle: int) -> Floats:
        """The perturbations of this rank's readings. A member keeps its own, whoever has been dropped."""
        count, ensemble = predictions.count, self._ensemble
        if self._members * count > self._most_drawn:
            rows = np.empty((len(ensemble.members), count))
            for row, member in zip(rows, ensemble.members.tolist(), strict=True):
                own = stream(self._seed, f"{purpose} by member", cycle=cycle, member=member)
                own.standard_normal(out=row)
            return predictions.dealt(rows)
        random = stream(self._seed, purpose, cycle=cycle)
        noise = np.empty((self._members, len(predictions.own)))
        for some in blocks(self._members, (1 << 18) // count):
            noise[some] = random.standard_normal((some.stop - some.start, count))[:, predictions.own]
        return noise if ensemble.size == self._members else noise[ensemble.living]

    @timed("analysis")
    def relaxation(self, gain: Gain, variable: Sample) -> Floats | float:
        """The relaxation of a variable: the settings', or else the one that the automatic localization finds.

        Zones and single values get back at least what chance correlations take from each of them.
        """
        given = self._settings.relaxation
        if gain.trials and variable.points is None:
            everyone = variable._replace(values=self._ensemble.gather(variable.values))
            return np.maximum(gain.trials.relaxations(everyone), given)
        if gain.trials and gain.reach and self.is_automatic and not (given or gain.closes):
            return gain.trials.relaxation(gain.reach.horizontal, self._sample(variable))
        return given

    @timed("analysis")
    def apply(
        self,
        gain: Gain,
        variable: Floats,
        places: Places,
        relaxation: Floats | float,
        damping: float = 1.0,
        name: str = "",
    ) -> None:
        """Update a variable in place. `name` is that of a parameter whose prior is remembered."""
        is_local = (
            self._localizes and places is not None and bool(gain.reach or isinstance(places, np.ndarray))
        )
        settings, is_whole = self._settings, not (is_local or self._screens_values)
        if is_whole and not (settings.normal_score or np.any(relaxation) or settings.inflation != 1):
            self._ensemble.update(variable, gain.whole.left, gain.whole.right, damping)
            return

        # Ask the gain now: a rank without columns would not.
        whole = gain.whole if is_whole else None
        local = gain.local if not is_whole and isinstance(places, np.ndarray) else None

        def change(values: Floats, columns: slice) -> Floats:
            if whole:
                return whole.change(values)
            if isinstance(places, np.ndarray):
                assert local
                return local.change(values, places[columns])
            return gain.of_values(values, places, self._screens_values)

        update = partial(self._update_slab, change, gain.factor, relaxation, damping, name)
        _by_slabs(self._ensemble, variable, places, update)

    def rotate(self, variables: Sequence[Floats], cycle: int) -> None:
        """Turn the members at random, if the settings ask for it. All their variables must turn together."""
        if self._settings.rotate:
            size = self._ensemble.size
            change = random_rotation(size, stream(self._seed, "rotation", cycle=cycle)) - np.identity(size)
            for variable in variables:
                self._ensemble.update(variable, None, change)

    def _reach_for(
        self,
        trials: CrossValidation,
        judges: Sequence[Sample],
        sites: Floats,
        last: float | None,
        closes: bool,
        lags: bool,
    ) -> float:
        """The ranks compare sums that they share, and so agree even where their processors round differently."""
        choices = reaches(np.vstack([sites, *(each.points for each in judges if each.points is not None)]))
        samples = [self._sample(judge) for judge in judges]
        best = last if closes and last else trials.best_reach(samples, choices, last)
        return max(best, trials.shortest_reach(choices)) if lags else best

    def _sample(self, variable: Sample) -> Sample:
        """All members' rows of some of a variable's values, which are the same in every analysis."""
        assert variable.points is not None
        count = len(variable.points)
        chosen = np.sort(stream(0, "sample").choice(count, min(count, SAMPLED), replace=False))
        return Sample(
            self._ensemble.gather(variable.values[:, chosen]),
            variable.points[chosen],
            variable.damping,
        )

    def _update_slab(
        self,
        change_of: Callable[[Floats, slice], Floats],
        factor: float,
        relaxation: Floats | float,
        damping: float,
        name: str,
        slab: Floats,
        columns: slice,
    ) -> None:
        if not slab.size:
            return
        settings, limit = self._settings, self._limits.get((name, columns.start))
        table = (
            (self._tables.get((name, columns.start)) or ScoreTable(slab)) if settings.normal_score else None
        )
        values = table.scores(slab) if table else slab
        if factor != 1:
            inflation.widen(values, factor, limit)
        before = values.std(axis=0) if np.any(relaxation) else None

        change = change_of(values, columns)
        if damping != 1:
            change *= damping
        values += change

        if before is not None:
            inflation.relax(
                values, before, relaxation[columns] if isinstance(relaxation, np.ndarray) else relaxation
            )
        if self._fixed_inflation != 1:
            inflation.widen(values, self._fixed_inflation, limit)
        if table:
            slab[:] = table.values(values)


def _by_slabs(
    ensemble: Ensemble, variable: Floats, places: Places, work: Callable[[Floats, slice], None]
) -> None:
    """Let `work` alter all members' values: of a field each rank's share, and of zones or a single value all."""
    if isinstance(places, np.ndarray):
        return ensemble.transposed(variable, work)
    work(slab := ensemble.gather(variable), slice(0, variable.shape[1]))
    variable[:] = slab[np.searchsorted(ensemble.living, ensemble.members)]
    return None
