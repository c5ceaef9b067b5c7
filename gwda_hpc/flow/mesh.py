"""The graph of cells and connections on which all flow is computed."""

from dataclasses import dataclass, fields
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.layering import Layering


@dataclass(frozen=True, eq=False)
class Connections:
    """The faces between cells, each listed once. `first` is the lower number, and so the upper cell."""

    first: Indices
    second: Indices
    first_length: Floats  # from the cell's centre to the face
    second_length: Floats
    width: Floats  # of a horizontal connection; the plan area of a vertical one
    vertical: Mask
    direction: Floats  # of the face's normal, in radians anticlockwise from the grid's x axis
    staggered: Mask  # horizontal, and open only where the two cells overlap

    def pick(self, which: Indices | Mask) -> "Connections":
        return Connections(*(getattr(self, field.name)[which] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.first)


@dataclass(frozen=True, eq=False)
class Mesh:
    """The active cells and their connections. `shape` and `position` place them in the arrays that users see."""

    shape: tuple[int, ...]  # layer first
    position: Indices  # flat index into `shape`, ascending
    x: Floats
    y: Floats
    top: Floats
    bottom: Floats
    area: Floats
    connections: Connections
    layering: Layering | None = None  # of a DISU grid, whose `shape` has all its nodes in one layer

    def __len__(self) -> int:
        return len(self.position)

    @cached_property
    def thickness(self) -> Floats:
        return self.top - self.bottom

    @cached_property
    def volume(self) -> Floats:
        return self.area * self.thickness

    @cached_property
    def layer(self) -> Indices:
        """Each cell's layer, from 0: the one that users name, and that maps and messages show."""
        return self.layering.layer[self.position] if self.layering else self.position // prod(self.shape[1:])

    @cached_property
    def layer_count(self) -> int:
        return int(self.layering.layer.max()) + 1 if self.layering else self.shape[0]

    @property
    def has_implied_layers(self) -> bool:
        """Whether it has more layers than its arrays do."""
        return self.layer_count > self.shape[0]

    @cached_property
    def centres(self) -> Floats:
        return np.column_stack([self.x, self.y, (self.top + self.bottom) / 2])

    @cached_property
    def cell_at(self) -> Indices:
        """The cell at each place of `shape`; -1 where inactive."""
        cells = np.full(self.shape, -1)
        cells.flat[self.position] = np.arange(len(self))
        return cells

    @cached_property
    def incidence(self) -> sparse.csr_matrix:
        """The incidence matrix, (cells, connections): +1 at a connection's first cell and -1 at its second."""
        links = self.connections
        columns = np.tile(np.arange(len(links)), 2)
        rows = np.concatenate([links.first, links.second])
        signs = np.repeat([1.0, -1.0], len(links))
        return sparse.csr_matrix((signs, (rows, columns)), shape=(len(self), len(links)))

    @cached_property
    def ends(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """Two matrices, (cells, connections), with a one at each connection's first cell and at its second."""
        return self.incidence.maximum(0), (-self.incidence).maximum(0)

    @cached_property
    def below(self) -> Indices:
        """The first cell that is connected beneath each; -1 where there is none."""
        links, below = self.connections, np.full(len(self), -1)
        below[links.first[links.vertical][::-1]] = links.second[links.vertical][::-1]
        return below

    @cached_property
    def column(self) -> Indices:
        """For each cell, the number of the stack of vertically connected cells that it lies in."""
        from scipy.sparse.csgraph import connected_components

        vertical = self.incidence[:, self.connections.vertical]
        return connected_components(vertical @ vertical.T, directed=False)[1]

    @cached_property
    def tier(self) -> Indices:
        """For the solver: each cell's layer in `shape` or, if that has only one, how many cells lie above it."""
        if self.shape[0] > 1:
            return self.layer
        links, tier = self.connections.pick(self.connections.vertical), np.zeros(len(self), int)
        while (tier[links.second] <= tier[links.first]).any():
            np.maximum.at(tier, links.second, tier[links.first] + 1)
        return tier

    @cached_property
    def base(self) -> Floats:
        """The bottom of each cell's column."""
        lowest = np.full(self.column.max() + 1, np.inf)
        np.minimum.at(lowest, self.column, self.bottom)
        return lowest[self.column]

    def joining(self, one: Indices, other: Indices) -> Indices:
        """The connection between each pair of cells; -1 where there is none."""
        links, wanted = self.connections, np.minimum(one, other) * len(self) + np.maximum(one, other)
        keys = np.append(links.first * len(self) + links.second, len(self) ** 2)
        found = np.searchsorted(keys, wanted)
        return np.where(keys[found] == wanted, found, -1)

    def touching(self, cells: Indices) -> Indices:
        """The connections of these cells. Remembers the last answer, which is nearly always the next."""
        if (key := cells.tobytes()) not in self._touching:
            self._touching.clear()
            self._touching[key] = np.unique(self.incidence[cells].indices).astype(int)
        return self._touching[key]

    @cached_property
    def _touching(self) -> dict[bytes, Indices]:
        return {}

    @cached_property
    def parts(self) -> Indices:
        """For each cell, the number of the connected part of the mesh that it lies in."""
        from scipy.sparse.csgraph import connected_components

        links = self.connections
        graph = sparse.coo_matrix((np.ones(len(links)), (links.first, links.second)), shape=(len(self),) * 2)
        return connected_components(graph, directed=False)[1]

    def uppermost(self, cells: Indices) -> Indices:
        """Those of `cells`, which must ascend, that have none of the others above them."""
        if self.layering:
            return cells[~np.isin(nodes := self.position[cells], self.layering.covered(nodes))]
        stack = self.position % prod(self.shape[1:]) if self.shape[0] > 1 else self.column
        _, first = np.unique(stack[cells], return_index=True)
        return cells[np.sort(first)]

    def expand(self, values: Floats, cells: Indices | slice = slice(None)) -> Floats:
        """Spread values, (..., cells), over the whole grid, (..., *shape), with NaN everywhere else."""
        leading = values.shape[:-1]
        full = np.full((*leading, prod(self.shape)), np.nan)
        full[..., self.position[cells]] = values
        return full.reshape(*leading, *self.shape)

    def describe(self, cell: int) -> str:
        """A cell's address as users count, from 1."""
        return describe_place(np.unravel_index(self.position[cell], self.shape), self.layering)


def describe_place(place: "tuple[np.intp, ...] | Indices", layering: Layering | None) -> str:
    """An index into the grid as users write it, from 1: "layer 1, row 2, column 3"."""
    if layering:
        node = place[1]
        return (
            f"layer {layering.layer[node] + 1}, cell {node + 1}"
            if 0 <= node < len(layering.layer)
            else f"cell {node + 1}"
        )
    names = ("layer", "row", "column") if len(place) == 3 else ("layer", "cell")
    return ", ".join(f"{name} {index + 1}" for name, index in zip(names, place, strict=True))
