"""What a run is made of: stages, each a sequence of rounds between which it can stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Self

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.failures import FailurePolicy
from gwda_hpc.ensemble.forward import Simulated
from gwda_hpc.ensemble.members import Members
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.evidence import Evidence
from gwda_hpc.runtime.output import RunOutput
from gwda_hpc.runtime.recorder import Recorder


@dataclass(frozen=True, eq=False)
class Run:
    """All that one stage and its parts work with."""

    stage: str
    case: Case
    ensemble: Ensemble
    members: Members
    prior: Callable[[], Mapping[str, Floats]]  # of this rank's whole share; only until the first round
    failures: FailurePolicy
    recorder: Recorder
    evidence: Evidence
    reporter: Reporter
    after: Path | None  # the folder of the run that this one goes on from

    def replace_failed(self, cycles: Sequence[Cycle], predicted: Floats, perturbs: bool) -> Floats:
        """Replace or drop the members that failed in `cycles`, as the case says, also in `predicted`. Collective.

        `perturbs` tells whether the analysis that follows will part a copy from its donor.
        """
        earlier = len(self.failures.losses)
        (predicted,) = self.failures.apply(
            self.members, self.stage, cycles, "copy" if perturbs else "blend", predicted
        )
        for name, values in self.members.parameters.items() if len(self.failures.losses) > earlier else ():
            self.recorder.parameter(name, values, cycles[0])
        return predicted

    def drop_failed(self, cycles: Sequence[Cycle], simulated: Simulated) -> Simulated:
        """Drop the members that failed in `cycles`. Returns the values of the others. Collective."""
        return Simulated(*self.failures.apply(self.members, self.stage, cycles, "drop", *simulated))


class Stage(ABC):
    """One method's part of a run.

    It resumes from a checkpoint if all that it carries between rounds is in the members or the recorder's history.
    It is made before a checkpoint is restored, so it declares its `members.extra` then, and keeps no array of theirs.
    """

    name: ClassVar[str]
    command: ClassVar[str] = "run"  # that it belongs to
    unit: ClassVar[str] = "cycle"  # of `total`
    inherits: ClassVar[bool] = False  # the members of the stage before, in place of the prior

    def __init__(self, run: Run) -> None:
        self._run, self._case, self._ensemble = run, run.case, run.ensemble
        self._members, self._recorder = run.members, run.recorder

    @classmethod
    def of(cls, run: Run) -> Self:
        """Make the stage. One that is given parts assembles them here."""
        return cls(run)

    @property
    def total(self) -> int:
        """How many units of work the stage has."""
        return len(self._case.cycles)

    def start(self) -> None:
        """Prepare the first round. A stage that goes on from a saved state is not started."""
        self._members.start()

    @abstractmethod
    def advance(self, done: int) -> int:
        """Do the round that follows `done` units of work. Returns how many are then done. Collective."""

    def finish(self, output: RunOutput) -> None:  # noqa: B027 - few stages need it
        """Write results of the stage's own. Only a run's last stage is asked. Collective."""
