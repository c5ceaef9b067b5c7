"""What the boundary sections share: reading levels, rates and conductances, and keeping what was read."""

from dataclasses import replace
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.boundaries.collected import Boundaries, Scalable
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.series import read_forcing
from gwda_hpc.case.modflow.stresses import COUPLED, STRESSES
from gwda_hpc.case.schema.boundaries import Leaky
from gwda_hpc.case.schema.forms import Forced
from gwda_hpc.case.schema.parameters import Parameter
from gwda_hpc.case.schema.places import Region
from gwda_hpc.errors import InputError, located, warn
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Boundary, FixedHead, Term
from gwda_hpc.flow.budget import STORAGE
from gwda_hpc.flow.forcing import Forcing


class Reader:
    """Reads the values of boundaries, and collects the boundaries in `found`."""

    def __init__(self, domain: Domain, aquifer: Aquifer, parameters: dict[str, Parameter]) -> None:
        self.domain, self.mesh, self.aquifer, self.parameters = domain, domain.mesh, aquifer, parameters
        self.found = Boundaries()
        self.is_fixed = np.zeros(len(domain.mesh), bool)  # at all times
        self.recharges: dict[str, Forcing] = {}  # length per time, on open ground
        self.routed: dict[str, Any] = {}  # the routed rivers, until all have been read
        self.imported: dict[str, str] = {}  # the kind of each package
        self.changed: dict[str, dict[int, str]] = {}  # by package and item, the key that has changed it
        self._names = {STORAGE}
        for kind, boundary in domain.modflow.boundaries if domain.modflow else ():
            with located(f"modflow: {boundary.name}"):
                self.reserve_name(boundary.name)
            self.imported[boundary.name], self.found.terms[boundary.name] = kind, boundary
        self.found.boundnames |= domain.modflow.boundnames if domain.modflow else {}

    def level(self, spec: Region, key: str, cells: Indices, name: str) -> Forcing:
        """The head, elevation or depth under `key` of the boundary `name`."""
        with located(key):
            return read_forcing(getattr(spec, key), self.domain, cells, name, "head")

    def rate(self, rate: Forced | None, cells: Indices, name: str, quantity: str) -> Forcing:
        """A rate in the units of `quantity`. If none is given it is one, for a parameter to supply."""
        with located("rate"):
            return read_forcing(1.0 if rate is None else rate, self.domain, cells, name, quantity)

    def leakage(
        self, key: str, name: str, spec: Leaky, cells: Indices, bed: Floats | None = None
    ) -> tuple[Forcing, Scalable]:
        """Each cell's conductance. A leakance counts for the area of the `bed`, by default the cell's."""
        given = spec.leakance if spec.conductance is None else spec.conductance
        quantity = (
            spec.given("conductance", "leakance")
            or [self._supplied_quantity(name) if bed is None else "leakance"]
        )[0]
        with located(quantity):
            conductance = read_forcing(1.0 if given is None else given, self.domain, cells, name, quantity)
            if is_negative(conductance):
                raise InputError("cannot be negative")
        if quantity == "leakance":
            conductance = conductance.scaled(self.mesh.area[cells] if bed is None else bed)
        return conductance, Scalable(key, cells, quantity, given is not None)

    def add(self, boundary: Term, scalable: Scalable) -> None:
        """Keep a section's boundary, unless its name is taken or it can have no effect."""
        self.reserve_name(boundary.name)
        if self.is_fixed[boundary.cells].all():
            raise InputError("it lies wholly in cells with a fixed head, where it has no effect; move it")
        self._keep(boundary, scalable)
        self._note_addition(boundary.name, scalable.key)

    def add_fixed(self, key: str, fixed: FixedHead) -> None:
        self.is_fixed[fixed.cells] = True
        self.found.terms[fixed.name] = fixed
        self._note_addition(fixed.name, key)

    def _note_addition(self, name: str, key: str) -> None:
        """Recharge that has no name of its own is more often meant to replace the model's than to add to it."""
        if not self.domain.modflow:
            return
        section, found = key.split(".")[0].split("[")[0], self.found
        alike = [
            each
            for each, kind in self.imported.items()
            if (STRESSES | COUPLED)[kind].section == section and each not in found.switched_off
        ]
        found.remarks[name] = ["added to the model" + f", beside its {', '.join(alike)}" * bool(alike)]
        if alike and name == section and section in ("recharge", "evapotranspiration"):
            warn(
                f"[{section}] adds to the model's {alike[0]}. To replace that, give [[changes]] with "
                f'name = "{alike[0]}" and a rate; to add to it without this warning, give [{section}] a name'
            )

    def keep_imported(self) -> None:
        """Take in the boundaries of the MODFLOW packages, once the case has changed them."""
        for name, kind in self.imported.items():
            if isinstance(boundary := self.found.terms[name], FixedHead):
                self.is_fixed[
                    boundary.cells[~np.isnan(boundary.head.mean * np.ones(len(boundary.cells)))]
                ] = True
            else:
                section, quantity, *_ = (STRESSES | COUPLED)[kind]
                reaches = np.arange(len(boundary.cells)) + 1 if kind == "sfr6" else None
                self._keep(
                    boundary, Scalable(f"{section}.{name}", boundary.cells, quantity, True, reaches=reaches)
                )

    def reserve_name(self, name: str) -> None:
        """Note that a term of the water budget has this name, and refuse it if another has."""
        if name in self._names:
            raise InputError(f"the name '{name}' is taken; each term of the water budget needs its own")
        self._names.add(name)

    def _keep(self, boundary: Term, scalable: Scalable) -> None:
        rate = boundary.given_rate if isinstance(boundary, Boundary) else None
        swings = rate is not None and len(rate.times) > 1
        self.found.terms[boundary.name] = boundary
        self.found.scalable[boundary.name] = replace(scalable, swings=swings)

    def _supplied_quantity(self, boundary: str) -> str:
        named = [p.property or name for name, p in self.parameters.items() if p.boundary in (boundary, None)]
        return "leakance" if "leakance" in named else "conductance"


def is_negative(forcing: Forcing) -> bool:
    """Whether its series or its pattern is below zero anywhere."""
    return bool((forcing.values < 0).any() or (forcing.pattern < 0).any())
