"""Ranks that solve each other's members together, for `parallel.ranks_per_member`.

A member is stored whole on one rank, so the analysis, checkpoints and results need not know. For a forecast, its
heads and properties are dealt out to the crew, and its heads come back after every step.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.flow.partition import Part, owners
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Failure, Limits, PropertySource, Simulator, Watcher
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.choice import hierarchy_of
from gwda_hpc.flow.solvers.split_layout import SplitLayout
from gwda_hpc.flow.solvers.stock import StockKrylov, StockSolver
from gwda_hpc.parallel.communicator import Communicator


class Crew:
    """Made by all ranks of `comm` together. Neighbouring ranks form a crew, and so usually share a node."""

    def __init__(
        self, model: FlowModel, comm: Communicator, size: int, typical: Callable[[], Properties]
    ) -> None:
        self.comm = comm.split(comm.rank // size)
        self._owner = owners(model.mesh, size)
        self.parts = [Part.of(model, self._owner == rank) for rank in range(size)]
        own = self.parts[self.comm.rank]
        self.model = own.model(model)
        layout = SplitLayout(self._owner, self.model.mesh, own.cells, self.comm.mpi, self.comm.maximum)
        self._owned, self._order = layout.owned, np.argsort(self._owner, kind="stable")
        self.solver: Solver = (StockSolver if model.is_linear else StockKrylov)(
            self.model.mesh, layout, hierarchy_of(model, typical)
        )

    def deal(self, head: Floats | None, keeper: int) -> Floats:
        pieces = None if head is None else [head[part.cells] for part in self.parts]
        return self.comm.scatter(pieces, len(self.model.mesh), keeper)

    def collect(self, part: Floats, head: Floats | None, keeper: int) -> None:
        gathered = self.comm.gather(part[self._owned], np.bincount(self._owner), keeper)
        if head is not None:
            head[self._order] = gathered


class CrewSimulator:
    """Stands in for a Simulator. `start` and `advance` are collective over the crew."""

    def __init__(
        self, model: FlowModel, crew: Crew, properties: PropertySource, limits: Limits, memory: float
    ) -> None:
        self._model, self._crew, self._properties, self._limits, self._memory = (
            model,
            crew,
            properties,
            limits,
            memory,
        )
        self._places: list[tuple[int, int]] = []  # the rank and the row of each of the crew's members
        self._inner: Simulator | None = None
        self._changed = False
        self.failures: dict[int, Failure] = {}
        self.retried_steps = 0
        self.watch_halves: Callable[[Step, Floats, Floats], None] | None = None

    def properties_changed(self) -> None:
        self._changed = True

    def start(self, heads: Floats, time: float) -> None:
        if isinstance(start := self._model.initial_head, SteadyStart):
            heads[:] = self._model.first_guess(Step(time, time, 0.0, steady=True))
            self._together(heads, lambda inner, parts: inner.settle(parts, time, start.without))
        else:
            heads[:] = start

    def advance(self, heads: Floats, steps: Sequence[Step], watch: Watcher | None = None) -> None:
        passing = partial(self._pass_on, watch, np.empty((1, heads.shape[1]))) if watch else None
        self._together(heads, lambda inner, parts: inner.advance(parts, steps, passing))

    def _pass_on(self, watch: Watcher, whole: Floats, members: Indices, step: int, part: Floats) -> None:
        keeper, row = self._places[members[0]]
        self._crew.collect(part[0], whole[0] if keeper == self._crew.comm.rank else None, keeper)
        if keeper == self._crew.comm.rank:
            watch(np.array([row]), step, whole)

    def _together(self, heads: Floats, work: Callable[[Simulator, Floats], None]) -> None:
        crew, rank = self._crew, self._crew.comm.rank
        counts, changes, failures = zip(
            *crew.comm.collect((len(heads), self._changed, self.failures)), strict=True
        )
        places = [(keeper, row) for keeper, count in enumerate(counts) for row in range(count)]
        if not self._inner or places != self._places:
            self._places = places
            self._inner = Simulator(
                crew.model, crew.solver, self._dealt_properties, len(places), self._limits, self._memory
            )
        inner, self._changed = self._inner, False
        if any(changes):
            inner.properties_changed()
        inner.failures = {
            places.index((keeper, row)): each
            for keeper, own in enumerate(failures)
            for row, each in own.items()
        }
        inner.retried_steps = 0

        parts = np.reshape(
            [crew.deal(heads[row] if keeper == rank else None, keeper) for keeper, row in places],
            (len(places), len(crew.model.mesh)),
        )
        work(inner, parts)
        for (keeper, row), part in zip(places, parts, strict=True):
            crew.collect(part, heads[row] if keeper == rank else None, keeper)
        self.failures |= {
            places[member][1]: each for member, each in inner.failures.items() if places[member][0] == rank
        }
        self.retried_steps += inner.retried_steps * crew.comm.is_root

    def _dealt_properties(self, members: Indices) -> Properties:
        keeper, row = self._places[members[0]]
        whole = self._properties(np.array([row])) if keeper == self._crew.comm.rank else None
        return self._crew.comm.mpi.scatter(
            whole and [part.properties(whole) for part in self._crew.parts], keeper
        )
