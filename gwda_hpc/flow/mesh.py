"""The graph of cells and connections on which all flow is computed."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import sparse

from gwda_hpc.arrays import Floats, Indices, Mask


@dataclass(frozen=True, eq=False)
class Connections:
    """The faces between cells, each listed once. In a vertical one, `first` is the upper cell."""

    first: Indices
    second: Indices
    first_length: Floats  # from the cell's centre to the face
    second_length: Floats
    width: Floats  # of a horizontal connection; the plan area of a vertical one
    vertical: Mask
    northness: Floats  # squared y component of the face's normal

    def __len__(self) -> int:
        return len(self.first)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Active cells only. `shape` and `position` say where they lie in the arrays that users see."""

    shape: tuple[int, ...]  # layer first
    position: Indices  # flat index into `shape`, ascending
    x: Floats
    y: Floats
    top: Floats
    bottom: Floats
    area: Floats
    connections: Connections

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
        return self.position // prod(self.shape[1:])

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
        """(cells, connections): +1 at a connection's first cell and -1 at its second."""
        links = self.connections
        columns = np.tile(np.arange(len(links)), 2)
        rows = np.concatenate([links.first, links.second])
        signs = np.repeat([1.0, -1.0], len(links))
        return sparse.csr_matrix((signs, (rows, columns)), shape=(len(self), len(links)))

    @cached_property
    def resistance(self) -> sparse.csr_matrix:
        """(connections, 3 cells): from the cells' 1/Kx, 1/Ky and 1/Kz to each connection's resistance."""
        links = self.connections
        along_axis = np.array([(1 - links.northness) * ~links.vertical, links.northness, links.vertical])
        rows, columns, values = [], [], []
        for cells, length in (links.first, links.first_length), (links.second, links.second_length):
            face = links.width * np.where(links.vertical, 1, self.thickness[cells])
            for axis, share in enumerate(along_axis):
                rows.append(acting := np.flatnonzero(share))
                columns.append(axis * len(self) + cells[acting])
                values.append((share * length / face)[acting])
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_matrix(entries, shape=(len(links), 3 * len(self)))

    def laplacian(self) -> sparse.csr_matrix:
        """The graph's Laplacian with unit weights: the pattern of every flow matrix."""
        return self.incidence @ self.incidence.T

    @cached_property
    def parts(self) -> Indices:
        """For each cell, the number of the connected part of the mesh that it lies in."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.laplacian(), directed=False)[1]

    def uppermost(self, cells: Indices) -> Indices:
        """Of ascending `cells`, the highest in each vertical stack."""
        _, first = np.unique(self.position[cells] % prod(self.shape[1:]), return_index=True)
        return cells[np.sort(first)]

    def expand(self, values: Floats, cells: Indices | slice = slice(None)) -> Floats:
        """(..., cells) as (..., *shape), with NaN everywhere else."""
        leading = values.shape[:-1]
        full = np.full((*leading, prod(self.shape)), np.nan)
        full[..., self.position[cells]] = values
        return full.reshape(*leading, *self.shape)

    def describe(self, cell: int) -> str:
        """A cell's address as users count, from 1."""
        return describe_place(np.unravel_index(self.position[cell], self.shape))


def describe_place(place: "tuple[np.intp, ...] | Indices") -> str:
    names = ("layer", "row", "column") if len(place) == 3 else ("layer", "cell")
    return ", ".join(f"{name} {index + 1}" for name, index in zip(names, place, strict=True))
