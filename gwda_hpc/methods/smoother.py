"""The ensemble smoother with multiple data assimilation: all readings at once, in several short steps."""

from dataclasses import replace

import numpy as np

from gwda_hpc.assimilation.tempering import variance_factors
from gwda_hpc.methods.case_analysis import CaseUpdater, to_assimilate
from gwda_hpc.runtime.stage import Run, Stage

ITERATIONS = 16


class Smoother(Stage):
    """The smoother as a stage. Each round runs the members from the start, and updates their parameters."""

    name = "smoother"
    unit = "iteration"

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._updater, self._observed = CaseUpdater(run), to_assimilate(run.case, slice(None))

    @property
    def total(self) -> int:
        return self._case.spec.assimilation.iterations or ITERATIONS

    def start(self) -> None:
        self._recorder.history.by_iteration |= {
            name: np.full(self.total + 1, np.nan) for name in ("misfit", "variance_factor")
        }

    def advance(self, done: int) -> int:
        case, members, observed = self._case, self._members, self._observed
        cycles = [cycle for cycle in case.cycles if cycle.readings.start <= observed.columns[-1]]
        own = self._run.replace_failed(
            cycles, members.rerun(cycles), case.spec.assimilation.perturbs_everywhere
        )
        predicted = self._ensemble.gather(own[:, observed.columns])

        misfits, factors = (
            self._recorder.history.by_iteration[name] for name in ("misfit", "variance_factor")
        )
        misfits[done] = (((predicted - observed.values) / observed.error) ** 2).mean()
        factors[done] = factor = variance_factors(misfits[0], self.total)[done]
        observed = replace(observed, error=np.sqrt(factor) * observed.error)
        gain = self._updater.analyse(predicted, observed, f"smoothing {case.generation}", done)
        self._run.evidence.add_innovations(
            case.cycles[-1], predicted, observed.values, observed.error, factor
        )
        for parameter in (each for each in case.parameters if each.damping):
            self._updater.update_parameter(parameter, gain, 1.0, case.cycles[-1])
            self._recorder.parameter(parameter.name, members.parameters[parameter.name], case.cycles[0])
        return done + 1
