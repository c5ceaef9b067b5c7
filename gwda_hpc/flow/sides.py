"""The sides of cells that are polygons, and the stretches along which connected cells touch."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.polygons import Plan

GAP = 0.02  # of the smaller cell's width: sides so near each other touch, since files round their vertices
BATCH = 1 << 13  # connections whose pairs of sides are in memory at once


def spelled_out(start: Indices, count: Indices) -> tuple[Indices, Indices]:
    """Spell out ranges of `count` numbers from `start`. Returns each number's range, and the number."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (start - np.cumsum(count) + count)[owner]


def cross(a: Floats, b: Floats) -> Floats:
    """The cross products of vectors in plan, (..., 2)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Contacts(NamedTuple):
    """The stretches along which the sides of two connected cells touch."""

    link: Indices
    side: Indices  # (contacts, 2): of the connection's first cell and of its second
    span: Floats  # (contacts, 2, 2): from where to where along each of these, between 0 and 1
    length: Floats

    def pick(self, which: Indices | Mask) -> "Contacts":
        return Contacts(self.link[which], self.side[which], self.span[which], self.length[which])


def _joined(*parts: Contacts) -> Contacts:
    return Contacts._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Sides:
    """The sides of all active cells, cell by cell and anticlockwise, in the grid's own coordinates."""

    mesh: Mesh
    cell: Indices
    tail: Floats  # (sides, 2)
    along: Floats  # from the tail to the head
    area: Floats  # of each cell's outline

    @classmethod
    def of(cls, mesh: Mesh, plan: Plan) -> Self:
        place = mesh.position % mesh.shape[1]
        corners, area = plan.corners[place], plan.area[place]
        rings = plan.vertices[np.where(area[:, None] > 0, corners[:, ::-1], corners)]
        along = np.roll(rings, -1, axis=1) - rings
        real = along.any(axis=2)
        for flat in np.flatnonzero((area == 0) | (real.sum(axis=1) < 3))[:1]:
            raise InputError(
                f"particle tracking needs the cells' outlines, and the vertices of {mesh.describe(int(flat))} "
                "enclose no area"
            )
        return cls(mesh, np.nonzero(real)[0], rings[real], along[real], abs(area))

    @cached_property
    def length(self) -> Floats:
        return np.hypot(*self.along.T)

    @cached_property
    def width(self) -> Floats:
        """Each cell's width: the side of a square, and twice the short side of a thin strip."""
        return 4 * self.area / np.bincount(self.cell, self.length)

    @cached_property
    def start(self) -> Indices:
        """Each cell's first side, and last the number of sides."""
        return np.searchsorted(self.cell, np.arange(len(self.mesh) + 1))

    def contacts(self) -> Contacts:
        """Find where the cells of each horizontal connection touch. They need not share vertices."""
        links = np.flatnonzero(~self.mesh.connections.vertical)
        found, longest = self._contacts(links, opposed=True), np.zeros(len(self.mesh.connections))
        np.maximum.at(longest, found.link, found.length)
        found = found.pick(found.length > GAP * longest[found.link])
        # Rounding can shrink a short side to a point, and then the cells meet only at a corner.
        corners = self._contacts(np.setdiff1d(links, found.link), opposed=False)
        return _joined(found, corners.pick(np.unique(corners.link, return_index=True)[1]))

    def _contacts(self, links: Indices, opposed: bool) -> Contacts:
        batches = np.array_split(links, len(links) // BATCH + 1)
        return _joined(*(self._touching(*self._pairs(batch, opposed)) for batch in batches))

    @cached_property
    def _bearing(self) -> Floats:
        return np.arctan2(self.along[:, 1], self.along[:, 0])

    def _pairs(self, links: Indices, opposed: bool) -> tuple[Indices, Indices]:
        """The pairs of sides of each connection's cells, or only those that run against each other."""
        first, second = self.mesh.connections.first[links], self.mesh.connections.second[links]
        link, own = spelled_out(self.start[first], self.start[first + 1] - self.start[first])
        pair, other = spelled_out(
            self.start[second][link], (self.start[second + 1] - self.start[second])[link]
        )
        if opposed:
            near = abs(abs(self._bearing[own][pair] - self._bearing[other]) - np.pi) < 0.1
            pair, other = pair[near], other[near]
        return links[link[pair]], np.column_stack([own[pair], other])

    def _touching(self, link: Indices, side: Indices) -> Contacts:
        """The contacts among pairs of sides."""
        tail, along, length = self.tail[side], self.along[side], self.length[side]
        # Each side's span is the shadow of the other, whose head comes first.
        ends = (tail[:, ::-1] - tail)[:, :, None] + along[:, ::-1, None] * [[1], [0]]
        span = np.clip(np.einsum("psex,psx->pse", ends, along) / length[..., None] ** 2, 0, 1)
        points = tail[:, :, None] + span[..., None] * along[:, :, None]
        gap = np.linalg.norm(points[:, 0] - points[:, 1, ::-1], axis=2).max(axis=1)
        touch = gap <= GAP * self.width[self.cell[side]].min(axis=1)
        shared = ((span[..., 1] - span[..., 0]) * length).min(axis=1)
        return Contacts(link, side, span, shared).pick(touch)
