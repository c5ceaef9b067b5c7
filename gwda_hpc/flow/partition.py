"""One rank's part of a member that several solve: its own columns, and a rim of their neighbours."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Adjustment, Barriers, BoundaryFactors, Properties
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.model import FlowModel

Kind = TypeVar("Kind", Boundary, FixedHead)


def owners(mesh: Mesh, parts: int) -> Indices:
    """Each cell's part, by recursive bisection across the longer side. Columns stay whole."""
    _, first, size = np.unique(mesh.column, return_index=True, return_counts=True)
    if len(first) < parts:
        raise InputError(f"parallel.ranks_per_member: the grid has only {len(first)} columns of cells")
    places, owner = np.nan_to_num([mesh.x[first], mesh.y[first]]), np.empty(len(first), int)

    def bisect(columns: Indices, low: int, count: int) -> None:
        if count == 1:
            owner[columns] = low
            return
        longer = np.argmax([len(np.unique(axis)) for axis in places[:, columns]])
        columns, half = columns[np.argsort(places[longer, columns], kind="stable")], count // 2
        cut = np.searchsorted(np.cumsum(size[columns]), size[columns].sum() * half / count) + 1
        cut = np.clip(cut, half, len(columns) - (count - half))
        bisect(columns[:cut], low, half)
        bisect(columns[cut:], low + half, count - half)

    bisect(np.arange(len(first)), 0, parts)
    return owner[mesh.column]


@dataclass(frozen=True, eq=False)
class Part:
    """The cells, connections and boundary entries of the whole model that one rank holds."""

    cells: Indices  # ascending numbers in the whole mesh
    links: Mask  # of the whole mesh's connections
    entries: dict[str, Indices]  # of each boundary

    @classmethod
    def of(cls, model: FlowModel, owned: Mask) -> "Part":
        """The part made of the `owned` cells and their neighbours."""
        links, present = model.mesh.connections, owned.copy()
        touching = owned[links.first] | owned[links.second]
        present[links.first[touching]] = present[links.second[touching]] = True
        # The rim's balance is never used, so only its fixed heads matter.
        entries: dict[str, Indices] = {
            each.name: np.flatnonzero(owned[each.cells]) for each in model.boundaries
        }
        entries |= {each.name: np.flatnonzero(present[each.cells]) for each in model.fixed_heads}
        return cls(np.flatnonzero(present), touching, entries)

    @classmethod
    def along(cls, model: FlowModel, links: Mask) -> "Part":
        """The part with these connections, the cells that their flows depend on, and no boundaries."""
        ends, ghosts = model.mesh.connections, model.aquifer.ghost_nodes
        others = ghosts.contributors[links[ghosts.connections]].ravel() if ghosts else np.empty(0, int)
        cells = np.unique(np.concatenate([ends.first[links], ends.second[links], others]))
        return cls(cells, links, dict.fromkeys(model.terms, cells[:0]))

    def model(self, whole: FlowModel) -> FlowModel:
        """The flow model of this part alone, with its cells numbered from 0."""
        links = whole.mesh.connections.pick(self.links)
        links = replace(
            links,
            first=np.searchsorted(self.cells, links.first),
            second=np.searchsorted(self.cells, links.second),
        )
        aquifer = _picked(whole.aquifer, self.cells)
        if soil := aquifer.soil:
            aquifer = replace(aquifer, soil=_picked(soil, self.cells))
        if barriers := aquifer.barriers:
            kept = self.links[barriers.connections]
            aquifer = replace(
                aquifer,
                barriers=Barriers(
                    np.cumsum(self.links)[barriers.connections[kept]] - 1, barriers.leakance[kept]
                ),
            )
        if ghosts := aquifer.ghost_nodes:
            aquifer = replace(aquifer, ghost_nodes=ghosts.pick(self.links, self.cells))
        return FlowModel(
            replace(_picked(whole.mesh, self.cells), connections=links),
            aquifer,
            [self._boundary(each) for each in whole.boundaries if len(self.entries[each.name])],
            [self._boundary(each) for each in whole.fixed_heads if len(self.entries[each.name])],
            whole.initial_head,
            whole,
        )

    def _boundary(self, boundary: Kind) -> Kind:
        picked = _picked(boundary, self.entries[boundary.name])
        return replace(picked, cells=np.searchsorted(self.cells, picked.cells))

    def properties(self, whole: Properties) -> Properties:
        """The members' properties in this part's cells."""

        def of_boundaries(factors: dict[str, Floats]) -> dict[str, Floats]:
            return {name: values[:, self.entries[name]] for name, values in factors.items()}

        adjustments = {
            name: {
                key: Adjustment(*(values[:, self.entries[name]] for values in each))
                for key, each in own.items()
            }
            for name, own in whole.boundaries.adjustments.items()
        }
        factors = BoundaryFactors(
            of_boundaries(whole.boundaries.scale), of_boundaries(whole.boundaries.amplitude), adjustments
        )
        return replace(_picked(whole, self.cells), boundaries=factors)


def _picked(record: Any, which: Indices) -> Any:
    """A dataclass with each of its arrays and forcings cut down along the last axis."""

    def pick(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(pick, value))
        return (
            value.part(which)
            if isinstance(value, Forcing)
            else value[..., which]
            if isinstance(value, np.ndarray)
            else value
        )

    return replace(record, **{each.name: pick(getattr(record, each.name)) for each in fields(record)})
