"""Puts a case's readings and parameters to the analysis, for the filter and the smoother."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.methods.analysis import Gain, Observed, Places, Updater
from gwda_hpc.runtime.stage import Run


def to_assimilate(case: Case, among: slice) -> Observed:
    """Those of some readings that the case assimilates. Their columns count from the first of `among`."""
    readings = case.readings[among]
    everything = Observed(
        np.arange(len(readings)), readings.value, readings.error, readings.site, case.sites.points
    )
    return everything.only(readings.assimilated)


class CaseUpdater(Updater):
    """An `Updater` with a case's settings, which knows its parameters' places, bounds and prior."""

    def __init__(self, run: Run) -> None:
        case, settings = run.case, run.case.spec.ensemble
        super().__init__(run.ensemble, case.spec.assimilation, settings.seed, settings.members)
        self._run = run
        self._places = {each.name: _places(each, case.domain.mesh.centres) for each in case.parameters}
        for name, values in run.prior().items() if self.needs_prior else ():
            self.remember_prior(name, values)

    @property
    def has_central(self) -> bool:
        return self._run.failures.has_central

    def update_parameter(self, parameter: Parameter, gain: Gain, damping: float, cycle: Cycle) -> None:
        """Apply the gain to one parameter, and count in `cycle` the values that it carries beyond their bounds."""
        name, members = parameter.name, self._run.members
        self.apply(gain, values := members.parameters[name], self._places[name], damping, name)
        if parameter.bounds:
            self._run.recorder.count(f"{name}_beyond_bounds", cycle, parameter.keep_in_bounds(values))
        members.parameters_changed()


def _places(parameter: Parameter, centres: Floats) -> Places:
    layout = parameter.layout
    if layout.kind == "zones":
        return [centres[layout.cells[layout.value_of == zone]] for zone in range(layout.size)]
    return centres[layout.cells] if layout.kind == "field" else None
