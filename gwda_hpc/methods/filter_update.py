"""A filter's analysis: which parameters and states a cycle's readings change, and by how much."""

from contextlib import nullcontext

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.cross_validation import Sample
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.methods.case_analysis import CaseUpdater
from gwda_hpc.methods.gain import Gain
from gwda_hpc.methods.head_floor import HeadFloor
from gwda_hpc.methods.lasting_errors import LastingErrors
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.runtime.stage import Run


class FilterUpdate:
    """Finds and applies a filter's gain, by the case's schedule and dampings. All methods are collective."""

    def __init__(self, run: Run, floor: HeadFloor, errors: LastingErrors) -> None:
        self._run, self._floor, self._errors, self._updater = run, floor, errors, CaseUpdater(run)
        self._settings, self._centres = run.case.analysis, run.case.domain.mesh.centres

    def perturbs(self, cycle: Cycle) -> bool:
        """Whether the cycle's analysis will part a copy from its donor in all that can change. Not collective."""
        case, coming = self._run.case, self._run.recorder.history.memory.analyses + 1
        return bool(
            self._settings.perturbs_everywhere
            and case.readings.assimilated[cycle.readings].any()
            and {each.is_due(coming) for each in case.parameters if each.damping} == {True}
        )

    def gain(self, cycle: Cycle, predicted: Floats, trust: Floats) -> Gain:
        """Find the gain of those of a cycle's readings that have any `trust`, and count the analysis."""
        run, columns = self._run, np.flatnonzero(trust)
        which, coming = cycle.readings.start + columns, run.recorder.history.memory.analyses + 1
        rows, error = self._errors.take(which, predicted[:, columns], trust[columns] == 1)
        everyone = Predictions(run.ensemble, rows, run.case.readings.site[which])
        observed = self._updater.observed(which[everyone.own], error[everyone.own])
        trust = trust[columns[everyone.own]]
        run.evidence.add_innovations(
            cycle, everyone.values, observed.values, observed.error, trust == 1, everyone.ranks
        )
        due = [each for each in run.case.parameters if each.is_due(coming)]
        judges = [self._updater.judge(each, each.damping) for each in due]
        judges += [self._heads] * (self._settings.states == "update")
        return self._updater.analyse(
            everyone,
            observed.weighted(trust),
            f"readings {run.case.generation}",
            cycle.number,
            run.recorder.history.memory,
            judges,
        )

    def apply(self, cycle: Cycle, gain: Gain, predicted: Floats) -> Floats:
        """Change the variables that are due. Returns what the members then predict for the cycle."""
        run, members, settings = self._run, self._run.members, self._settings
        analyses = run.recorder.history.memory.analyses
        due = [parameter for parameter in run.case.parameters if parameter.is_due(analyses)]
        relaxations = {
            each.name: self._updater.update_parameter(each, gain, each.damping, cycle) for each in due
        }

        moves_state = settings.states == "update" and analyses % settings.head_update_every == 0
        with self._floor.held(cycle) if moves_state or settings.rotate else nullcontext():
            if moves_state:
                relaxations["head"] = self._update_state(cycle, gain, predicted)
            for values, places in self._errors.state if settings.states == "rerun" and due else ():
                self._updater.apply(gain, values, places, settings.relaxation)
            if settings.rotate:
                self._rotate(cycle, predicted)

        if self._updater.is_automatic and gain.reach:
            run.recorder.localization(cycle.index, gain.reach.horizontal, relaxations)
        for parameter in due:
            run.recorder.parameter(parameter.name, members.parameters[parameter.name], cycle)
        if settings.states == "rerun" and due:
            return run.replace_failed([cycle], members.rerun([cycle]), perturbs=False)
        return predicted

    @property
    def _heads(self) -> Sample:
        """The heads as the automatic localization tries them."""
        return Sample(self._run.members.heads, self._centres, self._settings.head_damping)

    def _update_state(self, cycle: Cycle, gain: Gain, predicted: Floats) -> float:
        """Returns the relaxation that it has used."""
        case, relaxation = self._run.case, self._updater.relaxation(gain, self._heads)
        points = case.sites.points[case.readings.site[cycle.readings]]
        for values, places in (
            *self._run.members.model.state.values(),
            *self._errors.state,
            (predicted, points),
        ):
            self._updater.apply(gain, values, places, relaxation, self._settings.head_damping)
        return float(relaxation)

    def _rotate(self, cycle: Cycle, predicted: Floats) -> None:
        members = self._run.members
        state = [variable.values for variable in (*members.model.state.values(), *self._errors.state)]
        self._updater.rotate([*state, predicted, *members.parameters.values()], cycle.number)
        for parameter in self._run.case.parameters:
            parameter.keep_in_bounds(members.parameters[parameter.name])
        members.parameters_changed()
