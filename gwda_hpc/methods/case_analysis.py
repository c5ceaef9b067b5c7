"""What the filter and the smoother share: a case's readings and parameters, put to the updater."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.enkf import transform_analysis
from gwda_hpc.assimilation.innovations import Innovations
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.methods.analysis import Gain, Observed, Places, Updater
from gwda_hpc.runtime.stage import Stage


class AnalysingStage(Stage):
    def _prepare(self) -> None:
        spec, mesh = self._case.spec, self._case.domain.mesh
        self._updater = Updater(
            self._ensemble,
            spec.assimilation,
            spec.ensemble.seed,
            spec.ensemble.members,
            central=spec.ensemble.central,
        )
        self._sites = self._case.sites.points(mesh)
        self._places = {
            parameter.name: _places(parameter, mesh.centres) for parameter in self._case.parameters
        }
        for parameter in self._case.parameters if self._updater.needs_prior else ():
            values = self._members.parameters[parameter.name]
            if parameter.start:  # the members come from an earlier night
                values = draw_prior(
                    replace(self._case, parameters=[replace(parameter, start=None)]), self._ensemble.share
                )[parameter.name]
            self._updater.remember_prior(parameter.name, values)

    def _observed(self, which: Indices, variance_factor: float = 1.0) -> Observed:
        readings = self._case.readings
        return Observed(
            readings.value[which],
            np.sqrt(variance_factor) * readings.error[which],
            readings.site[which],
            self._sites,
        )

    def _update_parameter(self, parameter: Parameter, gain: Gain, damping: float, cycle: Cycle) -> None:
        name, values = parameter.name, self._members.parameters[parameter.name]
        self._updater.apply(gain, values, self._places[name], damping, name)
        if parameter.bounds:
            self._record.count(f"{name}_beyond_bounds", cycle, parameter.keep_in_bounds(values))
        self._members.simulator.properties_changed()

    def _settled(self, cycles: list[Cycle], predicted: Floats) -> Floats:
        earlier = len(self._roster.losses)
        (predicted,) = self._roster.settle(self._members, self.name, cycles, True, predicted)
        for name, values in self._members.parameters.items() if len(self._roster.losses) > earlier else ():
            self._record.parameter(name, values, cycles[0])
        return predicted

    def _log_evidence(self, predicted: Floats, observed: Observed) -> float:
        """The Gaussian density of the innovations. In heads, since each model would have its own normal scores."""
        whole = transform_analysis(Innovations.of(predicted, observed.values, observed.error, 0 * predicted))
        return (
            -float(whole.chi_square + whole.log_determinant + np.log(2 * np.pi * observed.error**2).sum()) / 2
        )


def _places(parameter: Parameter, centres: Floats) -> Places:
    layout = parameter.layout
    if layout.kind == "zones":
        return [centres[layout.cells[layout.value_of == zone]] for zone in range(layout.size)]
    return centres[layout.cells] if layout.kind == "field" else None
