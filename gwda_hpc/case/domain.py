"""Where and when a case takes place: what all its other sections are read against."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case import schema
from gwda_hpc.case.maps import MapReader
from gwda_hpc.case.modflow.engine import Engine, read_for_engine
from gwda_hpc.case.modflow.simulation import Simulation
from gwda_hpc.case.property_units import PROPERTIES
from gwda_hpc.case.schema.forms import Map
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.geometry import UNMOVED, Geometry
from gwda_hpc.flow.grid import Grid, telescopic_edges
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.schedule import SAME_TIME, geometric_times
from gwda_hpc.formats.reading_once import once
from gwda_hpc.formats.units import Clock
from gwda_hpc.parallel.machine import node_memory

MESH_BYTES_PER_CELL = 600


@dataclass(frozen=True, eq=False)
class Domain:
    folder: Path
    units: schema.Units
    grid: Geometry
    maps: MapReader
    clock: Clock
    times: Floats  # the start, and the end of each step that the case asks for
    steady_steps: Mask
    modflow: Simulation | None = None
    engine: Engine | None = None  # if MODFLOW solves the flow
    persist_after: float | None = None  # series from files hold their last value from here on,
    foreseen: frozenset[str] = frozenset()  # but for these files, of the boundary that is being read

    @classmethod
    def of(cls, spec: schema.CaseFile, folder: Path) -> Self:
        if not (folder := folder / spec.data).is_dir():
            raise InputError(f"data: {folder} is not a folder")
        domain = cls._in_space_and_time(spec, folder)
        if not spec.time or spec.time.persist_after is None:
            return domain
        with located("time.persist_after"):
            return replace(domain, persist_after=domain.clock.time(spec.time.persist_after))

    @classmethod
    def clock_of(cls, spec: schema.CaseFile, folder: Path) -> Clock:
        if spec.modflow or not spec.time:
            return cls.of(spec.model_copy(update={"time": None}), folder).clock
        return Clock.starting(spec.time.start, spec.units.time)

    @classmethod
    def _in_space_and_time(cls, spec: schema.CaseFile, folder: Path) -> Self:
        if spec.modflow:
            with located("modflow"):
                return cls._of_modflow(spec, spec.modflow, folder)
        assert spec.grid and spec.time
        grid, maps = once(partial(_grid, spec.grid, folder), "grid", spec.grid, folder)
        clock = Clock.starting(spec.time.start, spec.units.time)
        with located("time"):
            times = _times(spec.time, clock)
        return cls(folder, spec.units, grid, maps, clock, times, np.full(len(times) - 1, spec.time.steady))

    @classmethod
    def _of_modflow(cls, spec: schema.CaseFile, source: schema.Modflow, folder: Path) -> Self:
        off = [each.name.lower() for each in spec.changes if each.off and not each.package]
        model, engine = once(partial(read_for_engine, source, folder, off), "simulation", source, folder, off)
        for key in spec.units.given(*model.units):
            if getattr(spec.units, key) != model.units[key]:
                raise InputError(f"the simulation's unit of {key} is '{model.units[key]}'; drop units.{key}")
        units = spec.units.model_copy(update=model.units)
        clock = Clock.starting(source.start or model.epoch or 0.0, units.time)
        if source.start is not None and not clock.epoch:
            raise InputError("'start' is the date on which the simulation begins")
        times, steady = model.times, model.steady
        if spec.time:
            if not (spec.time.steady or spec.time.given("end")):
                raise InputError("[time] replaces the model's own steps, so give time.end too")
            times = _times(spec.time, clock)
            within = np.searchsorted(model.times[1:-1], (times[1:] + times[:-1]) / 2)
            steady = (
                np.full(len(within), spec.time.steady) if spec.time.given("steady") else model.steady[within]
            )
            starts_steady = model.steady[0] and model.times[0] <= times[0] < model.times[1]
            if (
                starts_steady
                and not (steady[0] or spec.time.given("steady"))
                and spec.aquifer.initial_head is None
            ):
                warn(
                    "the first step of [time] passes over the model's steady first period, so the heads begin at "
                    'STRT; for the steady state, set aquifer.initial_head = "steady"'
                )
        maps = MapReader.of(folder, model.grid)
        return cls(folder, units, model.grid, maps, clock, times, steady, model, engine)

    @property
    def steady(self) -> bool:
        return bool(self.steady_steps.all())

    @property
    def mesh(self) -> Mesh:
        return self.grid.mesh

    @property
    def axes(self) -> dict[str, Floats]:
        """The coordinates by which a results file's grid is known."""
        if isinstance(self.grid, Grid):
            return {"x": self.grid.x, "y": self.grid.y}
        return {"x": self.maps.centres[0], "y": self.maps.centres[1]}

    @property
    def turn(self) -> tuple[float, float, float]:
        """The origin and the rotation of `axes`. Only rows and columns have axes other than the world's."""
        placement = self.grid.placement if isinstance(self.grid, Grid) else UNMOVED
        return placement.x, placement.y, placement.angle

    @property
    def frame(self) -> tuple[object, ...]:
        """What the reading of a file depends on here, but for the time steps. A key for `once`."""
        return id(self.grid), self.folder, self.units, self.clock

    def map(self, spec: Map, cells: Indices | slice = slice(None)) -> Floats:
        return self.maps.at(spec, self.mesh.position[cells])

    def units_of(self, quantity: str) -> str:
        """The units of a property."""
        return self.spell(PROPERTIES[quantity])

    def spell(self, units: str) -> str:
        """Put the case's length and time into units such as "{L}3 {T}-1"."""
        return units.format(L=self.units.length, T=self.units.time)

    def cell_of(self, point: schema.Point) -> int:
        if point.x is None or point.y is None:
            numbered, number = self.mesh.cell_at.ravel(), point.cell or 0
            if number > len(numbered) or numbered[number - 1] < 0:
                raise InputError(f"cell {number} is inactive, or beyond the grid's {len(numbered)}")
            return int(numbered[number - 1])
        layer = None if point.layer is None else point.layer - 1
        return self.grid.locate(point.x, point.y, layer, self.elevation_of(point))

    def elevation_of(self, point: schema.Point) -> float | None:
        """That of a point which has a `z` or a `depth`."""
        if point.depth is None or point.x is None or point.y is None:
            return point.z
        stack = self.grid.stack_at(point.x, point.y)
        return self.mesh.top[stack[stack >= 0]].max(initial=-np.inf) - point.depth

    def in_layers(self, layers: list[int]) -> Indices:
        if max(layers) > (count := self.mesh.layer_count):
            raise InputError(f"there is no layer {max(layers)}; layers count from 1 to {count}")
        return np.flatnonzero(np.isin(self.mesh.layer + 1, layers))


