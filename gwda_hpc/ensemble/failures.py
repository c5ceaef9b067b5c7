"""What becomes of members that fail."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.members import Members
from gwda_hpc.errors import StoppedError
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.history import Loss

MOST_LINES = 10  # in the log, for one cycle's losses; the results hold them all


class FailurePolicy:
    """Replaces or drops members that have failed, keeps the list of them, and stops a run that loses too many."""

    def __init__(
        self, case: Case, ensemble: Ensemble, reporter: Reporter, fallback: Callable[[], str]
    ) -> None:
        """`fallback` says where a run that stops now would go on from."""
        self._case, self._ensemble, self._reporter, self._fallback = case, ensemble, reporter, fallback
        self.losses: list[Loss] = []
        self.earlier: list[int] = []  # the members that failed in the runs which this one goes on from

    def apply(
        self, members: Members, stage: str, cycles: Sequence[Cycle], may_replace: bool, *carried: Floats
    ) -> list[Floats]:
        """Replace or drop the members that failed in `cycles`. Collective.

        `carried` are further arrays with a row for each member. They are returned, changed alike.
        """
        ensemble, failures = self._ensemble, members.model.failures
        if not ensemble.comm.largest([len(failures)])[0]:
            return list(carried)
        ends = [cycle.end for cycle in cycles[:-1]]
        own = [
            Loss(
                int(ensemble.members[row]),
                stage,
                cycles[bisect_left(ends, failure.time)].index,
                failure.cause,
            )
            for row, failure in sorted(failures.items())
        ]
        losses = [loss for part in ensemble.comm.collect(own) for loss in part]
        failures.clear()
        self._require_enough(losses, stage)

        lost = [loss.member for loss in losses]
        if may_replace and self._case.spec.ensemble.on_failure == "replace":
            losses = [replace(loss, replaced_by=self._donor(loss, lost)) for loss in losses]
            for loss in losses:
                for variable in *members.variables().values(), *carried:
                    ensemble.copy_member(variable, loss.replaced_by, loss.member)
            members.parameters_changed()
        else:
            kept = ensemble.drop(lost)
            members.keep(kept)
            carried = tuple(array[kept] for array in carried)
        self._report(losses)
        self.losses += losses
        return list(carried)

    def _donor(self, loss: Loss, lost: list[int]) -> int:
        random = stream(
            self._case.spec.ensemble.seed,
            "replacement",
            cycle=self._case.cycles[loss.cycle].number,
            member=loss.member,
        )
        return int(random.choice(np.setdiff1d(self._ensemble.living, lost)))

    def _require_enough(self, losses: list[Loss], stage: str) -> None:
        """Stops without a checkpoint: the last one holds an ensemble that is still worth going on with."""
        settings = self._case.spec.ensemble
        left = settings.members - len(
            {*self.earlier, *(loss.member for loss in (*self.losses, *losses) if loss.stage == stage)}
        )
        if left < settings.fewest_members:
            raise StoppedError(
                f"only {left} of {settings.members} members have never failed, and ensemble.min_members is "
                f"{settings.fewest_members}; {self._described(losses[0])}. Lower that key, raise "
                f"solver.halvings, or mend the cause; {self._fallback()}",
                "too few members",
            )

    def _report(self, losses: list[Loss]) -> None:
        for loss in losses[:MOST_LINES]:
            outcome = (
                "dropped" if loss.replaced_by < 0 else f"replaced by a copy of member {loss.replaced_by}"
            )
            self._reporter.warn(f"{self._described(loss)}; {outcome}")
        if len(losses) > MOST_LINES:
            self._reporter.warn(
                "so did members " + ", ".join(str(loss.member) for loss in losses[MOST_LINES:])
            )

    def _described(self, loss: Loss) -> str:
        return f"member {loss.member} failed in cycle {loss.cycle + 1} of the {loss.stage}: {loss.cause}"
