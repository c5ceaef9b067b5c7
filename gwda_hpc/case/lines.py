"""Lines and areas, cut into the cells that they cross."""

from dataclasses import dataclass

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError
from gwda_hpc.flow.grid import Grid


@dataclass(frozen=True)
class Pieces:
    """The pieces of a line, each of which lies in one cell of the plan."""

    stacks: Indices  # (pieces, layers): the cells under it, or -1
    distance: Floats  # of its middle, along the line
    length: Floats


def distances_along(vertices: list[list[float]]) -> Floats:
    """The distance of each corner of a line from its first."""
    return np.append(0, np.cumsum(np.hypot(*np.diff(vertices, axis=0).T)))


def cut_line(vertices: list[list[float]], domain: Domain, breaks: list[float]) -> Pieces:
    """Cut a line at the cells' edges and at the distances `breaks`. What lies outside the active grid is left out."""
    points, grid = np.array(vertices), domain.grid
    along = distances_along(vertices)
    outlines = grid.outlines()
    starts, sides = outlines.reshape(-1, 2), (np.roll(outlines, -1, axis=1) - outlines).reshape(-1, 2)
    cuts = [along, np.clip(breaks, 0, along[-1])]
    for start, end, distance, length in zip(points, points[1:], along, np.diff(along), strict=False):
        with np.errstate(divide="ignore", invalid="ignore"):
            facing = _cross(end - start, sides)
            on_line, on_side = (
                _cross(starts - start, sides) / facing,
                _cross(starts - start, end - start) / facing,
            )
        cuts.append(
            distance + length * on_line[(on_line > 0) & (on_line < 1) & (abs(on_side - 0.5) <= 0.5 + 1e-9)]
        )
    edges = np.unique(np.concatenate(cuts))
    edges = edges[np.append(True, np.diff(edges) > 1e-9 * along[-1])]
    middle = (edges[1:] + edges[:-1]) / 2
    stacks = [
        _stack(domain, *point)
        for point in zip(*(np.interp(middle, along, axis) for axis in points.T), strict=True)
    ]
    if not (kept := [piece for piece, stack in enumerate(stacks) if (stack >= 0).any()]):
        raise InputError("'line' crosses no active cell")
    return Pieces(np.array(stacks)[kept], middle[kept], np.diff(edges)[kept])


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _stack(domain: Domain, x: float, y: float) -> Indices:
    try:
        return domain.grid.stack_at(x, y)
    except InputError:
        return np.full(domain.mesh.layer_count, -1)


def cells_at(stacks: Indices, elevation: Floats, domain: Domain) -> Indices:
    """The cell of each stack that holds its `elevation`, or else the nearest."""
    mesh = domain.mesh
    apart = np.maximum(mesh.bottom[stacks] - elevation[:, None], elevation[:, None] - mesh.top[stacks])
    return stacks[np.arange(len(stacks)), np.where(stacks >= 0, np.maximum(apart, 0), np.inf).argmin(axis=1)]


def screened_cells(x: float, y: float, screen: list[float], domain: Domain) -> tuple[Indices, Floats, Floats]:
    """The cells that a screen is open to, from the top down, with its top and its bottom in each."""
    mesh, cells = domain.mesh, (stack := domain.grid.stack_at(x, y))[stack >= 0]
    top, bottom = np.minimum(mesh.top[cells], max(screen)), np.maximum(mesh.bottom[cells], min(screen))
    if not (is_open := top > bottom).any():
        raise InputError(f"the screen from {min(screen):g} to {max(screen):g} is in no active cell")
    return cells[is_open], top[is_open], bottom[is_open]


def well_cells(spec: schema.Well, domain: Domain) -> tuple[Indices, Floats]:
    """The cells of a well, and each one's share of its length."""
    if spec.screen and spec.x is not None and spec.y is not None:
        cells, top, bottom = screened_cells(spec.x, spec.y, spec.screen, domain)
        return cells, (top - bottom) / (top - bottom).sum()
    if not spec.line:
        return np.array([domain.cell_of(spec)]), np.ones(1)
    pieces, points = cut_line(spec.line, domain, []), np.array(spec.line)
    along = distances_along(spec.line)
    if pieces.length.sum() < (1 - 1e-6) * along[-1]:
        raise InputError("'line' leaves the active grid")
    middles = zip(*(np.interp(pieces.distance, along, axis).tolist() for axis in points.T), strict=True)
    cells, cell = np.unique(
        [domain.cell_of(spec.model_copy(update={"x": x, "y": y})) for x, y in middles], return_inverse=True
    )
    return cells, np.bincount(cell, pieces.length) / pieces.length.sum()


def covered_area(box: schema.Box, domain: Domain) -> Floats | None:
    """How much of each cell's plan lies in a box; None where the cells have no outlines."""
    if np.isnan(domain.mesh.x).any():
        return None
    if not isinstance(grid := domain.grid, Grid) or grid.placement.angle:
        shares = _covered_shares(box, grid.outlines())
        return domain.mesh.area * shares[domain.mesh.position % len(shares)]
    area = np.ones(len(domain.mesh))
    for span, centres, widths in (
        (box.x, domain.mesh.x, grid.widths[:, 0]),
        (box.y, domain.mesh.y, grid.widths[:, 1]),
    ):
        low, high = sorted(span or [-np.inf, np.inf])
        area *= np.maximum(np.minimum(centres + widths / 2, high) - np.maximum(centres - widths / 2, low), 0)
    return area


def _covered_shares(box: schema.Box, outlines: Floats) -> Floats:
    """The share of each outline's area that lies in a box."""
    import shapely

    least, most = outlines.min(axis=1), outlines.max(axis=1)
    whole = np.array([least.min(axis=0), most.max(axis=0)]).T
    low, high = np.sort([box.x or whole[0], box.y or whole[1]]).T
    shares = ((low <= least) & (most <= high)).all(axis=1).astype(float)
    crossed = np.flatnonzero((np.maximum(low, least) < np.minimum(high, most)).all(axis=1) & (shares == 0))
    cells = shapely.make_valid(shapely.polygons(outlines[crossed]))
    inside, areas = shapely.area(shapely.intersection(cells, shapely.box(*low, *high))), shapely.area(cells)
    shares[crossed] = np.divide(inside, areas, out=np.zeros(len(cells)), where=inside > 1e-9 * areas)
    return shares
