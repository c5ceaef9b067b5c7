"""What a boundary is: one flux and its derivative, for the residual, the matrix and the budget alike."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import BoundaryFactors
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import Step

# In a steady state, the Jacobian never takes an idle boundary as conducting less than this share. If it were as large
# as that of a dry cell, a dry drain on clay would hold its head back for hundreds of iterations.
IDLE = 1e-13


class Flux(NamedTuple):
    """A boundary's flow and its derivative. Both broadcast to (members, the boundary's cells)."""

    rate: Floats  # volume per time, into the aquifer
    slope: Floats | None = None  # d rate / d head

    def scaled(self, scale: Floats | None) -> "Flux":
        if scale is None:
            return self
        return Flux(self.rate * scale, None if self.slope is None else self.slope * scale)


# A boundary during one step: from the heads in its cells, (members, cells), to its flux.
Exchange = Callable[[Floats], Flux]


@dataclass(frozen=True, eq=False)
class Given:
    """An exchange that the head does not affect."""

    rate: Floats

    def __call__(self, head: Floats) -> Flux:
        return Flux(self.rate)


class Ramps:
    """A piecewise linear exchange: the sum over ramps of conductance x (level - the head, clipped to a range)."""

    def __init__(self, cells: int, *ramps: tuple[Floats | float, ...]) -> None:
        """Each ramp is its conductance, level, lowest and highest head."""
        shape = np.broadcast_shapes(cells, *(np.shape(values) for ramp in ramps for values in ramp))
        self.table = np.empty((*shape, len(ramps), 4))  # by member first, where their levels differ
        for number, ramp in enumerate(ramps):
            for place, values in enumerate(ramp):
                self.table[..., number, place] = values
        self._by_ramp = np.moveaxis(self.table, (-2, -1), (0, 1))

    def __call__(self, head: Floats) -> Flux:
        rate = slope = np.zeros(1)
        for conductance, level, low, high in self._by_ramp:
            clipped = np.minimum(np.maximum(head, low), high)
            rate, slope = rate + conductance * (level - clipped), slope - conductance * (clipped == head)
        return Flux(rate, slope)

    @property
    def steepest(self) -> Floats:
        return self.table[..., 0].sum(axis=-1)


class Summary(NamedTuple):
    """What `gwda check` shows of a boundary: the range of a level, or the total of a rate."""

    forcing: Forcing
    level: str | None = None  # its name, such as "stage"; None for a volume per time in each cell


class Factors(NamedTuple):
    """One member's factors on a boundary, for each of its cells or one for all."""

    scale: Floats  # on the flux
    amplitude: Floats | None = None  # on the swing of its `given_rate` about the mean


class ModflowPackage(NamedTuple):
    """A boundary during one stress period, as a list package of MODFLOW 6."""

    kind: str  # such as "drn"
    columns: list[Floats]  # those after the cell
    options: Mapping[str, Any] = {}  # as FloPy names them


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """Whatever has a term in the water budget: a fixed head, a boundary, or a coupled boundary."""

    name: str
    cells: Indices  # a cell may appear more than once
    sinks: bool = field(default=False, kw_only=True)  # passes through dry cells to the first wet one

    # By a parameter's property, the forcing that it may multiply or add to.
    adjustable: ClassVar[dict[str, str]] = {}

    @abstractmethod
    def summary(self) -> Summary:
        """What `gwda check` shows."""

    @property
    def forcings(self) -> list[Forcing]:
        """All the forcings among its fields, in their order."""
        values = (getattr(self, each.name) for each in fields(self))
        return [
            one
            for value in values
            for one in (value if isinstance(value, tuple) else [value])
            if isinstance(one, Forcing)
        ]

    def adjusted(self, factors: BoundaryFactors) -> Self:
        """With the members' adjustments. A forcing that has one then gives a row for each member."""
        changed: dict[str, Any] = {
            key: replace(getattr(self, key).scaled(factor), shift=shift)
            for key, (factor, shift) in factors.adjustments.get(self.name, {}).items()
        }
        return replace(self, **changed) if changed else self


@dataclass(frozen=True, eq=False)
class Boundary(Term):
    """A flux into some cells, which in each follows that cell's head. A kind defines `during` and `summary`.

    A field that is an array has a value for each of the cells; a forcing may have one for all.
    """

    is_linear: ClassVar[bool] = False  # in the head

    @abstractmethod
    def during(self, step: Step) -> Exchange:
        """The flux during a step, as a function of the heads in the cells."""

    def modflow_package(self, step: Step, mesh: Mesh, factors: Factors) -> ModflowPackage:
        """What `gwda export` writes for the period that begins with `step`. By default it refuses."""
        raise InputError(f"MODFLOW 6 has no package to export the boundary '{self.name}' to")

    @property
    def needs_newton(self) -> bool:
        """Whether MODFLOW 6 gives this flux only under its Newton formulation."""
        return False

    @property
    def given_rate(self) -> Forcing | None:
        """The flow into each cell, if the head never affects it. A parameter may then set its amplitude."""
        return None

    def add_to(self, totals: Floats, values: Floats) -> None:
        """totals[:, cells] += values, with repeated cells summed."""
        if self._distinct_cells is None:
            np.add.at(totals.T, self.cells, np.atleast_2d(values).T)
        else:
            totals[:, self._distinct_cells] += values

    @cached_property
    def _distinct_cells(self) -> Indices | slice | None:
        """The fastest index that reaches the cells, if none repeats."""
        if len(self.cells) and (np.diff(self.cells) == 1).all():
            return slice(self.cells[0], self.cells[-1] + 1)
        return self.cells if len(np.unique(self.cells)) == len(self.cells) else None
