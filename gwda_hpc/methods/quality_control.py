"""Which of a cycle's readings a filter assimilates. The checks that need no forecast are made as the case is read."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.quality import gate
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.methods.analysis import Observed
from gwda_hpc.methods.case_analysis import to_assimilate
from gwda_hpc.results.history import Rejection
from gwda_hpc.runtime.stage import Run


class QualityControl:
    """Rejects lone readings that lie far from the forecast, if the case sets `quality.gate`."""

    def __init__(self, run: Run) -> None:
        self._case, self._recorder = run.case, run.recorder

    def screen(self, cycle: Cycle, predicted: Floats) -> Observed:
        """The cycle's readings that pass, with the errors to assimilate them with. Collective."""
        observed = to_assimilate(self._case, cycle.readings)
        return (
            self._gated(cycle, predicted, observed) if self._case.spec.quality.gate and observed else observed
        )

    def _gated(self, cycle: Cycle, predicted: Floats, observed: Observed) -> Observed:
        case, sites, history = self._case, self._case.sites, self._recorder.history
        settings, waiting, which = (
            case.spec.quality,
            history.memory.gated,
            cycle.readings.start + observed.columns,
        )
        assert settings.gate
        mean, spread = self._recorder.mean_and_deviation(predicted[:, observed.columns])
        innovation = (observed.values - mean) * sites.signs(case.readings.kind[which])
        names = [sites.names[site] for site in observed.site]
        waited = np.array([waiting.get(name, 0) >= settings.patience for name in names])
        outside, error = gate(
            innovation, spread, observed.error, observed.site, sites.points, sites.kind, settings.gate, waited
        )
        inside = {name for name, is_outside in zip(names, outside, strict=True) if not is_outside}
        history.memory.gated = {
            name: waiting.get(name, 0) + (name in names) for name in sorted({*waiting, *names} - inside)
        }
        passed = np.isfinite(error)
        history.other.setdefault("rejection", np.zeros(len(case.readings)))[which[~passed]] = Rejection.GATE
        return replace(observed, error=error).only(passed)
