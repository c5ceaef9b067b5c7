"""What the boundary sections share: reading levels, rates and conductances, and keeping what was read."""

from dataclasses import dataclass, field, replace

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.forcing.series import read_forcing
from gwda_hpc.case.modflow.stresses import STRESSES
from gwda_hpc.case.schema.boundaries import Leaky
from gwda_hpc.case.schema.forms import Forced
from gwda_hpc.case.schema.parameters import Parameter
from gwda_hpc.case.schema.places import Region
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.budget import STORAGE
from gwda_hpc.flow.forcing import Forcing


@dataclass(frozen=True)
class Scalable:
    """The quantity of a boundary that a parameter may supply or multiply."""

    key: str  # the boundary's place in the case file
    cells: Indices
    property: str
    given: bool  # if not, it stands at one, for a parameter to supply
    swings: bool = False  # it is a given flow that changes in time
    reaches: Indices | None = None  # of each entry of a river that is a line


@dataclass
class Boundaries:
    """The boundaries of a case in the order of reading, and by name what a parameter may set of each."""

    flows: list[Boundary] = field(default_factory=list)
    fixed_heads: list[FixedHead] = field(default_factory=list)
    scalable: dict[str, Scalable] = field(default_factory=dict)


class Reader:
    """Reads the values of boundaries, and collects the boundaries in `found`."""

    def __init__(self, domain: Domain, aquifer: Aquifer, parameters: dict[str, Parameter]) -> None:
        self.domain, self.mesh, self.aquifer, self.parameters = domain, domain.mesh, aquifer, parameters
        self.found = Boundaries()
        self.is_fixed = np.zeros(len(domain.mesh), bool)  # at all times
        self.recharges: dict[str, Forcing] = {}  # length per time, on open ground
        self._names = {STORAGE}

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

    def add(self, boundary: Boundary, scalable: Scalable) -> None:
        """Keep a section's boundary, unless its name is taken or it can have no effect."""
        self.reserve_name(boundary.name)
        if self.is_fixed[boundary.cells].all():
            raise InputError("it lies wholly in cells with a fixed head, where it has no effect; move it")
        self._keep(boundary, scalable)

    def add_imported(self, kind: str, boundary: Boundary | FixedHead) -> None:
        """Keep the boundary of a MODFLOW package of this kind."""
        self.reserve_name(boundary.name)
        if isinstance(boundary, FixedHead):
            self.found.fixed_heads.append(boundary)
            self.is_fixed[boundary.cells[~np.isnan(boundary.head.mean)]] = True
        else:
            section, quantity = STRESSES[kind].section, STRESSES[kind].quantity
            self._keep(boundary, Scalable(f"{section}.{boundary.name}", boundary.cells, quantity, True))

    def reserve_name(self, name: str) -> None:
        """Note that a term of the water budget has this name, and refuse it if another has."""
        if name in self._names:
            raise InputError(f"the name '{name}' is taken; each term of the water budget needs its own")
        self._names.add(name)

    def _keep(self, boundary: Boundary, scalable: Scalable) -> None:
        swings = boundary.given_rate is not None and len(boundary.given_rate.times) > 1
        self.found.flows.append(boundary)
        self.found.scalable[boundary.name] = replace(scalable, swings=swings)

    def _supplied_quantity(self, boundary: str) -> str:
        named = [p.property or name for name, p in self.parameters.items() if p.boundary in (boundary, None)]
        return "leakance" if "leakance" in named else "conductance"


def is_negative(forcing: Forcing) -> bool:
    """Whether its series or its pattern is below zero anywhere."""
    return bool((forcing.values < 0).any() or (forcing.pattern < 0).any())
