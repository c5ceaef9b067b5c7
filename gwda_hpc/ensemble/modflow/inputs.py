"""A member's parameters as orders that write them into MODFLOW's memory, with all that MODFLOW derives from them.

MODFLOW derives these from the conductivity once, as it loads a model: the conductances between cells, which it can
be told to derive again; the effect of barriers on those; and the conductances of wells and lakes.
"""

from collections.abc import Iterator

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.refusals import CONDUCTIVITIES
from gwda_hpc.case.modflow.rewriting.aquifer import uncertain_properties
from gwda_hpc.case.modflow.rewriting.driven import setting, strength_of
from gwda_hpc.case.modflow.stresses import STRESSES
from gwda_hpc.ensemble.modflow.children import Child, Order
from gwda_hpc.ensemble.modflow.template import Template
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries.borrowed import Lakes
from gwda_hpc.flow.boundaries.coupled import CoupledBoundary
from gwda_hpc.flow.model import FlowModel

# The variable that holds each field of a coupled boundary. A status is the same in all members, and is in the files.
VARIABLES = {
    "sfr6": {"leakance": "HK", "inflow": "INFLOW", "stage": "SSTAGE"}
    | {"runoff": "RUNOFF", "rain": "RAIN", "evaporation": "EVAP"},
    "maw6": {"rate": "RATE"},
    "lak6": {},
    "uzf6": {"infiltration": "SINF_PVAR"},
}
# The field that goes into SATCOND, beside the conductivity.
BEDS = {"maw6": "conductance", "lak6": "leakance"}
OF_NPF = "NODEKCHANGE", "KCHANGEPER", "KCHANGESTP", "CONDSAT"


