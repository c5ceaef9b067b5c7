"""Puts a case's readings and parameters to the analysis, for the filter and the smoother."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.cross_validation import Sample
from gwda_hpc.case.case import FIRST_EDITION, TAPERED_EDITION
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.methods.analysis import Updater
from gwda_hpc.methods.gain import Gain, Observed, Places
from gwda_hpc.results.diagnosis import held_back
from gwda_hpc.results.history import HELD_BACK
from gwda_hpc.runtime.stage import Run


class CaseUpdater(Updater):
    """An `Updater` with a case's settings, which knows its parameters' places, bounds and prior."""

    def __init__(self, run: Run) -> None:
        case, settings = run.case, run.case.spec.ensemble
        screens = case.edition > FIRST_EDITION or case.spec.assimilation.localization == "auto"
        super().__init__(
            run.ensemble,
            case.analysis,
            settings.seed,
            settings.members,
            None,
            screens,
            case.edition > TAPERED_EDITION,
        )
        self._run = run
        self._places = {each.name: _places(each, case.domain.mesh.centres) for each in case.parameters}
        for name, values in run.prior().items() if self.needs_prior else ():
            self.remember_prior(name, values, self._places[name])

    @property
    def has_central(self) -> bool:
        return self._run.failures.has_central

    def observed(self, which: Indices, error: Floats) -> Observed:
        """These of the case's readings, with this error and their sites' weights."""
        readings, sites = self._run.case.readings[which], self._run.case.sites
        observed = Observed(readings.value, error, readings.site, sites.points)
        return observed.weighted(sites.errors.weight[readings.site])

    def judge(self, parameter: Parameter, damping: float) -> Sample:
        """A parameter as the automatic localization tries it."""
        places = self._places[parameter.name]
        points = places if isinstance(places, np.ndarray) else None
        return Sample(self._run.members.parameters[parameter.name], points, damping)

    def update_parameter(self, parameter: Parameter, gain: Gain, damping: float, cycle: Cycle) -> float:
        """Apply the gain to one parameter, and count in `cycle` the values that must then be put back.

        Returns the relaxation that it has used.
        """
        name, run = parameter.name, self._run
        relaxation = self.relaxation(gain, self.judge(parameter, damping))
        self.apply(
            gain, values := run.members.parameters[name], self._places[name], relaxation, damping, name
        )
        if parameter.bounds:
            run.recorder.count(f"{name}_beyond_bounds", cycle, parameter.keep_in_bounds(values))
        if run.case.has_safeguards and (count := run.recorder.total(parameter.hold_back(values))):
            if (key := name + HELD_BACK) not in (counts := run.recorder.history.counts):
                run.reporter.warn(held_back(name, count))
            counts[key][cycle.index] += count
        run.members.parameters_changed()
        return float(np.mean(relaxation))


def _places(parameter: Parameter, centres: Floats) -> Places:
    layout = parameter.layout
    if layout.kind == "zones":
        return [centres[layout.cells[layout.value_of == zone]] for zone in range(layout.size)]
    if layout.kind == "field":
        return centres if np.array_equal(layout.cells, np.arange(len(centres))) else centres[layout.cells]
    return None
