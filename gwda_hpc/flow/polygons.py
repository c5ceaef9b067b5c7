"""Grids of polygons: MODFLOW's layered DISV, and its DISU, whose connections are given."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.geometry import UNMOVED, Geometry, Placement, layered_mesh
from gwda_hpc.flow.mesh import Connections, Mesh


@dataclass(frozen=True, eq=False)
class Plan:
    """In the grid's own coordinates."""

    vertices: Floats  # (vertices, 2)
    corners: Indices  # (polygons, most corners), clockwise; a polygon with fewer repeats its last
    centres: Floats  # (polygons, 2)

    @cached_property
    def area(self) -> Floats:
        x, y = np.moveaxis(self.vertices[self.corners] - self.centres[:, None], -1, 0)
        return abs((x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1)) / 2

    def faces(self) -> Connections:
        """As in MODFLOW 6: a shared edge, at its perpendicular distance from each centre."""
        ends = np.sort([self.corners.ravel(), np.roll(self.corners, -1, axis=1).ravel()], axis=0)
        owner = np.repeat(np.arange(len(self.corners)), self.corners.shape[1])
        order = np.lexsort((owner, *ends))
        order = order[ends[0, order] != ends[1, order]]
        shared = (ends[:, order[1:]] == ends[:, order[:-1]]).all(axis=0)
        edge, first, second = order[:-1][shared], owner[order[:-1][shared]], owner[order[1:][shared]]
        if (twice := np.unique([first, second], axis=1, return_counts=True))[1].max(initial=0) > 1:
            a, b = twice[0][:, twice[1].argmax()] + 1
            raise InputError(f"cells {a} and {b} share more than one edge; remove the vertex between those")
        start, along = self.vertices[ends[0, edge]], np.diff(self.vertices[ends[:, edge]], axis=0)[0]
        width = np.hypot(*along.T)
        normal = along[:, ::-1] * [1, -1] / width[:, None]
        near, far = (((start - self.centres[cells]) * normal).sum(axis=1) for cells in (first, second))
        normal *= np.sign(near - far)[:, None]
        no = np.zeros(len(edge), bool)
        return Connections(first, second, abs(near), abs(far), width, no, np.arctan2(*normal.T[::-1]), no)

    def holding(self, x: float, y: float) -> Indices:
        """The polygons around a point. One on the rim of the plan counts as inside."""
        corners = self.vertices[self.corners] - [x, y]
        near = np.flatnonzero((corners.min(axis=1) <= 0).all(axis=1) & (corners.max(axis=1) >= 0).all(axis=1))
        for nudge in 0, 1e-9:
            start = corners[near] - nudge * (self.centres[near, None] - [x, y])
            (x0, y0), (x1, y1) = np.moveaxis(start, -1, 0), np.moveaxis(np.roll(start, -1, axis=1), -1, 0)
            crossed = ((y0 > 0) != (y1 > 0)) & ((x0 * y1 - x1 * y0 > 0) == (y1 > y0))
            if len(inside := near[crossed.sum(axis=1) % 2 == 1]):
                break
        return inside


class _Polygons(Geometry):
    @property
    def polygons(self) -> Plan:
        if plan := getattr(self, "plan", None):
            return plan
        raise InputError("this DISU grid has no vertices, so its cells have no place; name a 'cell' instead")

    @cached_property
    def widths(self) -> Floats:
        side = np.sqrt(self.mesh.area)
        return np.column_stack([side, side, self.mesh.thickness])

    def outlines(self) -> Floats:
        return np.stack(self.placement.to_world(*self.polygons.vertices.T), axis=-1)[self.polygons.corners]

    def _holding(self, x: float, y: float) -> Indices:
        if not len(found := self.polygons.holding(*self.placement.to_local(x, y))):
            raise self._outside(x, y)
        return found

    def interpolation(self, x: float, y: float, cell: int) -> tuple[Indices, Floats]:
        """Linear in the narrowest triangle that the cell's centre forms around the point with two neighbours'."""
        mesh, links = self.mesh, self.mesh.connections
        touching = ((links.first == cell) | (links.second == cell)) & ~links.vertical
        offset = np.column_stack([mesh.x - mesh.x[cell], mesh.y - mesh.y[cell]])
        cells, weights = np.full(4, cell), np.array([1.0, 0, 0, 0])
        least = np.inf
        for pair in map(list, combinations((links.first + links.second)[touching] - cell, 2)):
            if abs(np.linalg.det(offset[pair])) > 1e-3 * (offset[pair] ** 2).sum():
                shares = np.linalg.solve(offset[pair].T, [x - mesh.x[cell], y - mesh.y[cell]])
                if shares.min() > -1e-9 and shares.sum() < least:
                    cells[1:3], weights[:3], least = pair, [1 - shares.sum(), *shares], shares.sum()
        return cells, weights


@dataclass(frozen=True, eq=False)
class VertexGrid(_Polygons):
    plan: Plan
    surfaces: Floats  # (layers + 1, polygons)
    active: Mask  # (layers, polygons)
    passing: Mask | None = None
    placement: Placement = UNMOVED

    @cached_property
    def mesh(self) -> Mesh:
        centres = self.placement.to_world(*self.plan.centres.T)
        return layered_mesh(
            self.plan.faces(), *centres, self.plan.area, self.surfaces, self.active, self.passing
        )

    def stack_at(self, x: float, y: float) -> Indices:
        return self.mesh.cell_at[:, self._holding(x, y)[0]]


@dataclass(frozen=True, eq=False)
class GraphGrid(_Polygons):
    """Its arrays have one layer. At a point, the cells that lie over each other count as layers."""

    graph: Mesh
    plan: Plan | None
    placement: Placement = UNMOVED

    @property
    def mesh(self) -> Mesh:
        return self.graph

    def stack_at(self, x: float, y: float) -> Indices:
        return self.mesh.cell_at[0, self._holding(x, y)]
