"""Which of a cycle's readings a filter assimilates. The checks that need no forecast are made as the case is read."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.assimilation.quality import gate
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.methods.predictions import Predictions
from gwda_hpc.methods.site_conflicts import SiteConflicts
from gwda_hpc.results.history import Rejection
from gwda_hpc.runtime.stage import Run


class QualityControl:
    """Takes weight from sites in conflict, and rejects lone readings far from the forecast if `quality.gate` is set."""

    def __init__(self, run: Run) -> None:
        self._case, self._recorder, self._ensemble = run.case, run.recorder, run.ensemble
        self._conflicts = SiteConflicts(run)

    def screen(self, cycle: Cycle, predicted: Floats) -> Floats:
        """The trust in each of the cycle's readings: one, or less for a doubtful one, or zero. Collective."""
        case, history = self._case, self._recorder.history
        self._conflicts.note_spread(history.at_sites["forecast_sd"][cycle.index])
        trust = case.readings.assimilated[cycle.readings].astype(float)
        columns = np.flatnonzero(trust)
        which = cycle.readings.start + columns
        if len(which) and case.has_safeguards:
            everyone = Predictions(self._ensemble, predicted[:, columns], case.readings.site[which])
            trust[columns] = self._conflicts.in_cycle(which, everyone)
        if len(which) and (case.has_safeguards or case.spec.quality.gate):
            self._recorder.trust(which, trust[columns])
        if len(which) and case.spec.quality.gate:
            trust[columns] = np.minimum(trust[columns], self._gated(which))
        return trust

    def _gated(self, which: Indices) -> Floats:
        case, sites, history = self._case, self._case.sites, self._recorder.history
        settings, waiting, readings = case.spec.quality, history.memory.gated, case.readings[which]
        assert settings.gate
        mean, spread = (history.at_readings[f"forecast_{name}"][which] for name in ("mean", "sd"))
        innovation = np.multiply(readings.value - mean, sites.signs(readings.kind))
        stated = sites.errors.total(readings.error, readings.site)
        names = [sites.names[site] for site in readings.site]
        waited = np.array([waiting.get(name, 0) >= settings.patience for name in names])
        outside, error = gate(
            innovation, spread, stated, readings.site, sites.points, sites.kind, settings.gate, waited
        )
        inside = {name for name, is_outside in zip(names, outside, strict=True) if not is_outside}
        read = set(names)
        history.memory.gated = {
            name: waiting.get(name, 0) + (name in read) for name in sorted({*waiting, *read} - inside)
        }
        rejected = which[np.isinf(error)]
        history.other.setdefault("rejection", np.zeros(len(case.readings)))[rejected] = Rejection.GATE
        return (stated / error) ** 2
