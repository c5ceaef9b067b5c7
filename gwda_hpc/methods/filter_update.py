"""A filter's analysis: which parameters and states a cycle's readings change, and by how much."""

from contextlib import nullcontext

from gwda_hpc.arrays import Floats
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.methods.analysis import Gain, Observed
from gwda_hpc.methods.case_analysis import CaseUpdater
from gwda_hpc.methods.head_floor import HeadFloor
from gwda_hpc.runtime.stage import Run


class FilterUpdate:
    """Finds and applies a filter's gain, by the case's schedule and dampings. All methods are collective."""

    def __init__(self, run: Run, floor: HeadFloor) -> None:
        self._run, self._floor, self._updater = run, floor, CaseUpdater(run)

    def perturbs(self, cycle: Cycle) -> bool:
        """Whether the cycle's analysis will part a copy from its donor in all that can change. Not collective."""
        case, coming = self._run.case, self._run.recorder.history.memory.analyses + 1
        return bool(
            case.spec.assimilation.perturbs_everywhere
            and case.readings.assimilated[cycle.readings].any()
            and {each.is_due(coming) for each in case.parameters if each.damping} == {True}
        )

    def gain(self, cycle: Cycle, predicted: Floats, observed: Observed) -> Gain:
        """Find the gain of a cycle's readings, and count the analysis."""
        memory, purpose = self._run.recorder.history.memory, f"readings {self._run.case.generation}"
        everyone = self._run.ensemble.gather(predicted[:, observed.columns])
        gain = self._updater.analyse(everyone, observed, purpose, cycle.number, memory.inflation)
        memory.analyses, memory.inflation = memory.analyses + 1, gain.factor
        return gain

    def apply(self, cycle: Cycle, gain: Gain, predicted: Floats) -> Floats:
        """Change the variables that are due. Returns what the members then predict for the cycle."""
        run, members, settings = self._run, self._run.members, self._run.case.spec.assimilation
        analyses = run.recorder.history.memory.analyses
        due = [parameter for parameter in run.case.parameters if parameter.is_due(analyses)]
        for parameter in due:
            self._updater.update_parameter(parameter, gain, parameter.damping, cycle)

        moves_state = settings.states == "update" and analyses % settings.head_update_every == 0
        with self._floor.held(cycle) if moves_state or settings.rotate else nullcontext():
            if moves_state:
                self._update_state(cycle, gain, predicted)
            if settings.rotate:
                self._rotate(cycle, predicted)

        for parameter in due:
            run.recorder.parameter(parameter.name, members.parameters[parameter.name], cycle)
        if settings.states == "rerun" and due:
            return run.replace_failed([cycle], members.rerun([cycle]), perturbs=False)
        return predicted

    def _update_state(self, cycle: Cycle, gain: Gain, predicted: Floats) -> None:
        case = self._run.case
        points = case.sites.points[case.readings.site[cycle.readings]]
        for values, places in *self._run.members.model.state.values(), (predicted, points):
            self._updater.apply(gain, values, places, case.spec.assimilation.head_damping)

    def _rotate(self, cycle: Cycle, predicted: Floats) -> None:
        members = self._run.members
        state = [variable.values for variable in members.model.state.values()]
        self._updater.rotate([*state, predicted, *members.parameters.values()], cycle.number)
        for parameter in self._run.case.parameters:
            parameter.keep_in_bounds(members.parameters[parameter.name])
        members.parameters_changed()
