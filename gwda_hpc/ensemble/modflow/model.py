"""The forward model whose members MODFLOW solves, one after the other, in a child process of the rank."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.simulation import given_start
from gwda_hpc.ensemble.groundwater import CARRIED, GroundwaterModel
from gwda_hpc.ensemble.modflow.carried import Member, dry_heads
from gwda_hpc.ensemble.modflow.children import ChildError
from gwda_hpc.ensemble.modflow.stepping import Modflow
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Failure, Watcher, why_diverged
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.timing import timed

# In a round of up to so many steps, all members take one step before any takes the next, and so share a process.
# In a longer one a fork for each member costs less than moving it in and out at every step.
SHORT_ROUND = 6


class ModflowModel(GroundwaterModel):
    """Members by their `numbers`. `start` and `advance` are collective over `comm`."""

    def __init__(
        self,
        case: Case,
        parameters: Mapping[str, Floats],
        numbers: Indices,
        modflow: Modflow,
        comm: Communicator,
    ) -> None:
        super().__init__(case, parameters, len(numbers), modflow.flows)
        self._modflow, self._comm, self._ends = modflow, comm, [step.end for step in case.steps]
        self._trace: Floats = np.c_[numbers % max(len(case.traces), 1)].astype(float)
        self._carried: Floats = np.zeros((len(numbers), 1))

    @property
    def unconverged_steps(self) -> int:
        return self._modflow.unconverged_steps

    def save(self) -> dict[str, Floats]:
        return (
            super().save() | {CARRIED: self._carried} | ({"trace": self._trace} if self._case.traces else {})
        )

    def restore(self, saved: Mapping[str, Floats]) -> None:
        super().restore(saved)
        self._carried, self._trace = saved[CARRIED], saved.get("trace", np.zeros((len(self.heads), 1)))

    def start(self, initial: Floats | None = None, levels: Floats | None = None) -> None:
        self._carried[:] = 0
        super().start(initial, levels)

    def is_dry(self, heads: Floats) -> Mask:
        """A cell whose head has sunk below its bottom in the last iteration is still wet to MODFLOW."""
        return heads == dry_heads(self._case.domain.mesh)

    def _model_of(self, row: int) -> FlowModel:
        return self._case.traces[int(self._trace[row, 0])] if self._case.traces else self._case.model

    def _start_heads(self) -> None:
        self.heads[:], self.levels[:] = given_start(self._case)
        if isinstance(start := (model := self._case.model).initial_head, SteadyStart):
            self._run(range(1), lambda *_: None)
            for wells in (each for each in model.wells if each.name in start.without):
                self.levels[:, model.level_places[wells.name]] = np.nan
            model.rest(self.heads, self.levels)

    def _advance_heads(self, steps: Sequence[Step], watch: Watcher) -> None:
        first = self._case.model.starts_steady + self._ends.index(steps[0].end)
        self._run(
            range(first, first + len(steps)), lambda rows, index, heads: watch(rows, index - first, heads)
        )

    def _run(self, indices: range, watch: Watcher) -> None:
        is_short = len(indices) <= SHORT_ROUND and len(self.heads) > 1
        for leg in [range(index, index + 1) for index in indices] if is_short else [indices]:
            for row in (row for row in range(len(self.heads)) if row not in self.failures):
                self._run_member(row, leg, watch)
                HEARTBEAT.beat(
                    partial("{} of this rank's {} members are done".format, row + 1, len(self.heads))
                )
        self._widen(int(self._comm.largest([self._carried.shape[1]])[0]))

    @timed("solve")
    def _run_member(self, row: int, indices: range, watch: Watcher) -> None:
        # The heads are a copy, since a watcher may still need those that the member began with.
        member, rows = Member(self.heads[row].copy(), self.levels[row], self._carried[row]), np.array([row])
        (low, high), due = self._case.spec.ensemble.head_range, indices[0]

        def seen(index: int) -> None:
            nonlocal due
            if cause := why_diverged(member.heads, low, high, self._case.domain.mesh):
                raise ChildError(cause)
            watch(rows, index, member.heads[None])
            due = min(index + 1, indices[-1])

        try:
            self._modflow.advance(member, self._model_of(row), self.properties(rows), indices, seen)
        except ChildError as error:
            self.failures[row] = Failure(self._modflow.template.written.timetable.steps[due].end, str(error))
            return
        self._widen(size := len(member.carried))
        self.heads[row], self._carried[row, :size], self._carried[row, size:] = (
            member.heads,
            member.carried,
            0,
        )

    def _widen(self, width: int) -> None:
        """The rows grow with the waves in the unsaturated zone, and are as wide on all ranks."""
        if (more := width - self._carried.shape[1]) > 0:
            self._carried = np.pad(self._carried, ((0, 0), (0, more)))
