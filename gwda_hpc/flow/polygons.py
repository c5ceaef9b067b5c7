"""Grids of polygons: MODFLOW's layered DISV, and its DISU, whose connections are given."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.geometry import UNMOVED, Geometry, Placement, layered_mesh, merged
from gwda_hpc.flow.mesh import Connections, Mesh
from gwda_hpc.flow.outlines import surround_origin


@dataclass(frozen=True, eq=False)
class Plan:
    """The polygons of a grid seen from above, in the grid's own coordinates."""

    vertices: Floats  # (vertices, 2)
    corners: Indices  # (polygons, most corners), clockwise; a polygon with fewer repeats its last
    centres: Floats  # (polygons, 2)

    @cached_property
    def area(self) -> Floats:
        """The area of each polygon; below zero for one that goes anticlockwise."""
        x, y = (self.vertices[:, axis][self.corners] - self.centres[:, [axis]] for axis in (0, 1))
        return (y * np.roll(x, -1, axis=1) - x * np.roll(y, -1, axis=1)).sum(axis=1) / 2

    def faces(self) -> Connections:
        """The connections between polygons.

        As in MODFLOW 6, each is a shared edge, at its perpendicular distance from each centre.
        """
        tail, head, first, second = self._shared_edges()
        start, along = self.vertices[tail], self.vertices[head] - self.vertices[tail]
        width = np.hypot(*along.T)
        normal = along[:, ::-1] * [-1, 1] / width[:, None]
        near, far = (abs(((start - self.centres[cells]) * normal).sum(axis=1)) for cells in (first, second))
        no = np.zeros(len(width), bool)
        return Connections(first, second, near, far, width, no, np.arctan2(*normal.T[::-1]), no)

    def _shared_edges(self) -> tuple[Indices, Indices, Indices, Indices]:
        """Each edge's vertices, in the order of its first polygon, and its two polygons.

        Of several edges that two polygons share, MODFLOW takes only the first.
        """
        following = np.roll(self.corners, -1, axis=1)
        owner, corner = np.nonzero(self.corners != following)
        tail, head = self.corners[owner, corner], following[owner, corner]
        keys = np.minimum(tail, head) * len(self.vertices) + np.maximum(tail, head)
        order = np.argsort(keys, kind="stable")
        twin = np.flatnonzero(np.diff(keys[order]) == 0)
        edge, other = order[twin], order[twin + 1]
        for overlap in np.flatnonzero(tail[edge] == tail[other])[:1]:
            raise InputError(f"cells {owner[edge[overlap]] + 1} and {owner[other[overlap]] + 1} overlap")
        # A face needs two polygons, and vertices that lie apart.
        real = (owner[edge] != owner[other]) & (self.vertices[tail[edge]] != self.vertices[head[edge]]).any(
            axis=1
        )
        neighbour = np.full(len(owner), -1)
        neighbour[edge[real]] = owner[other[real]]
        edge = np.flatnonzero(neighbour >= 0)
        edge = edge[np.unique(owner[edge] * len(self.corners) + neighbour[edge], return_index=True)[1]]
        return tail[edge], head[edge], owner[edge], neighbour[edge]

    @cached_property
    def _bounds(self) -> list[Floats]:
        """Each polygon's least and greatest x, and then y."""
        along = (self.vertices[:, axis][self.corners.T] for axis in (0, 1))
        return [bound for values in along for bound in (values.min(axis=0), values.max(axis=0))]

    def holding(self, x: float, y: float) -> Indices:
        """The polygons around a point. One on the rim of the plan counts as inside."""
        west, east, south, north = self._bounds
        near = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
        corners = self.vertices[self.corners[near]] - [x, y]
        for nudge in 0, 1e-9:
            start = corners - nudge * (self.centres[near, None] - [x, y])
            if len(inside := near[surround_origin(start)]):
                break
        return inside


def _beside(links: Connections, cell: int) -> Indices:
    """The cells that share a side with one."""
    found = np.append(
        np.flatnonzero(links.second == cell), np.arange(*np.searchsorted(links.first, [cell, cell + 1]))
    )
    return (links.first[found] + links.second[found] - cell)[~links.vertical[found]]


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
        mesh, around = self.mesh, _beside(self.mesh.connections, cell)
        around = around[mesh.layer[around] == mesh.layer[cell]]
        if self.periodic:
            around = np.setdiff1d(around, _beside(self.periodic, cell))
        pairs = around[np.array(np.triu_indices(len(around), 1))]
        (ax, bx), (ay, by) = mesh.x[pairs] - mesh.x[cell], mesh.y[pairs] - mesh.y[cell]
        x, y, spanned = x - mesh.x[cell], y - mesh.y[cell], ax * by - ay * bx
        sound = abs(spanned) > 1e-3 * (ax**2 + ay**2 + bx**2 + by**2)
        shares = np.array([x * by - y * bx, y * ax - x * ay])[:, sound] / spanned[sound]
        reach = np.where((shares > -1e-9).all(axis=0), shares.sum(axis=0), np.inf)
        cells, weights = np.full(4, cell), np.array([1.0, 0, 0, 0])
        if np.isfinite(reach).any():
            best = reach.argmin()
            cells[1:3], weights[:3] = pairs[:, sound][:, best], [1 - reach[best], *shares[:, best]]
        return cells, weights


@dataclass(frozen=True, eq=False)
class VertexGrid(_Polygons):
    """A grid that repeats one plan of polygons in every layer, as MODFLOW's DISV."""

    plan: Plan
    surfaces: Floats  # (layers + 1, polygons)
    active: Mask  # (layers, polygons)
    passing: Mask | None = None
    placement: Placement = UNMOVED
    periodic: Connections | None = None

    @cached_property
    def mesh(self) -> Mesh:
        centres = self.placement.to_world(*self.plan.centres.T)
        return layered_mesh(
            self.plan.faces(),
            *centres,
            self.plan.area,
            self.surfaces,
            self.active,
            self.passing,
            self.periodic,
        )

    def joined(self, links: Connections) -> "VertexGrid":
        return replace(self, periodic=merged(self.periodic, links))

    def stack_at(self, x: float, y: float) -> Indices:
        return self.mesh.cell_at[:, self._holding(x, y)[0]]


@dataclass(frozen=True, eq=False)
class GraphGrid(_Polygons):
    """A grid whose connections are given, as MODFLOW's DISU.

    Its arrays hold all nodes as one layer. The mesh's `layering` gives the layers that users name.
    """

    graph: Mesh
    plan: Plan | None
    placement: Placement = UNMOVED
    periodic: Connections | None = None

    @property
    def mesh(self) -> Mesh:
        return self.graph

    def joined(self, links: Connections) -> "GraphGrid":
        graph = replace(self.graph, connections=merged(self.graph.connections, links))
        return replace(self, graph=graph, periodic=merged(self.periodic, links))

    def stack_at(self, x: float, y: float) -> Indices:
        cells, stack = self.mesh.cell_at[0, self._holding(x, y)], np.full(self.mesh.layer_count, -1)
        cells = cells[cells >= 0][::-1]  # on an edge, the first of two stays
        stack[self.mesh.layer[cells]] = cells
        return stack

    def locate(self, x: float, y: float, layer: int | None = None, z: float | None = None) -> int:
        """The active cell that holds a point. Where there is only one, it needs no `layer`."""
        if layer is None and z is None and len(cells := (stack := self.stack_at(x, y))[stack >= 0]) == 1:
            return int(cells[0])
        return super().locate(x, y, layer, z)