def _edges(axis: schema.Axis | list[float]) -> Floats:
    if isinstance(axis, list):
        if not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
            raise InputError("a list gives the cells' edges, which must be in order and distinct")
        return np.sort(axis).astype(float)
    low, high = axis.fine or (axis.start, axis.to)
    if (high - low if axis.growth > 1 else axis.to - axis.start) / axis.cell > 1e6:
        raise InputError(f"cells of {axis.cell:g} make more than a million along this axis; check the units")
    return telescopic_edges(axis.start, axis.to, axis.cell, (low, high), axis.growth)


def _grid(spec: schema.Grid, folder: Path) -> tuple[Grid, MapReader]:
    with located("grid.x"):
        x_edges = _edges(spec.x)
    with located("grid.y"):
        y_edges = _edges(spec.y)[::-1]
    bottoms = spec.bottom if isinstance(spec.bottom, list) else [spec.bottom]
    shape = len(bottoms), len(y_edges) - 1, len(x_edges) - 1
    if (cells := np.prod([*shape, *spec.refine], dtype=float)) * MESH_BYTES_PER_CELL > (
        memory := node_memory()
    ):
        raise InputError(
            f"grid: {cells:,.0f} cells need {cells * MESH_BYTES_PER_CELL / 1e9:,.1f} GB on each rank, "
            f"before any member; this machine allows {memory / 1e9:.1f} GB"
        )

    maps = MapReader.rectilinear(folder, x_edges, y_edges, shape)
    with located("grid.active"):
        active = maps.with_gaps(spec.active, np.arange(np.prod(shape))).reshape(shape) > 0
        if not active.any():
            raise InputError("no cell is active; active cells are those above zero")
    surfaces = np.full((shape[0] + 1, *shape[1:]), np.nan)
    with located("grid.top"):
        surfaces[0][active[0]] = replace(maps, shape=(1, *shape[1:])).at(spec.top, np.flatnonzero(active[0]))
    with located("grid.bottom"):
        needed = active.copy()
        needed[:-1] |= active[1:]  # as the top of the cell below
        surfaces[1:][needed] = maps.at(bottoms, np.flatnonzero(needed))
        thickness = -np.diff(surfaces, axis=0)[active]
        maps.require(thickness > 0, np.flatnonzero(active), "is not below the surface above it")
    grid = Grid(x_edges, y_edges, surfaces, active)
    if max(spec.refine) == 1:
        return grid, maps
    grid = grid.refined(*spec.refine)
    return grid, replace(MapReader.of(folder, grid), unrefined=maps)


def _times(spec: schema.Period, clock: Clock) -> Floats:
    if not (spec.steady or spec.given("end")):
        raise InputError("give 'end'")
    start = clock.time(spec.start)
    end = clock.time(spec.end) if spec.given("end") else start + 1
    if end <= start:
        raise InputError("'end' must be after 'start'")
    if spec.step is None:
        times = geometric_times(start, end, spec.steps, spec.growth)
        if (np.diff(times) <= 1e-14 * abs(times).max()).any():
            raise InputError(
                f"{spec.steps} steps growing by {spec.growth:g} leave some of no length; use less growth"
            )
        return times
    step = clock.duration(spec.step)
    if (end - start) / step > 1e7:
        raise InputError(f"steps of {spec.step} make more than ten million; check the units")
    return np.append(start + step * np.arange(max(np.ceil((end - start) / step - SAME_TIME), 1)), end)
