"""The forward model whose members MODFLOW solves, one after the other, each in a process of its own."""

import time
from collections.abc import Mapping, Sequence
from functools import cached_property, partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.simulation import given_start
from gwda_hpc.ensemble.groundwater import CARRIED, GroundwaterModel
from gwda_hpc.ensemble.modflow.carried import Carrier, dry_heads
from gwda_hpc.ensemble.modflow.children import Child, ChildError, Order
from gwda_hpc.ensemble.modflow.flows import Outputs, ReportedFlows, Running
from gwda_hpc.ensemble.modflow.inputs import Inputs
from gwda_hpc.ensemble.modflow.template import PREPARE, UNTRIED, Template, time_left
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundary_flows import BoundaryFlows
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Failure, Watcher, why_diverged
from gwda_hpc.heartbeat import HEARTBEAT
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.timing import timed

SOLVE: list[Order] = [("call", "do_time_step"), ("call", "finalize_time_step")]
# By default a step has hung once it has taken so many times as long as the slowest before it, and so many seconds.
HUNG_TIMES, HUNG_SECONDS = 100, 300.0


class Modflow:
    """A case's simulation in MODFLOW, which all stages of a run share. It starts when a member first needs it."""

    def __init__(self, case: Case) -> None:
        assert case.domain.engine
        self._case, self._timeout, self.template = case, case.domain.engine.timeout, Template(case)
        self._slowest, self._furthest = 0.0, -1

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self._case, self.template)

    @cached_property
    def carrier(self) -> Carrier:
        return Carrier(self._case, self.template)

    @cached_property
    def outputs(self) -> Outputs:
        return Outputs(self.template)

    def flows(self, model: FlowModel, properties: Properties) -> BoundaryFlows:
        return ReportedFlows(self.outputs, model, properties)

    def solve(self, member: Child, index: int, before: list[Order], orders: list[Order]) -> list[Floats]:
        """Take a step of the timetable. `orders` follow its preparation, and that of any parts that ATS makes."""
        usual = max(HUNG_TIMES * self._slowest, HUNG_SECONDS) if index <= self._furthest else UNTRIED
        ask = partial(
            member.ask, patience=self._timeout or usual, doing=lambda: f"MODFLOW's step {index + 1}"
        )
        begun, reading = time.monotonic(), self.carrier.reading
        results = ask(*before, *orders, *SOLVE, *reading)
        while self.template.written.timetable.is_adaptive(index) and time_left(member):
            results = ask(PREPARE, *orders, *SOLVE, *reading)
        self._slowest, self._furthest = (
            max(self._slowest, time.monotonic() - begun),
            max(self._furthest, index),
        )
        return results[-len(reading) :]

    def close(self) -> None:
        self.template.close()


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
        self.unconverged_steps = 0  # that CONTINUE has let pass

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
        self._run(range(first, first + len(steps)), watch)

    def _run(self, indices: range, watch: Watcher) -> None:
        for row in (row for row in range(len(self.heads)) if row not in self.failures):
            self._run_member(row, indices, watch)
            HEARTBEAT.beat(partial("{} of this rank's {} members are done".format, row + 1, len(self.heads)))
        self._widen(int(self._comm.largest([self._carried.shape[1]])[0]))

    @timed("solve")
    def _run_member(self, row: int, indices: range, watch: Watcher) -> None:
        modflow, rows, index = self._modflow, np.array([row]), indices[0]
        inputs, carrier, outputs = modflow.inputs, modflow.carrier, modflow.outputs
        model, properties, heads, levels = (
            self._model_of(row),
            self.properties(rows),
            self.heads[row],
            self.levels[row],
        )
        before, after = carrier.load(heads, levels, self._carried[row], index)
        now = heads.copy()  # a watcher may still need the heads that the member began with
        with modflow.template.member(index) as member:
            try:
                member.ask(*before, PREPARE, *after, patience=UNTRIED)
                always = inputs.begin(member, model, properties, index)
                for index in indices:
                    orders = [*always, *inputs.during(model, properties, index)]
                    carrier.take(
                        modflow.solve(member, index, [PREPARE] * (index > indices[0]), orders), now, levels
                    )
                    self._check(member, now)
                    outputs.running = Running(member, index)
                    watch(rows, index - indices[0], now[None])
                carried = carrier.row(member, levels, index)
            except ChildError as error:
                self.failures[row] = Failure(modflow.template.written.timetable.steps[index].end, str(error))
                return
        self._widen(len(carried))
        heads[:], self._carried[row] = now, np.pad(carried, (0, self._carried.shape[1] - len(carried)))

    def _check(self, member: Child, heads: Floats) -> None:
        case = self._case
        assert case.domain.modflow
        low, high = case.spec.ensemble.head_range
        if cause := why_diverged(heads, low, high, case.domain.mesh):
            raise ChildError(cause)
        if case.domain.modflow.continues:
            self.unconverged_steps += not member.get(
                f"SLN_{self._modflow.template.written.flow_solution}/ICNVG"
            )[0]

    def _widen(self, width: int) -> None:
        """The rows grow with the waves in the unsaturated zone, and are as wide on all ranks."""
        if (more := width - self._carried.shape[1]) > 0:
            self._carried = np.pad(self._carried, ((0, 0), (0, more)))
