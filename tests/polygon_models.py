"""Steady MODFLOW 6 models on polygons, as text. A plan is an array of Shapely polygons."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import Delaunay, Voronoi

from modflow_text import block, npf, periods, write


def rectangles(x, y):
    """Between these edges, numbered as the cells of a DIS grid."""
    (west, north), (east, south) = np.meshgrid(x[:-1], y[:0:-1]), np.meshgrid(x[1:], y[-2::-1])
    return shapely.box(west, south, east, north).ravel()


def squares(width, height, cell):
    return rectangles(np.arange(0, width + 1, cell), np.arange(0, height + 1, cell))


def quartered(plan, region):
    """With the squares whose centres lie in a region cut in four. Their neighbours gain no vertices."""
    cut = shapely.contains(region, shapely.centroid(plan))
    parts = [
        rectangles(np.linspace(west, east, 3), np.linspace(south, north, 3))
        for west, south, east, north in shapely.bounds(plan[cut])
    ]
    return np.concatenate([plan[~cut], *parts])


def with_hanging_vertices(plan):
    """With the vertices of each polygon's neighbours added to its sides, as DISV needs."""
    points = shapely.multipoints(np.unique(shapely.get_coordinates(plan), axis=0))
    return shapely.snap(plan, shapely.intersection(plan, points), 1e-6)


def scattered(width, height, cell, seed=0):
    """Points near the centres of squares."""
    points = shapely.get_coordinates(shapely.centroid(squares(width, height, cell)))
    return points + np.random.default_rng(seed).uniform(-0.35, 0.35, points.shape) * cell


def voronoi(points, width, height):
    """The Voronoi cells of points in a rectangle."""
    mirrored = [
        points * sign + shift
        for sign, shift in (([-1, 1], 0), ([1, -1], 0), ([-1, 1], [2 * width, 0]), ([1, -1], [0, 2 * height]))
    ]
    diagram = Voronoi(np.vstack([points, *mirrored]))
    rings = (diagram.vertices[diagram.regions[each]] for each in diagram.point_region[: len(points)])
    return shapely.convex_hull([shapely.multipoints(ring.round(6)) for ring in rings])


def triangles(width, height, cell):
    x, y = np.meshgrid(np.arange(0.0, width + 1, cell), np.arange(0.0, height + 1, cell))
    x[1::2, 1:-1] += 0.4 * cell
    points = np.column_stack([x.ravel(), y.ravel()])
    return shapely.polygons(points[Delaunay(points).simplices])


def rows(*columns):
    return [" ".join(map(str, row)) for row in zip(*columns, strict=True)]


def array(name, values):
    return f"{name}\nINTERNAL\n" + "\n".join(map(str, np.ravel(values).tolist()))


