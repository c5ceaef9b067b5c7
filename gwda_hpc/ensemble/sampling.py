"""What members give at a case's sites: interpolated heads, and whatever the sites' probes read."""

from collections.abc import Callable

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.observations.probes import Gauge, State
from gwda_hpc.case.observations.sites import Sites
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundary_flows import BoundaryFlows
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import PropertySource

AT_ONCE = 8  # members whose properties are made together
FlowSource = Callable[[FlowModel, Properties], BoundaryFlows]


class Sampler:
    """Reads members at the sites. It keeps the properties of the last few, since a batch comes again and again."""

    def __init__(self, sites: Sites, properties: PropertySource, source: FlowSource) -> None:
        self._sites, self._properties, self._source = sites, properties, source
        self._gauges = {site: probe for site, probe in sites.probes.items() if isinstance(probe, Gauge)}
        self._of_state = {site: probe for site, probe in sites.probes.items() if not isinstance(probe, Gauge)}
        self.gauged: Indices = np.array(list(self._gauges), int)  # the sites whose value belongs to a step
        self._kept: tuple[list[int], BoundaryFlows] | None = None

    def forget(self) -> None:
        """Call this when the members' properties have changed."""
        self._kept = None

    def _flows(self, model: FlowModel, rows: Indices) -> BoundaryFlows:
        if not (self._kept and self._kept[0] == rows.tolist() and self._kept[1].model is model):
            self._kept = rows.tolist(), self._source(model, self._properties(rows))
        return self._kept[1]

    def state(self, model: FlowModel, rows: Indices, heads: Floats, levels: Floats) -> Floats:
        """The values of the members in these rows, (rows, sites), but for those at the gauges."""
        sampled = self._sites.sample(heads)
        for first in range(0, len(rows) if self._of_state else 0, AT_ONCE):
            some = slice(first, first + AT_ONCE)
            state = State(heads[some], levels[some], self._flows(model, rows[some]).properties)
            for site, probe in self._of_state.items():
                sampled[some, site] = probe(state)
        return sampled

    def gauges(self, model: FlowModel, rows: Indices, step: Step, heads: Floats, levels: Floats) -> Floats:
        """The values at the gauges in a step that ends with these heads, and began with these levels."""
        flows = self._flows(model, rows).at(step, heads, levels)
        return np.column_stack([gauge(flows) for gauge in self._gauges.values()])
