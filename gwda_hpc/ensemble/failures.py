"""What becomes of members that fail."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.groundwater import CARRIED
from gwda_hpc.ensemble.members import Members
from gwda_hpc.errors import StoppedError
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.history import Loss

MOST_LINES = 10  # in the log, for one cycle's losses; the results hold them all
BLEND = 0.2, 0.4  # the range of the second survivor's share

# What a stage can do with a failed member. A copy needs an analysis with perturbed readings to part it from its donor.
Remedy = Literal["drop", "copy", "blend"]


class FailurePolicy:
    """Replaces or drops members that have failed, keeps the list of them, and stops a run that loses too many."""

    def __init__(
        self, case: Case, ensemble: Ensemble, reporter: Reporter, fallback: Callable[[], str]
    ) -> None:
        """`fallback` says where a run that stops now would go on from."""
        self._case, self._ensemble, self._reporter, self._fallback = case, ensemble, reporter, fallback
        self.losses: list[Loss] = []
        self.earlier: list[int] = []  # the members that failed in the runs which this one goes on from

    @property
    def has_central(self) -> bool:
        """Whether member 0 is the central one. Once it has been replaced, it is a member like any other."""
        was_replaced = any(loss.member == 0 and loss.replaced_by >= 0 for loss in self.losses)
        is_lost = was_replaced or 0 in self.earlier or self._ensemble.living[0] != 0
        return self._case.has_central and not is_lost

    def apply(
        self, members: Members, stage: str, cycles: Sequence[Cycle], remedy: Remedy, *carried: Floats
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
        if remedy != "drop" and self._case.spec.ensemble.on_failure == "replace":
            losses = [self._replace(loss, lost, members, carried, remedy == "blend") for loss in losses]
            members.parameters_changed()
        else:
            kept = ensemble.drop(lost)
            members.keep(kept)
            carried = tuple(array[kept] for array in carried)
        self._report(losses)
        self.losses += losses
        return list(carried)

    def _replace(
        self, loss: Loss, lost: list[int], members: Members, carried: Sequence[Floats], blends: bool
    ) -> Loss:
        """Make a member a copy of a random survivor. A blend then moves it part of the way to a second one.

        Between two sound members, it keeps within all bounds. Parameters that are never updated stay the donor's.
        """
        case, survivors = self._case, np.setdiff1d(self._ensemble.living, lost)
        number = case.cycles[loss.cycle].number
        random = stream(case.spec.ensemble.seed, "replacement", cycle=number, member=loss.member)
        donor = int(random.choice(survivors))
        second, share = int(random.choice(survivors[survivors != donor])), random.uniform(*BLEND)
        frozen = [members.parameters[each.name] for each in case.parameters if not each.damping]
        frozen += [values for name, values in members.variables().items() if name == CARRIED]
        for variable in *members.variables().values(), *carried:
            self._ensemble.move_member(variable, loss.member, donor)
            if blends and not any(variable is each for each in frozen):
                self._ensemble.move_member(variable, loss.member, second, share)
        return replace(loss, replaced_by=donor)

    def _require_enough(self, losses: list[Loss], stage: str) -> None:
        """Stops without a checkpoint: the last one holds an ensemble that is still worth going on with."""
        settings = self._case.spec.ensemble
        left = settings.members - len(
            {*self.earlier, *(loss.member for loss in (*self.losses, *losses) if loss.stage == stage)}
        )
        if left < settings.fewest_members:
            remedy = (
                "loosen the model's IMS settings" if self._case.domain.engine else "raise solver.halvings"
            )
            raise StoppedError(
                f"only {left} of {settings.members} members have never failed, and ensemble.min_members is "
                f"{settings.fewest_members}; {self._described(losses[0])}. Lower that key, "
                f"{remedy}, or mend the cause; {self._fallback()}",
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
