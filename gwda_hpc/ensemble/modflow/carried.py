"""What a member carries from step to step inside MODFLOW, besides its heads and levels, as one row of numbers.

A row is a series of records, each with a key, a size and so many values, and is padded with zeros. The key is made
from the names of the package and the variable, so a later case may have other packages.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.modflow.children import Child, Order
from gwda_hpc.ensemble.modflow.template import Template
from gwda_hpc.errors import InputError
from gwda_hpc.flow.mesh import Mesh

DRY = -1e30  # MODFLOW's head in a dry cell
# By the kind of package, its true state, and the values from which it begins to iterate.
VARIABLES = {
    "lak6": "SEEP SIMOUTRATE SURFIN SURFOUT NODELIST CELLID",
    "sfr6": "STAGE DEPTH DSFLOW USINFLOW GWFLOW QCONN DIVQ",
    "maw6": "ISHUTOFF RATESIM SHUTOFFWEIGHT SHUTOFFDQ SHUTOFFQOLD IFWDISCHARGE",
    "uzf6": "NWAVST THTI WATAB WATABOLD WCNEW TOTFLUX SURFLUX SURFLUXBELOW FINF_REJ ETACT GWET RCH GWD REJINF",
    "csub6": "INITIALIZED IUPDATESTRESS GWFISS0 CG_SKE_CR CG_ES CG_GS CG_PCS CG_TCOMP CG_THICK CG_THETA CELL_THICK "
    "ICONVERT PCS CI RCI H0 TCOMP TCOMPI TCOMPE THICK THETA IDBCONVERT DBZ DBH DBGEO DBES DBPCS DBTCOMP DBDZ DBTHETA",
}
# Those that begin so exist only with outlets, storage in streams, delay beds, or beds whose properties change.
OPTIONAL = "/SIMOUTRATE", "/USINFLOW", "/DB", "/IDB", "/CG_TH", "/TH"
WAVES = "UZDPST", "UZTHST", "UZFLST", "UZSPST"  # only those in use are kept
FOR_MOVER = "QFORMVR"  # the last step's water for the mover, with which a step begins to iterate
# Where MODFLOW's incomplete factorization breaks down, it goes on with the last one's remaining rows. In a new process
# those are zero, and the step often fails. So a member carries its typical pivot, which serves nearly as well.
PIVOT = "pivot"
LEVELS = {"maw6": "HEAD", "lak6": "XNEWPAK"}
CELLS, FIRST_STEADY, IN_WELL = "IBOUND", "first steady period", "XSTO"


@dataclass
class Member:
    """One member's state."""

    heads: Floats
    levels: Floats
    carried: Floats


def dry_heads(mesh: Mesh) -> Floats:
    """What stands for the heads of dry cells in a member. A fixed head may be the bottom itself."""
    return mesh.bottom - 1e-7


@cache
def _key(name: str) -> float:
    return zlib.crc32(name.encode()) + 1.0


def _records(row: Floats) -> dict[float, Floats]:
    records, at = {}, 0
    while at < len(row) and row[at]:
        records[float(row[at])] = row[at + 2 : (stop := at + 2 + int(row[at + 1]))]
        at = stop
    return records


