"""A member's flows as MODFLOW reports them, in the place of those that the native engine works out."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.ensemble.modflow.children import Child
from gwda_hpc.ensemble.modflow.inputs import connection_places
from gwda_hpc.ensemble.modflow.template import Template
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.boundaries import Term
from gwda_hpc.flow.boundaries.coupled import CoupledBoundary
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.boundary_flows import EXCHANGE, UNMOVED, BoundaryFlows, Delivery, StepFlows
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step

# By the kind of package and the output, the variables that add up to it, each with its sign.
OUTPUTS = {
    "sfr6": {
        EXCHANGE: "+SIMVALS", "stage": "+STAGE", "from_upstream": "+USFLOW", "discharge": "+DSFLOW",
        "inflow": "+INFLOW", "runoff": "+SIMRUNOFF", "rain": "+RAIN", "evaporation": "+SIMEVAP",
        "leaving": "-QEXTOUTFLOW", "from_mover": "+QFROMMVR", "to_mover": "+QTOMVR", "entering": "+USFLOW +QFROMMVR",
    },
    "maw6": {
        EXCHANGE: "+SIMVALS", "level": "+HEAD", "rate": "+RATESIM", "spill": "+QFW", "storage": "+QSTO",
        "supply": "+QCONST",
    },
    "lak6": {EXCHANGE: "+SIMVALS", "level": "+XNEWPAK"},
    "uzf6": {
        EXCHANGE: "+SIMVALS", "infiltration": "+INFILTRATION", "recharge": "+RCH", "seepage": "+SURFSEEP",
        "evapotranspiration": "+GWET_PVAR",
    },
}  # fmt: skip
OF_LISTS = {EXCHANGE: "+SIMVALS +SIMTOMVR", UNMOVED: "+SIMVALS"}
OF_CELLS = {"STO": ("STRGSS", "STRGSY"), "CSUB": ("CG_STOR", "CELL_WCSTOR")}
OF_INTERBEDS = "NINTERBEDS", "STORAGEE", "STORAGEI", "NODELIST"


@dataclass
class Running:
    """The member that has just taken a step, while its process lives."""

    process: Child
    index: int  # of that step in the timetable


class Outputs:
    """Fetches results from whichever member is `running`."""

    def __init__(self, template: Template) -> None:
        self.template = template
        self.running: Running | None = None
        written = template.written
        self.sums = {name: OUTPUTS.get(kind, OF_LISTS) for name, kind in written.driven.kinds.items()}
        wanted = {name: [*_variables(own), "NODELIST"] for name, own in self.sums.items()}
        wanted |= {
            "STO": [*OF_CELLS["STO"]],
            "CSUB": [*OF_CELLS["CSUB"], *OF_INTERBEDS],
            "": ["FLOWJA"],
        }
        self._present = template.shapes(
            template.address(name, each) for name in wanted for each in wanted[name]
        )

    def fetch(self, package: str, *variables: str) -> dict[str, Floats]:
        """Those of a package's variables that exist."""
        assert self.running
        found = {
            each: own for each in variables if (own := self.template.address(package, each)) in self._present
        }
        return dict(zip(found, self.running.process.get(*found.values()), strict=True))

    def connections(self, first: Indices, second: Indices) -> Indices:
        """Where FLOWJA has the flows into the `first` cells from the `second`."""
        starts, neighbours = self._neighbours
        return connection_places(starts, neighbours, first, second)

    @cached_property
    def _neighbours(self) -> list[Indices]:
        assert self.running
        return self.running.process.get(*(self.template.address("CON", each) for each in ("IA", "JA")))

    def released(self, cells: int) -> Floats:
        """The water that each cell's storage gives, with that of its interbeds."""
        parts = self.fetch("STO", *OF_CELLS["STO"]) | self.fetch("CSUB", *OF_CELLS["CSUB"])
        total = sum(parts.values(), np.zeros(cells))
        if (beds := self.fetch("CSUB", *OF_INTERBEDS)) and beds["NINTERBEDS"]:  # else its arrays are unset
            total += np.bincount(
                beds["NODELIST"].astype(int), beds["STORAGEE"] + beds["STORAGEI"], cells + 1
            )[1:]
        return total


def _variables(outputs: dict[str, str]) -> list[str]:
    return list(dict.fromkeys(word[1:] for terms in outputs.values() for word in terms.split()))


def _total(terms: str, found: dict[str, Floats]) -> Floats:
    """A variable that the package lacks counts as zero."""
    parts = (
        -found[word[1:]] if word[0] == "-" else found[word[1:]] for word in terms.split() if word[1:] in found
    )
    return sum(parts, np.zeros(1))


class ReportedFlows(BoundaryFlows):
    """The flows of the member that is running, in the step that it has just taken."""

    def __init__(self, outputs: Outputs, model: FlowModel, properties: Properties) -> None:
        super().__init__(model, properties)
        self.outputs = outputs

    def at(self, step: Step, head: Floats, levels: Floats) -> StepFlows:
        return _ReportedStep(self, step, head, levels)

    def across(self, links: Indices) -> Callable[[Floats], Floats]:
        ends = self.model.mesh.connections
        places = self.outputs.connections(ends.first[links], ends.second[links])
        return lambda _: self.outputs.fetch("", "FLOWJA")["FLOWJA"][None, places]


class _ReportedStep(StepFlows):
    _source: ReportedFlows

    def released(self, before: Floats) -> Floats:
        return self._source.outputs.released(before.shape[1])[None]

    def __missing__(self, name: str) -> Delivery:
        source, boundary = self._source.outputs, self._model.terms[name]
        found = source.fetch(name, *_variables(source.sums[name]), "NODELIST")
        outputs = {output: _total(terms, found) for output, terms in source.sums[name].items()}
        entries, slots = self._slots(boundary)
        cells, nodes = boundary.cells.copy(), found["NODELIST"][slots].astype(int)
        cells[entries[nodes > 0]] = nodes[nodes > 0] - 1  # below those in the files, where these are dry
        by_entry: dict[str, Floats] = {
            key: np.bincount(entries, outputs.pop(key)[slots], len(cells)).astype(float)
            for key in OF_LISTS
            if key in outputs
        }
        if isinstance(boundary, CoupledBoundary):
            items = np.ones(boundary.item_of[-1] + 1)
            outputs = {output: values * items for output, values in outputs.items()}
        if isinstance(boundary, Streams):
            outputs["rain"] *= boundary.length * boundary.width * self._spans(boundary)
        self[name] = Delivery(cells, {key: values[None] for key, values in (by_entry | outputs).items()})
        return self[name]

    def _slots(self, boundary: Term) -> tuple[Indices, Indices]:
        """The entries that MODFLOW has in this step, and their places in its arrays."""
        source = self._source.outputs
        assert source.running
        if not (listing := (written := source.template.written).listings.get(boundary.name)):
            return (all_of_them := np.arange(len(boundary.cells))), all_of_them
        entries = listing.entries[written.timetable.period_of(source.running.index)]
        return entries, np.arange(len(entries)) if listing.places is None else listing.places[entries]

    def _spans(self, streams: Streams) -> Floats:
        """The share of each reach's width that its cross section spans."""
        spans = np.array([np.ptp(each[:, 0]) or each[0, 0] for each in streams.channels.sections])
        return spans[streams.section.during(self._step).astype(int)]
