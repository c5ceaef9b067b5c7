"""One analysis of a distributed ensemble, with its localization, normal scores and inflation.

It knows no groundwater: the filter, the smoother and users' own models all go through it.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation import inflation
from gwda_hpc.assimilation.cross_validation import CrossValidation, Sample, reaches
from gwda_hpc.assimilation.enkf import random_rotation
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.assimilation.localization import Reach
from gwda_hpc.assimilation.normal_scores import ScoreTable, readings_as_scores
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case import schema
from gwda_hpc.methods.gain import Gain, Observed, Places
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.results.history import FilterMemory
from gwda_hpc.timing import timed

SAMPLED = 400  # of a variable's values, on which the automatic localization makes its trials
MOST_COMPONENTS = 4000  # of long series, under it; a tapered analysis costs the cube of their number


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
    ) -> None:
        """With `screens_values`, a localization also keeps chance correlations from zones and single values."""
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
        self,
        predicted: Floats,
        observed: Observed,
        purpose: str,
        cycle: int,
        memory: FilterMemory,
        judges: Sequence[Sample] = (),
        closes: bool = False,
        lags: bool = False,
    ) -> Gain:
        """Find the gain, and count it in `memory`.

        `predicted` has all members' rows, and `purpose` and `cycle` key the perturbations. An automatic localization
        takes the reach that serves the `judges` best, which are variables with this rank's rows. A step that
        `closes` a smoother keeps the last reach, and relaxes no field: that would undo its fit. In one that
        `lags`, the reach spans what the sites share.
        """
        settings, values, error = self._settings, observed.values, observed.error
        # Row m is member m's, whichever rank holds it and whoever has been dropped.
        noise = stream(self._seed, purpose, cycle=cycle).standard_normal((self._members, len(values)))[
            self._ensemble.living
        ]
        if settings.normal_score:
            predicted, values, error = readings_as_scores(predicted, values, error, noise)
        innovations = Innovations.of(predicted, values, error, noise, observed.site, self.has_central)
        factor = 1.0
        if settings.inflation == "adaptive":
            innovations = innovations.inflated(
                factor := inflation.adapted_factor(memory.inflation, innovations)
            )
        memory.analyses, memory.inflation = memory.analyses + 1, factor

        reach, tries = self._reach, self.is_automatic or self._screens_values
        trials = CrossValidation(innovations, observed.sites, self._period) if tries else None
        if trials and self.is_automatic and (judges := [each for each in judges if each.points is not None]):
            memory.reach = self._reach_for(trials, judges, observed.sites, memory.reach, closes, lags)
            reach = Reach(memory.reach, period=self._period)
        most = MOST_COMPONENTS if self.is_automatic else None
        return Gain(
            innovations, observed.sites, settings.is_deterministic, reach, factor, trials, most, closes
        )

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

        def change(values: Floats, columns: slice) -> Floats:
            if is_whole:
                return gain.whole.change(values)
            if isinstance(places, np.ndarray):
                return gain.local.change(values, places[columns])
            zones = [None] if places is None else places[columns]
            return np.hstack(
                [
                    gain.of_value(values[:, [n]], points, self._screens_values)
                    for n, points in enumerate(zones)
                ]
            )

        update = partial(self._update_slab, change, gain.factor, relaxation, damping, name)
        self._ensemble.transposed(variable, update)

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
        """The root chooses, since the ranks must agree even where their processors round differently."""
        choices = reaches(np.vstack([sites, *(each.points for each in judges if each.points is not None)]))
        samples = [self._sample(judge) for judge in judges]

        def choose() -> float:
            best = last if closes and last else trials.best_reach(samples, choices, last)
            return max(best, trials.shortest_reach(choices)) if lags else best

        return self._ensemble.comm.from_root(choose)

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
