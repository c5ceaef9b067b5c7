"""A layered rectilinear grid: builds the mesh, and finds points in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.mesh import Connections, Mesh, describe_place


@dataclass(frozen=True, eq=False)
class Grid:
    x_edges: Floats  # west to east
    y_edges: Floats  # north to south, as rows are numbered
    surfaces: Floats  # (layers + 1, rows, columns): the top, then each layer's bottom
    active: Mask  # (layers, rows, columns)

    @property
    def x(self) -> Floats:
        return (self.x_edges[:-1] + self.x_edges[1:]) / 2

    @property
    def y(self) -> Floats:
        return (self.y_edges[:-1] + self.y_edges[1:]) / 2

    @cached_property
    def widths(self) -> Floats:
        """(active cells, 3): each cell's extent in x, y and z."""
        layer, row, column = np.nonzero(self.active)
        thickness = self.surfaces[layer, row, column] - self.surfaces[layer + 1, row, column]
        return np.column_stack([np.diff(self.x_edges)[column], -np.diff(self.y_edges)[row], thickness])

    @cached_property
    def mesh(self) -> Mesh:
        layer, row, column = np.nonzero(self.active)
        return Mesh(
            shape=self.active.shape,
            position=np.flatnonzero(self.active),
            x=self.x[column],
            y=self.y[row],
            top=self.surfaces[layer, row, column],
            bottom=self.surfaces[layer + 1, row, column],
            area=self.widths[:, 0] * self.widths[:, 1],
            connections=self._connections(),
        )

    def _connections(self) -> Connections:
        number = np.where(self.active, np.cumsum(self.active).reshape(self.active.shape) - 1, -1)
        neighbours = [
            (number[:, :, :-1], number[:, :, 1:]),
            (number[:, :-1], number[:, 1:]),
            (number[:-1], number[1:]),
        ]
        first, second = (np.concatenate([pair[side].ravel() for pair in neighbours]) for side in (0, 1))
        axis = np.repeat([0, 1, 2], [pair[0].size for pair in neighbours])
        both_active = (first >= 0) & (second >= 0)
        first, second, axis = first[both_active], second[both_active], axis[both_active]

        dx, dy, _ = self.widths[first].T
        return Connections(
            first=first,
            second=second,
            first_length=self.widths[first, axis] / 2,
            second_length=self.widths[second, axis] / 2,
            width=np.choose(axis, [dy, dx, dx * dy]),
            vertical=axis == 2,
            northness=(axis == 1).astype(float),
        )

    def locate(self, x: float, y: float, layer: int | None = None, z: float | None = None) -> int:
        """The active cell that holds a point. `layer` counts from 0."""
        row, column = self._row_and_column(x, y)
        layers = len(self.active)
        if z is not None:
            surfaces = self.surfaces[:, row, column]
            holds = (surfaces[1:] <= z) & (z <= surfaces[:-1]) & self.active[:, row, column]
            if not holds.any():
                known = surfaces[~np.isnan(surfaces)]
                span = f"; the grid there spans {known[-1]:g} to {known[0]:g}" if len(known) else ""
                raise InputError(f"z = {z:g} is in no active cell{span}")
            layer = int(holds.argmax())
        elif layer is None:
            if layers > 1:
                raise InputError(f"the grid has {layers} layers; give 'layer' or 'z'")
            layer = 0
        elif not 0 <= layer < layers:
            raise InputError(f"there is no layer {layer + 1}; layers count from 1 to {layers}")
        if not self.active[layer, row, column]:
            place = describe_place(np.array([layer, row, column]))
            raise InputError(f"({x:.10g}, {y:.10g}) lies in an inactive cell ({place})")
        return int(self.mesh.cell_at[layer, row, column])

    def _row_and_column(self, x: float, y: float) -> tuple[int, int]:
        west, east, north, south = *self.x_edges[[0, -1]], *self.y_edges[[0, -1]]
        if not (west <= x <= east and south <= y <= north):
            raise InputError(
                f"({x:.10g}, {y:.10g}) lies outside the grid, which spans "
                f"x {west:.10g} to {east:.10g} and y {south:.10g} to {north:.10g}"
            )
        row = np.searchsorted(-self.y_edges[1:-1], -y, side="right")
        return int(row), int(np.searchsorted(self.x_edges[1:-1], x, side="right"))

    def interpolation(self, x: float, y: float, cell: int) -> tuple[Indices, Floats]:
        """Four cells of `cell`'s layer and their bilinear weights at a point; inactive ones get none."""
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
    """Cells of one size across `fine`, then growing outward until they reach `low` and `high`."""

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
