"""From the forms of a value in space to one number for each cell."""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.schema.forms import Map, MapTable
from gwda_hpc.errors import InputError
from gwda_hpc.flow.geometry import Geometry
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.layering import Layering
from gwda_hpc.flow.mesh import describe_place
from gwda_hpc.formats.array_files import read_array, read_cell_values
from gwda_hpc.formats.reading_once import once


@dataclass(frozen=True, eq=False)
class MapReader:
    """Reads the values of a map at places of a grid.

    Places are flat indices into `shape`. What a map holds elsewhere, gaps included, does not matter.
    """

    folder: Path
    shape: tuple[int, ...]
    centres: Floats  # (2, places in plan)
    edges: tuple[Floats, Floats] | None  # of a rectilinear grid
    unrefined: "MapReader | None" = None  # for arrays and lists that are given for the grid before `refine`
    layering: Layering | None = None  # of a DISU grid

    @classmethod
    def rectilinear(cls, folder: Path, x_edges: Floats, y_edges: Floats, shape: tuple[int, ...]) -> Self:
        centres = np.meshgrid(*((edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges)))
        return cls(folder, shape, np.reshape(centres, (2, -1)), (x_edges, y_edges))

    @classmethod
    def of(cls, folder: Path, grid: Geometry) -> Self:
        mesh = grid.mesh
        if isinstance(grid, Grid):
            return cls.rectilinear(folder, grid.x_edges, grid.y_edges, mesh.shape)
        centres = np.zeros((2, mesh.shape[1]))
        centres[:, mesh.position % mesh.shape[1]] = mesh.x, mesh.y
        return cls(folder, mesh.shape, centres, None, layering=mesh.layering)

    def at(self, spec: Map, places: Indices) -> Floats:
        """The map's values at these places, each of which must have one."""
        values = self.with_gaps(spec, places)
        self.require(np.isfinite(values), places, "has no value")
        return values

    def require(self, holds: Mask, places: Indices, problem: str) -> None:
        if not holds.all():
            first = describe_place(np.unravel_index(places[holds.argmin()], self.shape), self.layering)
            others = np.count_nonzero(~holds) - 1
            raise InputError(f"{problem} at {first}" + (f", and in {others} more cells" if others else ""))

    def zone_numbers(self, spec: Map, places: Indices) -> Indices:
        zones = self.at(spec, places)
        self.require(zones == np.rint(zones), places, "the zone is not a whole number")
        return zones.astype(int)

    def with_gaps(self, spec: Map, places: Indices) -> Floats:
        """The map's values at these places, with NaN where it has none."""
        if isinstance(spec, list):
            return self._by_layer(spec, places)
        if isinstance(spec, str):
            spec = MapTable(file=spec)
        if not isinstance(spec, MapTable):
            return np.full(len(places), float(spec))
        if spec.file is not None:
            return self.pick(self.read(spec.file, spec.variable), spec.file, places)
        if isinstance(spec.values, dict):
            return self._by_zone(MapTable(file=spec.zones, variable=spec.variable), spec.values, places)

        centres = self.centres[int(spec.along == "y")].take(places, mode="wrap")
        if np.isnan(centres).any():
            raise InputError(f"this DISU grid has no vertices, so nothing can vary along {spec.along}")
        if centres.min() == centres.max():
            raise InputError(f"these cells all have the same {spec.along}, so nothing can vary along it")
        return np.interp(centres, [centres.min(), centres.max()], spec.values or [])

    def read(self, file: str, variable: str | None = None) -> Floats:
        if self.unrefined:
            with suppress(InputError):
                if (array := self.unrefined.read(file, variable)).shape[-2:] == self.unrefined.shape[1:]:
                    return array
        path = self.folder / file
        if self.edges:
            edges = [each.tolist() for each in self.edges]
            return once(partial(read_array, path, variable, *self.edges), "array", path, variable, edges)
        return once(
            partial(read_cell_values, path, variable, self.shape[1]), "cells", path, variable, self.shape
        )

    def pick(self, array: Floats, file: str, places: Indices) -> Floats:
        """An array's values at these places. An array in plan serves every layer."""
        plan = self.shape[1:]
        if (coarse := self.unrefined) and array.shape not in (plan, (1, *plan), self.shape):
            return coarse.pick(array, file, self._before_refining(places, coarse))
        if self.layering and array.shape not in (plan, self.shape):
            return _by_rank(array, file, places, self.layering.layer)
        if array.shape not in (plan, (1, *plan), self.shape):
            wanted = f"{plan}" + (f" or {self.shape}" if self.shape[0] > 1 else "")
            names = "rows, columns" if self.edges else "cells in a layer"
            raise InputError(f"{file} has shape {array.shape}, but the grid's ({names}) are {wanted}")
        return array.take(places, mode="wrap")

    def _before_refining(self, places: Indices, coarse: "MapReader") -> Indices:
        indices = np.array(np.unravel_index(places, self.shape)).T * coarse.shape // self.shape
        return np.ravel_multi_index(tuple(indices.T), coarse.shape)

    def _by_layer(self, specs: "list[float | str | MapTable]", places: Indices) -> Floats:
        if self.unrefined and len(specs) == self.unrefined.shape[0]:
            specs = [spec for spec in specs for _ in range(self.shape[0] // len(specs))]
        if self.layering and len(specs) == 1:  # as the grid's arrays, it covers all nodes
            return self.with_gaps(specs[0], places)
        count = self.layering.layer.max() + 1 if self.layering else self.shape[0]
        if len(specs) != count:
            raise InputError(f"{len(specs)} entries for {count} layers; give one for each layer")
        layer = self.layering.layer[places] if self.layering else np.unravel_index(places, self.shape)[0]
        values = np.empty(len(places))
        for number in np.unique(layer):
            values[layer == number] = self.with_gaps(specs[number], places[layer == number])
        return values

    def _by_zone(self, file: MapTable, by_zone: dict[str, float], places: Indices) -> Floats:
        zones, index = np.unique(self.zone_numbers(file, places), return_inverse=True)
        if lacking := [str(zone) for zone in zones if str(zone) not in by_zone]:
            raise InputError(f"{file.file} has zone {lacking[0]}, which 'values' lacks")
        return np.array([by_zone[str(zone)] for zone in zones])[index]


def _by_rank(array: Floats, file: str, nodes: Indices, layer: Indices) -> Floats:
    """Pick from an array with a row for each layer of a DISU grid, or with the cells of the one that `nodes` lie in."""
    sizes, wanted = np.bincount(layer), np.unique(layer[nodes])
    if (sizes == sizes[0]).all() and array.shape == (len(sizes), sizes[0]):
        return array.ravel()[np.argsort(np.argsort(layer, kind="stable"))[nodes]]
    if len(wanted) == 1 and array.shape == (sizes[wanted[0]],):
        return array[np.searchsorted(np.flatnonzero(layer == wanted[0]), nodes)]
    raise InputError(
        f"{file} has shape {array.shape}, but the grid has {len(layer)} cells, of which its layers have "
        f"{sizes.tolist()}; give a value for each cell, or a list with a map for each layer"
    )
