"""The boundary sections of a case."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.river_lines import read_course
from gwda_hpc.case.forcing.series import read_forcing, varies_in_space
from gwda_hpc.case.forcing.weather import read_weather
from gwda_hpc.case.lines import covered_area, well_cells
from gwda_hpc.case.modflow.stresses import STRESSES
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.forms import Forced
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import (
    Boundary,
    Drain,
    Evapotranspiration,
    FixedHead,
    GeneralHead,
    River,
    SpecifiedFlow,
    ThrottledWell,
)
from gwda_hpc.flow.budget import STORAGE
from gwda_hpc.flow.forcing import Forcing

AnyRegion = TypeVar("AnyRegion", bound=schema.Region)


@dataclass(frozen=True)
class Scalable:
    """The quantity of a boundary that a parameter may supply or multiply."""

    key: str  # the boundary's place in the case file
    cells: Indices
    property: str
    given: bool  # if not, it stands at one, for a parameter to supply
    swings: bool = False  # it is a given flow that changes in time
    reaches: Indices | None = None  # of each entry of a river that is a line


@dataclass
class Boundaries:
    flows: list[Boundary] = field(default_factory=list)
    fixed_heads: list[FixedHead] = field(default_factory=list)
    scalable: dict[str, Scalable] = field(default_factory=dict)


def read_boundaries(spec: schema.CaseFile, domain: Domain, aquifer: Aquifer) -> Boundaries:
    reader = _Reader(domain, aquifer, spec.parameters)
    for kind, boundary in domain.modflow.boundaries if domain.modflow else ():
        with located(f"modflow: {boundary.name}"):
            reader.imported(kind, boundary)
    for key, name, fixed in _named("fixed_heads", spec.fixed_heads):
        with located(key):
            reader.fixed_head(name, fixed)
    for well in spec.wells:
        with located(f"wells.{well.name}"):
            reader.well(well)

    recharge = spec.recharge
    is_uncertain = any((p.property or name) == "recharge" for name, p in spec.parameters.items())
    if (
        is_uncertain
        and not recharge
        and all(each.property != "recharge" for each in reader.found.scalable.values())
    ):
        recharge = schema.Recharge()
    sections: dict[str, tuple[Any, Callable[[str, str, Any], None]]] = {
        "recharge": (recharge, reader.recharge),
        "basins": (spec.basins, reader.basin),
        "fluxes": (spec.fluxes, reader.flux),
        "general_heads": (spec.general_heads, reader.general_head),
        "rivers": (spec.rivers, reader.river),
        "drains": (spec.drains, reader.drain),
        "evapotranspiration": (spec.evapotranspiration, reader.evapotranspiration),
    }
    for section, (entries, read) in sections.items():
        for key, name, entry in _named(section, entries):
            with located(key):
                read(key, name, entry)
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
    def __init__(self, domain: Domain, aquifer: Aquifer, parameters: dict[str, schema.Parameter]) -> None:
        self._domain, self._mesh, self._aquifer, self._parameters = domain, domain.mesh, aquifer, parameters
        self._names = {STORAGE}
        self._is_fixed = np.zeros(len(domain.mesh), bool)  # at all times
        self._recharges: dict[str, Forcing] = {}  # length per time, on open ground
        self.found = Boundaries()

    def imported(self, kind: str, boundary: Boundary | FixedHead) -> None:
        self._claim(boundary.name)
        if isinstance(boundary, FixedHead):
            self.found.fixed_heads.append(boundary)
            self._is_fixed[boundary.cells[~np.isnan(boundary.head.mean)]] = True
        else:
            section, quantity = STRESSES[kind].section, STRESSES[kind].quantity
            self._keep(boundary, Scalable(f"{section}.{boundary.name}", boundary.cells, quantity, True))

    def fixed_head(self, name: str, spec: schema.FixedHeads) -> None:
        cells = select(spec, self._domain)
        self._claim(name)
        head = self._level(spec, "head", cells, name)
        if (taken := self._is_fixed[cells]).any():
            raise InputError(
                f"{self._mesh.describe(cells[taken][0])} has a fixed head already; narrow one with 'box'"
            )
        self._is_fixed[cells] = True
        self.found.fixed_heads.append(FixedHead(name, cells, head))

    def well(self, spec: schema.Well) -> None:
        (cells, shares), mesh, aquifer = well_cells(spec, self._domain), self._mesh, self._aquifer
        rate = self._rate(spec.rate, cells, spec.name, "rate").scaled(shares)
        well: Boundary = SpecifiedFlow(spec.name, cells, rate)
        if spec.throttle:
            if not (empties := aquifer.convertible[cells] | bool(aquifer.soil)).any():
                raise InputError("'throttle' has no effect in a cell that cannot empty")
            bottom = np.where(empties, mesh.bottom[cells], -np.inf)
            well = ThrottledWell(spec.name, cells, rate, bottom, spec.throttle * mesh.thickness[cells])
        self._add(well, Scalable(f"wells.{spec.name}", cells, "rate", spec.rate is not None))

    def recharge(self, key: str, name: str, spec: schema.Recharge) -> None:
        cells = self._mesh.uppermost(select(spec, self._domain, default_all=True))
        if spec.weather:
            with located("weather"):
                rate = read_weather(spec.weather, self._domain)
        else:
            rate = self._rate(spec.rate, cells, name, "recharge")
        area, given = self._mesh.area[cells], bool(spec.given("rate", "weather"))
        if given:
            mean = (
                (rate.values * rate.pattern * area).sum(axis=1, keepdims=True) / area.sum()
                if rate.values.shape[1] > 1
                else rate.values * np.average(rate.pattern * np.ones(len(area)), weights=area)
            )
            self._recharges[name] = replace(rate, values=mean, pattern=np.ones(1))
        if spec.weather:
            rate = rate.scaled(np.array([1 - spec.weather.sealed]))
        self._add(
            SpecifiedFlow(name, cells, rate.scaled(area), sinks=True), Scalable(key, cells, "recharge", given)
        )

    def basin(self, key: str, name: str, spec: schema.Inflow) -> None:
        """A total, shared by area. A box covers parts of cells too, so a basin may be smaller than one."""
        area = covered_area(spec.box, self._domain) if spec.box else None
        region = (
            spec.model_copy(update={"box": schema.Box(z=spec.box.z)})
            if spec.box and area is not None
            else spec
        )
        cells, area = (
            self._mesh.uppermost(select(region, self._domain)),
            self._mesh.area if area is None else area,
        )
        if not len(cells := cells[area[cells] > 0]):
            raise InputError("it selects no active cell")
        rate = self._rate(spec.rate, cells, name, "rate").scaled(area[cells] / area[cells].sum())
        self._add(
            SpecifiedFlow(name, cells, rate, sinks=True), Scalable(key, cells, "rate", spec.rate is not None)
        )

    def flux(self, key: str, name: str, spec: schema.Fluxes) -> None:
        """A map gives each cell's rate. A total is shared by face area on an edge, else by volume."""
        cells = select(spec, self._domain)
        shares = self._mesh.volume[cells] * ~self._is_fixed[cells]
        if spec.edge:
            shares = shares / self._domain.grid.widths[cells, int(spec.edge in ("north", "south"))]
        if spec.catchment and spec.follows not in self._recharges:
            raise InputError(
                f"follows: no recharge '{spec.follows}' with a rate or weather; "
                f"{suggest(spec.follows, self._recharges)}"
            )
        rate = (
            self._recharges[spec.follows].scaled(np.array([spec.catchment]))
            if spec.catchment
            else self._rate(spec.rate, cells, name, "rate")
        )
        if spec.rate is None or not varies_in_space(spec.rate):
            rate = rate.scaled(shares / (shares.sum() or 1))
        self._add(
            SpecifiedFlow(name, cells, rate),
            Scalable(key, cells, "rate", bool(spec.given("rate", "catchment"))),
        )

    def general_head(self, key: str, name: str, spec: schema.GeneralHeads) -> None:
        cells = select(spec, self._domain)
        conductance, scalable = self._leakage(key, name, spec, cells)
        self._add(GeneralHead(name, cells, self._level(spec, "head", cells, name), conductance), scalable)

    def river(self, key: str, name: str, spec: schema.Rivers) -> None:
        if spec.line:
            course = read_course(spec, name, self._domain)
            cells, stage, bottom = course.cells, course.stage, course.bottom
            conductance, scalable = self._leakage(key, name, spec, cells, course.area)
            scalable = replace(scalable, reaches=course.reach)
        else:
            cells = select(spec, self._domain)
            conductance, scalable = self._leakage(key, name, spec, cells)
            stage, bottom = (self._level(spec, level, cells, name) for level in ("stage", "bottom"))
        if (
            low := np.max(stage.values * stage.pattern, axis=0)
            < np.min(bottom.values * bottom.pattern, axis=0)
        ).any():
            raise InputError(
                f"'stage' is always below 'bottom' at {self._mesh.describe(cells[low.argmax()])}"
            )
        self._add(River(name, cells, stage, conductance, bottom), scalable)

    def drain(self, key: str, name: str, spec: schema.Drains) -> None:
        cells = select(spec, self._domain)
        conductance, scalable = self._leakage(key, name, spec, cells)
        self._add(Drain(name, cells, self._level(spec, "elevation", cells, name), conductance), scalable)

    def evapotranspiration(self, key: str, name: str, spec: schema.Evapotranspiration) -> None:
        cells = self._mesh.uppermost(select(spec, self._domain, default_all=True))
        rate = self._rate(spec.rate, cells, name, "evapotranspiration").scaled(self._mesh.area[cells])
        surface = (
            Forcing.constant(self._mesh.top[cells])
            if spec.surface is None
            else self._level(spec, "surface", cells, name)
        )
        depth = self._level(spec, "depth", cells, name)
        if _is_negative(rate) or _is_negative(depth):
            raise InputError("'rate' and 'depth' cannot be negative; the rate is what leaves")
        depths, rates = (tuple(Forcing.constant(point[side]) for point in spec.segments) for side in (0, 1))
        self._add(
            Evapotranspiration(name, cells, rate, surface, depth, depths, rates, sinks=True),
            Scalable(key, cells, "evapotranspiration", spec.rate is not None),
        )

    def _level(self, spec: schema.Region, key: str, cells: Indices, name: str) -> Forcing:
        with located(key):
            return read_forcing(getattr(spec, key), self._domain, cells, name, "head")

    def _rate(self, rate: Forced | None, cells: Indices, name: str, quantity: str) -> Forcing:
        with located("rate"):
            return read_forcing(1.0 if rate is None else rate, self._domain, cells, name, quantity)

    def _leakage(
        self, key: str, name: str, spec: schema.Leaky, cells: Indices, bed: Floats | None = None
    ) -> tuple[Forcing, Scalable]:
        given = spec.leakance if spec.conductance is None else spec.conductance
        quantity = (
            spec.given("conductance", "leakance")
            or [self._supplied_quantity(name) if bed is None else "leakance"]
        )[0]
        with located(quantity):
            conductance = read_forcing(1.0 if given is None else given, self._domain, cells, name, quantity)
            if _is_negative(conductance):
                raise InputError("cannot be negative")
        if quantity == "leakance":
            conductance = conductance.scaled(self._mesh.area[cells] if bed is None else bed)
        return conductance, Scalable(key, cells, quantity, given is not None)

    def _supplied_quantity(self, boundary: str) -> str:
        named = [p.property or name for name, p in self._parameters.items() if p.boundary in (boundary, None)]
        return "leakance" if "leakance" in named else "conductance"

    def _add(self, boundary: Boundary, scalable: Scalable) -> None:
        self._claim(boundary.name)
        if self._is_fixed[boundary.cells].all():
            raise InputError("it lies wholly in cells with a fixed head, where it has no effect; move it")
        self._keep(boundary, scalable)

    def _keep(self, boundary: Boundary, scalable: Scalable) -> None:
        swings = isinstance(boundary, SpecifiedFlow) and len(boundary.rate.times) > 1
        self.found.flows.append(boundary)
        self.found.scalable[boundary.name] = replace(scalable, swings=swings)

    def _claim(self, name: str) -> None:
        if name in self._names:
            raise InputError(f"the name '{name}' is taken; each term of the water budget needs its own")
        self._names.add(name)


def _is_negative(forcing: Forcing) -> bool:
    return bool((forcing.values < 0).any() or (forcing.pattern < 0).any())
