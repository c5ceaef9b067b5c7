"""The aquifer's known properties, and members' properties from these and their parameters."""

from collections.abc import Mapping

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Boundaries, Scalable
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.property_units import AQUIFER_PROPERTIES
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.aquifer import Adjustment, Aquifer, BoundaryFactors, Properties

STORAGE = ("specific_storage", "specific_yield")


class PropertyRecipe:
    """Makes members' properties by laying their parameters over the values that the case gives."""

    def __init__(
        self,
        spec: schema.Aquifer,
        aquifer: Aquifer,
        domain: Domain,
        found: Boundaries,
        parameters: list[Parameter],
    ) -> None:
        # Multipliers act last, on whatever else gives the value.
        ordered = sorted((p for p in parameters if not p.adjusts), key=lambda parameter: parameter.multiplier)
        boundaries = found.scalable
        self._adjusting: dict[str, dict[str, list[Parameter]]] = {}  # by boundary and forcing
        for each in parameters:
            if each.boundary and each.adjusts:
                self._adjusting.setdefault(each.boundary, {}).setdefault(each.adjusts, []).append(each)
        self._of_aquifer = {key: [p for p in ordered if p.property == key] for key in AQUIFER_PROPERTIES}
        self._scaling, self._swinging = (
            {
                name: acting
                for name in boundaries
                if (
                    acting := [
                        p for p in ordered if p.boundary == name and (p.property == "amplitude") == swings
                    ]
                )
            }
            for swings in (False, True)
        )
        self._known = {
            key: np.full((1, len(domain.mesh)), 0.0 if key in STORAGE else 1.0) for key in AQUIFER_PROPERTIES
        }
        self.given: dict[str, Floats] = {}  # the values that the case file gives and the model uses
        for key, acting in self._of_aquifer.items():
            cells, values = _known(key, spec, aquifer, domain, acting)
            self._known[key][0, cells] = values
            if len(values) and (spec.given(key) or domain.modflow):
                self.given[key] = values
        self._ones = {
            name: np.ones((1, len(found.terms[name].cells)))
            for name in (*self._scaling, *self._swinging, *self._adjusting)
        }
        for name in (each.name for _, each in domain.modflow.boundaries) if domain.modflow else ():
            for each in (each for each in self._scaling.get(name, ()) if not each.multiplier):
                raise InputError(
                    f"parameters.{each.name}: '{name}' has its {each.property} already; set multiplier = true"
                )
        for name, boundary in boundaries.items():
            with located(boundary.key):
                _check_boundary(boundary, self._scaling.get(name, []))

    def __call__(self, values: Mapping[str, Floats]) -> Properties:
        """The members' properties, from each parameter's transformed values, (members, its size)."""
        scale, amplitude = (
            {name: _overlay(self._ones[name], acting, values) for name, acting in each.items()}
            for each in (self._scaling, self._swinging)
        )
        adjustments = {
            name: {key: _adjustment(self._ones[name], acting, values) for key, acting in own.items()}
            for name, own in self._adjusting.items()
        }
        return Properties(
            **{key: _overlay(self._known[key], acting, values) for key, acting in self._of_aquifer.items()},
            boundaries=BoundaryFactors(scale, amplitude, adjustments),
        )


def _adjustment(ones: Floats, parameters: list[Parameter], values: Mapping[str, Floats]) -> Adjustment:
    shifts = (_overlay(0 * ones, [each], values) for each in parameters if each.added)
    return Adjustment(
        _overlay(ones, [each for each in parameters if each.multiplier], values), sum(shifts, 0 * ones)
    )


def _overlay(known: Floats, parameters: list[Parameter], values: Mapping[str, Floats]) -> Floats:
    result = known
    for parameter in parameters:
        layout = parameter.layout
        spread = parameter.transform.back(values[parameter.name])
        if layout.kind != "field":
            spread = spread[:, layout.value_of]
        if len(layout.entries) == known.shape[1]:
            result = result * spread if parameter.multiplier else spread
        else:
            result = np.broadcast_to(result, (len(spread), known.shape[1])).copy()
            result[:, layout.entries] = result[:, layout.entries] * spread if parameter.multiplier else spread
    return result


def _unsupplied(size: int, parameters: list[Parameter]) -> Indices:
    """The entries of a target that no parameter gives a value."""
    supplier = np.full(size, -1)
    for number, parameter in enumerate(parameters):
        if not parameter.multiplier:
            if (other := supplier[parameter.layout.entries].max()) >= 0:
                raise InputError(
                    f"parameters {parameters[other].name} and {parameter.name} both set it in some cells; "
                    "part them with 'layers', or make one a multiplier"
                )
            supplier[parameter.layout.entries] = number
    return np.flatnonzero(supplier < 0)


def _known(
    key: str, spec: schema.Aquifer, aquifer: Aquifer, domain: Domain, parameters: list[Parameter]
) -> tuple[Indices, Floats]:
    """The cells that take a property from [aquifer] or a MODFLOW model, and their values."""
    given = getattr(spec, key)
    with located(f"aquifer.{key}"):
        cells = _unsupplied(len(domain.mesh), parameters)
        is_undirected = domain.modflow and not domain.modflow.directed
        if key == "horizontal_anisotropy" and is_undirected and (parameters or spec.given(key)):
            raise InputError(
                "this DISU grid has no ANGLDEGX, so its faces have no direction for it to act in"
            )
        if key == "specific_yield":
            cells = cells[aquifer.drainable[cells]]
            for each in (each for each in parameters if not aquifer.drainable[each.layout.cells].any()):
                warn(f"parameters.{each.name} has no effect, since none of its cells can drain")
        if key in STORAGE and domain.steady:
            if given is not None:
                warn(f"aquifer.{key} has no effect in a steady case")
            for each in parameters:
                warn(f"parameters.{each.name} has no effect in a steady case")
        elif key == "specific_yield" and not aquifer.drainable.any():
            if given is not None or parameters:
                raise InputError('a confined aquifer has none; set aquifer.type = "water-table"')
        elif not len(cells):
            if spec.given(key):
                warn(
                    f"aquifer.{key} is not used, since a parameter sets every cell; "
                    "multiplier = true would scale it"
                )
        elif domain.modflow and key in domain.modflow.properties and not spec.given(key):
            return cells, domain.modflow.properties[key][cells]
        elif given is not None:
            values = domain.map(given, cells)
            domain.maps.require(values > 0, domain.mesh.position[cells], "is not above zero")
            domain.maps.require(
                (values <= 1) | (key != "specific_yield"), domain.mesh.position[cells], "is above one"
            )
            return cells, values
        elif key != "specific_storage" or parameters or aquifer.soil or not aquifer.drainable[cells].all():
            raise InputError(
                f"no value for {domain.mesh.describe(cells[0])}; give one here or in [parameters.{key}]"
            )
    return cells[:0], np.empty(0)


def _check_boundary(boundary: Scalable, parameters: list[Parameter]) -> None:
    unsupplied = len(_unsupplied(len(boundary.cells), parameters))
    key = "rate" if boundary.property in ("recharge", "evapotranspiration") else boundary.property
    if not boundary.given and unsupplied:
        raise InputError(f"give '{key}', or a parameter that sets it in all of the boundary's cells")
    if boundary.given and unsupplied < len(boundary.cells):
        raise InputError(
            f"'{key}' is given here and by parameter {parameters[0].name}; "
            "set multiplier = true there, or remove it here"
        )
