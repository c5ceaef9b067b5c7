"""Reads `[rivers]`."""

from dataclasses import replace

import numpy as np

from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.boundaries.routed_rivers import add_networks, read_line
from gwda_hpc.case.forcing.river_lines import read_course
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import Rivers
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.boundaries.river import River


def read(reader: Reader, key: str, name: str, spec: Rivers) -> None:
    """Add a river, along a line with gauges or over a region. One that is routed waits for its tributaries."""
    if spec.reaches and not any(
        each.zones == "reaches" and (each.boundary in (name, None) or spec.routing)
        for each in reader.parameters.values()
    ):
        but = ", but for cutting reaches in two," * bool(spec.routing)
        warn(f'{key}.reaches has no effect{but} without a parameter that has zones = "reaches"')
    if spec.routing:
        if name in reader.routed:
            raise InputError(f"the name '{name}' is taken; each river needs its own")
        reader.routed[name] = read_line(reader, key, name, spec)
        return
    if spec.line:
        course = read_course(spec, name, reader.domain)
        cells, stage, bottom = course.cells, course.stage, course.bottom
        conductance, scalable = reader.leakage(key, name, spec, cells, course.area)
        scalable = replace(scalable, reaches=course.reach)
    else:
        cells = select(spec, reader.domain)
        conductance, scalable = reader.leakage(key, name, spec, cells)
        stage, bottom = (reader.level(spec, level, cells, name) for level in ("stage", "bottom"))
    low = np.max(stage.values * stage.pattern, axis=0) < np.min(bottom.values * bottom.pattern, axis=0)
    if low.any():
        raise InputError(f"'stage' is always below 'bottom' at {reader.mesh.describe(cells[low.argmax()])}")
    reader.add(River(name, cells, stage, conductance, bottom), scalable)


def finish(reader: Reader) -> None:
    add_networks(reader, reader.routed)
