"""Uncertain parameters: what each one sets, and in how many values."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.array_files import open_npy
from gwda_hpc.case.boundaries import Scalable
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forms import Map
from gwda_hpc.case.priors import GaussianPrior, Prior, StoredPrior, conditioning_on, gaussian_field
from gwda_hpc.case.transforms import Transform
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.results.stored import EnsembleArray, StoredParameter

# With their units, in the case's length L and time T.
AQUIFER_PROPERTIES = {
    "conductivity": "{L} {T}-1",
    "specific_storage": "{L}-1",
    "horizontal_anisotropy": "1",
    "vertical_anisotropy": "1",
}
BOUNDARY_PROPERTIES = {
    "recharge": "{L} {T}-1",
    "rate": "{L}3 {T}-1",
    "conductance": "{L}2 {T}-1",
    "leakance": "{T}-1",
}
PROPERTIES = AQUIFER_PROPERTIES | BOUNDARY_PROPERTIES
SIGNED = ("recharge", "rate")
# Parameters share groups of the results file with these.
RESERVED = (
    "head",
    "head_open_loop",
    "chi_square",
    "member",
    "layer",
    "x",
    "y",
    "time",
    "site",
    "reading",
    "edge",
)

Kind = Literal["single", "zones", "field"]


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
        """One number for each value."""
        if self.kind == "field":
            return domain.map(spec, self.cells)
        numbers = spec if isinstance(spec, list) else [spec] * self.size
        if len(numbers) != self.size or not all(isinstance(number, int | float) for number in numbers):
            raise InputError(
                f"give one number, or a list with one for each of the zones {self.zones.tolist()}"
                if self.kind == "zones"
                else "give one number; a parameter varies in space only with 'zones' or 'covariance'"
            )
        return np.array(numbers, dtype=float)


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    property: str
    boundary: str | None
    multiplier: bool
    units: str
    transform: Transform
    layout: Layout
    prior: Prior
    damping: float
    update_every: int


def read_parameter(
    name: str, spec: schema.Parameter, domain: Domain, boundaries: dict[str, Scalable], members: int
) -> Parameter:
    if not re.fullmatch(r"[A-Za-z]\w*", name) or name in RESERVED or name.endswith("_zone"):
        raise InputError("choose another name: a word of letters, digits and _, that the results do not use")
    property = spec.property or name
    if property not in PROPERTIES:
        hint = "" if spec.property else " (or keep the name, and set 'property')"
        raise InputError(f"there is no property '{property}'; {suggest(property, PROPERTIES)}{hint}")
    transform = Transform(spec.transform)
    if not transform.is_logarithm and property not in SIGNED:
        raise InputError(f'{property} must stay above zero; use transform = "log10" or "ln"')

    boundary = _boundary(spec, property, boundaries)
    cells = boundaries[boundary].cells if boundary else np.arange(len(domain.mesh))
    units = (
        "1" if spec.multiplier else PROPERTIES[property].format(L=domain.units.length, T=domain.units.time)
    )
    prior: Prior
    if spec.ensemble:
        with located("ensemble"):
            layout, prior = _stored(name, spec, domain, cells, units, members)
    else:
        layout = _layout(spec, domain, cells, is_field=spec.covariance is not None)
        prior = _gaussian([name, property], spec, domain, layout, transform)
    return Parameter(
        name,
        property,
        boundary,
        spec.multiplier,
        units,
        transform,
        layout,
        prior,
        spec.damping,
        spec.update_every,
    )


def _boundary(spec: schema.Parameter, property: str, boundaries: dict[str, Scalable]) -> str | None:
    if property in AQUIFER_PROPERTIES:
        if spec.boundary:
            raise InputError(f"{property} belongs to the aquifer, so 'boundary' has no effect")
        return None
    fitting = [name for name, boundary in boundaries.items() if boundary.property == property]
    if spec.boundary is None and len(fitting) == 1:
        return fitting[0]
    if spec.boundary not in fitting:
        advice = suggest(spec.boundary or "", fitting)
        raise InputError(f"'boundary' must name one that has a {property}; {advice}")
    return spec.boundary


def _layout(spec: schema.Parameter, domain: Domain, target: Indices, is_field: bool) -> Layout:
    entries = (
        np.flatnonzero(np.isin(target, domain.in_layers(spec.layers)))
        if spec.layers
        else np.arange(len(target))
    )
    if not len(entries):
        raise InputError("'layers' leaves it no cell")
    cells, none = target[entries], np.empty(0, int)
    if spec.zones is not None:
        with located("zones"):
            places = domain.mesh.position[cells]
            by_layer = spec.zones == "layers"
            zone = domain.mesh.layer[cells] + 1 if by_layer else domain.maps.zone_numbers(spec.zones, places)
        zones, value_of = np.unique(zone, return_inverse=True)
        return Layout("zones", entries, cells, value_of, zones)
    if is_field:
        return Layout("field", entries, cells, np.arange(len(cells)), none)
    return Layout("single", entries, cells, np.zeros(len(cells), int), none)


def _gaussian(
    names: list[str], spec: schema.Parameter, domain: Domain, layout: Layout, transform: Transform
) -> GaussianPrior:
    with located("mean"):
        mean = layout.read(spec.mean or 0.0, domain)
        with np.errstate(over="ignore"):
            if transform.is_logarithm and transform.back(abs(mean).max()) > 1e20:
                raise InputError(
                    f"{abs(mean).max():g} is no plausible {transform.name}; give the mean of the logarithm"
                )
    with located("variance"):
        variance = layout.read(spec.variance or 0.0, domain)
        if variance.min() < 0 or not variance.any():
            raise InputError("should be above zero")
    if not spec.covariance:
        return GaussianPrior(
            "one value" if layout.kind == "single" else f"{layout.size} zones", mean, np.sqrt(variance)
        )

    with located("covariance"):
        field = gaussian_field(spec.covariance, domain, layout.cells)
    prior = GaussianPrior(
        f"{spec.covariance.model} field of {layout.size} cells", mean, np.sqrt(variance), field
    )
    with located("measurements"):
        if not (conditioning := conditioning_on(spec, names, domain, layout.cells, prior, transform)):
            return prior
    description = f"{prior.description}, conditioned on {len(conditioning.error)} points"
    return replace(prior, description=description, conditioning=conditioning)


def _stored(
    name: str, spec: schema.Parameter, domain: Domain, target: Indices, units: str, members: int
) -> tuple[Layout, StoredPrior]:
    source = spec.ensemble if isinstance(spec.ensemble, schema.StoredEnsemble) else None
    file, variable = (source.file, source.variable) if source else (str(spec.ensemble), None)
    path, mesh = domain.folder / file, domain.mesh
    array: EnsembleArray
    if path.suffix == ".npy":
        if variable:
            raise InputError(f"{file} holds one array, so 'variable' has no effect")
        array, generation = open_npy(path), 1
    else:
        array = StoredParameter(path, variable or f"posterior/{name}")
        array.check_fit(domain.grid.x, domain.grid.y, units)
        generation = array.generation

    shape = tuple(array.shape[1:])
    layout = _layout(spec, domain, target, is_field=len(shape) >= 2)
    fitting: dict[Kind, list[tuple[int, ...]]] = {
        "single": [(), (1,)],
        "zones": [(layout.size,)],
        "field": [mesh.shape, mesh.shape[1:]],
    }
    if not array.shape or shape not in fitting[layout.kind]:
        raise InputError(
            f"{file} has shape {tuple(array.shape)}; after the members it should have nothing for one value, "
            f"{mesh.shape} for a field, or the number of zones, with 'zones' set"
        )
    if array.shape[0] < members:
        raise InputError(f"{file} has {array.shape[0]} members, but ensemble.members is {members}")

    def read(rows: slice) -> Floats:
        values = np.array(array[rows], dtype=float).reshape(rows.stop - rows.start, -1)
        if layout.kind == "field":
            values = values.take(mesh.position[layout.cells], axis=1, mode="wrap")
        with located(f"parameters.{name}: ensemble: {file}"):
            for row in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
                raise InputError(f"member {rows.start + row} lacks a value in an active cell")
            return Transform(spec.transform).forward(values)

    description = f"{members} of the {array.shape[0]} members in {file}"
    return layout, StoredPrior(description, read, members, layout.size, generation)