class Inputs:
    """Writes members' values into forks of one template."""

    def __init__(self, case: Case, template: Template) -> None:
        assert case.domain.modflow
        self._case, self._template, self._driven = case, template, template.written.driven
        self._uncertain, self._options = uncertain_properties(case), case.domain.modflow.options
        self._sets_conductivity = bool(self._uncertain & set(CONDUCTIVITIES))
        # The template has read TVK's changes, but has not derived conductances from them.
        self._derives = self._sets_conductivity or "tvk6" in self._options["npf6"]
        kinds, fields = self._driven.kinds, self._driven.fields
        self._with_beds = [
            name
            for name, kind in kinds.items()
            if kind in BEDS and (self._sets_conductivity or BEDS[kind] in fields.get(name, ()))
        ]
        self._shores = {name: self._shore(name) for name in self._with_beds if kinds[name] == "lak6"}
        self._barriers = (
            self._barrier_faces() if self._derives and "xt3d" not in self._options["npf6"] else None
        )
        typical = case.typical_properties()
        orders = [
            *self._aquifer(typical),
            *self._beds(case.model, typical),
            *self.during(case.model, typical, 0),
        ]
        template.require(order[1] for order in orders)
        template.shapes(template.address("NPF", name) for name in OF_NPF)
        self._check_beds(typical)

    def begin(self, process: Child, model: FlowModel, properties: Properties, index: int) -> list[Order]:
        """Give a member its aquifer, once its first step is prepared. Returns the orders for every step."""
        address, timetable = self._template.address, self._template.written.timetable
        orders = [*self._aquifer(properties), *self._beds(model, properties)]
        if self._derives:
            period = timetable.period_of(index)
            flags = {
                "NODEKCHANGE": 1,
                "KCHANGEPER": period + 1,
                "KCHANGESTP": index - timetable.firsts[period] + 1,
            }
            orders += [("set", address("NPF", name), value) for name, value in flags.items()]
        if not self._barriers:
            process.ask(*orders)
            return []
        faces, factor, resistance = self._barriers
        derive = "call", "prepare_solve", self._template.written.flow_solution
        *_, bare = process.ask(
            *orders,
            derive,
            ("set", address("NPF", "KCHANGEPER"), 0),
            ("get", address("NPF", "CONDSAT"), faces),
        )
        # HFB puts the template's conductances back with each of its PERIOD blocks.
        return [("set", address("NPF", "CONDSAT"), factor * bare / (1 + factor * bare * resistance), faces)]

    def during(self, model: FlowModel, properties: Properties, index: int) -> Iterator[Order]:
        """The values of the boundaries in a step of the timetable."""
        written, address = self._template.written, self._template.address
        step, period = written.timetable.steps[index], written.timetable.period_of(index)
        for name, fields in self._driven.fields.items():
            term, kind = model.terms[name], self._driven.kinds[name]
            if isinstance(term, CoupledBoundary):
                own = term.of_members(properties)
                for field in fields & VARIABLES[kind].keys():
                    yield "set", address(name, VARIABLES[kind][field]), setting(own, field, step)
                continue
            table, listing = self._driven.columns(term, properties.boundaries, step), written.listings[name]
            if listing.places is not None:
                values = np.bincount(listing.places, table[strength_of(kind)])
                yield "set", address(name, STRESSES[kind].strength.upper()), values, slice(len(values))
            elif len(entries := listing.entries[period]):
                for column, values in zip(STRESSES[kind].columns, table, strict=False):
                    yield "set", address(name, column.upper()), values[entries], slice(len(entries))

    def _aquifer(self, properties: Properties) -> Iterator[Order]:
        address, k = self._template.address, properties.conductivity[0]
        if self._sets_conductivity:
            yield "set", address("NPF", "K11"), k
            yield "set", address("NPF", "K22"), k * properties.horizontal_anisotropy[0]
            yield "set", address("NPF", "K33"), k * properties.vertical_anisotropy[0]
        if "specific_storage" in self._uncertain and not self._case.domain.steady:
            is_coefficient = "storagecoefficient" in self._options.get("sto6", ())
            thickness = self._case.domain.mesh.thickness if is_coefficient else 1
            yield "set", address("STO", "SS"), properties.specific_storage[0] * thickness
        if "specific_yield" in self._uncertain and not self._case.domain.steady:
            yield "set", address("STO", "SY"), properties.specific_yield[0]

    def _beds(self, model: FlowModel, properties: Properties) -> Iterator[Order]:
        """The conductances of the wells' screens and of the lakes' connections."""
        for boundary in (each for each in model.coupled if each.name in self._with_beds):
            field = BEDS[self._driven.kinds[boundary.name]]
            values = setting(boundary.of_members(properties), field, self._case.steps[0])
            if isinstance(boundary, Lakes):
                area, length, is_vertical = self._shores[boundary.name]
                ratio = np.where(is_vertical, properties.vertical_anisotropy[0, boundary.cells], 1)
                resistance = length / (properties.conductivity[0, boundary.cells] * ratio)
                with np.errstate(divide="ignore"):
                    values = area / (resistance + np.where(np.isnan(values), 0, 1 / values))
                values = np.where(resistance > 0, values, 0)
            yield "set", self._template.address(boundary.name, "SATCOND"), values

    def _shore(self, name: str) -> tuple[Floats, Floats, Mask]:
        """The area of each connection of some lakes, its way through the aquifer, and whether that is vertical."""
        area, length, kind = self._template.get(name, "WAREA", "CONNLENGTH", "ICTYPE")
        half = self._case.domain.mesh.thickness[self._case.model.terms[name].cells] / 2
        return area, np.where(kind == 0, half, length), np.isin(kind, (0, 3))

    def _check_beds(self, typical: Properties) -> None:
        """MODFLOW has derived the template's conductances itself, so they test ours on this model and version."""
        names = [each.name for each in self._case.model.coupled if each.name in self._with_beds]
        for name, (*_, ours) in zip(names, self._beds(self._case.model, typical), strict=True):
            if not np.allclose(self._template.get(name, "SATCOND")[0], ours, rtol=1e-6, atol=0):
                raise InputError(
                    f"{self._case.path}: parameters: MODFLOW derives the conductances of '{name}' in a way that "
                    "gwda does not know, so a parameter of the conductivity or of that package would not reach them"
                )

    def _barrier_faces(self) -> tuple[Indices, Floats, Floats] | None:
        """Where CONDSAT holds the effect of barriers, their factor on it, and then their resistance."""
        aquifer, mesh = self._case.model.aquifer, self._case.domain.mesh
        if not (barriers := aquifer.barriers):
            return None
        links = mesh.connections.pick(barriers.connections)
        ends, leakance = np.array([links.first, links.second]), barriers.leakance
        overlap = mesh.top[ends].min(axis=0) - mesh.bottom[ends].max(axis=0)
        area = links.width * np.where(links.staggered, overlap, mesh.thickness[ends].mean(axis=0))
        is_lasting = (aquifer.law != "standard") | ~aquifer.convertible[ends].any(axis=0)
        starts, neighbours, symmetric = self._template.get("CON", "IA", "JA", "JAS")
        places = symmetric[connection_places(starts, neighbours, *ends)] - 1
        faces, face = np.unique(places[is_lasting], return_inverse=True)
        leakance, area = leakance[is_lasting], area[is_lasting]
        np.multiply.at(factor := np.ones(len(faces)), face, np.where(leakance > 0, 1, -leakance))
        resistance = np.divide(1, leakance * area, out=np.zeros(len(face)), where=leakance * area > 0)
        return (faces, factor, np.bincount(face, resistance).astype(float)) if len(faces) else None


def connection_places(starts: Indices, neighbours: Indices, first: Indices, second: Indices) -> Indices:
    """Where JA lists the `second` cells among the `neighbours` of the `first`. IA has the `starts` of those."""
    keys = np.repeat(np.arange(count := len(starts) - 1), np.diff(starts)) * count + neighbours - 1
    order = np.argsort(keys)
    return order[np.searchsorted(keys, first * count + second, sorter=order)]
