"""What a boundary is: one flux and its derivative, for the residual, the matrix and the budget alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


class Flux(NamedTuple):
    """Both broadcast to (members, the boundary's cells)."""

    rate: Floats  # volume per time, into the aquifer
    slope: Floats | None = None  # d rate / d head

    def scaled(self, scale: Floats | None) -> "Flux":
        if scale is None:
            return self
        return Flux(self.rate * scale, None if self.slope is None else self.slope * scale)


@dataclass(frozen=True, eq=False)
class Boundary(ABC):
    name: str
    cells: Indices  # a cell may appear more than once

    head_dependent: ClassVar[bool]

    @abstractmethod
    def flux(self, head: Floats, step: Step) -> Flux:
        """`head` is (members, the boundary's cells)."""

    @property
    def forcings(self) -> list[Forcing]:
        return [value for value in vars(self).values() if isinstance(value, Forcing)]

    def add_to(self, totals: Floats, values: Floats) -> None:
        """totals[:, cells] += values, with repeated cells summed."""
        if self._distinct_cells is None:
            np.add.at(totals.T, self.cells, np.atleast_2d(values).T)
        else:
            totals[:, self._distinct_cells] += values

    @cached_property
    def _distinct_cells(self) -> Indices | slice | None:
        """The fastest index that reaches the cells, if none repeats."""
        if (np.diff(self.cells) == 1).all():
            return slice(self.cells[0], self.cells[-1] + 1)
        return self.cells if len(np.unique(self.cells)) == len(self.cells) else None
