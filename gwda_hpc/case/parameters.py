"""Uncertain parameters: what each one sets, and in how many values."""

import builtins
import re
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Boundaries
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.priors.base import Prior
from gwda_hpc.case.priors.facies import facies_prior
from gwda_hpc.case.priors.gaussian import gaussian_prior
from gwda_hpc.case.priors.layout import Layout, Target, read_layout
from gwda_hpc.case.priors.stored import StoredPrior, read_stored_prior
from gwda_hpc.case.priors.transforms import Transform
from gwda_hpc.case.priors.upscaled import upscaled_prior
from gwda_hpc.case.property_units import AQUIFER_PROPERTIES, LEVELS, PROPERTIES
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.flow.boundaries.borrowed import Lakes, UnsaturatedZone
from gwda_hpc.flow.boundaries.coupled import GIVEN_LEVEL
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.formats.reading_once import once

SIGNED = ("recharge", "rate", "amplitude", "inflow", *LEVELS)
PLAUSIBLE = 6.0  # standard deviations of the prior, beyond which a draw lies once in 500 million
# Parameters share groups of the results file with these.
RESERVED = {
    *("head", "head_open_loop", "chi_square", "inflation", "misfit", "log_evidence", "log_likelihood"),
    *(
        "member",
        "layer",
        "x",
        "y",
        "time",
        "site",
        "reading",
        "edge",
        "loss",
        "cell",
        "corner",
        "model",
        "term",
    ),
    *(
        "quantile",
        "threshold",
        "iteration",
        "percentile",
        "well",
        "rank",
        "phase",
        "well_cell",
        "travel_time",
    ),
}


@dataclass(frozen=True, eq=False)
class Parameter:
    """An uncertain parameter: the property that it sets, where, from which prior, and when it is updated."""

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
    first_updates: int | None
    then_every: int | None
    bounds: tuple[float, float] | None  # transformed
    correlation_time: float | None  # of its random drift about its prior
    start: StoredPrior | None = None  # where members begin, if not as draws from the prior
    added: bool = False
    adjusts: str | None = None  # the boundary's forcing, if it changes one and not the whole flux

    @builtins.property
    def supplies(self) -> bool:
        """Whether it gives its property the value, and does not change one that is given."""
        return not (self.multiplier or self.added)

    def is_due(self, analysis: int) -> bool:
        """Whether the parameter is updated in the analysis of this number, counted from 1."""
        early = analysis if self.first_updates is None else self.first_updates * self.update_every
        if analysis <= early:
            return bool(self.damping) and analysis % self.update_every == 0
        return bool(self.damping and self.then_every and (analysis - early) % self.then_every == 0)

    def is_like(self, other: "Parameter") -> bool:
        """Whether two parameters' values mean the same: one name, property, transform and layout."""
        what = [
            (each.name, each.property, each.multiplier, each.added, each.transform, each.layout.kind)
            for each in (self, other)
        ]
        return what[0] == what[1] and all(
            np.array_equal(getattr(self.layout, key), getattr(other.layout, key))
            for key in ("cells", "value_of")
        )

    def keep_in_bounds(self, values: Floats) -> int:
        """Clip `values` to the bounds, in place, and return how many lay beyond them."""
        if not self.bounds:
            return 0
        beyond = np.count_nonzero(values < self.bounds[0]) + np.count_nonzero(values > self.bounds[1])
        np.clip(values, *self.bounds, out=values)
        return beyond

    def hold_back(self, values: Floats) -> int:
        """Clip `values` to what the prior makes plausible, in place, and return how many lay beyond that."""
        low, high = self._plausible
        if not len(values) or ((values.min(axis=0) >= low) & (values.max(axis=0) <= high)).all():
            return 0
        beyond = np.count_nonzero((values < low) | (values > high))
        np.clip(values, low, high, out=values)
        return int(beyond)

    @cached_property
    def _plausible(self) -> Floats:
        low, high = self.prior.limits(PLAUSIBLE)
        rounding = 1e-9 * np.maximum(abs(low), abs(high)).max()  # of a value without any spread
        self.keep_in_bounds(limits := np.array([low - rounding, high + rounding]))
        return limits


def read_parameter(
    name: str, spec: schema.Parameter, domain: Domain, boundaries: Boundaries, members: int
) -> Parameter:
    """Check one section of [parameters], and build its layout and prior."""
    if not re.fullmatch(r"[A-Za-z]\w*", name) or name in RESERVED or name.endswith("_zone"):
        raise InputError("choose another name: a word of letters, digits and _, that the results do not use")
    property = spec.property or name
    if property not in PROPERTIES:
        hint = "" if spec.property else " (or keep the name, and set 'property')"
        raise InputError(f"there is no property '{property}'; {suggest(property, PROPERTIES)}{hint}")
    transform = Transform(spec.transform)
    if not (transform.is_logarithm or spec.added) and property not in SIGNED:
        raise InputError(f'{property} must stay above zero; use transform = "log10" or "ln"')

    boundary, adjusts, target = _target(spec, property, domain, boundaries)
    if boundary in boundaries.switched_off:
        warn(f"parameters.{name} has no effect, since [[changes]] switches {boundary} off")
    units = "1" if spec.multiplier else domain.units_of(property)
    read = partial(_layout_and_prior, name, property, spec, domain, target, units, members)
    place = hash(tuple(None if each is None else each.tobytes() for each in target))
    layout, prior = once(read, "prior", name, spec, members, place, domain.frame)
    with located("bounds"):
        # Zero, which has no logarithm, stands for no lower bound.
        ends = [
            -np.inf if transform.is_logarithm and not end else float(transform.forward(np.array(end)))
            for end in spec.bounds or ()
        ]
        bounds = (ends[0], ends[1]) if ends else None
        if bounds and not ((bounds[0] <= (centre := prior.centre())) & (centre <= bounds[1])).any():
            raise InputError("the prior's mean lies beyond them; they are physical values, not logarithms")
    with located("correlation_time"):
        correlation_time = domain.clock.duration(spec.correlation_time) if spec.correlation_time else None
    if correlation_time and len(domain.times) == 2 and domain.persist_after is None:
        warn(f"parameters.{name}.correlation_time has no effect with one step")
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
        spec.first_updates,
        spec.then_every,
        bounds,
        correlation_time,
        added=spec.added,
        adjusts=adjusts,
    )


