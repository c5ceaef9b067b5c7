"""Reads MODFLOW's three kinds of grid: DIS, DISV and DISU."""

from math import prod

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.arrays import Array, Form, read_arrays
from gwda_hpc.case.modflow.syntax.lists import read_counted, read_records, record_error
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.geometry import Geometry, Placement
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.layering import Layering
from gwda_hpc.flow.mesh import Connections, Mesh
from gwda_hpc.flow.polygons import GraphGrid, Plan, VertexGrid

MOST_CELLS = 2**31 - 1  # MODFLOW numbers them with such integers


def read_grid(dis: Package) -> tuple[Geometry, bool]:
    """The grid, and whether it says in which direction its faces look."""
    placement = Placement(dis.real("xorigin"), dis.real("yorigin"), dis.real("angrot"))
    grid: Geometry
    if dis.kind == "disu6":
        grid, directed = _graph(dis, placement)
    else:
        grid, directed = (_rows_and_columns if dis.kind == "dis6" else _polygons)(dis, placement), True
    dis.blocks.finish()
    with located(dis.blocks.path):
        if not len(mesh := grid.mesh):
            raise InputError("IDOMAIN leaves no cell")
        for cell in np.flatnonzero(~((mesh.thickness > 0) & (mesh.thickness < np.inf)))[:1]:
            raise InputError(f"the bottom of {mesh.describe(int(cell))} is not below its top")
    return grid, directed


def _full(array: Array, size: int) -> Floats:
    return array.values if len(array.values) == size else np.full(size, array.values[0])


def _positive(array: Array, size: int, among: Indices | slice = slice(None)) -> Floats:
    values = _full(array, size)[among]
    if not (valid := (values > 0) & (values < np.inf)).all():
        entry = np.arange(size)[among][valid.argmin()] + 1
        raise array.line.error(f"value {entry} of {array.line.key.upper()} is not above zero")
    return values


