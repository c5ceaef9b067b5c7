"""The forward model around a model that a user has written in Python."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.assimilation.streams import stream
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.forward import Simulated, Variable
from gwda_hpc.errors import RunError
from gwda_hpc.flow.simulator import Failure, Watcher


class Model(Protocol):
    """A user's own model. A state is one vector, and members are rows.

    Uncertain parameters are entries of the state that `forecast` leaves alone.
    """

    def draw(self, random: np.random.Generator) -> ArrayLike:
        """One member's first state."""

    def forecast(self, states: Floats, cycle: int) -> ArrayLike:
        """This rank's members, one cycle later."""

    def observe(self, states: Floats, cycle: int) -> ArrayLike:
        """The readings that each member predicts."""


class PythonModel:
    """A `ForwardModel` of the members of these `numbers`. Each cycle is one step, and there are no sites.

    `is_read` is (cycles, what `observe` gives), and false for a gap. `points` has a row for each entry of the state.
    """

    def __init__(self, model: Model, is_read: Mask, points: Floats, seed: int, numbers: Indices) -> None:
        self._model, self._is_read, self._points, self._seed, self._numbers = (
            model,
            is_read,
            points,
            seed,
            numbers,
        )
        self._states: Floats = np.zeros((len(numbers), len(points)))
        self.failures: dict[int, Failure] = {}
        self.retried_steps = 0
        edges = np.append(0, is_read.sum(axis=1).cumsum()).tolist()
        self.cycles = [
            Cycle(n, slice(n, n + 1), slice(*edges[n : n + 2]), n + 1, n) for n in range(len(is_read))
        ]

    @property
    def state(self) -> dict[str, Variable]:
        return {"states": Variable(self._states, self._points)}

    def set_parameters(self, parameters: Mapping[str, Floats]) -> None:
        """Do nothing, since a user's model keeps its parameters in its state."""

    def start(self, initial: Floats | None = None, levels: Floats | None = None) -> None:
        if initial is None:
            drawn = [
                self._model.draw(stream(self._seed, "first state", member=each)) for each in self._numbers
            ]
            initial = np.array(drawn, float).reshape(self._states.shape)
        self._states[:] = initial

    def advance(self, cycles: Sequence[Cycle], watch: Watcher | None = None) -> Simulated:
        readings = []
        for cycle in cycles:
            self._states[:] = self._call("forecast", cycle, self._states.shape[1])
            # A cycle without readings does not call `observe`.
            is_read = self._is_read[cycle.index]
            observed = self._call("observe", cycle, len(is_read)) if is_read.any() else None
            readings.append(self._states[:, :0] if observed is None else observed[:, is_read])
            if watch and len(rows := self._living()):
                watch(rows, cycle.index, self._states[rows])
        return Simulated(np.hstack(readings), np.empty((len(self._states), len(cycles), 0)))

    def at_sites(self) -> Floats:
        return np.empty((len(self._states), 0))

    def save(self) -> dict[str, Floats]:
        return {"states": self._states, "number": np.c_[self._numbers].astype(float)}

    def restore(self, saved: Mapping[str, Floats]) -> None:
        self._states, self._numbers = saved["states"], saved["number"][:, 0].astype(int)

    def _living(self) -> Indices:
        return np.delete(np.arange(len(self._states)), list(self.failures))

    def _call(self, method: str, cycle: Cycle, width: int) -> Floats:
        """Call `forecast` or `observe` with the members that have not failed. Those without finite values fail."""
        rows, count = self._living(), len(self._states)
        if not len(rows):
            return np.full((count, width), np.nan)
        try:
            states = self._states[rows] if self.failures else self._states
            result = np.asarray(getattr(self._model, method)(states, cycle.index), float)
        except Exception as error:
            raise RunError(f"{method} raised {error!r} in cycle {cycle.index}") from error
        problem = f"in cycle {cycle.index}, {method} should return {len(rows)} x {width} finite numbers"
        if result.shape != (len(rows), width):
            raise RunError(problem)
        is_finite = np.isfinite(result).all(axis=1)
        self.failures |= {int(row): Failure(cycle.end, problem) for row in rows[~is_finite]}
        if not self.failures:
            return result
        values = np.full((count, width), np.nan)
        values[rows[is_finite]] = result[is_finite]
        return values
