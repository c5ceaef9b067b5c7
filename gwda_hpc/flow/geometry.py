"""Where a mesh's cells lie: what every kind of grid can say about points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.mesh import Connections, Mesh

Coordinate = TypeVar("Coordinate", float, Floats)


@dataclass(frozen=True)
class Placement:
    """Turns a grid's own coordinates about their origin, and moves that to (x, y)."""

    x: float = 0.0
    y: float = 0.0
    angle: float = 0.0  # degrees anticlockwise

    def to_world(self, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        return self.x + cos * x - sin * y, self.y + sin * x + cos * y

    def to_local(self, x: Coordinate, y: Coordinate) -> tuple[Coordinate, Coordinate]:
        return Placement(angle=-self.angle).to_world(x - self.x, y - self.y)


UNMOVED = Placement()


class Geometry(ABC):
    """The base of all grids: a mesh, and where its cells lie. Points are in world coordinates."""

    placement: Placement
    periodic: Connections | None = None  # between cells that do not touch; the mesh has them among its own

    @property
    @abstractmethod
    def mesh(self) -> Mesh: ...

    @property
    @abstractmethod
    def widths(self) -> Floats:
        """Each active cell's extent along the grid's x, y and z, (cells, 3)."""

    @abstractmethod
    def joined(self, links: Connections) -> "Geometry":
        """This grid with more connections, as across a periodic boundary."""

    @abstractmethod
    def outlines(self) -> Floats:
        """The cells' outlines, (places in plan, corners, 2), clockwise. One with fewer corners repeats its last."""

    @abstractmethod
    def stack_at(self, x: float, y: float) -> Indices:
        """The cell of each layer at a point; -1 where it is inactive or the layer has none."""

    @abstractmethod
    def interpolation(self, x: float, y: float, cell: int) -> tuple[Indices, Floats]:
        """Four cells of `cell`'s layer, and their weights at a point."""

    def locate(self, x: float, y: float, layer: int | None = None, z: float | None = None) -> int:
        """The active cell that holds a point. `layer` counts from 0."""
        stack, mesh = self.stack_at(x, y), self.mesh
        if z is not None:
            cells = stack[stack >= 0]
            if len(holding := cells[(mesh.bottom[cells] <= z) & (z <= mesh.top[cells])]):
                return int(holding[0])
            span = f"{mesh.bottom[cells[-1]]:g} to {mesh.top[cells[0]]:g}" if len(cells) else ""
            raise InputError(
                f"z = {z:g} is in no active cell" + f"; the grid there spans {span}" * bool(span)
            )
        if layer is None and len(stack) > 1:
            raise InputError(f"the grid has {len(stack)} layers; give 'layer' or 'z'")
        if not 0 <= (layer := layer or 0) < len(stack):
            raise InputError(f"there is no layer {layer + 1}; layers count from 1 to {len(stack)}")
        if stack[layer] < 0:
            others = ", ".join(map(str, np.flatnonzero(stack >= 0) + 1))
            raise InputError(
                f"({x:.10g}, {y:.10g}) lies in an inactive cell of layer {layer + 1}"
                + ", or beyond that layer" * bool(mesh.layering)
                + f"; the active layers there are: {others}" * bool(others)
            )
        return int(stack[layer])

    def _outside(self, x: float, y: float) -> InputError:
        corners = self.outlines().reshape(-1, 2)
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        return InputError(
            f"({x:.10g}, {y:.10g}) lies outside the grid, which spans "
            f"x {west:.10g} to {east:.10g} and y {south:.10g} to {north:.10g}"
        )


def merged(*parts: Connections | None) -> Connections:
    """Several sets of connections as one, in the order that a mesh needs."""

    def column(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts if part is not None])

    # A stable sort is quick on parts that are in order already.
    order = np.argsort(column("first").astype(np.int64) << 32 | column("second"), kind="stable")
    return Connections(*(column(each.name)[order] for each in fields(Connections)))


def layered_mesh(
    faces: Connections,
    x: Floats,
    y: Floats,
    area: Floats,
    surfaces: Floats,
    active: Mask,
    passing: Mask | None,
    periodic: Connections | None = None,
) -> Mesh:
    """Repeat a plan in every layer. `faces` joins places in the plan, and `x`, `y` and `area` describe them."""
    is_active, levels = active.reshape(len(active), -1), surfaces.reshape(len(surfaces), -1)
    number = np.where(is_active, np.cumsum(is_active).reshape(is_active.shape) - 1, -1)
    layer, place = np.nonzero(is_active)
    top, bottom = levels[layer, place], levels[layer + 1, place]

    in_layer, face = np.nonzero(is_active[:, faces.first] & is_active[:, faces.second])
    horizontal = replace(
        faces.pick(face),
        first=number[in_layer, faces.first[face]],
        second=number[in_layer, faces.second[face]],
    )
    reached = number.copy()
    if passing is not None:
        for level, passes in reversed(list(enumerate(passing.reshape(number.shape)[:-1]))):
            reached[level, passes] = reached[level + 1, passes]
    joined = is_active[:-1] & (reached[1:] >= 0)
    upper, lower, half = number[:-1][joined], reached[1:][joined], (top - bottom) / 2
    yes, plan_area = np.ones(len(upper), bool), area.ravel()[place]
    vertical = Connections(upper, lower, half[upper], half[lower], plan_area[upper], yes, 0.0 * yes, ~yes)

    position, links = np.flatnonzero(active), merged(horizontal, vertical, periodic)
    return Mesh(active.shape, position, x.ravel()[place], y.ravel()[place], top, bottom, plan_area, links)
