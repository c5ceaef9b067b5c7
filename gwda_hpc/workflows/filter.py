"""The ensemble Kalman filter on heads and parameters together, and the open loop beside it."""

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.assimilation.enkf import Analysis, stochastic_analysis
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.readings import Cycle
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.workflows.members import Members
from gwda_hpc.workflows.recorder import Recorder
from gwda_hpc.workflows.reporter import Reporter


class Filter:
    def __init__(self, case: Case, ensemble: Ensemble, members: Members, recorder: Recorder) -> None:
        self._case, self._ensemble, self._members, self._record = case, ensemble, members, recorder
        self._analyses = 0

    def run(self, reporter: Reporter) -> None:
        case, members, record = self._case, self._members, self._record
        for cycle in case.cycles:
            predicted, _ = members.forecast([cycle])
            record.readings("forecast", [cycle], predicted)
            if case.readings.assimilated[cycle.readings].any():
                predicted = self._update(cycle, self._analyse(cycle, predicted), predicted)
            record.readings("analysis", [cycle], predicted)
            record.sites("analysis", cycle, case.sites.sample(members.heads))
            record.show_heads(cycle, members.heads)
            record.head_errors("head", cycle)
            reporter.progress("filter", cycle.index + 1, len(case.cycles))

    def _analyse(self, cycle: Cycle, predicted: Floats) -> Analysis:
        """Every rank finds the same analysis, which costs less than sending it."""
        case, readings = self._case, self._case.readings
        used = readings.assimilated[cycle.readings]
        predicted = self._ensemble.gather(predicted[:, used])
        random = stream(case.spec.ensemble.seed, f"readings {case.generation}", cycle=cycle.index)
        noise = random.standard_normal(predicted.shape)  # row m is member m's, whichever rank holds it
        analysis = stochastic_analysis(
            predicted, readings.value[cycle.readings][used], readings.error[cycle.readings][used], noise
        )
        self._record.history.by_cycle["chi_square"][cycle.index] = analysis.chi_square
        self._analyses += 1
        return analysis

    def _update(self, cycle: Cycle, analysis: Analysis, predicted: Floats) -> Floats:
        """Change the variables that are due. Returns what the members then predict for the cycle."""
        members, settings = self._members, self._case.spec.assimilation

        def apply(variable: Floats, damping: float) -> None:
            self._ensemble.update(variable, analysis.left, analysis.right, damping)

        due = [p for p in self._case.parameters if p.damping and self._analyses % p.update_every == 0]
        for parameter in due:
            apply(members.parameters[parameter.name], parameter.damping)
            self._record.parameter(parameter.name, members.parameters[parameter.name], cycle)
        if due:
            members.simulator.properties_changed()

        if settings.states == "rerun" and due:
            return members.rerun(cycle)
        if settings.states == "update" and self._analyses % settings.head_update_every == 0:
            for variable in members.heads, members.datum, predicted:
                apply(variable, settings.head_damping)
        return predicted


def run_open_loop(case: Case, members: Members, record: Recorder, reporter: Reporter) -> None:
    """No analysis interrupts it, so each batch takes many cycles at a time while its factor is in cache."""
    for window in blocks(len(case.cycles), min((1 << 20) // len(case.domain.mesh), 24)):
        cycles = case.cycles[window]
        predicted, at_sites = members.forecast(cycles, record.show_heads)
        record.readings("open_loop", cycles, predicted)
        for number, cycle in enumerate(cycles):
            record.sites("open_loop", cycle, at_sites[:, number])
            record.head_errors("head_open_loop", cycle)
        reporter.progress("open loop", window.stop, len(case.cycles))
