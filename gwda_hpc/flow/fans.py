"""Cells that are polygons, as fans of triangular prisms in which particles move."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.flow.cell_flows import CellFlows, Sinks
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.polygons import Plan
from gwda_hpc.flow.sides import BATCH, Contacts, Sides, cross, spelled_out

SIDE, TOP, BOTTOM = range(3)  # a prism's outer faces, which have the numbers 3 * prism + kind
MARKS = 1024  # a side is cut at multiples of this part of it, so that rounding leaves no slivers
MARGIN = 0.02  # of a cell's width: the least height of a triangle
SLIVER = 1e-3  # of the smaller area: an overlap below this comes from rounding


class Openings(NamedTuple):
    """The parts of prisms' faces through which connections pass."""

    face: Indices
    end: Indices  # twice the connection's number, plus one at its second cell
    size: Floats  # in proportion to the length or the area, among those of one end
    twin: Indices  # the prism beyond, if its face is the same as this; otherwise -1
    centre: Floats  # (openings, 2), of one in a top or a bottom that has no twin


class Fans:
    """Tracks particles in polygons; kernels/fan_pathlines.c has the velocity.

    A triangle joins a cell's apex to a side, or to a piece of one, so that no neighbour ends within it.
    """

    def __init__(self, mesh: Mesh, plan: Plan) -> None:
        self._mesh, sides = mesh, Sides.of(mesh, plan)
        contacts = sides.contacts()
        self._apex = _apexes(sides, plan.centres[mesh.position % mesh.shape[1]])
        spans = MARKS * contacts.side[..., None] + np.rint(MARKS * contacts.span).astype(int)
        cuts = np.union1d(MARKS * np.arange(len(sides.cell) + 1), spans)
        (side, mark), part = np.divmod(cuts[:-1], MARKS), np.diff(cuts) / MARKS
        self._cell, length = sides.cell[side], part * sides.length[side]
        self._start = np.searchsorted(self._cell, np.arange(len(mesh) + 1)).astype(np.int32)
        self._corner = sides.tail[side] + mark[:, None] / MARKS * sides.along[side]  # where each piece begins

        # A side that the apex cannot see still gets a triangle, which keeps the cell's water balance.
        area = length * np.maximum(_heights(sides, self._apex), MARGIN)[side]
        self._share = area / np.bincount(self._cell, area)[self._cell]  # of the cell's volume
        self._connect(_in_sides(contacts, spans, cuts, length), *self._in_levels(sides.area))

        # Particles that start near each other follow each other, and find their cells in the cache.
        strips = np.floor(self._apex[:, 1] / (8 * np.median(sides.width)))
        self._order = np.lexsort((self._apex[:, 0], strips)).astype(np.int32)

    def leaving(self, onward: Floats) -> Floats:
        """The flow from each cell into its neighbours."""
        at_first, at_second = self._mesh.ends
        return at_first @ np.maximum(onward, 0) + at_second @ np.maximum(-onward, 0)

    def track(self, flows: CellFlows, sinks: Sinks, times: Floats, captured: Floats) -> None:
        """Add the water of each cell's particle to `captured`, (wells, times, cells)."""
        # A particle is given up as soon as no well lies downstream.
        lost, upstream = np.ones(len(self._mesh)), _upstream(self._mesh, flows.onward, sinks.pumped_cells)
        lost[upstream] = sinks.lost[upstream]
        _lanes.capture_in_fans(
            self._start,
            self._apex,
            self._corner,
            self._share,
            self._across,
            self._opening_start,
            self._end,
            self._portion,
            self._patch,
            self._end_cell,
            self._order,
            flows.onward,
            flows.recharge,
            flows.pores,
            lost,
            sinks.taker_start,
            sinks.taker,
            sinks.taken,
            times,
            captured,
        )

    def _connect(self, *parts: Openings) -> None:
        """List the openings face by face, and those of a side from the top down."""
        mesh, links, faces = self._mesh, self._mesh.connections, 3 * len(self._cell)
        face, end, size, twin, centre = map(np.concatenate, zip(*parts, strict=True))
        self._end_cell = np.column_stack([links.first, links.second]).astype(np.int32).ravel()
        whole = np.bincount(end, size, 2 * len(links))
        for link in np.flatnonzero(whole == 0)[:1] // 2:
            first, second = (mesh.describe(int(cells[link])) for cells in (links.first, links.second))
            raise InputError(
                f"particle tracking cannot cross the connection of {first} with {second}, whose outlines "
                + ("do not overlap" if links.vertical[link] else "do not touch")
            )
        count = np.bincount(face, minlength=faces)
        self._opening_start = np.append(0, np.cumsum(count)).astype(np.int32)
        order = np.lexsort((-mesh.centres[self._end_cell[end ^ 1], 2], face))
        self._end = end[order].astype(np.int32)
        self._portion = (size / whole[end])[order]  # of the connection's flow
        # Each opening's share of its face's open area, and its centre.
        self._patch = np.column_stack([size / np.bincount(face, size)[face], centre])[order]

        # Between two faces that are the same and open only to each other, a particle needs no search.
        facing = 3 * twin + np.array([SIDE, BOTTOM, TOP])[face % 3]
        plain = (twin >= 0) & (count[face] == 1) & (count[facing] == 1)
        self._across = np.full(faces, -1, np.int32)
        self._across[face[plain]] = twin[plain]

    def _in_levels(self, area: Floats) -> list[Openings]:
        """The openings of the vertical connections."""
        links, count = self._mesh.connections, np.diff(self._start)
        vertical = np.flatnonzero(links.vertical)
        alike = vertical[count[links.first[vertical]] == count[links.second[vertical]]]
        owner, upper = spelled_out(self._start[links.first[alike]], count[links.first[alike]])
        link = alike[owner]
        lower = upper + self._start[links.second[link]] - self._start[links.first[link]]
        moved = (self._corner[upper] != self._corner[lower]).any(axis=1)
        moved |= (self._apex[links.first] != self._apex[links.second]).any(axis=1)[link]
        same = ~np.isin(link, link[moved])
        link, upper, lower = link[same], upper[same], lower[same]
        nowhere = np.zeros((len(link), 2))
        size = self._share[upper] * area[self._cell[upper]]
        found = [
            Openings(3 * upper + BOTTOM, 2 * link, size, lower, nowhere),
            Openings(3 * lower + TOP, 2 * link + 1, size, upper, nowhere),
        ]
        if len(others := np.setdiff1d(vertical, link)):
            following = np.arange(1, len(self._cell) + 1)
            following[self._start[1:] - 1] = self._start[:-1]
            triangles = np.stack([self._apex[self._cell], self._corner, self._corner[following]], axis=1)
            for batch in np.array_split(others, len(others) // BATCH + 1):
                found += self._overlaps(batch, triangles, area)
        return found

    def _overlaps(self, batch: Indices, triangles: Floats, area: Floats) -> list[Openings]:
        """The openings between cells with different fans: where each triangle overlaps the other cell."""
        links, count = self._mesh.connections.pick(batch), np.diff(self._start)
        link, upper = spelled_out(self._start[links.first], count[links.first])
        pair, lower = spelled_out(self._start[links.second[link]], count[links.second[link]])
        link, upper, moments = batch[link[pair]], upper[pair], np.empty((len(pair), 3))
        _lanes.overlap(triangles, upper.astype(np.int32), lower.astype(np.int32), moments)
        real = moments[:, 0] > 0
        link, upper, lower, moments = link[real], upper[real], lower[real], moments[real]

        found = []
        for second, (prisms, kind) in enumerate([(upper, BOTTOM), (lower, TOP)]):
            keys, opening = np.unique(link * len(triangles) + prisms, return_inverse=True)
            own, prism = np.divmod(keys, len(triangles))
            size, x, y = (np.bincount(opening, each) for each in moments.T)
            # A connection keeps its overlap however small that is, but not a sliver of it.
            whole = np.bincount(own, size)[own]
            real = size > SLIVER * np.minimum(whole, self._share[prism] * area[self._cell[prism]])
            centre, none = np.column_stack([x / size, y / size]), np.full(len(own), -1)
            columns = 3 * prism + kind, 2 * own + second, size, none, centre
            found.append(Openings(*(each[real] for each in columns)))
        return found


def _heights(sides: Sides, apex: Floats) -> Floats:
    """How far inside each side its cell's apex lies, in widths of the cell."""
    return cross(sides.tail - apex[sides.cell], sides.along) / sides.length / sides.width[sides.cell]


def _apexes(sides: Sides, centres: Floats) -> Floats:
    """Each cell's stated centre; or its centroid, where the former is not well inside all sides."""
    tail = sides.tail - centres[sides.cell]
    moments = cross(tail, sides.along)[:, None] * (2 * tail + sides.along) / 6
    centroids = centres + np.add.reduceat(moments, sides.start[:-1]) / sides.area[:, None]
    inside = np.minimum.reduceat(_heights(sides, centres), sides.start[:-1]) >= MARGIN
    return np.where(inside[:, None], centres, centroids)


def _in_sides(contacts: Contacts, spans: Indices, cuts: Indices, length: Floats) -> Openings:
    """The openings of the horizontal connections. A contact between two marks takes the piece that it lies in."""
    last = MARKS * contacts.side + MARKS - 1
    first = np.searchsorted(cuts, np.minimum(spans[..., 0], last), side="right") - 1
    count = np.maximum(np.searchsorted(cuts, spans[..., 1]) - first, 1)
    twin = np.where((count == 1).all(axis=1, keepdims=True), first[:, ::-1], -1)
    owner, prism = spelled_out(first.ravel(), count.ravel())
    end = 2 * contacts.link[owner // 2] + owner % 2
    return Openings(3 * prism + SIDE, end, length[prism], twin.ravel()[owner], np.zeros((len(prism), 2)))


def _upstream(mesh: Mesh, onward: Floats, cells: Indices) -> Indices:
    """These cells, and all from which water flows to them."""
    from scipy.sparse.csgraph import breadth_first_order

    links, root = mesh.connections, len(mesh)
    forward, back = onward > 0, onward < 0
    to = np.concatenate([links.second[forward], links.first[back], np.full(len(cells), root)])
    source = np.concatenate([links.first[forward], links.second[back], cells])
    graph = sparse.csr_matrix((np.ones(len(to)), (to, source)), shape=(root + 1, root + 1))
    return breadth_first_order(graph, root, return_predecessors=False)[1:]
