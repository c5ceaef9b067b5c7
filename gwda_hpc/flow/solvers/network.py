"""A mesh as the multigrid sees it: columns of cells, and the links within and between them."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.mesh import Mesh

BARRIER = 0.2  # a link that conducts less than this share of what both its cells do


@dataclass(frozen=True, eq=False)
class Network:
    """The cells and links of one multigrid level.

    Link k joins cell k to the one below it, or to itself at a column's foot; the lateral links follow.
    """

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
        """How freely each lateral link conducts: one, or less at a barrier, which resists far more than both cells."""
        conductivity, best = self._lateral
        return np.fmin(conductivity / (BARRIER * best.min(axis=0)), 1)


def finest(mesh: Mesh, conductance: Floats | None) -> tuple[Network, Indices, Indices]:
    """The mesh itself as a network, with the `order` and the `source` of a Hierarchy."""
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
    network = Network(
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
    column = components(cells, links.first[chained], links.second[chained])
    # A chain is solved as a tridiagonal block, so it is cut where it would hold any other connection.
    if len(cut := links.second[~chained & (column[links.first] == column[links.second])]):
        chained &= ~np.isin(links.second, cut)
        column = components(cells, links.first[chained], links.second[chained])

    count = int(column.max()) + 1
    if len(mesh.shape) == 3:
        in_plan = np.empty(count, int)
        in_plan[column] = mesh.position % prod(mesh.shape[1:])
        order = np.argsort(in_plan, kind="stable")
    else:
        graph = graph_of(count, column[links.first[~chained]], column[links.second[~chained]])
        order = csgraph.reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)[::-1]
    return np.argsort(order)[column], chained


def _layers(mesh: Mesh) -> Indices:
    """A grid without layers gets them from its sheets of horizontally connected cells, if these lie in an order."""
    if mesh.shape[0] > 1:
        return mesh.layer
    links = mesh.connections
    sheet = components(len(mesh), links.first[~links.vertical], links.second[~links.vertical])
    upper, lower = sheet[links.first[links.vertical]], sheet[links.second[links.vertical]]
    graph = graph_of(int(sheet.max()) + 1, upper, lower).tocoo()
    if (upper == lower).any() or csgraph.connected_components(graph, connection="strong")[0] < graph.shape[0]:
        return mesh.tier
    layer = np.zeros(graph.shape[0], int)
    while (layer[graph.col] <= layer[graph.row]).any():
        np.maximum.at(layer, graph.col, layer[graph.row] + 1)
    return layer[sheet]


def graph_of(nodes: int, first: Indices, second: Indices, values: Floats | None = None) -> sparse.csr_matrix:
    """The sparse matrix with `values`, or ones, at (first, second). Repeated entries add up."""
    return sparse.csr_matrix(
        (np.ones(len(first)) if values is None else values, (first, second)), shape=(nodes, nodes)
    )


def components(nodes: int, first: Indices, second: Indices) -> Indices:
    """For each node, the number of the connected part of the graph that it lies in."""
    return csgraph.connected_components(graph_of(nodes, first, second), directed=False)[1].astype(int)
