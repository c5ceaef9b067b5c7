"""What is recorded of each cycle of a filter."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.methods.gain import Gain
from gwda_hpc.methods.lasting_errors import LastingErrors
from gwda_hpc.results.diagnosis import OVERCONFIDENT, outgrown
from gwda_hpc.runtime.budget import BudgetRecord
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.stage import Run
from gwda_hpc.runtime.track_record import write_track_record

WATCHED_ANALYSES = 10


class FilterRecord:
    """Puts a filter's statistics into the history, and warns once if the ensemble grows too sure of itself."""

    def __init__(self, run: Run, errors: LastingErrors) -> None:
        self._run, self._case, self._members, self._recorder = run, run.case, run.members, run.recorder
        self._errors, self._has_warned = errors, False
        self._budget = BudgetRecord(run)

    def watch(self, cycle: Cycle) -> Watcher:
        """What must see the steps of the cycle's forecast."""
        return self._budget.begin([cycle])

    def budget(self) -> None:
        """Record the budget that has been watched. Collective."""
        self._budget.end()

    def forecast(self, cycle: Cycle, predicted: Floats) -> None:
        """Record the members as they stand before the cycle's analysis."""
        for parameter in self._case.time_varying:
            self._recorder.parameter(parameter.name, self._members.parameters[parameter.name], cycle)
        self._recorder.readings("forecast", [cycle], predicted)
        self._recorder.sites("forecast", cycle, self._members.model.at_sites())

    def gain(self, cycle: Cycle, gain: Gain) -> None:
        """Record the chi-square and the inflation of the cycle's analysis."""
        by_cycle = self._recorder.history.by_cycle
        by_cycle["chi_square"][cycle.index] = gain.whole.chi_square
        if self._case.spec.assimilation.inflation == "adaptive":
            by_cycle["inflation"][cycle.index] = gain.factor
        self._warn_of_overconfidence(by_cycle["chi_square"])

    def analysis(self, cycle: Cycle, predicted: Floats) -> None:
        """Record the members as they stand at the cycle's end."""
        recorder, members = self._recorder, self._members
        recorder.readings("analysis", [cycle], predicted)
        recorder.sites("analysis", cycle, members.model.at_sites())
        recorder.show_heads(cycle, members.heads)
        recorder.head_errors("head", cycle)
        recorder.retries("retried_steps", cycle, members.model)

    def finish(self, output: RunOutput) -> None:
        """Record what the filter has learnt of the sites. Collective."""
        self._errors.record()
        if output.writer and self._case.sites:
            write_track_record(output.writer, self._case, self._recorder.history, self._run.after)

    def _warn_of_overconfidence(self, chi_squares: Floats) -> None:
        last, case = np.flatnonzero(~np.isnan(chi_squares))[-WATCHED_ANALYSES:], self._case
        if len(last) == WATCHED_ANALYSES and not self._has_warned:
            count = sum(case.readings.assimilated[case.cycles[index].readings].sum() for index in last)
            if (ratio := chi_squares[last].sum() / count) > OVERCONFIDENT + 10 / np.sqrt(count):
                self._has_warned = True
                warning = outgrown(ratio, case.analysis.localization == "auto")
                self._run.reporter.warn(f"by cycle {last[-1] + 1}, {warning}")
