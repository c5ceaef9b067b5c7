"""GWF-GWF exchanges of a model with itself, which make periodic boundaries."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.lists import Records, read_records
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.geometry import Geometry
from gwda_hpc.flow.mesh import Connections


def read_exchange(
    exchange: Package, grid: Geometry, cells: Cells, aquifer: Aquifer, anisotropy: Floats
) -> Geometry:
    """The grid with the exchange's connections. They must follow the same laws as the model's own."""
    count, auxiliary = exchange.dimensions("nexg")["nexg"], exchange.auxiliary
    block = exchange.blocks.required("exchangedata")
    reals = ["CL1", "CL2", "HWVA", *(name.upper() for name in auxiliary)]
    records = read_records(block, [*cells.id_columns * 2, "IHC"], reals, ("NEXG", count))
    if len(records) < count:
        raise block.begin.error(f"the block lists {len(records)} connections, but NEXG is {count}")
    exchange.blocks.finish()
    links, angle = _connections(records, grid, cells, auxiliary)

    mesh, ends = grid.mesh, np.array([links.first, links.second])
    directional, convertible = (anisotropy[ends] != 1).any(axis=0), aquifer.convertible[ends].any(axis=0)
    if directional.any() and angle is None:
        raise block.begin.error("K22 needs the directions of the faces; give the auxiliary variable ANGLDEGX")
    averaging = exchange.choice("cell_averaging", ("harmonic", "logarithmic", "amt-lmk"), "cell averaging")
    newton, own = "newton" in exchange.options, mesh.connections
    keys = np.concatenate([each.first * len(mesh) + each.second for each in (own, links)])
    unsupported = {
        "between layers": links.vertical.any(),
        "between cells that are connected already": len(np.unique(keys)) < len(keys)
        or (ends[0] == ends[1]).any(),
        "with another CELL_AVERAGING than NPF's": (averaging or "harmonic") != aquifer.averaging,
        "with another formulation than the model's": convertible.any()
        and newton != (aquifer.law == "newton"),
        # There MODFLOW takes ANGLDEGX for radians.
        "with K22 in convertible cells": not newton
        and angle is not None
        and angle[directional & convertible].any(),
    }
    for how in (how for how, found in unsupported.items() if found):
        exchange.blockers.add(block.begin, "GWF-GWF", f"an exchange of a model with itself {how}")
    return grid if any(unsupported.values()) else grid.joined(links)


def _connections(
    records: Records, grid: Geometry, cells: Cells, auxiliary: list[str]
) -> tuple[Connections, Floats | None]:
    """The connections, and ANGLDEGX if it is given."""
    first, second = cells.listed(records, 0), cells.listed(records, 1)
    kind, near, far, width, *others = records.values[:, 2 * len(cells.id_columns) :].T
    records.require((kind >= 0) & (kind <= 2), "IHC is not 0, 1 or 2")
    records.require(
        (kind == 0) | ((near >= 0) & (far >= 0) & (near + far > 0)), "CL1 and CL2 are not above zero"
    )
    records.require(width > 0, "HWVA is not above zero")
    if (angle := dict(zip(auxiliary, others, strict=True)).get("angldegx")) is not None:
        x, y = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    else:  # it matters only to a case that adds anisotropy
        x, y = np.nan_to_num(grid.placement.to_local(grid.mesh.x, grid.mesh.y))
        x, y = x[second] - x[first], y[second] - y[first]
    ends, lengths = np.sort([first, second], axis=0), np.where(first < second, [near, far], [far, near])
    direction = np.arctan2(abs(y), abs(x))
    return Connections(
        ends[0], ends[1], lengths[0], lengths[1], width, kind == 0, direction, kind == 2
    ), angle
