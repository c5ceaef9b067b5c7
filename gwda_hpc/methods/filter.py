"""The ensemble Kalman filters, on heads and parameters together."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.quality import gate
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.methods.analysis import Gain, Observed
from gwda_hpc.methods.case_analysis import AnalysingStage
from gwda_hpc.methods.head_floor import HeadFloor
from gwda_hpc.results.diagnosis import OVERCONFIDENT, outgrown
from gwda_hpc.results.history import Rejection

WATCHED_ANALYSES = 10


class Filter(AnalysingStage):
    name = "filter"

    def _prepare(self) -> None:
        super()._prepare()
        self._has_warned = False
        if self._case.is_candidate:
            self._members.extra["misfit"] = np.zeros((len(self._members.heads), 1))

    def advance(self, done: int) -> int:
        case, members, record = self._case, self._members, self._record
        cycle = case.cycles[done]
        self._wander(cycle)
        predicted = self._settled([cycle], members.forecast([cycle], audit=self._audit)[0])
        for parameter in case.time_varying:
            record.parameter(parameter.name, members.parameters[parameter.name], cycle)
        record.readings("forecast", [cycle], predicted)
        used, observed = self._gated(cycle, np.flatnonzero(record.assimilated(cycle)))
        if len(used):
            predicted = self._update(cycle, self._analyse(cycle, predicted[:, used], observed), predicted)
        record.readings("analysis", [cycle], predicted)
        record.sites("analysis", cycle, case.sites.sample(members.heads))
        record.show_heads(cycle, members.heads)
        record.head_errors("head", cycle)
        record.retries("retried_steps", cycle, members.simulator)
        if case.is_candidate:
            record.misfits([cycle], predicted, members.extra["misfit"])
        return done + 1

    def _gated(self, cycle: Cycle, used: Indices) -> tuple[Indices, Observed]:
        """Of the cycle's readings to assimilate, those that pass the gate, with their errors."""
        case, history, which = self._case, self._record.history, cycle.readings.start + used
        observed, settings, waiting = self._observed(which), case.spec.quality, history.memory.gated
        if not (settings.gate and len(used)):
            return used, observed
        innovation = (observed.values - history.at_readings["forecast_mean"][which]) * np.where(
            case.readings.is_drawdown[which], -1, 1
        )
        names = [case.sites.names[site] for site in observed.site]
        waited = np.array([waiting.get(name, 0) >= settings.patience for name in names])
        spread = history.at_readings["forecast_sd"][which]
        outside, error = gate(
            innovation, spread, observed.error, observed.site, self._sites, settings.gate, waited
        )
        inside = {name for name, is_outside in zip(names, outside, strict=True) if not is_outside}
        history.memory.gated = {
            name: waiting.get(name, 0) + (name in names) for name in sorted({*waiting, *names} - inside)
        }
        passed = np.isfinite(error)
        history.other.setdefault("rejection", np.zeros(len(case.readings)))[which[~passed]] = Rejection.GATE
        return used[passed], replace(
            observed, values=observed.values[passed], error=error[passed], site=observed.site[passed]
        )

    def _analyse(self, cycle: Cycle, predicted: Floats, observed: Observed) -> Gain:
        by_cycle, memory = self._record.history.by_cycle, self._record.history.memory
        everyone, purpose = self._ensemble.gather(predicted), f"readings {self._case.generation}"
        gain = self._updater.analyse(everyone, observed, purpose, cycle.number, memory.inflation)
        memory.analyses, memory.inflation = memory.analyses + 1, gain.factor
        by_cycle["chi_square"][cycle.index] = gain.whole.chi_square
        if self._case.spec.assimilation.inflation == "adaptive":
            by_cycle["inflation"][cycle.index] = gain.factor
        if self._case.is_candidate:
            by_cycle["log_evidence"][cycle.index] = self._log_evidence(everyone, observed)
        self._watch_innovations()
        return gain

    def _watch_innovations(self) -> None:
        chi_squares = self._record.history.by_cycle["chi_square"]
        last = np.flatnonzero(~np.isnan(chi_squares))[-WATCHED_ANALYSES:]
        if len(last) == WATCHED_ANALYSES and not self._has_warned:
            count = sum(self._record.assimilated(self._case.cycles[index]).sum() for index in last)
            if (ratio := chi_squares[last].sum() / count) > OVERCONFIDENT + 10 / np.sqrt(count):
                self._has_warned = True
                self._reporter.warn(f"by cycle {last[-1] + 1}, {outgrown(ratio)}")

    def _update(self, cycle: Cycle, gain: Gain, predicted: Floats) -> Floats:
        """Change the variables that are due. Returns what the members then predict for the cycle."""
        case, members, settings = self._case, self._members, self._case.spec.assimilation
        analyses = self._record.history.memory.analyses
        due = [parameter for parameter in case.parameters if parameter.is_due(analyses)]
        for parameter in due:
            self._update_parameter(parameter, gain, parameter.damping, cycle)

        moves_heads = settings.states == "update" and analyses % settings.head_update_every == 0
        floor = HeadFloor(case.model, members.heads) if moves_heads or settings.rotate else None
        if moves_heads:
            self._updater.apply(gain, members.heads, case.domain.mesh.centres, settings.head_damping)
            self._updater.apply(
                gain, predicted, self._sites[case.readings.site[cycle.readings]], settings.head_damping
            )
            if case.readings.is_drawdown.any():
                self._updater.apply(gain, members.datum, self._sites, settings.head_damping)
        if settings.rotate:
            self._updater.rotate(
                [members.heads, members.datum, predicted, *members.parameters.values()], cycle.number
            )
            members.simulator.properties_changed()
            for parameter in case.parameters:
                parameter.keep_in_bounds(members.parameters[parameter.name])
        if floor and floor.applies:
            self._record.count("heads_below_bottom", cycle, floor.restore())

        for parameter in due:
            self._record.parameter(parameter.name, members.parameters[parameter.name], cycle)
        return (
            self._settled([cycle], members.rerun([cycle]))
            if settings.states == "rerun" and due
            else predicted
        )
