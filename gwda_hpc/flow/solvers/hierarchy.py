"""The multigrid's levels, which all members share.

Cells couple far more strongly down a column than across, and aquitards part the layers. So a level joins the columns
of the one before in fours, and keeps the layers apart, until no two columns touch.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.solvers.network import Network, components, finest, graph_of

# Columns are not joined across less than these shares of their strongest coupling. The first is the smaller, since
# blocks of a regular shape converge in half the iterations, and should not yield to every variation of a field.
WEAK_TYPICALLY = 0.05
WEAK_BY_SHAPE = 0.2
UNHURRIED = 16  # levels, after which no column is left alone
# A jump in conductivity by more than this can enclose cells whose error the residual shows only very faintly.
PLAIN_CONTRAST = 1e4


class Level(NamedTuple):
    """The index arrays of one level, and its map to the next. kernels/multigrid.h describes their layout."""

    column_start: Indices
    earlier: Indices
    later: Indices
    coarse: Indices
    share_source: Indices
    share_target: Indices
    share_weight: Floats


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The levels of a mesh, finest first, and how the finest maps to the mesh's cells and connections."""

    order: Indices  # the mesh's number of each cell of the first level
    source: Indices  # for each of its links twice the connection, plus one if that runs the other way; or -1
    levels: list[Level]
    caution: float  # the share of the tolerance to which solves must go, because of jumps in conductivity

    @classmethod
    def of(cls, mesh: Mesh, conductance: Floats | None = None) -> Self:
        """Build the levels of a mesh.

        A typical member's `conductance` keeps barriers and changes of material between the coarse cells.
        """
        network, order, source = finest(mesh, conductance)
        levels, caution = list[Level](), float(np.clip(PLAIN_CONTRAST / network.contrast(), 1e-5, 1))
        while len(network.earlier) > len(network.column):
            level, network = _coarsened(network, hurry=len(levels) >= UNHURRIED)
            levels.append(level)
        levels.append(_level(network, np.zeros(len(network.column), int), *np.empty((3, 0))))
        return cls(order.astype(np.int32), source.astype(np.int32), levels, caution)

    def bytes_needed(self, width: int, symmetric: bool) -> int:
        cells = sum(len(level.coarse) for level in self.levels)
        links = cells + sum(len(level.earlier) for level in self.levels)
        return 4 * width * ((2 - symmetric) * links + 3 * cells + 7 * len(self.order)) + 40 * links


def _level(network: Network, coarse: Indices, source: Indices, target: Indices, weight: Floats) -> Level:
    cells, start = len(network.column), np.searchsorted(network.column, np.arange(len(network.area) + 1))
    indices = start, network.earlier[cells:], network.later[cells:], coarse, source, target
    return Level._make([*(each.astype(np.int32) for each in indices), weight.astype(np.float32)])


def _coarsened(fine: Network, hurry: bool) -> tuple[Level, Network]:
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
    coarse = Network(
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
    return _level(fine, cell, source, 2 * target + (first > second)[source], weight[source]), coarse


def _groups(network: Network, hurry: bool) -> Indices:
    """Each column's group: a pair of pairs, or fewer where no partner is left."""
    cells, block = len(network.column), network.block // 2
    first, second = network.column[network.earlier[cells:]], network.column[network.later[cells:]]
    typical, uniform = network.strength[:, cells:]
    # One complex sum takes both strengths from the cells' links to the columns'.
    graph = graph_of(len(network.area), first, second, typical + 1j * (uniform + 1e-300))
    graph += graph.T
    pair = _paired(graph, block)

    links, count = graph.tocoo(), int(pair.max()) + 1
    between = pair[links.row] != pair[links.col]
    pairs = graph_of(count, pair[links.row[between]], pair[links.col[between]], links.data[between])
    inner = np.bincount(pair[links.row[~between]], links.data.real[~between], count) / 2
    group = _paired(pairs, block[:, np.unique(pair, return_index=True)[1]], inner)[pair]

    linked = np.diff(graph.indptr) > 0
    left_alone = linked & (np.bincount(group)[group] == 1)
    if hurry or left_alone.sum() > 0.8 * linked.sum():  # as around a cell with very many neighbours
        joining = left_alone[links.row]
        _, chosen = np.unique(links.row[joining], return_index=True)
        ends = (group[each[joining][chosen]] for each in (links.row, links.col))
        return components(int(group.max()) + 1, *ends)[group]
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


def _joined(fine: Network, group: Indices) -> tuple[Floats, Floats]:
    """The groups' areas and centres."""
    area = np.bincount(group, fine.area).astype(float)
    return area, np.array([np.bincount(group, fine.area * axis) / area for axis in fine.centre])


@np.errstate(divide="ignore", invalid="ignore")
def _shortening(fine: Network, links: Indices, coarse_centre: Floats) -> Floats:
    """The share of the way between two coarse centres that each link spans: a half, for blocks of two by two.

    With this weight, a uniform gradient drives the same flow on both levels.
    """
    first, second = fine.column[fine.earlier[links]], fine.column[fine.later[links]]
    own, whole = (centre.take(second, 1) - centre.take(first, 1) for centre in (fine.centre, coarse_centre))
    share = np.nan_to_num((own * whole).sum(axis=0) / (whole * whole).sum(axis=0), nan=0.5).clip(0.2, 1)
    # The longer way adds little to the resistance of a barrier.
    return 1 / (1 + (1 / share - 1) * fine.horizontal[links] * fine.ease()[links - len(fine.column)])
