"""What a run is made of: stages, each a sequence of rounds between which it can stop."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.failures import Roster
from gwda_hpc.ensemble.members import Members
from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.flow.budget import WaterBudget
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.recorder import Recorder

MOST_BUDGETS = 40


class Stage(ABC):
    """All that a stage carries between rounds must be in its members or the recorder's history."""

    name: ClassVar[str]
    unit: ClassVar[str] = "cycle"
    inherits: ClassVar[bool] = False  # the members of the stage before, in place of the prior

    def __init__(
        self,
        case: Case,
        ensemble: Ensemble,
        members: Members,
        roster: Roster,
        recorder: Recorder,
        reporter: Reporter,
    ) -> None:
        """The members hold the prior now. A checkpoint may replace it before the first round."""
        self._case, self._ensemble, self._members = case, ensemble, members
        self._roster, self._record, self._reporter = roster, recorder, reporter
        self._prepare()

    def _prepare(self) -> None:  # noqa: B027 - few stages need it
        pass

    def start(self) -> None:
        """Unless there is a checkpoint."""
        if self._case.first_heads:
            self._members.heads[:] = self._case.first_heads(self._ensemble.share)
            self._members.datum[:] = self._case.sites.sample(self._members.heads)
        else:
            self._members.restart()

    def finish(self, output: RunOutput) -> None:  # noqa: B027
        """After the last round of the last stage, for results of its own. Collective."""

    @property
    def total(self) -> int:
        return len(self._case.cycles)

    def _audit(self, cycle: Cycle, before: Floats, after: Floats) -> None:
        """The water budget of member 0, in a sample of the cycles. The root alone has it, and writes it."""
        case, cycles = self._case, len(self._case.cycles)
        if self._ensemble.members[0] == 0 and (cycles - 1 - cycle.index) % -(-cycles // MOST_BUDGETS) == 0:
            budget = WaterBudget(case.model, self._members.properties(np.zeros(1, int)))
            rates = self._record.history.other.setdefault(
                "budget", np.full((cycles, len(budget.terms), 2), np.nan)
            )
            rates[cycle.index] = budget.rates(case.steps[cycle.steps.stop - 1], before, after)

    def _wander(self, cycle: Cycle) -> None:
        """Before a cycle's forecast."""
        case = self._case
        if case.time_varying and (cycle.number or case.first_heads):
            fresh = draw_parameters(
                case.time_varying, case.spec.ensemble.seed, "wandering", self._ensemble.members, cycle.number
            )
            self._members.wander(cycle, fresh)

    @abstractmethod
    def advance(self, done: int) -> int:
        """Do the round that follows `done` units of work. Returns how many are then done. Collective."""
