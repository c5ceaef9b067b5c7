"""The ensemble smoother with multiple data assimilation: all readings at once, in several short steps."""

import numpy as np

from gwda_hpc.assimilation.tempering import variance_factors
from gwda_hpc.methods.case_analysis import AnalysingStage

ITERATIONS = 16


class Smoother(AnalysingStage):
    name = "smoother"
    unit = "iteration"

    @property
    def total(self) -> int:
        return self._case.spec.assimilation.iterations or ITERATIONS

    def start(self) -> None:
        """Each iteration starts the heads anew."""
        self._members.heads[:] = self._members.datum[:] = 0
        self._record.history.by_iteration |= {
            name: np.full(self.total + 1, np.nan) for name in ("misfit", "variance_factor")
        }

    def advance(self, done: int) -> int:
        case, members, history = self._case, self._members, self._record.history
        used = np.flatnonzero(case.readings.assimilated)
        cycles = [cycle for cycle in case.cycles if cycle.readings.start <= used[-1]]
        predicted = self._ensemble.gather(self._settled(cycles, members.rerun(cycles))[:, used])

        misfits = history.by_iteration["misfit"]
        misfits[done] = (((predicted - case.readings.value[used]) / case.readings.error[used]) ** 2).mean()
        history.by_iteration["variance_factor"][done] = factor = variance_factors(misfits[0], self.total)[
            done
        ]
        observed = self._observed(used, factor)
        gain = self._updater.analyse(predicted, observed, f"smoothing {case.generation}", done)
        if case.is_candidate:
            # Each step takes a power of the likelihood: a Gaussian in the enlarged errors, but for this constant.
            constant = (
                np.log(2 * np.pi * observed.error**2)
                - np.log(2 * np.pi * observed.error**2 / factor) / factor
            ).sum() / 2
            evidence = history.by_cycle["log_evidence"]
            evidence[-1] = np.nan_to_num(evidence[-1]) + self._log_evidence(predicted, observed) + constant
        for parameter in (each for each in case.parameters if each.damping):
            self._update_parameter(parameter, gain, 1.0, case.cycles[-1])
            self._record.parameter(parameter.name, members.parameters[parameter.name], case.cycles[0])
        return done + 1
