"""What all forward models of a case share: heads in its cells, read at its sites."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle, readings_of
from gwda_hpc.ensemble.forward import Simulated, Variable
from gwda_hpc.ensemble.sampling import FlowSource, Sampler
from gwda_hpc.errors import RunError
from gwda_hpc.flow.boundary_flows import BoundaryFlows
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Failure, Watcher

# Parts of the state. The values at the gauges are those of the last step, so no later step needs them.
LEVELS, GAUGED = "well_levels", "gauged"
CARRIED = (
    "modflow_state"  # all else that a member has inside MODFLOW. It is saved, but neither updated nor blended
)


class GroundwaterModel(ABC):
    """A `ForwardModel` but for the solving of the flow, which subclasses do in `_start_heads` and `_advance_heads`."""

    def __init__(
        self, case: Case, parameters: Mapping[str, Floats], count: int, source: FlowSource = BoundaryFlows
    ) -> None:
        self._case, self._parameters, self._source = case, dict(parameters), source
        # Not a method: a cycle through a simulator would keep its factors after the stage has ended.
        self.properties = partial(case.properties_of, self._parameters)
        self.heads = np.zeros((count, len(case.domain.mesh)))
        self._initial = np.zeros((count, len(case.sites)))  # the heads at the sites at the start
        self.levels = np.zeros(
            (count, len(case.model.level_names))
        )  # in the multi-aquifer wells and the lakes
        self._sampler = Sampler(case.sites, self.properties, source)
        self._gauged = np.zeros((count, len(self._sampler.gauged)))
        self.failures: dict[int, Failure] = {}
        self.retried_steps = 0

    @abstractmethod
    def _start_heads(self) -> None:
        """Fill `heads` and `levels` with the initial ones."""

    @abstractmethod
    def _advance_heads(self, steps: Sequence[Step], watch: Watcher) -> None:
        """Take `heads` and `levels` through the steps in place. `watch` counts the steps from the first of these."""

    def _model_of(self, row: int) -> FlowModel:
        """The flow model of a member, and of those that are solved together with it."""
        return self._case.model

    def is_dry(self, heads: Floats) -> Mask:
        """Which cells have fallen dry, and so have no head to show."""
        return self._case.model.is_dry(heads)

    def flows(self, rows: Indices) -> BoundaryFlows:
        """The flows of some members that a watcher is shown together. Ask for those of a step while it is shown."""
        return self._source(self._model_of(rows[0]), self.properties(rows))

    @property
    def state(self) -> dict[str, Variable]:
        case, centres = self._case, self._case.domain.mesh.centres
        state = {"heads": Variable(self.heads, centres)}
        if case.sites.uses_initial_head:
            state["datum"] = Variable(self._initial, case.sites.points)
        if cells := [each.item_cells for each in case.model.coupled if each.level_names]:
            state[LEVELS] = Variable(self.levels, centres[np.concatenate(cells)])
        if len(gauged := self._sampler.gauged):
            state[GAUGED] = Variable(self._gauged, case.sites.points[gauged])
        return state

    def set_parameters(self, parameters: Mapping[str, Floats]) -> None:
        self._parameters.update(parameters)
        self._sampler.forget()

    def start(self, initial: Floats | None = None, levels: Floats | None = None) -> None:
        if initial is None:
            self._start_heads()
        else:
            self.heads[:], self.levels[:] = initial, np.nan if levels is None else levels
            self._case.model.rest(self.heads, self.levels)
        self._gauged[:] = 0
        self._initial[:] = self._present()

    def _present(self) -> Floats:
        sampled = self._sampler.state(self._case.model, np.arange(len(self.heads)), self.heads, self.levels)
        sampled[:, self._sampler.gauged] = self._gauged
        return sampled

    def advance(self, cycles: Sequence[Cycle], watch: Watcher | None = None) -> Simulated:
        case, sites, first = self._case, self._case.sites, cycles[0].steps.start
        steps, readings = case.steps[first : cycles[-1].steps.stop], case.readings[readings_of(cycles)]
        # Time 0 is the present, and time n the end of the nth step. Only those that are read are filled in.
        ends, before = [cycle.steps.stop - first for cycle in cycles], np.unique(readings.step) - first
        wanted = {*ends, *before.tolist(), *(before + 1).tolist()}
        sampled = np.empty((len(self.heads), len(steps) + 1, len(sites)))
        sampled[:, list(wanted)] = np.nan
        sampled[:, 0], sampler, earlier = self._present(), self._sampler, self.levels.copy()

        def sample(rows: Indices, step: int, heads: Floats) -> None:
            if step + 1 in wanted:
                values = sampler.state(model := self._model_of(rows[0]), rows, heads, self.levels[rows])
                if len(sampler.gauged):
                    self._gauged[rows] = sampler.gauges(model, rows, steps[step], heads, earlier[rows])
                    values[:, sampler.gauged] = self._gauged[rows]
                sampled[rows, step + 1] = values
            if earlier.size:
                earlier[rows] = self.levels[rows]
            if watch:
                watch(rows, first + step, heads)

        self._advance_heads(steps, sample)
        return Simulated(
            readings.simulate(sites, sampled, self._initial, first),
            sites.values(sampled[:, ends], self._initial),
        )

    def at_sites(self) -> Floats:
        sites = self._case.sites
        return sites.values(self._present()[:, None], self._initial)[:, 0]

    def save(self) -> dict[str, Floats]:
        return {name: variable.values for name, variable in self.state.items()}

    def restore(self, saved: Mapping[str, Floats]) -> None:
        self.heads = saved["heads"]
        self._initial = saved.get("datum", np.zeros((len(self.heads), len(self._case.sites))))
        self.levels, self._gauged = (
            saved.get(name, np.empty((len(self.heads), 0))) for name in (LEVELS, GAUGED)
        )
        self._sampler.forget()

    def require_whole(self, who: str) -> None:
        """Raise an error if a member has failed. For a single run, which nothing can stand in for."""
        for failure in self.failures.values():
            raise RunError(f"{who} failed at {self._case.domain.clock.show(failure.time)}: {failure.cause}")
