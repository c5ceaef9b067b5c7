"""Lakes and the unsaturated zone. MODFLOW solves these; here they have what parameters, gauges and budgets need."""

from dataclasses import dataclass, replace
from typing import ClassVar, NoReturn, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.base import Summary
from gwda_hpc.flow.boundaries.coupled import FLOW, CoupledBoundary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.schedule import Step


@dataclass(frozen=True, eq=False)
class BorrowedBoundary(CoupledBoundary):
    """A boundary whose flux only MODFLOW can find."""

    scaled_field: ClassVar[str]  # the forcing that a parameter multiplies
    budget: ClassVar = {}

    def of_members(self, properties: Properties) -> Self:
        if (scale := properties.boundaries.scale.get(self.name)) is None:
            return self
        return replace(self, **{self.scaled_field: getattr(self, self.scaled_field).scaled(scale)})

    def anchors(self, step: Step) -> Indices:
        return self.cells

    def wiring(self, cells: int) -> NoReturn:
        self._refuse()

    def during(self, step: Step) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise InputError(f"only MODFLOW can solve '{self.name}'")


@dataclass(frozen=True, eq=False)
class Lakes(BorrowedBoundary):
    """The lakes of one LAK package. Each of its `cells` has one connection."""

    names: list[str]
    lake: Indices  # of each connection, ascending
    start: Floats  # each lake's first stage
    leakance: Forcing  # of each connection's bed; NaN where it has none
    status: Forcing

    scaled_field = "leakance"
    item = "lake"
    outputs: ClassVar = {"level": ("stage", "{L}")}

    @property
    def item_of(self) -> Indices:
        return self.lake

    @property
    def level_names(self) -> list[str]:
        return self.names

    def resting_levels(self, head: Floats) -> Floats:
        return self.start

    def summary(self) -> Summary:
        return Summary(Forcing.constant(self.start), "first stage")


@dataclass(frozen=True, eq=False)
class UnsaturatedZone(BorrowedBoundary):
    """The columns of one UZF package, each in one of its `cells`."""

    infiltration: Forcing  # length per time, at the land surface
    area: Floats  # of each that lies at the land surface; zero for the others

    scaled_field = "infiltration"
    item = "column"
    outputs: ClassVar = {
        "infiltration": ("infiltration at the top", FLOW),
        "recharge": ("recharge at the water table", FLOW),
        "seepage": ("groundwater that seeps out at the land surface", FLOW),
        "evapotranspiration": ("evapotranspiration from the groundwater", FLOW),
    }

    @property
    def item_of(self) -> Indices:
        return np.arange(len(self.cells))

    def summary(self) -> Summary:
        return Summary(self.infiltration.scaled(self.area))
