"""The boundary sections of a case."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forms import Forced
from gwda_hpc.case.series import read_forcing, varies_in_space
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.boundaries import Boundary, FixedHead, GeneralHead, SpecifiedFlow
from gwda_hpc.flow.budget import STORAGE

AnyRegion = TypeVar("AnyRegion", bound=schema.Region)


@dataclass(frozen=True)
class Scalable:
    """The quantity of a boundary that a parameter may supply or multiply."""

    key: str  # the boundary's place in the case file
    cells: Indices
    property: str
    given: bool  # if not, it stands at one, for a parameter to supply


@dataclass
class Boundaries:
    flows: list[Boundary] = field(default_factory=list)
    fixed_heads: list[FixedHead] = field(default_factory=list)
    scalable: dict[str, Scalable] = field(default_factory=dict)


def read_boundaries(spec: schema.CaseFile, domain: Domain) -> Boundaries:
    reader = _Reader(domain, spec.parameters)
    for key, name, fixed in _named("fixed_heads", spec.fixed_heads):
        with located(key):
            reader.fixed_head(name, fixed)
    for well in spec.wells:
        with located(f"wells.{well.name}"):
            reader.well(well)

    recharge = spec.recharge
    if not recharge and any((p.property or name) == "recharge" for name, p in spec.parameters.items()):
        recharge = schema.Inflow()
    for section, inflows in ("recharge", recharge), ("fluxes", spec.fluxes):
        for key, name, inflow in _named(section, inflows):
            with located(key):
                (reader.recharge if section == "recharge" else reader.flux)(key, name, inflow)
    for key, name, general in _named("general_heads", spec.general_heads):
        with located(key):
            reader.general_head(key, name, general)
    return reader.found


def _named(section: str, entries: AnyRegion | list[AnyRegion]) -> list[tuple[str, str, AnyRegion]]:
    """Each entry with its key and its name, which is the section's unless it has one."""
    entries = entries if isinstance(entries, list) else [entries]
    unnamed = [section] if len(entries) == 1 else [f"{section}[{index}]" for index in range(len(entries))]
    return [
        (f"{section}.{entry.name}" if entry.name else default, entry.name or default, entry)
        for entry, default in zip(entries, unnamed, strict=True)
    ]


