"""The multigrid's levels, which all members share.

Cells couple far more strongly down a column than across, and aquitards part the layers. So a level joins the columns
of the one before in fours, and keeps the layers apart, until no two columns touch.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh

# Columns are not joined across less than these shares of their strongest coupling. The first is the smaller, since
# blocks of a regular shape converge in half the iterations, and should not yield to every variation of a field.
WEAK_TYPICALLY = 0.05
WEAK_BY_SHAPE = 0.2
UNHURRIED = 16  # levels, after which no column is left alone
# A jump in conductivity by more than this can enclose cells whose error the residual shows only very faintly.
PLAIN_CONTRAST = 1e4


class Level(NamedTuple):
    """As in kernels/multigrid.h."""

    column_start: Indices
    earlier: Indices
    later: Indices
    coarse: Indices
    share_source: Indices
    share_target: Indices
    share_weight: Floats


@dataclass(frozen=True, eq=False)
class Hierarchy:
    order: Indices  # the mesh's number of each cell of the first level
    source: Indices  # for each of its links twice the connection, plus one if that runs the other way; or -1
    levels: list[Level]
    caution: float  # the share of the tolerance to which solves must go, because of such jumps

    @classmethod
    def of(cls, mesh: Mesh, conductance: Floats | None = None) -> Self:
        """A typical member's `conductance` keeps barriers and changes of material between the coarse cells."""
        network, order, source = _finest(mesh, conductance)
        levels, caution = [], float(np.clip(PLAIN_CONTRAST / network.contrast(), 1e-5, 1))
        while len(network.earlier) > len(network.column):
            level, network = _coarsened(network, hurry=len(levels) >= UNHURRIED)
            levels.append(level)
        levels.append(network.level(np.zeros(len(network.column), int), *np.empty((3, 0))))
        return cls(order.astype(np.int32), source.astype(np.int32), levels, caution)

    def bytes_needed(self, width: int, symmetric: bool) -> int:
        cells = sum(len(level.coarse) for level in self.levels)
        links = cells + sum(len(level.earlier) for level in self.levels)
        return 4 * width * ((2 - symmetric) * links + 3 * cells + 7 * len(self.order)) + 40 * links


@dataclass(frozen=True, eq=False)
class _Network:
    """One level. Link k joins cell k to the one below it, or to itself at a column's foot; lateral links follow."""

    column: Indices  # of each cell, ascending
    layer: Indices
    earlier: Indices  # of each link
    later: Indices
    strength: Floats  # (2, links): a typical member's conductance, and that of a uniform aquifer
    horizontal: Floats  # the share of the latter that is not vertical
    area: Floats  # of each column
    centre: Floats  # (2, columns); NaN where the grid has no coordinates
    block: Indices  # (2, columns): its row and column on a rectilinear grid, and otherwise zero

    @cached_property
    def _lateral(self) -> tuple[Floats, Floats]:
        """Each lateral link's conductivity, and that of the best link of each of its two cells."""
        cells = len(self.column)
        conductivity = self.strength[0, cells:] / np.maximum(self.strength[1, cells:], 1e-300)
        ends, best = np.array([self.earlier[cells:], self.later[cells:]]), np.zeros(cells)
        np.maximum.at(best, ends.ravel(), np.tile(conductivity, 2))
        return conductivity, best[ends]

    def contrast(self) -> float:
        """The largest ratio of the conductivities of two open links of one cell."""
        conductivity, best = self._lateral
        return float((best.max(axis=0)[conductivity > 0] / conductivity[conductivity > 0]).max(initial=1))

    def ease(self) -> Floats:
        """One for each lateral link, or less where it resists far more than both its cells do, as a barrier does."""
        conductivity, best = self._lateral
        return np.fmin(conductivity / (WEAK_BY_SHAPE * best.min(axis=0)), 1)

    def level(self, coarse: Indices, source: Indices, target: Indices, weight: Floats) -> Level:
        cells, start = len(self.column), np.searchsorted(self.column, np.arange(len(self.area) + 1))
        indices = start, self.earlier[cells:], self.later[cells:], coarse, source, target
        return Level._make([*(each.astype(np.int32) for each in indices), weight.astype(np.float32)])


