"""The ensemble Kalman filter on heads and parameters together."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.enkf import Analysis, stochastic_analysis
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.readings import Cycle
from gwda_hpc.workflows.head_floor import HeadFloor
from gwda_hpc.workflows.stage import Stage


class Filter(Stage):
    name = "filter"

    def advance(self, done: int) -> int:
        case, members, record = self._case, self._members, self._record
        cycle = case.cycles[done]
        self._wander(cycle)
        predicted = self._settled(cycle, members.forecast([cycle])[0])
        for parameter in case.wandering:
            record.parameter(parameter.name, members.parameters[parameter.name], cycle)
        record.readings("forecast", [cycle], predicted)
        if case.readings.assimilated[cycle.readings].any():
            predicted = self._update(cycle, self._analyse(cycle, predicted), predicted)
        record.readings("analysis", [cycle], predicted)
        record.sites("analysis", cycle, case.sites.sample(members.heads))
        record.show_heads(cycle, members.heads)
        record.head_errors("head", cycle)
        record.retries("retried_steps", cycle, members.simulator)
        return done + 1

    def _settled(self, cycle: Cycle, predicted: Floats) -> Floats:
        earlier = len(self._roster.losses)
        (predicted,) = self._roster.settle(self._members, self.name, [cycle], True, predicted)
        for name, values in self._members.parameters.items() if len(self._roster.losses) > earlier else ():
            self._record.parameter(name, values, cycle)
        return predicted

    def _analyse(self, cycle: Cycle, predicted: Floats) -> Analysis:
        """Every rank finds the same analysis, which costs less than sending it."""
        case, readings = self._case, self._case.readings
        used = readings.assimilated[cycle.readings]
        predicted = self._ensemble.gather(predicted[:, used])
        random = stream(case.spec.ensemble.seed, f"readings {case.generation}", cycle=cycle.index)
        # Row m is member m's, whichever rank holds it and whoever has been dropped.
        noise = random.standard_normal((case.spec.ensemble.members, used.sum()))[self._ensemble.living]
        analysis = stochastic_analysis(
            predicted, readings.value[cycle.readings][used], readings.error[cycle.readings][used], noise
        )
        self._record.history.by_cycle["chi_square"][cycle.index] = analysis.chi_square
        return analysis

    def _update(self, cycle: Cycle, analysis: Analysis, predicted: Floats) -> Floats:
        """Change the variables that are due. Returns what the members then predict for the cycle."""
        members, settings = self._members, self._case.spec.assimilation
        analyses = np.count_nonzero(~np.isnan(self._record.history.by_cycle["chi_square"]))

        def apply(variable: Floats, damping: float) -> None:
            self._ensemble.update(variable, analysis.left, analysis.right, damping)

        due = [p for p in self._case.parameters if p.damping and analyses % p.update_every == 0]
        for parameter in due:
            apply(members.parameters[parameter.name], parameter.damping)
            if parameter.bounds:
                beyond = parameter.keep_in_bounds(members.parameters[parameter.name])
                self._record.count(f"{parameter.name}_beyond_bounds", cycle, beyond)
            self._record.parameter(parameter.name, members.parameters[parameter.name], cycle)
        if due:
            members.simulator.properties_changed()

        if settings.states == "rerun" and due:
            return self._settled(cycle, members.rerun(cycle))
        if settings.states == "update" and analyses % settings.head_update_every == 0:
            floor = HeadFloor(self._case.model, members.heads)
            for variable in members.heads, members.datum, predicted:
                apply(variable, settings.head_damping)
            if floor.applies:
                self._record.count("heads_below_bottom", cycle, floor.restore())
        return predicted