def _layers(
    dis: Package, shape: tuple[int, ...], **others: Form
) -> tuple[dict[str, Array], tuple[Floats, Mask, Mask]]:
    """Read GRIDDATA. Returns its arrays, and the surfaces, the active cells and the cells that pass water on."""
    block, size, by_rows = dis.blocks.required("griddata"), prod(shape), dis.kind == "disv6"
    if size > MOST_CELLS:
        raise InputError(f"{dis.blocks.path}: the DIMENSIONS make {size} cells, more than MODFLOW can number")
    forms = others | {
        "top": Form(shape[1:], by_rows=True),
        "botm": Form(shape, layered=True, by_rows=by_rows),
        "idomain": Form(shape, int, layered=True, by_rows=by_rows),
    }
    arrays = read_arrays(block, forms, (*others, "top", "botm"))
    surfaces = np.concatenate([_full(arrays["top"], size // shape[0]), _full(arrays["botm"], size)])
    idomain = (
        _full(arrays["idomain"], size).reshape(shape) if "idomain" in arrays else np.ones(shape, np.int8)
    )
    return arrays, (surfaces.reshape(-1, *shape[1:]), idomain > 0, idomain < 0)


def _rows_and_columns(dis: Package, placement: Placement) -> Grid:
    sizes = dis.dimensions("nlay", "nrow", "ncol")
    _, rows, columns = shape = sizes["nlay"], sizes["nrow"], sizes["ncol"]
    arrays, layers = _layers(dis, shape, delr=Form((columns,)), delc=Form((rows,)))
    x_edges = np.append(0.0, np.cumsum(_positive(arrays["delr"], columns)))
    y_edges = np.append(0.0, np.cumsum(_positive(arrays["delc"], rows)[::-1]))[::-1]
    if placement.angle:
        return Grid(x_edges, y_edges, *layers, placement)
    return Grid(x_edges + placement.x, y_edges + placement.y, *layers)


def _polygons(dis: Package, placement: Placement) -> VertexGrid:
    sizes = dis.dimensions("nlay", "ncpl", "nvert")
    _, layers = _layers(dis, (sizes["nlay"], sizes["ncpl"]))
    return VertexGrid(_plan(dis, sizes["nvert"], sizes["ncpl"]), *layers, placement)


def _plan(dis: Package, vertex_count: int, cell_count: int) -> Plan:
    block = dis.blocks.required("vertices")
    vertices = read_records(block, ["IV"], ["XV", "YV"], ("NVERT", vertex_count))
    if len(vertices) < vertex_count:
        raise block.begin.error(f"the block lists {len(vertices)} vertices, but NVERT is {vertex_count}")
    if (vertices.values[:, 0] != np.arange(1, vertex_count + 1)).any():
        warn(f"{block.begin}: the vertices are not numbered in order; as in MODFLOW, their order counts")

    block = dis.blocks.required("cell2d")
    cells, rings = read_counted(block, ["ICELL2D", "XC", "YC", "NCVERT"])
    if len(cells) != cell_count:
        raise block.begin.error(f"the block lists {len(cells)} cells, and needs {cell_count}")

    def require(holds: Mask, message: str) -> None:
        if not holds.all():
            raise record_error(block, int(holds.argmin()), message)

    counts = cells[:, 3].astype(int)
    require(cells[:, 0] == np.arange(1, cell_count + 1), "the cells must be listed in order, from 1")
    require(counts > (2 if dis.kind == "disv6" else 0), "the cell has too few vertices")
    ends = np.cumsum(counts)[:, None]
    corners = rings[np.minimum(ends - counts[:, None] + np.arange(counts.max()), ends - 1)] - 1
    require(
        ((corners >= 0) & (corners < vertex_count)).all(axis=1), f"vertices count from 1 to {vertex_count}"
    )
    plan = Plan(vertices.values[:, 1:].copy(), corners, cells[:, 1:3].copy())
    if dis.kind == "disv6":
        require(plan.area > 0, "the cell's vertices must go clockwise around an area")
    return plan


def _graph(dis: Package, placement: Placement) -> tuple[GraphGrid, bool]:
    sizes = dis.dimensions("nodes", "nja", nvert=0)
    nodes, entries = sizes["nodes"], sizes["nja"]
    forms = dict.fromkeys(["top", "bot", "area"], Form((nodes,))) | {"idomain": Form((nodes,), int)}
    arrays = read_arrays(dis.blocks.required("griddata"), forms, ("top", "bot", "area"))
    forms = {"iac": Form((nodes,), int), "ja": Form((entries,), int), "ihc": Form((entries,), int)}
    forms |= dict.fromkeys(["cl12", "hwva", "angldegx"], Form((entries,)))
    arrays |= read_arrays(dis.blocks.required("connectiondata"), forms, ("iac", "ja", "ihc", "cl12", "hwva"))
    plan = _plan(dis, sizes["nvert"], nodes) if sizes["nvert"] else None

    idomain = _full(arrays["idomain"], nodes) if "idomain" in arrays else np.ones(nodes, int)
    if (idomain < 0).any():
        raise arrays["idomain"].line.error("a DISU grid has no IDOMAIN below zero; connect the cells in JA")
    position = np.flatnonzero(idomain)
    surfaces = np.where(idomain > 0, [_full(arrays["top"], nodes), _full(arrays["bot"], nodes)], np.nan)
    top, bottom = surfaces[0, position], surfaces[1, position]
    x, y = placement.to_world(*plan.centres[position].T) if plan else np.full((2, len(position)), np.nan)
    pairs = np.array(_neighbours(arrays, nodes, entries))
    links = _connections(arrays, pairs, idomain > 0, (top - bottom) / 2)
    for link in np.flatnonzero(links.vertical & (bottom[links.second] >= top[links.first]))[:1]:
        lower, upper = position[[links.first[link], links.second[link]]] + 1
        raise arrays["ja"].line.error(
            f"node {upper} lies above node {lower}; as in MODFLOW, the upper of two nodes needs the lower number"
        )
    # The connections of inactive nodes count too, so that IDOMAIN moves no cell to another layer.
    once, vertical = pairs[0] < pairs[1], _full(arrays["ihc"], entries) == 0
    outlines = plan.vertices[plan.corners] if plan else None
    layering = Layering.of_connections(
        pairs[:, once & vertical], pairs[:, once & ~vertical], surfaces[0], surfaces[1], outlines
    )
    area = _positive(arrays["area"], nodes, position)
    mesh = Mesh((1, nodes), position, x, y, top, bottom, area, links, layering)
    return GraphGrid(mesh, plan, placement), "angldegx" in arrays


def _connections(arrays: dict[str, Array], pairs: Indices, active: Mask, half_height: Floats) -> Connections:
    """Read DISU's connections between active cells. `pairs` are the nodes of JA, which lists each from both sides."""
    (node, neighbour), entries = pairs, pairs.shape[1]
    both_active = active[node] & active[neighbour]
    forward, back = (np.flatnonzero(side & both_active) for side in (node < neighbour, node > neighbour))
    keys = node[forward] * len(active) + neighbour[forward]
    back_keys = neighbour[back] * len(active) + node[back]
    order = np.argsort(back_keys)
    if not np.array_equal(keys, back_keys[order]):
        ends = np.array(divmod(np.setxor1d(keys, back_keys)[0], len(active))) + 1
        raise arrays["ja"].line.error(
            f"JA lists the connection of {ends[0]} and {ends[1]} from one side only"
        )
    back = back[order]

    def require(name: str, holds: Mask, message: str) -> None:
        if not holds.all():
            entry = forward[holds.argmin()]
            ends = f"nodes {node[entry] + 1} and {neighbour[entry] + 1}"
            raise arrays[name].line.error(f"{name.upper()} between {ends} {message}")

    kind, width, length = (_full(arrays[name], entries) for name in ("ihc", "hwva", "cl12"))
    require("ihc", kind[forward] == kind[back], "is not the same from both sides")
    require(
        "hwva",
        abs(width[forward] - width[back]) <= 1e-6 * abs(width[back]),
        "is not the same from both sides",
    )
    kind, width = kind[forward], width[back]
    require("ihc", (kind >= 0) & (kind <= 2), "is not 0, 1 or 2")
    require("hwva", width >= 0, "is negative")
    number, vertical = np.cumsum(active) - 1, kind == 0
    first, second = number[node[forward]], number[neighbour[forward]]
    near = np.where(vertical, half_height[first], length[forward])
    far = np.where(vertical, half_height[second], length[back])
    require("cl12", vertical | ((near >= 0) & (far >= 0) & (near + far > 0)), "is not above zero")
    angle = _full(arrays["angldegx"], entries)[forward] if "angldegx" in arrays else np.zeros(len(forward))
    direction = np.radians(np.where(np.isfinite(angle), angle, 0))
    links = Connections(first, second, near, far, width, vertical, direction, kind == 2)
    return links if width.all() else links.pick(width > 0)


def _neighbours(arrays: dict[str, Array], nodes: int, entries: int) -> tuple[Indices, Indices]:
    """The two nodes of each entry of JA, from 0."""
    counts, ja = _positive(arrays["iac"], nodes).astype(int, copy=False), arrays["ja"]
    if counts.sum() != entries:
        raise arrays["iac"].line.error(f"IAC adds up to {counts.sum()}, but NJA is {entries}")
    node, neighbour = np.repeat(np.arange(nodes), counts), abs(_full(ja, entries)).astype(int, copy=False) - 1
    own = np.zeros(entries, bool)
    own[np.cumsum(counts) - counts] = True
    rising = np.append(True, own[1:] | own[:-1] | (neighbour[1:] > neighbour[:-1]))
    for holds, message in (
        ((neighbour >= 0) & (neighbour < nodes), f"must lie between 1 and {nodes}"),
        ((neighbour == node) == own, "must name the node itself first, and only there"),
        (rising, "must rise"),
    ):
        if not holds.all():
            raise ja.line.error(f"the entries of node {node[holds.argmin()] + 1} in JA {message}")
    return node, neighbour