def _finest(mesh: Mesh, conductance: Floats | None) -> tuple[_Network, Indices, Indices]:
    links, cells = mesh.connections, len(mesh)
    column, chained = _columns(mesh)
    order = np.argsort(column, kind="stable")
    place = np.empty(cells, int)
    place[order] = np.arange(cells)
    first, second = place[links.first], place[links.second]

    lateral = np.flatnonzero(~chained)
    lateral = lateral[np.argsort((np.maximum(first, second) * cells + np.minimum(first, second))[lateral])]
    connection = np.concatenate([np.full(cells, -1), lateral])
    connection[first[chained]] = np.flatnonzero(chained)
    real = np.flatnonzero(connection >= 0)
    own = connection[real]

    ends = np.tile(np.arange(len(connection)), (2, 1))
    ends[:, real] = np.minimum(first, second)[own], np.maximum(first, second)[own]
    height = np.where(links.vertical, 1, (mesh.thickness[links.first] + mesh.thickness[links.second]) / 2)
    uniform = links.width * height / (links.first_length + links.second_length)
    strength, horizontal = np.zeros((2, len(connection))), np.zeros(len(connection))
    strength[:, real] = np.nan_to_num(uniform if conductance is None else conductance)[own], uniform[own]
    horizontal[real] = ~links.vertical[own]
    source = np.full(len(connection), -1)
    source[real] = 2 * own + (first > second)[own]

    tops = order[np.flatnonzero(np.diff(column[order], prepend=-1))]
    block = np.unravel_index(mesh.position[tops], mesh.shape)[1:] if len(mesh.shape) == 3 else 0
    network = _Network(
        column[order], _layers(mesh)[order], ends[0], ends[1], strength, horizontal, mesh.area[tops],
        np.array([mesh.x[tops], mesh.y[tops]]), np.broadcast_to(block, (2, len(tops))),
    )  # fmt: skip
    return network, order, source


def _columns(mesh: Mesh) -> tuple[Indices, Mask]:
    """Each cell's unbranched vertical chain, numbered so that neighbours are near; and the connections in them."""
    links, cells = mesh.connections, len(mesh)
    vertical, chained = np.flatnonzero(links.vertical), links.vertical.copy()
    for end in links.first[vertical], links.second[vertical]:
        chosen = np.empty(cells, int)
        chosen[end] = vertical
        chained[vertical] &= chosen[end] == vertical
    column = _components(cells, links.first[chained], links.second[chained])
    # A chain is solved as a tridiagonal block, so it is cut where it would hold any other connection.
    if len(cut := links.second[~chained & (column[links.first] == column[links.second])]):
        chained &= ~np.isin(links.second, cut)
        column = _components(cells, links.first[chained], links.second[chained])

    count = int(column.max()) + 1
    if len(mesh.shape) == 3:
        in_plan = np.empty(count, int)
        in_plan[column] = mesh.position % prod(mesh.shape[1:])
        order = np.argsort(in_plan, kind="stable")
    else:
        graph = _graph(count, column[links.first[~chained]], column[links.second[~chained]])
        order = csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)[::-1]
    return np.argsort(order)[column], chained


def _layers(mesh: Mesh) -> Indices:
    """A grid without layers gets them from its sheets of horizontally connected cells, if these lie in an order."""
    if mesh.shape[0] > 1:
        return mesh.layer
    links = mesh.connections
    sheet = _components(len(mesh), links.first[~links.vertical], links.second[~links.vertical])
    upper, lower = sheet[links.first[links.vertical]], sheet[links.second[links.vertical]]
    graph = _graph(int(sheet.max()) + 1, upper, lower).tocoo()
    if (upper == lower).any() or csgraph.connected_components(graph, connection="strong")[0] < graph.shape[0]:
        return mesh.tier
    layer = np.zeros(graph.shape[0], int)
    while (layer[graph.col] <= layer[graph.row]).any():
        np.maximum.at(layer, graph.col, layer[graph.row] + 1)
    return layer[sheet]


