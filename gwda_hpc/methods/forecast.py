"""`gwda forecast`: a posterior ensemble under new forcing, with quantiles and the chance of crossing thresholds."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.case.observations.thresholds import read_thresholds
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.errors import InputError
from gwda_hpc.methods.open_loop import OpenLoop
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.quantiles import LEVELS, interpolate
from gwda_hpc.runtime.case_output import grid_dimensions, head_attributes
from gwda_hpc.runtime.output import RunOutput


def from_posterior(case: Case, source: Path | None, reporter: Reporter) -> Case:
    """The case, with the members of the run in `source` in place of its prior. Nothing is assimilated."""
    settings = case.spec.assimilation.model_copy(update={"method": "none"})
    case = replace(case, spec=case.spec.model_copy(update={"assimilation": settings}))
    case = replace(case, readings=replace(case.readings, assimilated=np.zeros(len(case.readings), bool)))
    if not source:
        if case.spec.forecast.heads == "final":
            raise InputError('forecast.heads = "final" needs --from, the run whose heads to take')
        return case

    posterior, start = Posterior(source, case), case.domain.clock.show(case.steps[0].start)
    wanted = case.spec.forecast.heads
    follows = wanted == "final" or (wanted == "auto" and posterior.end == start and not case.domain.steady)
    if follows and case.spec.twin:
        raise InputError(
            'a twin\'s truth begins at aquifer.initial_head; set forecast.heads = "initial", or remove [twin]'
        )
    if wanted == "auto" and not follows and not case.domain.steady:
        reporter.warn(
            f"the run ended at {posterior.end}, and this case starts at {start}, so the heads begin at "
            'aquifer.initial_head; set forecast.heads = "initial" or "final" to choose'
        )
    return posterior.continued(case, follows)


class Forecast(OpenLoop):
    name = "forecast"
    keys = "forecast", "head", "retried_steps"

    def _prepare(self) -> None:
        members, self._thresholds = self._members, read_thresholds(self._case)
        for threshold in self._thresholds:
            members.extra[f"crossed/{threshold.name}"] = np.zeros((len(members.heads), threshold.size))
        if self._case.traces:
            members.follow(self._case.traces, self._ensemble.members)
        self._in_cells = [threshold for threshold in self._thresholds if not threshold.sites]

    def _cycles_at_once(self) -> int:
        return 1 if self._in_cells else super()._cycles_at_once()

    def _keep(self, cycles: Sequence[Cycle], predicted: Floats, at_sites: Floats) -> None:
        ensemble, kept, total = self._ensemble, self._record.history.other, len(self._case.cycles)
        these = slice(cycles[0].index, cycles[-1].index + 1)
        if sites := len(self._case.sites):
            found = ensemble.quantiles(at_sites.reshape(len(at_sites), len(cycles) * sites), LEVELS)
            kept.setdefault("distribution", np.full((len(LEVELS), total, sites), np.nan))[:, these] = (
                found.reshape(len(LEVELS), -1, sites)
            )
        for threshold in self._thresholds:
            beyond = threshold.is_crossed(at_sites if threshold.sites else self._members.heads[:, None])
            crossed = self._members.extra[f"crossed/{threshold.name}"]
            so_far = np.maximum(np.maximum.accumulate(beyond, axis=1), crossed[:, None])
            crossed[:] = so_far[:, -1]
            shares = [
                ensemble.comm.add_up(each.any(axis=2).sum(axis=0).astype(float)) / ensemble.size
                for each in (beyond, so_far)
            ]
            kept.setdefault(f"threshold/{threshold.name}", np.full((2, total), np.nan))[:, these] = shares

    def finish(self, output: RunOutput) -> None:
        case, ensemble, kept = self._case, self._ensemble, self._record.history.other
        levels, grid = sorted(set(case.spec.forecast.quantiles)), grid_dimensions(case)
        heads = ensemble.quantiles(self._members.heads, levels)
        maps = {
            each.name: ensemble.comm.add_up(self._members.extra[f"crossed/{each.name}"].sum(axis=0))
            / ensemble.size
            for each in self._in_cells
        }
        if not (writer := output.writer):
            return
        writer.describe({"method": "forecast"})
        writer.coordinate("quantile", levels)
        writer.put(
            "forecast/final_head",
            ("quantile", *grid),
            case.domain.mesh.expand(heads),
            **head_attributes(case),
        )
        if case.sites:
            writer.coordinate("percentile", 100 * LEVELS)
            writer.put(
                "forecast/distribution",
                ("percentile", "time", "site"),
                kept["distribution"],
                **head_attributes(case),
            )
            writer.put(
                "forecast/head",
                ("quantile", "time", "site"),
                interpolate(kept["distribution"], levels),
                **head_attributes(case),
            )
        if self._thresholds:
            writer.coordinate("threshold", [each.name for each in self._thresholds])
            chances = np.array([kept[f"threshold/{each.name}"] for each in self._thresholds])
            writer.put(
                "forecast/probability",
                ("threshold", "time"),
                chances[:, 0],
                long_name="of being beyond the threshold",
            )
            writer.put(
                "forecast/probability_so_far",
                ("threshold", "time"),
                chances[:, 1],
                long_name="of having crossed it",
            )
        for name, chance in maps.items():
            writer.put(
                f"forecast/maps/{name}",
                grid,
                case.domain.mesh.expand(chance),
                long_name="probability of having crossed",
            )