@dataclass
class Model:
    """Layers of polygons. Cells count through all layers, from 0."""

    plans: list
    surfaces: list  # the top, and each layer's bottom
    centres: np.ndarray | None = None  # of all cells; by default their centroids
    spans: list | None = None  # each plan's top and bottom, where plans of a DISU grid lie side by side
    options: str = ""
    idomain: np.ndarray | None = None

    def __post_init__(self):
        self.cells = np.concatenate(self.plans)
        self.layer = np.repeat(np.arange(len(self.plans)), [len(plan) for plan in self.plans])
        self.top, self.bottom = np.array(self.spans or list(pairwise(self.surfaces)))[self.layer].T
        self.area = shapely.area(self.cells)
        if self.centres is None:
            self.centres = shapely.get_coordinates(shapely.centroid(self.cells))

    def at(self, x, y, layer=0):
        return np.flatnonzero(shapely.intersects_xy(self.cells, x, y) & (self.layer == layer))[0]

    def along(self, x):
        """The cells with a side on a line from south to north, and the length of that side."""
        length = shapely.length(shapely.intersection(self.cells, shapely.LineString([(x, -1e6), (x, 1e6)])))
        return np.flatnonzero(length), length[length > 0]

    def _outlines(self, count):
        points, owner = shapely.get_coordinates(shapely.normalize(self.cells[:count]), return_index=True)
        vertices, number = np.unique(points, axis=0, return_inverse=True)
        rings = np.split(number.ravel() + 1, np.flatnonzero(np.diff(owner)) + 1)
        listed = [" ".join(map(str, [len(ring) - 1, *ring[:-1]])) for ring in rings]
        return len(vertices), block("VERTICES", *rows(range(1, len(vertices) + 1), *vertices.T)) + block(
            "CELL2D", *rows(range(1, count + 1), *self.centres[:count].T, listed)
        )

    def _idomain(self):
        return "" if self.idomain is None else array("IDOMAIN", self.idomain)

    def dis(self):
        x, y = (np.unique(each) for each in shapely.get_coordinates(self.cells).T)
        sizes = block("DIMENSIONS", f"NLAY {len(self.plans)}", f"NROW {len(y) - 1}", f"NCOL {len(x) - 1}")
        self._shape = len(self.plans), len(y) - 1, len(x) - 1
        return sizes + self._layers(array("DELR", np.diff(x)), array("DELC", np.diff(y)[::-1]))

    def _layers(self, *more):
        bottoms = (f"CONSTANT {each}" for each in self.surfaces[1:])
        idomain = [] if self.idomain is None else self.idomain.reshape(len(self.plans), -1)
        domain = ["IDOMAIN LAYERED"] * bool(len(idomain)) + [array("", each) for each in idomain]
        return block(
            "GRIDDATA", *more, f"TOP\nCONSTANT {self.surfaces[0]}", "BOTM LAYERED", *bottoms, *domain
        )

    def disv(self):
        self._shape = layers, count = len(self.plans), len(self.plans[0])
        vertices, outlines = self._outlines(count)
        return (
            block("DIMENSIONS", f"NLAY {layers}", f"NCPL {count}", f"NVERT {vertices}")
            + self._layers()
            + outlines
        )

    def links(self):
        """DISU's connections: two cells, IHC, the two values of CL12, and HWVA."""
        own, other = shapely.STRtree(self.cells).query(self.cells, "intersects")
        level = self.bottom[own] == self.top[other]
        height = np.minimum(self.top[own], self.top[other]) - np.maximum(self.bottom[own], self.bottom[other])
        own, other, level = (each[(own < other) & (level | (height > 0))] for each in (own, other, level))
        shared = shapely.intersection(self.cells[own], self.cells[other])
        width = np.where(level, shapely.area(shared), shapely.length(shared))
        own, other, level, shared, width = (each[width > 1e-6] for each in (own, other, level, shared, width))
        ends = np.array([own, other])
        lengths = (self.top - self.bottom)[ends] / 2
        points, owner = shapely.get_coordinates(shared[~level], return_index=True)
        a, b = (points[np.unique(owner, return_index=True)[1] + step] for step in (0, 1))
        normal = (a - b)[:, ::-1] * [1, -1] / np.hypot(*(a - b).T)[:, None]
        lengths[:, ~level] = abs(((self.centres[ends[:, ~level]] - a) * normal).sum(axis=2))
        kind = np.where(level, 0, 1 + (self.layer[own] != self.layer[other]))
        return list(zip(own, other, kind, *lengths, width, strict=True))

    def disu(self, links=None, vertices=True):
        self._shape = (count := len(self.cells),)
        entries = [(cell, cell, 0, 0, 0) for cell in range(count)]
        for first, second, kind, near, far, size in links or self.links():
            entries += (first, second, kind, near, size), (second, first, kind, far, size)
        own, other, ihc, length, width = zip(
            *sorted(entries, key=lambda e: (e[0], e[0] != e[1], e[1])), strict=True
        )
        points, outlines = self._outlines(count) if vertices else (0, "")
        connections = {
            "IAC": np.bincount(own),
            "JA": np.add(other, 1),
            "IHC": ihc,
            "CL12": length,
            "HWVA": width,
        }
        return (
            block("DIMENSIONS", f"NODES {count}", f"NJA {len(own)}", f"NVERT {points}" * vertices)
            + block(
                "GRIDDATA",
                *map(array, ("TOP", "BOT", "AREA"), (self.top, self.bottom, self.area)),
                self._idomain(),
            )
            + block("CONNECTIONDATA", *map(array, connections, connections.values()))
            + outlines
        )

    def write(self, folder, kind, grid=None, convertible=0, **stresses):
        """Write the model on a kind of grid, and return its case. A stress is cells and their values."""
        files = {"dis": None, kind: block("OPTIONS", self.options) + (grid or getattr(self, kind)())}
        for name, (cells, *values) in stresses.items():
            place = np.array(np.unravel_index(cells, self._shape)) + 1
            lines = rows(*place, *(np.broadcast_to(each, len(cells)) for each in values))
            files[name] = block("DIMENSIONS", f"MAXBOUND {len(cells)}") + periods("\n".join(lines))
        tdis = block("DIMENSIONS", "NPER 1") + block("PERIODDATA", "1 1 1")
        case = write(folder, tdis=tdis, npf=npf("K\nCONSTANT 10", kind=convertible), **files)
        return case | {"ensemble": {"members": 2}}