def _coarsened(fine: _Network, hurry: bool) -> tuple[Level, _Network]:
    """This level with its way to the next, and the next."""
    group = _groups(fine, hurry)
    area, centre = _joined(fine, group)
    layers = int(fine.layer.max()) + 1
    keys, cell = np.unique(group[fine.column] * layers + fine.layer, return_inverse=True)
    column, cells = keys // layers, len(keys)

    first, second = cell[fine.earlier], cell[fine.later]
    low, high, within = np.minimum(first, second), np.maximum(first, second), column[first] == column[second]
    pairs, link = np.unique((high * cells + low)[~within], return_inverse=True)
    # A link that passes a layer by, at a pinch-out, becomes so many in series.
    steps = np.where(within, high - low, 1)
    start, weight = low.copy(), steps.astype(float)
    start[~within] = cells + link
    weight[~within] = _shortening(fine, np.flatnonzero(~within), centre[:, group])
    source = np.repeat(np.arange(len(steps)), steps)
    target = np.repeat(start - np.cumsum(steps) + steps, steps) + np.arange(len(source))

    def summed(values: Floats) -> Floats:
        return np.bincount(target, (values * weight)[source], cells + len(pairs)).astype(float)

    strength = np.array([summed(each) for each in fine.strength])
    block = np.zeros((2, len(area)), int)
    block[:, group] = fine.block // 2
    coarse = _Network(
        column,
        keys % layers,
        np.concatenate([np.arange(cells), pairs % cells]),
        np.concatenate([np.arange(cells) + (np.diff(column, append=-1) == 0), pairs // cells]),
        strength,
        summed(fine.horizontal * fine.strength[1]) / np.maximum(strength[1], 1e-300),
        area,
        centre,
        block,
    )
    return fine.level(cell, source, 2 * target + (first > second)[source], weight[source]), coarse


def _groups(network: _Network, hurry: bool) -> Indices:
    """Each column's group: a pair of pairs, or fewer where no partner is left."""
    cells, block = len(network.column), network.block // 2
    first, second = network.column[network.earlier[cells:]], network.column[network.later[cells:]]
    typical, uniform = network.strength[:, cells:]
    # One complex sum takes both strengths from the cells' links to the columns'.
    graph = _graph(len(network.area), first, second, typical + 1j * (uniform + 1e-300))
    graph += graph.T
    pair = _paired(graph, block)

    links, count = graph.tocoo(), int(pair.max()) + 1
    between = pair[links.row] != pair[links.col]
    pairs = _graph(count, pair[links.row[between]], pair[links.col[between]], links.data[between])
    inner = np.bincount(pair[links.row[~between]], links.data.real[~between] / 2, count)
    group = _paired(pairs, block[:, np.unique(pair, return_index=True)[1]], inner)[pair]

    linked = np.diff(graph.indptr) > 0
    left_alone = linked & (np.bincount(group)[group] == 1)
    if hurry or left_alone.sum() > 0.8 * linked.sum():  # as around a cell with very many neighbours
        joining = left_alone[links.row]
        _, chosen = np.unique(links.row[joining], return_index=True)
        ends = (group[each[joining][chosen]] for each in (links.row, links.col))
        return _components(int(group.max()) + 1, *ends)[group]
    return group


def _paired(graph: sparse.csr_matrix, block: Indices, inner: Floats | None = None) -> Indices:
    """Of the neighbours that a typical member couples strongly, each node takes the one that is best in shape.

    `inner` is the coupling inside nodes that are pairs already. An enclosed pair must be seen alone on some level.
    """
    nodes, neighbour = graph.shape[0], graph.indices
    node, strong = np.repeat(np.arange(nodes), np.diff(graph.indptr)), np.ones(graph.nnz, bool)
    for strength, weak in (graph.data.real, WEAK_TYPICALLY), (graph.data.imag, WEAK_BY_SHAPE):
        np.maximum.at(strongest := np.zeros(nodes), node, strength * strong)
        strong &= strength >= weak * strongest[node]
    if inner is not None:
        strong &= graph.data.real >= WEAK_TYPICALLY * inner[node]
        # Four in a row, as in a cross-section or among stretched cells, are too long a step.
        branches = np.bincount(node, strong, nodes) > 2
        strong &= branches[node] | branches[neighbour]
    # On a rectilinear grid, a node leaves its block of two by two only if nothing holds it there.
    inside = (block[:, node] == block[:, neighbour]).all(axis=0)
    held = np.bincount(node, strong & inside, nodes) > 0
    strong &= inside | ~(held[node] | held[neighbour])
    group = np.empty(nodes, np.int32)
    _lanes.pair(graph.indptr.astype(np.int32), neighbour.astype(np.int32), graph.data.imag * strong, group)
    return group.astype(int)


def _joined(fine: _Network, group: Indices) -> tuple[Floats, Floats]:
    """The groups' areas and centres."""
    area = np.bincount(group, fine.area).astype(float)
    return area, np.array([np.bincount(group, fine.area * axis) / area for axis in fine.centre])


@np.errstate(divide="ignore", invalid="ignore")
def _shortening(fine: _Network, links: Indices, coarse_centre: Floats) -> Floats:
    """The share of the way between two coarse centres that each link spans: a half, for blocks of two by two.

    With this weight, a uniform gradient drives the same flow on both levels.
    """
    first, second = fine.column[fine.earlier[links]], fine.column[fine.later[links]]
    own, whole = (centre.take(second, 1) - centre.take(first, 1) for centre in (fine.centre, coarse_centre))
    share = np.nan_to_num((own * whole).sum(axis=0) / (whole * whole).sum(axis=0), nan=0.5).clip(0.2, 1)
    # The longer way adds little to the resistance of a barrier.
    return 1 / (1 + (1 / share - 1) * fine.horizontal[links] * fine.ease()[links - len(fine.column)])


def _graph(nodes: int, first: Indices, second: Indices, values: Floats | None = None) -> sparse.csr_matrix:
    return sparse.csr_matrix(
        (np.ones(len(first)) if values is None else values, (first, second)), shape=(nodes, nodes)
    )


def _components(nodes: int, first: Indices, second: Indices) -> Indices:
    return csgraph.connected_components(_graph(nodes, first, second), directed=False)[1].astype(int)
