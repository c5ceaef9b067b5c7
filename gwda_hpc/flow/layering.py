"""The layers of a grid that states none, as MODFLOW's DISU."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices, Mask, blocks
from gwda_hpc.flow.outlines import surround_origin


@dataclass(frozen=True, eq=False)
class Layering:
    """Each node's layer, and which nodes lie over which. Pairs of nodes are (2, pairs), with the upper one first.

    Nodes that are connected side by side share a layer: the highest that is below all that lies over any of them.
    So a layer keeps its number where one above it pinches out or is inactive.
    """

    layer: Indices  # from 0
    stacked: Indices

    @classmethod
    def of_connections(
        cls, stacked: Indices, beside: Indices, top: Floats, bottom: Floats, outlines: Floats | None
    ) -> Self:
        """The layers that vertical and horizontal connections imply. `top` is NaN where a node is inactive."""
        layer = _layers(stacked, beside, top, bottom)
        within = beside[:, layer[beside[0]] == layer[beside[1]]]
        if outlines is not None and _groups(within, len(top)).max() > layer.max():
            # The separate pieces of a layer may lie over each other, without a connection that says so.
            both = np.hstack([stacked, _overlying(outlines, top, bottom)])
            if _depths(both, len(top)) is not None:
                return cls(_layers(both, beside, top, bottom), both)
        return cls(layer, stacked)

    @classmethod
    def of_shapes(cls, top: Floats, bottom: Floats, outlines: Floats) -> Self:
        """The layers that the cells' shapes imply, where their connections are not known."""
        stacked, touching = _overlying(outlines, top, bottom), _touching(outlines, top)
        beside = touching[:, _matching(touching, stacked, top, bottom)]
        return cls(_layers(stacked, beside, top, bottom), stacked)

    def covered(self, nodes: Indices) -> Indices:
        """The nodes that lie anywhere beneath these."""
        (upper, lower), (reached, found) = self.stacked, np.zeros((2, len(self.layer)), bool)
        reached[nodes] = True
        while len(new := lower[reached[upper] & ~found[lower]]):
            reached[new] = found[new] = True
        return np.flatnonzero(found)


def _layers(stacked: Indices, beside: Indices, top: Floats, bottom: Floats) -> Indices:
    """Each node's layer. Where sideways connections contradict the vertical ones, ever fewer of them count."""

    def trusted() -> Iterator[Indices]:
        yield beside
        yield beside[:, _matching(beside, stacked, top, bottom)]
        yield beside[:, _level(beside, top, bottom)]
        yield beside[:, :0]

    for joined in trusted():
        sheet = _groups(joined, len(top))
        if (depth := _depths(sheet[stacked], int(sheet.max()) + 1)) is not None:
            return depth[sheet]
    raise ValueError("the nodes lie over each other in a circle")


def _graph(pairs: Indices, nodes: int) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), shape=(nodes, nodes))


def _groups(pairs: Indices, nodes: int) -> Indices:
    """For each node, the number of the group that the pairs join it to."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(_graph(pairs, nodes), directed=False)[1]


def _depths(stacked: Indices, nodes: int) -> Indices | None:
    """The length of the longest chain of nodes above each; None if some node lies above itself."""
    from scipy.sparse.csgraph import connected_components

    graph = _graph(stacked, nodes).tocoo()
    if (graph.row == graph.col).any() or connected_components(graph, connection="strong")[0] < nodes:
        return None
    depth = np.zeros(nodes, int)
    while (depth[graph.col] <= depth[graph.row]).any():
        np.maximum.at(depth, graph.col, depth[graph.row] + 1)
    return depth


def _matching(pairs: Indices, stacked: Indices, top: Floats, bottom: Floats) -> Mask:
    """Whether neighbours seem to be of one layer. Stacks of as many cells match from the top down, at any dip."""
    above, below = _depths(stacked, len(top)), _depths(stacked[::-1], len(top))
    assert above is not None and below is not None  # no node lies above itself
    return np.where(np.equal(*(above + below)[pairs]), np.equal(*above[pairs]), _level(pairs, top, bottom))


def _level(pairs: Indices, top: Floats, bottom: Floats) -> Mask:
    """Whether each cell of a pair spans the elevation of the other's centre."""
    centre = (top + bottom)[pairs[::-1]] / 2
    return ((bottom[pairs] < centre) & (centre < top[pairs])).all(axis=0)


def _overlying(outlines: Floats, top: Floats, bottom: Floats) -> Indices:
    """The pairs of active cells of which one lies over the other: either's outline holds the other's middle."""
    from scipy.spatial import KDTree

    active, found = np.flatnonzero(np.isfinite(top)), []
    middles = outlines.mean(axis=1)
    tree, reach = KDTree(middles[active]), abs(outlines - middles[:, None]).max(axis=(1, 2))
    for some in (active[block] for block in blocks(len(active), 4096)):
        near = tree.query_ball_point(middles[some], reach[some], p=np.inf, return_sorted=False)
        pairs = np.array([some.repeat(list(map(len, near))), active[np.concatenate(near)]])
        upper, lower = ordered = np.where(top[pairs[0]] > top[pairs[1]], pairs, pairs[::-1])
        apart = (top[lower] + bottom[lower]) / 2 < bottom[upper]
        corners = outlines[pairs[0, apart]] - middles[pairs[1, apart], None]
        found.append(ordered[:, apart][:, surround_origin(corners)])
    return np.hstack(found)


def _touching(outlines: Floats, top: Floats) -> Indices:
    """The pairs of active cells whose outlines have a corner in common."""
    active = np.flatnonzero(np.isfinite(top))
    corner = np.unique(outlines[active] @ [1, 1j], return_inverse=True)[1].ravel()
    has = sparse.csr_matrix((np.ones(len(corner)), (active.repeat(outlines.shape[1]), corner)))
    return np.array(sparse.triu(has @ has.T, 1).nonzero())
