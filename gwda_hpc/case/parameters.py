"""Uncertain parameters: what each one sets, and in how many values."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Scalable
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.layout import Layout, read_layout
from gwda_hpc.case.priors import GaussianPrior, Prior, conditioning_on, gaussian_field
from gwda_hpc.case.stored_prior import read_stored_prior
from gwda_hpc.case.transforms import Transform
from gwda_hpc.case.units import AQUIFER_PROPERTIES, PROPERTIES
from gwda_hpc.errors import InputError, located, suggest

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
    "loss",
)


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
    units = "1" if spec.multiplier else domain.units_of(property)
    prior: Prior
    if spec.ensemble:
        with located("ensemble"):
            layout, prior = read_stored_prior(name, spec, domain, cells, units, members)
    else:
        layout = read_layout(spec, domain, cells, is_field=spec.covariance is not None)
        prior = _gaussian([name, property], units, spec, domain, layout, transform)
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


def _gaussian(
    names: list[str], units: str, spec: schema.Parameter, domain: Domain, layout: Layout, transform: Transform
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
        if not (conditioning := conditioning_on(spec, names, units, domain, layout.cells, prior, transform)):
            return prior
    description = f"{prior.description}, conditioned on {len(conditioning.error)} points"
    return replace(prior, description=description, conditioning=conditioning)
