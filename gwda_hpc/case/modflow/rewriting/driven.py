"""The boundaries whose values come from the case and not from the user's files, and a member's values for them."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.stresses import STRESSES
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import BoundaryFactors
from gwda_hpc.flow.boundaries import Boundary, FixedHead, Term
from gwda_hpc.flow.boundaries.base import Factors, ModflowPackage
from gwda_hpc.flow.boundaries.coupled import INACTIVE, CoupledBoundary
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.model import SteadyStart
from gwda_hpc.flow.schedule import Step

# By the kind of package, the fields that a case can change. A parameter of its main property scales the first.
FIELDS = {
    "sfr6": ("leakance", "inflow", "stage", "status"),
    "maw6": ("rate", "conductance", "status"),
    "lak6": ("leakance", "status"),
    "uzf6": ("infiltration",),
}
# And those of a boundary that the case adds, which may differ between the traces of an ensemble of forcings.
OF_ADDED = {"sfr6": ("runoff", "rain", "evaporation"), "maw6": ()}


class _InactiveAtFirst(Forcing):
    """A status under which a stream or a well is left out of the steady start, which alone has no length."""

    def during(self, step: Step) -> Floats:
        return np.where(bool(step.length), super().during(step), INACTIVE)


def with_lead(case: Case) -> Case:
    """The case as MODFLOW needs it to find a steady start without some of its streams and wells."""
    start = case.model.initial_head
    assert isinstance(start, SteadyStart)
    coupled = [
        replace(
            each, status=_InactiveAtFirst(each.status.times, each.status.values, pattern=each.status.pattern)
        )
        if isinstance(each, Streams | MultiAquiferWells) and each.name in start.without
        else each
        for each in case.model.coupled
    ]
    return replace(case, model=replace(case.model, coupled=coupled))


class Driven:
    """Which of a case's boundaries it has added, changed or made uncertain. The fields are a coupled one's."""

    def __init__(self, case: Case, lead: bool, also: Collection[str] = ()) -> None:
        """With a `lead`, MODFLOW finds the steady start. `also` names list packages that count as changed."""
        assert case.domain.modflow
        self._case, start = case, case.model.initial_head
        self._without = start.without if lead and isinstance(start, SteadyStart) else frozenset()
        imported = {each.name: (kind, each) for kind, each in case.domain.modflow.boundaries}
        self.added = [name for name in case.model.terms if name not in imported]
        self.kinds: dict[str, str] = {}  # of all the boundaries
        self.fields: dict[str, set[str]] = {}  # of the driven ones
        for name, term in case.model.terms.items():
            kind, own = imported.get(name) or (self._kind_of(term), None)
            self.kinds[name], acting = kind, [each for each in case.parameters if each.boundary == name]
            if kind in FIELDS:
                fields = {key for key in FIELDS[kind] if getattr(term, key) is not getattr(own, key, None)}
                fields |= {each.adjusts or FIELDS[kind][0] for each in acting}
                fields |= set(() if own else OF_ADDED[kind])
                self.fields |= {name: fields} if fields else {}
            elif acting or term is not own or name in also or name in self._without:
                self.fields[name] = set()
        for name in (name for name in self._without if self.kinds[name] in ("lak6", "uzf6")):
            raise InputError(
                f"aquifer.steady_without: MODFLOW's engine cannot leave '{name}' out of one period"
            )

    def _kind_of(self, term: Term) -> str:
        if isinstance(term, CoupledBoundary):
            return "sfr6" if isinstance(term, Streams) else "maw6"
        return self.package(term, BoundaryFactors(), self._case.steps[0]).kind + "6"

    def forcings(self) -> Iterator[Forcing]:
        """Those that have to be written as they are in each period."""
        for name, fields in self.fields.items():
            term = self._case.model.terms[name]
            yield from (
                (getattr(term, key) for key in fields) if fields and name not in self.added else term.forcings
            )

    def package(self, term: Term, factors: BoundaryFactors, step: Step) -> ModflowPackage:
        """A list package of the first member."""
        assert isinstance(term, Boundary | FixedHead)
        scale, amplitude = factors.scale.get(term.name), factors.amplitude.get(term.name)
        own = Factors(
            (np.ones(1) if scale is None else scale[0]) * bool(step.length or term.name not in self._without),
            None if amplitude is None else amplitude[0],
        )
        return term.adjusted(factors).modflow_package(step, self._case.domain.mesh, own)

    def columns(self, term: Term, factors: BoundaryFactors, step: Step) -> Floats:
        """The first member's values in a list package, (columns, entries)."""
        kind, columns, _ = self.package(term, factors, step)
        table = np.vstack([np.broadcast_to(column, (1, len(term.cells))) for column in columns])
        is_volume = self.kinds[term.name] == "rch6" and kind == "wel"  # as recharge with FIXED_CELL is
        return table / self._case.domain.mesh.area[term.cells] if is_volume else table


def strength_of(kind: str) -> int:
    """Which of a list package's columns is its rate or conductance."""
    return STRESSES[kind].columns.index(STRESSES[kind].strength)


def setting(member: CoupledBoundary, field: str, step: Step) -> Floats:
    """The first member's values of a coupled boundary's field, as MODFLOW takes them."""
    values = np.atleast_2d(getattr(member, field).during(step))[0]
    if isinstance(member, Streams) and field == "leakance":
        values = np.maximum(values, 0) * abs(member.thickness)
    is_by_cell = field in ("leakance", "conductance")
    return np.broadcast_to(values, len(member.cells) if is_by_cell else member.item_of[-1] + 1)
