"""DIS, DISV and DISU."""

from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.geometry import Geometry, Placement
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.mesh import Connections, Mesh
from gwda_hpc.flow.polygons import GraphGrid, Plan, VertexGrid


def read_grid(kind: str, dis: Any) -> Geometry:
    placement = Placement(*(float(each.get_data() or 0) for each in (dis.xorigin, dis.yorigin, dis.angrot)))
    grid = _graph(dis, placement) if kind == "disu6" else _layered(kind, dis, placement)
    if not len(mesh := grid.mesh):
        raise InputError("IDOMAIN leaves no cell")
    for cell in np.flatnonzero(~(mesh.thickness > 0))[:1]:
        raise InputError(f"the bottom of {mesh.describe(int(cell))} is not below its top")
    return grid


def _domain(dis: Any, shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    idomain = np.reshape(dis.idomain.array, shape) if dis.idomain.has_data() else np.ones(shape)
    return idomain > 0, idomain < 0


def _layered(kind: str, dis: Any, placement: Placement) -> Geometry:
    plan = (dis.ncpl.array,) if kind == "disv6" else (dis.nrow.array, dis.ncol.array)
    surfaces = np.concatenate(
        [np.reshape(dis.top.array, (1, *plan)), np.reshape(dis.botm.array, (-1, *plan))]
    ).astype(float)
    active, passing = _domain(dis, surfaces[1:].shape)
    if kind == "disv6":
        return VertexGrid(_plan(dis), surfaces, active, passing, placement)
    x_edges, y_edges = (
        np.append(0.0, np.cumsum(widths)) for widths in (dis.delr.array, dis.delc.array[::-1])
    )
    if placement.angle:
        return Grid(x_edges, y_edges[::-1], surfaces, active, passing, placement)
    return Grid(x_edges + placement.x, y_edges[::-1] + placement.y, surfaces, active, passing)


def _plan(dis: Any) -> Plan:
    vertices = np.array(sorted(tuple(row)[:3] for row in dis.vertices.get_data()), float)[:, 1:]
    rows = sorted((tuple(row) for row in dis.cell2d.get_data()), key=lambda row: row[0])
    rings = [list(row[4 : 4 + row[3]]) for row in rows]
    most = max(map(len, rings))
    corners = np.array([ring + ring[-1:] * (most - len(ring)) for ring in rings], int)
    return Plan(vertices, corners, np.array([row[1:3] for row in rows], float))


def _graph(dis: Any, placement: Placement) -> GraphGrid:
    top, bottom, area = (np.ravel(each.array).astype(float) for each in (dis.top, dis.bot, dis.area))
    active, _ = _domain(dis, top.shape)
    counts = np.ravel(dis.iac.array)
    row, neighbour = np.repeat(np.arange(len(top)), counts), abs(np.ravel(dis.ja.array) + 1) - 1
    neighbour[np.cumsum(counts) - counts] = np.arange(len(top))
    forward = np.flatnonzero((row < neighbour) & active[row] & active[neighbour])
    keys = row * len(top) + neighbour
    order = np.argsort(keys)
    back = order[
        np.searchsorted(keys[order], neighbour[forward] * len(top) + row[forward]).clip(max=len(keys) - 1)
    ]
    if (row[back] != neighbour[forward]).any():
        raise InputError("JA lists a connection from one side only")

    def of_links(array: Any) -> Floats:
        return np.ravel(array.array).astype(float) if array.has_data() else np.zeros(len(row))

    kind, length, half = of_links(dis.ihc)[forward], of_links(dis.cl12), (top - bottom) / 2
    number, vertical = np.cumsum(active) - 1, kind == 0
    links = Connections(
        number[row[forward]],
        number[neighbour[forward]],
        np.where(vertical, half[row[forward]], length[forward]),
        np.where(vertical, half[neighbour[forward]], length[back]),
        of_links(dis.hwva)[forward],
        vertical,
        np.radians(of_links(dis.angldegx)[forward]),
        kind == 2,
    )
    plan = _plan(dis) if dis.vertices.has_data() and dis.cell2d.has_data() else None
    x, y = placement.to_world(*plan.centres[active].T) if plan else np.full((2, active.sum()), np.nan)
    mesh = Mesh(
        (1, len(top)),
        np.flatnonzero(active),
        x,
        y,
        top[active],
        bottom[active],
        area[active],
        links.in_order(),
    )
    return GraphGrid(mesh, plan, placement)
