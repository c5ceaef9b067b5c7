"""The ensemble Kalman filters, on heads and parameters together."""

from typing import Self

from gwda_hpc.methods.filter_record import FilterRecord
from gwda_hpc.methods.filter_update import FilterUpdate
from gwda_hpc.methods.head_floor import HeadFloor
from gwda_hpc.methods.lasting_errors import LastingErrors
from gwda_hpc.methods.quality_control import QualityControl
from gwda_hpc.runtime.evidence import Evidence
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.stage import Run, Stage


class Filter(Stage):
    """The filter as a stage. Each round is one cycle: a forecast, and the analysis of the readings in it."""

    name = "filter"

    def __init__(
        self,
        run: Run,
        quality: QualityControl,
        update: FilterUpdate,
        record: FilterRecord,
        evidence: Evidence,
    ) -> None:
        super().__init__(run)
        self._quality, self._update, self._record, self._evidence = quality, update, record, evidence
        evidence.prepare(run.members)

    @classmethod
    def of(cls, run: Run) -> Self:
        errors = LastingErrors(run)
        update = FilterUpdate(run, HeadFloor(run), errors)
        return cls(run, QualityControl(run), update, FilterRecord(run, errors), run.evidence)

    def advance(self, done: int) -> int:
        cycle = self._case.cycles[done]
        forecast = self._members.forecast([cycle], self._record.watch(cycle))
        self._record.budget()
        predicted = self._run.replace_failed([cycle], forecast.readings, self._update.perturbs(cycle))
        self._record.forecast(cycle, predicted)

        if (trust := self._quality.screen(cycle, predicted)).any():
            gain = self._update.gain(cycle, predicted, trust)
            self._record.gain(cycle, gain)
            predicted = self._update.apply(cycle, gain, predicted)

        self._record.analysis(cycle, predicted)
        self._evidence.add_analysis(cycle, self._members, predicted)
        return done + 1

    def finish(self, output: RunOutput) -> None:
        self._record.finish(output)