class Carrier:
    """Moves members' states into and out of forks of one template."""

    def __init__(self, case: Case, template: Template) -> None:
        assert case.domain.modflow
        self._case, self._template = case, template
        written, address, model = template.written, template.address, case.model
        kinds = written.driven.kinds
        named = {
            f"{name}/{each}": address(name, each)
            for name, kind in kinds.items()
            for each in VARIABLES.get(kind, "").split()
        }
        if "CSUB" in case.domain.modflow.blockers.features:
            named |= {f"CSUB/{each}": address("CSUB", each) for each in VARIABLES["csub6"].split()}
        named |= {f"{package}/CIM": f"{owner}/{package}/CIM" for owner, package in written.immobile_domains}
        movers = (name for name in kinds if "mover" in case.domain.modflow.options.get(name, ()))
        named |= {f"{name}/{FOR_MOVER}": address(name, FOR_MOVER) for name in movers}
        solutions = set(range(1, written.solutions + 1)) - {written.flow_solution}
        named |= {f"solution {number}": f"SLN_{number}/X" for number in solutions}
        if "tvs6" in case.domain.modflow.options.get("sto6", ()):
            named |= {each: address("STO", each) for each in ("SS", "SY")}
        if case.domain.modflow.timing.adaptive:
            named |= {"last step": "TDIS/DELT", "next step": "ATS/DTSTABLE"}
        self._heads, self._cells = address("", "X"), address("", CELLS)
        self._factor = f"SLN_{written.flow_solution}/IMSLINEAR/APC"
        self._of_cells = slice(len(case.domain.mesh))  # the wells' unknowns follow the cells' in these two
        self._levels = {
            address(name, LEVELS[kinds[name]]): own
            for name, own in model.level_places.items()
            if kinds[name] in LEVELS
        }
        self._wells = {f"{each.name}/{IN_WELL}": each.name for each in model.wells}
        self._zones = [name for name, kind in kinds.items() if kind == "uzf6"]
        waves = [address(name, each) for name in self._zones for each in WAVES]
        in_wells = [address(name, IN_WELL) for name in self._wells.values()]
        self._shapes = template.shapes(
            [*named.values(), *waves, *in_wells, *self._levels, self._heads, self._cells, self._factor]
        )
        template.require(
            own for own in [*named.values(), *waves] if not own[own.rfind("/") :].startswith(OPTIONAL)
        )
        self._named = {name: own for name, own in named.items() if own in self._shapes}
        self._marks_cells = model.aquifer.law == "standard" or "lak6" in kinds.values()
        # The orders that get all that is carried, but for the waves.
        self.probe: list[Order] = [
            ("get", each) for each in (*self._named.values(), *self._levels, *in_wells)
        ]

    def is_whole(self, member: Member) -> bool:
        """Whether a member brings all of its state. At its start, and with new packages, it does not."""
        return bool(member.carried[0]) and _records(member.carried).keys() >= set(map(_key, self._named))

    def load(self, process: Child, member: Member) -> list[Order]:
        """The orders that put a member into a process."""
        records, model, heads = _records(member.carried), self._case.model, member.heads
        orders = list(self._of_packages(records))
        orders += [("set", address, member.levels[places]) for address, places in self._levels.items()]
        for name, package in self._wells.items():
            stored = member.levels[model.level_places[package]] + records.get(_key(name), 0)
            orders.append(("set", self._template.address(package, IN_WELL), stored))
        if (pivot := records.get(_key(PIVOT))) is not None and self._factor in self._shapes:
            orders += [
                ("set", self._factor, 0),
                ("set", self._factor, pivot, slice(*self._shapes[self._heads])),
            ]
        if self._marks_cells:
            (fixed,) = process.ask(("get", self._cells, self._of_cells))
            marks = records.get(_key(CELLS), 1 - model.is_dry(heads))
            marks = np.where(fixed < 0, fixed, np.where(marks < 0, 1, marks))
            orders.append(("set", self._cells, marks, self._of_cells))
            heads = np.where(marks == 0, DRY, heads)
        return [*orders, ("set", self._heads, heads, self._of_cells)]

    def begins_anew(self, index: int) -> bool:
        """Whether preparing this step may set a state: UZF does in its first two periods, and ATS in all of its own."""
        timetable = self._template.written.timetable
        return (bool(self._zones) and index in timetable.firsts[:2]) or timetable.is_adaptive(index)

    def reload(self, member: Member, index: int) -> list[Order]:
        """UZF begins anew in the first step of a run. That is right only if the last was a steady first period."""
        records, is_first = _records(member.carried), index <= self._template.written.timetable.lead
        goes_on = self._zones and is_first and _key(FIRST_STEADY) not in records
        return list(self._of_packages(records)) if goes_on else []

    def _of_packages(self, records: dict[float, Floats]) -> Iterator[Order]:
        for name, address in self._named.items():
            if (values := records.get(_key(name))) is not None:
                if len(values) == np.prod(self._shapes[address]):
                    yield "set", address, values
                elif not name.endswith(FOR_MOVER):  # a list may well have grown
                    raise self._misfit(name)
        for zone in self._zones:
            if (counts := records.get(_key(f"{zone}/NWAVST"))) is not None:
                in_use = self._in_use(zone, counts.astype(int))
                for each in WAVES:
                    yield "set", self._template.address(zone, each), records[_key(f"{zone}/{each}")], in_use

    def _in_use(self, zone: str, counts: Indices) -> Indices:
        """The places of the waves in MODFLOW's arrays, given their number in each column."""
        if counts.max() > (room := self._shapes[self._template.address(zone, WAVES[0])][-1]):
            raise self._misfit(zone)
        gaps = room - counts
        return np.add(np.arange(counts.sum()), np.repeat(np.cumsum(gaps) - gaps, counts))

    def _misfit(self, name: str) -> InputError:
        return InputError(
            f"{self._case.path}: the members' state does not fit '{name.partition('/')[0]}', "
            "whose dimensions have changed since their run"
        )

    @property
    def reading(self) -> list[Order]:
        """The orders whose results `take` needs."""
        return [("get", self._heads, self._of_cells), *(("get", address) for address in self._levels)]

    def take(self, results: list[Floats], member: Member) -> None:
        """Fill in a member's heads and levels. An inactive well keeps its level."""
        member.heads[:] = np.where(results[0] == DRY, dry_heads(self._case.domain.mesh), results[0])
        for places, values in zip(self._levels.values(), results[1:], strict=True):
            np.copyto(member.levels[places], values, where=abs(values) != -DRY)

    def row(self, process: Child, levels: Floats, index: int) -> Floats:
        """The rest of a member's state, after it has taken this step."""
        address, timetable = self._template.address, self._template.written.timetable
        orders: dict[str, Order] = {name: ("get", own) for name, own in self._named.items()}
        orders |= {name: ("get", address(package, IN_WELL)) for name, package in self._wells.items()}
        orders |= {PIVOT: ("get", self._factor, self._of_cells)} if self._factor in self._shapes else {}
        orders |= {CELLS: ("get", self._cells, self._of_cells)} if self._marks_cells else {}
        found = dict(zip(orders, process.ask(*orders.values()), strict=True))
        found[PIVOT] = np.median(found.get(PIVOT, [0.0]), keepdims=True)
        for name, package in self._wells.items():  # it moves with the level in an analysis
            found[name] = found[name] - levels[self._case.model.level_places[package]]
        for zone in self._zones:
            in_use = self._in_use(zone, found[f"{zone}/NWAVST"])
            waves = process.ask(*(("get", address(zone, each), in_use) for each in WAVES))
            found |= {f"{zone}/{each}": values for each, values in zip(WAVES, waves, strict=True)}
        if timetable.steps[index].steady and not timetable.period_of(index):
            found[FIRST_STEADY] = np.empty(0)
        pieces = (piece for name, values in found.items() for piece in ([_key(name), len(values)], values))
        return np.concatenate([np.empty(0), *pieces])
