"""A layered rectilinear grid."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.geometry import UNMOVED, Geometry, Placement, layered_mesh, merged
from gwda_hpc.flow.mesh import Connections, Mesh


@dataclass(frozen=True, eq=False)
class Grid(Geometry):
    """A grid of layers, rows and columns, as MODFLOW's DIS."""

    x_edges: Floats  # west to east, before the placement
    y_edges: Floats  # north to south, as rows are numbered
    surfaces: Floats  # (layers + 1, rows, columns): the top, then each layer's bottom
    active: Mask  # (layers, rows, columns)
    passing: Mask | None = None  # inactive cells through which those above and below are connected
    placement: Placement = UNMOVED
    periodic: Connections | None = None

    @property
    def x(self) -> Floats:
        return (self.x_edges[:-1] + self.x_edges[1:]) / 2

    @property
    def y(self) -> Floats:
        return (self.y_edges[:-1] + self.y_edges[1:]) / 2

    @cached_property
    def widths(self) -> Floats:
        _, row, column = np.nonzero(self.active)
        return np.column_stack(
            [np.diff(self.x_edges)[column], -np.diff(self.y_edges)[row], self.mesh.thickness]
        )

    @cached_property
    def mesh(self) -> Mesh:
        dx, dy = np.meshgrid(np.diff(self.x_edges), -np.diff(self.y_edges))
        number = np.arange(dx.size).reshape(dx.shape)
        first = np.concatenate([number[:, :-1].ravel(), number[:-1].ravel()])
        second = np.concatenate([number[:, 1:].ravel(), number[1:].ravel()])
        southward = np.arange(len(first)) >= number[:, 1:].size
        across = (
            np.where(southward, dy.flat[first], dx.flat[first]),
            np.where(southward, dy.flat[second], dx.flat[second]),
        )
        width, no = np.where(southward, dx.flat[first], dy.flat[first]), np.zeros(len(first), bool)
        faces = Connections(
            first, second, across[0] / 2, across[1] / 2, width, no, -np.pi / 2 * southward, no
        )
        centres = self.placement.to_world(*np.meshgrid(self.x, self.y))
        return layered_mesh(faces, *centres, dx * dy, self.surfaces, self.active, self.passing, self.periodic)

    def joined(self, links: Connections) -> "Grid":
        return replace(self, periodic=merged(self.periodic, links))

    def refined(self, columns: int, rows: int, layers: int) -> "Grid":
        """This grid with each cell split evenly into so many parts. The new layers follow the surfaces."""

        def split(edges: Floats, parts: int) -> Floats:
            shares = (np.arange(parts) / parts).reshape(1, -1, *[1] * (edges.ndim - 1))
            inner = edges[:-1, None] + np.where(shares > 0, shares * np.diff(edges, axis=0)[:, None], 0)
            return np.concatenate([inner.reshape(-1, *edges.shape[1:]), edges[-1:]])

        surfaces = split(self.surfaces, layers).repeat(rows, 1).repeat(columns, 2)
        active = self.active.repeat(layers, 0).repeat(rows, 1).repeat(columns, 2)
        return Grid(split(self.x_edges, columns), split(self.y_edges, rows), surfaces, active)

    def outlines(self) -> Floats:
        x, y = self.placement.to_world(*np.meshgrid(self.x_edges, self.y_edges))
        nodes = np.stack([x, y], axis=-1)
        return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2).reshape(
            -1, 4, 2
        )

    def stack_at(self, x: float, y: float) -> Indices:
        along, up = self.placement.to_local(x, y)
        west, east, north, south = *self.x_edges[[0, -1]], *self.y_edges[[0, -1]]
        if not (west <= along <= east and south <= up <= north):
            raise self._outside(x, y)
        row = np.searchsorted(-self.y_edges[1:-1], -up, side="right")
        return self.mesh.cell_at[:, row, np.searchsorted(self.x_edges[1:-1], along, side="right")]

    def interpolation(self, x: float, y: float, cell: int) -> tuple[Indices, Floats]:
        """The four cells around a point, and their bilinear weights. Inactive cells get no weight."""
        x, y = self.placement.to_local(x, y)
        rows, row_weights = _bracket(-self.y, -y)
        columns, column_weights = _bracket(self.x, x)
        cells = self.mesh.cell_at[self.mesh.layer[cell]][np.ix_(rows, columns)].ravel()
        weights = np.outer(row_weights, column_weights).ravel() * (cells >= 0)
        return np.where(cells >= 0, cells, cell), weights / weights.sum()


def _bracket(centres: Floats, point: float) -> tuple[list[int], list[float]]:
    place = float(np.interp(point, centres, np.arange(len(centres))))
    below = int(place)
    return [below, min(below + 1, len(centres) - 1)], [1 - (place - below), place - below]


def telescopic_edges(
    low: float, high: float, cell: float, fine: tuple[float, float], growth: float
) -> Floats:
    """The edges of cells that have one size across `fine`, and grow outward until they reach `low` and `high`."""

    def outward(distance: float) -> Floats:
        widths, covered = [cell * growth], cell * growth
        while covered < distance:
            widths.append(widths[-1] * growth)
            covered += widths[-1]
        reach = np.cumsum(widths)
        # A remainder below half its due width joins the cell before it.
        if len(widths) > 1 and distance - reach[-2] < widths[-1] / 2:
            reach = reach[:-1]
        reach[-1] = distance
        return reach if distance > 0 else reach[:0]

    core = np.linspace(*fine, round((fine[1] - fine[0]) / cell) + 1)
    return np.concatenate([fine[0] - outward(fine[0] - low)[::-1], core, fine[1] + outward(high - fine[1])])
