"""One step's forcing, with all that is the same for every member worked out once."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.aquifer import BoundaryFactors
from gwda_hpc.flow.boundaries import Boundary, Exchange, Given
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step

# A boundary's exchange, and each member's factor on it.
Share = tuple[Boundary, Exchange, Floats | None]


@dataclass(frozen=True, eq=False)
class Stress:
    """The fixed heads and the boundaries' exchanges during one step."""

    model: FlowModel
    step: Step
    fixed_cells: Indices
    fixed_values: Floats
    exchanges: dict[Boundary, Exchange]
    shared: frozenset[Boundary]  # those that neither the head nor a parameter affects
    without: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, model: FlowModel, step: Step, uncertain: set[str], without: frozenset[str] = frozenset()
    ) -> Self:
        """A step's stress. `uncertain` names the boundaries that parameters affect, and `without` those left out."""
        exchanges = {each: each.during(step) for each in model.boundaries if each.name not in without}
        shared = (
            b for b, exchange in exchanges.items() if isinstance(exchange, Given) and b.name not in uncertain
        )
        return cls(model, step, *model.fixed(step), exchanges, frozenset(shared), without)

    @staticmethod
    def bytes_needed(model: FlowModel) -> int:
        """About how much memory one step's stress takes."""
        return 8 * (
            len(model.mesh) + sum(len(each.cells) * len(each.forcings) * 2 for each in model.boundaries)
        )

    @property
    def per_time(self) -> float:
        """One over the step's length, or zero if it is steady."""
        return 0.0 if self.step.steady else 1 / self.step.length

    @cached_property
    def shared_inflow(self) -> Floats:
        """Each cell's inflow from the boundaries that are the same for all members."""
        inflow = np.zeros((1, len(self.model.mesh)))
        for boundary, exchange in self.exchanges.items():
            if boundary in self.shared:
                boundary.add_to(inflow, exchange(inflow[:, boundary.cells]).rate)
        return inflow[0]

    @cached_property
    def to_fixed(self) -> Indices:
        """The connections that touch a fixed cell."""
        return self.model.mesh.touching(self.fixed_cells)

    @cached_property
    def is_fixed(self) -> Mask:
        return np.isin(np.arange(len(self.model.mesh)), self.fixed_cells)

    @cached_property
    def unfixed(self) -> Self:
        """This stress without its fixed heads, for a stepper that sets them itself."""
        return replace(self, fixed_cells=self.fixed_cells[:0], fixed_values=self.fixed_values[:0])

    def members_fixed(self, factors: BoundaryFactors) -> Floats | None:
        """The members' own values of the fixed heads, (members, fixed cells). None if all share `fixed_values`."""
        if not any(each.name in factors.adjustments for each in self.model.fixed_heads):
            return None
        heads = [
            each.adjusted(factors).head.during(self.step) * np.ones(len(each.cells))
            for each in self.model.fixed_heads
        ]
        members = max(len(np.atleast_2d(each)) for each in heads)
        values = np.hstack([np.broadcast_to(each, (members, each.shape[-1])) for each in heads])
        return values[:, self._listed]

    @cached_property
    def _listed(self) -> Mask:
        """Which of all the fixed heads' entries are in force."""
        heads = (each.head.during(self.step) * np.ones(len(each.cells)) for each in self.model.fixed_heads)
        return ~np.isnan(np.concatenate(list(heads)))

    def terms(self, factors: BoundaryFactors, with_shared: bool = False) -> Iterator[Share]:
        """Each boundary's exchange, with the members' factor on it. The shared ones come only `with_shared`."""
        for boundary, exchange in self.exchanges.items():
            if with_shared or boundary not in self.shared:
                yield from members_terms(boundary, exchange, self.step, factors)


def members_terms(
    boundary: Boundary, exchange: Exchange, step: Step, factors: BoundaryFactors
) -> Iterator[Share]:
    """A boundary's `exchange` as some members have it.

    One with an uncertain amplitude gives two terms: its mean, and its swing about that.
    """
    scale = factors.scale.get(boundary.name)
    if boundary.name in factors.adjustments:
        exchange = boundary.adjusted(factors).during(step)
    if (amplitude := factors.amplitude.get(boundary.name)) is None:
        yield boundary, exchange, scale
    else:
        assert boundary.given_rate and isinstance(exchange, Given)
        mean = boundary.given_rate.mean
        yield boundary, Given(mean), scale
        yield boundary, Given(exchange.rate - mean), amplitude * (1 if scale is None else scale)