def _layout_and_prior(
    name: str,
    property: str,
    spec: schema.Parameter,
    domain: Domain,
    target: Target,
    units: str,
    members: int,
) -> tuple[Layout, Prior]:
    """The section's keys choose the kind of prior."""
    if spec.ensemble:
        with located("ensemble"):
            return read_stored_prior(name, spec, domain, target, units, members)
    layout = read_layout(spec, domain, target, bool(spec.covariance or spec.facies))
    if spec.facies:
        return layout, facies_prior(spec, spec.facies, domain, layout)
    read = upscaled_prior if spec.covariance and spec.covariance.fine else gaussian_prior
    return layout, read(spec, [name, property], units, domain, layout)


def _target(
    spec: schema.Parameter, property: str, domain: Domain, found: Boundaries
) -> tuple[str | None, str | None, Target]:
    """A parameter's boundary, the forcing that it adjusts there, and the entries that it may cover."""
    if spec.added and property not in ("inflow", "leakance", *LEVELS):
        raise InputError(f"nothing can be added to a {property}; make it a multiplier")
    if property in AQUIFER_PROPERTIES:
        for key in spec.given("boundary", "boundname"):
            raise InputError(f"{property} belongs to the aquifer, so '{key}' has no effect")
        return None, None, Target(np.arange(len(domain.mesh)))
    scaled = [
        name
        for name, each in found.scalable.items()
        if not spec.added and (property == each.property or (property == "amplitude" and each.swings))
    ]
    adjusted = [
        name for name, each in found.terms.items() if property in each.adjustable and name not in scaled
    ]
    # A well or a stream yields to a boundary whose conductance is its main quantity, unless it is named.
    fitting = scaled if scaled and not (spec.boundary or spec.boundname) else [*scaled, *adjusted]
    if (
        property == "recharge"
        and not fitting
        and any(each.property == "infiltration" for each in found.scalable.values())
    ):
        raise InputError('the recharge of this model comes through UZF; set property = "infiltration"')
    name, entries = found.find(
        spec.boundary, spec.boundname, fitting, f"has a {property}" + " to add to" * spec.added
    )
    boundary, reaches = found.terms[name], found.scalable[name].reaches if name in found.scalable else None
    if name in adjusted and not (spec.multiplier or spec.added):
        raise InputError(
            f"'{name}' has its {property} already; set multiplier = true"
            + " or added = true" * (property != "conductance")
        )
    if (
        isinstance(boundary, MultiAquiferWells)
        and property == "rate"
        and (spec.layers or spec.zones == "layers")
    ):
        raise InputError(f"'{name}' has one rate for all the layers of a well")
    if isinstance(boundary, Lakes) and np.isnan(boundary.leakance.pattern[entries]).all():
        raise InputError(f"these connections of '{name}' have no bed, so their leakance would have no effect")
    if isinstance(boundary, UnsaturatedZone) and not len(entries := entries[boundary.area[entries] > 0]):
        raise InputError(f"these cells of '{name}' lie below the land surface, where nothing infiltrates")
    if isinstance(boundary, Streams) and property in ("inflow", "stage"):
        entries = _given_reaches(boundary, property, entries, spec.added)
    return (
        name,
        boundary.adjustable[property] if name in adjusted else None,
        Target(boundary.cells, reaches, entries),
    )


def _given_reaches(streams: Streams, property: str, reaches: Indices, is_added: bool) -> Indices:
    """Those of the reaches that ever have a given inflow or stage. Without any, an inflow's is the first."""
    forcing = streams.inflow if property == "inflow" else streams.status
    values = forcing.values * forcing.pattern * np.ones(len(streams.cells))
    is_given = (values != 0 if property == "inflow" else values == GIVEN_LEVEL).any(axis=0)
    if is_given[reaches].any():
        return reaches[is_given[reaches]]
    if property == "stage":
        raise InputError(
            f"no stage is given to these reaches of '{streams.name}', so it would have no effect"
        )
    if not is_added:  # no error, since a plan may well cut the inflow off
        warn(f"parameters: a multiplier has no effect on the inflow of '{streams.name}' where that is zero")
    order = streams.channels.order
    return order[np.isin(order, reaches)][:1]
