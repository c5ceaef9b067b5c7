"""Whether a parameter is one value, zones or a field, and which cells take which of its values."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.schema.forms import Map
from gwda_hpc.errors import InputError, located

Kind = Literal["single", "zones", "field"]


class Target(NamedTuple):
    """What a parameter is laid over: the mesh's cells, or one boundary's entries."""

    cells: Indices
    reaches: Indices | None = None  # the zone of each, if they are a river's
    chosen: Indices | None = None  # the entries that it may cover; by default all


@dataclass(frozen=True, eq=False)
class Layout:
    """How a parameter's values spread over its target: the mesh's cells, or one boundary's."""

    kind: Kind
    entries: Indices  # those of the target that it covers
    cells: Indices  # the cell of each of these
    value_of: Indices  # and which of the parameter's values it takes
    zones: Indices  # their numbers, ascending; empty for other kinds

    @property
    def size(self) -> int:
        return {"single": 1, "zones": len(self.zones), "field": len(self.cells)}[self.kind]

    def read(self, spec: Map, domain: Domain) -> Floats:
        """Read a setting, such as the mean, as one number for each of the parameter's values."""
        if self.kind == "field":
            return domain.map(spec, self.cells)
        numbers = spec if isinstance(spec, list) else [spec] * self.size
        if len(numbers) == 1 and self._are_implied_layers(domain):
            numbers = numbers * self.size
        if len(numbers) != self.size or not all(isinstance(number, int | float) for number in numbers):
            raise InputError(
                f"give one number, or a list with one for each of the zones {self.zones.tolist()}"
                if self.kind == "zones"
                else "give one number; a parameter varies in space only with 'zones' or 'covariance'"
            )
        return np.array(numbers, dtype=float)

    def _are_implied_layers(self, domain: Domain) -> bool:
        """Whether its zones are a DISU grid's layers, for all of which a list of one entry stands, as in a map."""
        mesh = domain.mesh
        return bool(mesh.layering and len(self.zones)) and np.array_equal(
            self.zones[self.value_of], mesh.layer[self.cells] + 1
        )


def read_layout(spec: schema.Parameter, domain: Domain, target: Target, is_field: bool) -> Layout:
    """Find which of the target's entries a parameter covers, and whether it is one value, zones or a field."""
    entries = np.arange(len(target.cells)) if target.chosen is None else target.chosen
    reaches = target.reaches
    if spec.layers:
        entries = entries[np.isin(target.cells[entries], domain.in_layers(spec.layers))]
    if not len(entries):
        raise InputError("'layers' leaves it no cell")
    cells, none = target.cells[entries], np.empty(0, int)
    if spec.zones is not None:
        with located("zones"):
            places = domain.mesh.position[cells]
            if spec.zones == "reaches" and reaches is None:
                raise InputError('only SFR, or a river that is drawn as a line, has "reaches"')
            named = {"layers": domain.mesh.layer[cells] + 1} | (
                {} if reaches is None else {"reaches": reaches[entries]}
            )
            is_named = isinstance(spec.zones, str) and spec.zones in named
            zone = named[str(spec.zones)] if is_named else domain.maps.zone_numbers(spec.zones, places)
        zones, value_of = np.unique(zone, return_inverse=True)
        return Layout("zones", entries, cells, value_of, zones)
    if is_field:
        return Layout("field", entries, cells, np.arange(len(cells)), none)
    return Layout("single", entries, cells, np.zeros(len(cells), int), none)
