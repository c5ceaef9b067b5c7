"""What streams and multi-aquifer wells share: their flux into one cell depends on the heads in others."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.base import Term
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.wiring import Wiring

INACTIVE, ACTIVE, GIVEN_LEVEL = range(3)  # the status of a reach or a well, as in kernels/coupled.h
FLOW = "{L}3 {T}-1"


class Response(NamedTuple):
    """A coupled boundary's answer to the members' heads. Each array has a row a member."""

    exchange: Floats  # volume per time into each of its cells
    slope: Floats  # its derivative, as far as that goes on the Jacobian's diagonal
    weights: Floats  # of its wires, which carry the rest
    outputs: dict[str, Floats]  # by reach or by well


# From the heads in its cells, NaN where none is exchanged, and from its levels at the step's start.
Responder = Callable[[Floats, Floats], Response]


@dataclass(frozen=True, eq=False)
class CoupledBoundary(Term):
    """A boundary with a water balance of its own, which it solves anew for any heads."""

    item: ClassVar[str]  # what it is made of, in messages and results
    # By the name of each output, what it is and its units.
    outputs: ClassVar[dict[str, tuple[str, str]]]
    outputs_of_modflow: ClassVar[dict[str, tuple[str, str]]] = {}  # further ones, with MODFLOW's engine
    # The outputs that make up its own budget with the aquifer's exchange, and the sign that makes each an inflow.
    budget: ClassVar[dict[str, int]]
    feeds_fixed_cells: ClassVar[bool] = False

    @property
    @abstractmethod
    def item_of(self) -> Indices:
        """The reach or the well of each of its cells."""

    @property
    def level_names(self) -> list[str]:
        """The names of the levels that it carries from step to step, in its output "level"."""
        return []

    @property
    def item_cells(self) -> Indices:
        """The first cell of each reach or well."""
        return self.cells[np.unique(self.item_of, return_index=True)[1]]

    def resting_levels(self, head: Floats) -> Floats:
        """The levels that it begins with if none are given, from the heads in its cells."""
        return head[:, :0]

    @abstractmethod
    def wiring(self, cells: int) -> Wiring:
        """Its wires in a mesh of so many cells."""

    @abstractmethod
    def of_members(self, properties: Properties) -> Self:
        """The boundary with these members' values in place of the shared ones."""

    @abstractmethod
    def during(self, step: Step) -> Responder: ...

    @abstractmethod
    def anchors(self, step: Step) -> Indices:
        """The cells in which it can hold a steady head."""


def table(*columns: Floats | float) -> Floats:
    """Columns as the rows of a struct in kernels/coupled.h: (members or none, items, columns)."""
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*columns), axis=-1), float)
