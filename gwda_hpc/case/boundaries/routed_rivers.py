"""Rivers with a `routing`: each line becomes reaches, and those that join one another become one network."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.boundaries.collected import Scalable
from gwda_hpc.case.boundaries.reader import Reader, is_negative
from gwda_hpc.case.forcing.joining import side_by_side
from gwda_hpc.case.forcing.river_lines import cut_course
from gwda_hpc.case.forcing.series import read_forcing, varies_in_space
from gwda_hpc.case.lines import cells_at, distances_along
from gwda_hpc.case.schema.boundaries import Rivers, Routing
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.flow.boundaries.streams import RECTANGLE, Channels, Streams
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.formats.units import METRES, SECONDS

BED_THICKNESS = 1.0  # m
FAR = 3  # lengths of a reach, beyond which a tributary does not meet its river


@dataclass(frozen=True, eq=False)
class RoutedLine:
    """One line as a stream of its own."""

    streams: Streams
    scalable: Scalable
    joins: str | None
    middles: Floats  # (reaches, 2)
    mouth: Floats
    ends: Floats  # of its reaches, as distances along it


def read_line(reader: Reader, key: str, name: str, spec: Rivers) -> RoutedLine:
    """Cut a routed river into reaches, one for each piece of its line."""
    assert spec.line and spec.width and spec.routing
    domain, routing, units = reader.domain, spec.routing, reader.domain.units
    pieces, along = cut_course(spec, name, domain), distances_along(spec.line)
    if len(routing.bed) not in (2, len(along)):
        raise InputError(
            f"routing.bed: give it at the line's two ends, or at each of its {len(along)} corners"
        )
    places, count = along if len(routing.bed) > 2 else along[[0, -1]], len(pieces.length)
    upper, lower = (
        np.interp(pieces.distance + side * pieces.length / 2, places, routing.bed) for side in (-1, 1)
    )
    top, ones = np.interp(pieces.distance, places, routing.bed), np.ones(count)
    thickness = routing.bed_thickness or BED_THICKNESS / METRES[units.length]
    cells = cells_at(pieces.stacks, top - 1.001 * thickness, domain)
    if (top - thickness > domain.mesh.top[cells]).all():
        warn(f"{key}: routing.bed lies above the top of the grid all along the line")
    leakance, scalable = reader.leakage(key, name, spec, cells, ones)

    def forced(key: str, quantity: str, shares: Floats) -> Forcing:
        with located(f"routing.{key}"):
            if varies_in_space(given := getattr(routing, key)) and quantity == "inflow":
                raise InputError("it is a total, and takes no map")
            forcing = read_forcing(given, domain, cells, name, quantity, key)
            if key != "runoff" and is_negative(forcing):
                raise InputError("cannot be negative")
            return forcing.scaled(shares)

    channels = Channels(
        count, np.arange(count - 1), np.arange(1, count), np.zeros(count - 1, int), _sections(routing)
    )
    streams = Streams(
        name, cells, channels, ones > 0, pieces.length, spec.width * ones, (upper - lower) / pieces.length, top,
        thickness * ones, METRES[units.length] ** (-1 / 3) * SECONDS[units.time],
        roughness=Forcing.constant(routing.roughness),
        leakance=leakance,
        inflow=forced("inflow", "inflow", 1.0 * (np.arange(count) == 0)),
        runoff=forced("runoff", "inflow", pieces.length / pieces.length.sum()),
        rain=forced("rain", "recharge", ones),
        evaporation=forced("evaporation", "recharge", ones),
        sinks=True,
    )  # fmt: skip
    return RoutedLine(
        streams,
        replace(scalable, reaches=np.searchsorted(spec.reaches, pieces.distance) + 1),
        routing.joins,
        np.column_stack([np.interp(pieces.distance, along, axis) for axis in np.transpose(spec.line)]),
        np.array(spec.line[-1]),
        pieces.distance + pieces.length / 2,
    )


def _sections(routing: Routing) -> tuple[Floats]:
    return (
        np.column_stack([routing.section, np.ones(len(routing.section))]) if routing.section else RECTANGLE,
    )


def add_networks(reader: Reader, lines: dict[str, RoutedLine]) -> None:
    """Keep each network as one boundary, under the name of the river that joins no other."""
    networks: dict[str, list[str]] = {name: [name] for name, line in lines.items() if not line.joins}
    for name in (name for name in lines if name not in networks):
        course = [name]
        with located(f"{lines[name].scalable.key}: routing.joins"):
            while joins := lines[course[-1]].joins:
                if joins not in lines:
                    raise InputError(f"there is no routed river '{joins}'; {suggest(joins, lines)}")
                if joins in course:
                    raise InputError(f"the water would flow in a ring: {', '.join([*course, joins])}")
                course.append(joins)
        networks[course[-1]].append(name)
    for name, members in networks.items():
        with located(lines[name].scalable.key):
            _add_network(reader, {each: lines[each] for each in members})


def _add_network(reader: Reader, lines: dict[str, RoutedLine]) -> None:
    name, main = next(iter(lines.items()))
    parts = [line.streams for line in lines.values()]
    found = reader.found
    if len({line.scalable.given for line in lines.values()}) > 1:
        raise InputError("give a 'leakance' to it and all its tributaries, or to none of them")
    sizes = [len(each.cells) for each in parts]
    first = dict(zip(lines, np.cumsum([0, *sizes]).tolist(), strict=False))
    below = np.arange(1, sum(sizes) + 1)
    for (own, line), size in zip(lines.items(), sizes, strict=True):
        below[first[own] + size - 1] = -1
        if line.joins:
            apart = np.hypot(*(lines[line.joins].middles - line.mouth).T)
            below[first[own] + size - 1] = first[line.joins] + apart.argmin()
            if apart.min() > FAR * lines[line.joins].streams.length.max():
                warn(
                    f"{line.scalable.key}: its last corner lies {apart.min():.4g} {reader.domain.units.length} from "
                    f"'{line.joins}'; a line runs downstream"
                )
            reader.reserve_name(own)
            found.tributaries[own] = name
    source, sections = np.flatnonzero(below >= 0), tuple(each.channels.sections[0] for each in parts)

    merged: dict[str, Any] = {"channels": Channels(len(below), source, below[source], 0 * source, sections)}
    for key in (each.name for each in fields(Streams) if each.name != "diverted"):
        if isinstance((values := [getattr(each, key) for each in parts])[0], Forcing):
            merged[key] = side_by_side(values, sizes, reader.domain.times) if len(parts) > 1 else values[0]
        elif isinstance(values[0], np.ndarray):
            merged[key] = np.concatenate(values)
    merged["section"] = Forcing.constant(np.repeat(np.arange(len(parts), dtype=float), sizes))
    zones, streams = list[Any](), replace(main.streams, **merged)
    for line in lines.values():
        zones.append(line.scalable.reaches + (zones[-1].max() if zones else 0))  # type: ignore[operator]
    reader.add(streams, replace(main.scalable, cells=streams.cells, reaches=np.concatenate(zones)))
    found.boundnames[name] = np.repeat([each.casefold() for each in lines], sizes).tolist()
    found.ends[name] = np.concatenate([line.ends for line in lines.values()])