class _Reader:
    def __init__(self, domain: Domain, parameters: dict[str, schema.Parameter]) -> None:
        self._domain, self._mesh, self._parameters = domain, domain.mesh, parameters
        self._names = {STORAGE}
        self._is_fixed = np.zeros(len(domain.mesh), bool)
        self.found = Boundaries()

    def fixed_head(self, name: str, spec: schema.FixedHeads) -> None:
        cells = self._select(spec)
        self._claim(name)
        with located("head"):
            head = read_forcing(spec.head, self._domain, cells, name, "head")
        if (taken := self._is_fixed[cells]).any():
            raise InputError(
                f"{self._mesh.describe(cells[taken][0])} has a fixed head already; narrow one with 'box'"
            )
        self._is_fixed[cells] = True
        self.found.fixed_heads.append(FixedHead(name, cells, head))

    def well(self, spec: schema.Well) -> None:
        cells = np.array([self._domain.cell_of(spec)])
        self._inflow(f"wells.{spec.name}", spec.name, cells, spec.rate, np.ones(1), "rate")

    def recharge(self, key: str, name: str, spec: schema.Inflow) -> None:
        cells = self._mesh.uppermost(self._select(spec, default_all=True))
        self._inflow(key, name, cells, spec.rate, self._mesh.area[cells], "recharge")

    def flux(self, key: str, name: str, spec: schema.Inflow) -> None:
        """A map gives each cell's rate. A total is shared by face area on an edge, else by volume."""
        cells = self._select(spec)
        shares = self._mesh.volume[cells] * ~self._is_fixed[cells]
        if spec.edge:
            shares = shares / self._domain.grid.widths[cells, int(spec.edge in ("north", "south"))]
        by_cell = spec.rate is not None and varies_in_space(spec.rate)
        self._inflow(
            key, name, cells, spec.rate, np.ones(1) if by_cell else shares / (shares.sum() or 1), "rate"
        )

    def general_head(self, key: str, name: str, spec: schema.GeneralHeads) -> None:
        cells = self._select(spec)
        with located("head"):
            head = read_forcing(spec.head, self._domain, cells, name, "head")
        given = spec.leakance if spec.conductance is None else spec.conductance
        quantity = (spec.given("conductance", "leakance") or [self._supplied_quantity(name)])[0]
        with located(quantity):
            conductance = read_forcing(1.0 if given is None else given, self._domain, cells, name, quantity)
            if (conductance.values < 0).any() or (conductance.pattern < 0).any():
                raise InputError("cannot be negative")
        if quantity == "leakance":
            conductance = conductance.scaled(self._mesh.area[cells])
        self._add(
            GeneralHead(name, cells, head, conductance), Scalable(key, cells, quantity, given is not None)
        )

    def _supplied_quantity(self, boundary: str) -> str:
        named = [p.property or name for name, p in self._parameters.items() if p.boundary in (boundary, None)]
        return "leakance" if "leakance" in named else "conductance"

    def _inflow(
        self, key: str, name: str, cells: Indices, rate: Forced | None, weights: Floats, quantity: str
    ) -> None:
        with located("rate"):
            forcing = read_forcing(1.0 if rate is None else rate, self._domain, cells, name, quantity)
        self._add(
            SpecifiedFlow(name, cells, forcing.scaled(weights)),
            Scalable(key, cells, quantity, rate is not None),
        )

    def _add(self, boundary: Boundary, scalable: Scalable) -> None:
        self._claim(boundary.name)
        if self._is_fixed[boundary.cells].all():
            raise InputError("it lies wholly in cells with a fixed head, where it has no effect; move it")
        self.found.flows.append(boundary)
        self.found.scalable[boundary.name] = scalable

    def _claim(self, name: str) -> None:
        if name in self._names:
            raise InputError(f"the name '{name}' is taken; each term of the water budget needs its own")
        self._names.add(name)

    def _select(self, region: schema.Region, default_all: bool = False) -> Indices:
        if not (default_all or region.given("edge", "box", "mask", "cells", "layers")):
            raise InputError("say where it lies, with 'edge', 'box', 'mask', 'cells' or 'layers'")
        mesh = self._mesh
        cells = self._domain.in_layers(region.layers) if region.layers else np.arange(len(mesh))
        if region.edge:
            _, rows, columns = np.unravel_index(mesh.position[cells], mesh.shape)
            index, count = (
                (rows, mesh.shape[1]) if region.edge in ("north", "south") else (columns, mesh.shape[2])
            )
            cells = cells[index == (0 if region.edge in ("north", "west") else count - 1)]
        if region.box:
            for span, centres in (region.box.x, mesh.x), (region.box.y, mesh.y):
                if span:
                    cells = cells[(min(span) <= centres[cells]) & (centres[cells] <= max(span))]
        if region.mask is not None:
            with located("mask"):
                cells = cells[self._domain.maps.with_gaps(region.mask, mesh.position[cells]) > 0]
        if region.cells is not None:
            cells = np.intersect1d(cells, [self._listed(address) for address in region.cells]).astype(int)
        if not len(cells):
            raise InputError("it selects no active cell")
        return cells

    def _listed(self, address: list[int]) -> int:
        place = np.array(address) - 1
        if (place >= self._mesh.shape).any() or self._mesh.cell_at[tuple(place)] < 0:
            raise InputError(
                f"cells: [layer, row, column] = {address} is inactive or beyond {list(self._mesh.shape)}"
            )
        return int(self._mesh.cell_at[tuple(place)])
