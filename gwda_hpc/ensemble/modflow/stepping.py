"""Takes one member after another through some steps in MODFLOW, and decides in which process."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.modflow.carried import Carrier, Member
from gwda_hpc.ensemble.modflow.children import Child, Order
from gwda_hpc.ensemble.modflow.flows import Outputs, ReportedFlows, Running
from gwda_hpc.ensemble.modflow.inputs import Inputs
from gwda_hpc.ensemble.modflow.template import PREPARE, UNTRIED, Template, time_left
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundary_flows import BoundaryFlows
from gwda_hpc.flow.model import FlowModel

SOLVE: list[Order] = [("call", "do_time_step"), ("call", "finalize_time_step")]
# By default a step has hung once it has taken so many times as long as the slowest before it, and so many seconds.
HUNG_TIMES, HUNG_SECONDS = 100, 300.0


@dataclass
class _Worker:
    process: Child
    index: int = -1  # of the step that it has prepared last
    is_shared: bool = False  # any member may take that step in it


class Modflow:
    """A case's simulation in MODFLOW, which all stages of a run share. It starts when a member first needs it.

    A fork costs about as much as a step, since MODFLOW soon writes to all its pages. So a worker is kept for as long
    as it can serve: MODFLOW solves a step any number of times, and goes on to the next, but never goes back.
    """

    def __init__(self, case: Case) -> None:
        assert case.domain.engine and case.domain.modflow
        self._case, self._timeout, self.template = case, case.domain.engine.timeout, Template(case)
        self._continues = case.domain.modflow.continues
        self._worker: _Worker | None = None
        self._slowest, self._furthest = 0.0, -1
        self.unconverged_steps = 0  # that CONTINUE has let pass

    @cached_property
    def _parts(self) -> tuple[Inputs, Carrier, Outputs]:
        return Inputs(self._case, self.template), Carrier(self._case, self.template), Outputs(self.template)

    def flows(self, model: FlowModel, properties: Properties) -> BoundaryFlows:
        return ReportedFlows(self._parts[2], model, properties)

    def advance(
        self,
        member: Member,
        model: FlowModel,
        properties: Properties,
        indices: range,
        seen: Callable[[int], None],
    ) -> None:
        """Take a member through steps of the timetable, in place, and call `seen` after each. Raises ChildError."""
        inputs, carrier, outputs = self._parts
        try:
            worker = self._prepared(member, indices[0])
            always = inputs.begin(process := worker.process, model, properties, indices[0])
            for index in indices:
                if index > worker.index:
                    worker.index, worker.is_shared = index, False
                    process.ask(PREPARE, patience=UNTRIED)
                carrier.take(
                    self._solve(process, index, [*always, *inputs.during(model, properties, index)]), member
                )
                outputs.running = Running(process, index)
                seen(index)
            member.carried = carrier.row(process, member.levels, indices[-1])
        except BaseException:
            self._dismiss()
            raise

    def close(self) -> None:
        self._dismiss()
        self.template.close()

    def _dismiss(self) -> None:
        if self._worker:
            self._worker.process.close()
        self._worker = None

    def _prepared(self, member: Member, index: int) -> _Worker:
        """A worker that has this member in it, and has read the input of this step."""
        carrier = self._parts[1]
        # Whatever a member does not bring must be as MODFLOW has loaded it, and not another member's.
        worker = self._worker if carrier.is_whole(member) else None
        if worker and worker.index == index and worker.is_shared:
            worker.process.ask(*carrier.load(worker.process, member))
            return worker
        if not (worker and worker.index == index - 1):
            self._dismiss()
            worker = self._worker = _Worker(self.template.fork(index))
        self.template.discard_output()
        process, probe = worker.process, carrier.probe
        process.ask(*carrier.load(process, member))
        found = process.ask(*probe, PREPARE, *probe, *carrier.reload(member, index), patience=UNTRIED)
        # A period's input may act on the state, as a well's new level does. That has reached only this member.
        is_untouched = all(map(np.array_equal, found[: len(probe)], found[len(probe) + 1 :]))
        worker.index, worker.is_shared = index, is_untouched and not carrier.begins_anew(index)
        return worker

    def _solve(self, process: Child, index: int, orders: list[Order]) -> list[Floats]:
        """Solve a step. `orders` follow its preparation, and that of any further parts that ATS makes."""
        usual = max(HUNG_TIMES * self._slowest, HUNG_SECONDS) if index <= self._furthest else UNTRIED
        ask = partial(
            process.ask, patience=self._timeout or usual, doing=lambda: f"MODFLOW's step {index + 1}"
        )
        begun, reading, written = time.monotonic(), self._parts[1].reading, self.template.written
        results = ask(*orders, *SOLVE, *reading)
        while written.timetable.is_adaptive(index) and time_left(process):
            results = ask(PREPARE, *orders, *SOLVE, *reading)
        self._slowest = max(self._slowest, time.monotonic() - begun)
        self._furthest = max(self._furthest, index)
        if self._continues:
            self.unconverged_steps += not process.get(f"SLN_{written.flow_solution}/ICNVG")[0]
        return results[-len(reading) :]
