"""SFR: streams."""

from functools import partial
from graphlib import CycleError

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.settings import (
    NOT_NEGATIVE,
    POSITIVE,
    SHARE,
    Settings,
    boundname,
    item_of,
    keyword,
    one_line_each,
    real,
)
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.syntax.lists import read_records
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.errors import suggest, warn
from gwda_hpc.flow.boundaries.coupled import ACTIVE, GIVEN_LEVEL, INACTIVE
from gwda_hpc.flow.boundaries.streams import RECTANGLE, RULES, Channels, Streams

STATUS = {"active": ACTIVE, "inactive": INACTIVE, "simple": GIVEN_LEVEL}
# The keywords of a period that take one value, each with what that must be.
VALUES = {
    **dict.fromkeys(["inflow", "runoff", "rainfall", "evaporation", "stage"]),
    "bedk": NOT_NEGATIVE,
    "manning": POSITIVE,
    "upstream_fraction": NOT_NEGATIVE,
}
# Those that a field of `Streams` takes as they are.
FIELDS = {"manning": "roughness", "rainfall": "rain"} | {
    key: key for key in ("inflow", "runoff", "evaporation", "stage")
}
Outlets = dict[tuple[int, int], int]  # the rule by which one reach feeds another


def read_streams(sfr: Package, cells: Cells, timing: Timing) -> tuple[Streams, list[str]]:
    """The package's streams, and the boundname of each reach."""
    return _Reader(sfr, cells, timing).read()


class _Reader:
    def __init__(self, sfr: Package, cells: Cells, timing: Timing) -> None:
        self._sfr, self._cells = sfr, cells
        self._count = count = sfr.dimensions("nreaches")["nreaches"]
        defaults = dict.fromkeys([*VALUES, "section"], np.zeros(count)) | {"status": np.full(count, ACTIVE)}
        self._settings = Settings(sfr, timing, defaults)
        self._sections, self._section_of = [RECTANGLE], dict[bytes, int]()
        self._diversions = dict[tuple[int, int], tuple[int, int]]()  # by reach and number: outlet and rule

    def read(self) -> tuple[Streams, list[str]]:
        sfr, settings = self._sfr, self._settings
        lines = one_line_each(sfr.blocks.required("packagedata"), self._count, "reach")
        rows, names = zip(*(self._reach(reach, line) for reach, line in lines), strict=True)
        cell, length, width, slope, top, thickness, connections, diversions = np.transpose(rows)
        if block := sfr.blocks.optional("crosssections"):
            for line in block.lines():
                self._read_section(item_of(line, 0, self._count, "reach"), line, 1)
        source, target, rule = self._outlets(connections.astype(int), diversions.astype(int))
        sfr.blocks.optional("initialstages")  # they count only with STORAGE
        settings.declare("diversion", np.zeros(len(rule)))
        settings.read_periods(self._count, "reach", self._read_setting)

        channels = Channels(self._count, source, target, rule, tuple(self._sections))
        forcing = settings.forcing
        try:
            placed = _stand_ins(cell.astype(int), channels)
        except CycleError as ring:
            reaches = ", ".join(str(reach + 1) for reach in ring.args[1])
            sfr.blockers.add(self._connections, "SFR", f"a ring of reaches ({reaches})")
            placed = np.zeros(self._count, int)
        streams = Streams(
            sfr.name, placed, channels, cell >= 0, length, width, slope, top, thickness, self._unit_factor(),
            leakance=forcing("bedk").scaled(1 / np.where(cell >= 0, thickness, np.inf)), status=forcing("status"),
            section=forcing("section"), share=forcing("upstream_fraction"), diverted=forcing("diversion"), sinks=True,
            **{field: forcing(key) for key, field in FIELDS.items()},
        )  # fmt: skip
        self._check_shares(streams)
        return streams, list(names)

    def _unit_factor(self) -> float:
        options, value = self._sfr.options, partial(real, index=1, meaning="the factor", rule=POSITIVE)
        unit, length, time = (
            value(options[key]) if key in options else 1.0
            for key in ("unit_conversion", "length_conversion", "time_conversion")
        )
        if unit != 1 and options.keys() & {"length_conversion", "time_conversion"}:
            raise options["unit_conversion"].error("give this, or LENGTH_CONVERSION and TIME_CONVERSION")
        return unit * length ** (1 / 3) * time

    def _reach(self, reach: int, line: Line) -> tuple[list[float], str]:
        if line.word(1, "the cell").lower() == "none":
            cell, at = -1, 2
        else:
            cell, at = self._cells.named(line, 1, may_lack=True), 1 + len(self._cells.id_columns)
            if cell < 0 and line.integer(at - 1, "the cell"):
                warn(f"{self._sfr.blocks.path}: reaches over inactive cells exchange no water, as in MODFLOW")
        sizes = [
            real(line, at + offset, name, POSITIVE) for offset, name in enumerate(["rlen", "rwid", "rgrd"])
        ]
        top = real(line, at + 3, "rtp")
        thickness = real(line, at + 4, "rbth", POSITIVE if cell >= 0 else None)
        for key, offset in ("bedk", 5), ("manning", 6), ("upstream_fraction", 8):
            self._settings.read(
                key, reach, line, at + offset, VALUES[key] if cell >= 0 or offset > 5 else None
            )
        self._settings.put("stage", reach, top)
        counts = line.integer(at + 7, "NCON"), line.integer(at + 9, "NDV")
        return [cell, *sizes, top, thickness, *counts], boundname(self._sfr, line, at + 10)

    def _outlets(self, connections: Indices, diversions: Indices) -> Indices:
        """The source, the target and the rule of each. MODFLOW serves diversions in the order of their targets."""
        outlets = self._read_connections(connections)
        numbered, block = dict[tuple[int, int], tuple[int, int]](), self._sfr.blocks.optional("diversions")
        for line in block.lines() if block else ():
            reach = item_of(line, 0, self._count, "reach")
            own = reach, item_of(line, 1, diversions[reach], "diversion")
            if (pair := (reach, item_of(line, 2, self._count, "reach"))) not in outlets:
                raise line.error(f"reach {pair[1] + 1} is not connected below reach {reach + 1}")
            if numbered.setdefault(own, pair) is not pair or outlets[pair]:
                raise line.error("this diversion is listed twice")
            outlets[pair] = keyword(
                line, 3, "CPRIOR", {name: code for code, name in enumerate(RULES) if code}
            )
        if len(numbered) < (wanted := diversions.clip(0).sum()):
            raise self._connections.error(f"NDV adds up to {wanted}, but DIVERSIONS lists {len(numbered)}")
        order = sorted(outlets, key=lambda pair: (pair[0], not outlets[pair], pair[1]))
        place = {pair: number for number, pair in enumerate(order)}
        self._diversions = {own: (place[pair], outlets[pair]) for own, pair in numbered.items()}
        return np.array([[*pair, outlets[pair]] for pair in order], int).reshape(-1, 3).T

    def _read_connections(self, counts: Indices) -> Outlets:
        block = self._sfr.blocks.required("connectiondata")
        self._connections = block.begin
        named = {side: dict[tuple[int, int], Line]() for side in (False, True)}
        for line in block.lines():
            reach = item_of(line, 0, self._count, "reach")
            for index in range(counts[reach]):
                other = line.integer(index + 1, f"connection {index + 1} of {counts[reach]}")
                if not 1 <= abs(other) <= self._count or abs(other) == reach + 1:
                    raise line.error(f"reach {reach + 1} cannot be connected to reach {abs(other)}")
                named[other < 0][(reach, -other - 1) if other < 0 else (other - 1, reach)] = line
        for pair in sorted(named[True].keys() ^ named[False].keys()):
            line, (upper, lower) = (named[True] | named[False])[pair], np.add(pair, 1)
            raise line.error(
                f"reach {upper} feeds reach {lower}, so one must list -{lower}, and the other {upper}"
            )
        return dict.fromkeys(named[True], 0)

    def _read_setting(self, line: Line, reach: int, key: str) -> None:
        if key in VALUES:
            self._settings.read(key, reach, line, 2, VALUES[key])
        elif key == "status":
            self._settings.put(key, reach, keyword(line, 2, "STATUS", STATUS))
        elif key == "diversion":
            if not (found := self._diversions.get((reach, line.integer(2, "IDV") - 1))):
                raise line.error(f"reach {reach + 1} has no diversion {line.words[2]}")
            self._settings.read(
                key, found[0], line, 3, SHARE if RULES[found[1]] == "fraction" else NOT_NEGATIVE
            )
        elif key == "cross_section":
            self._read_section(reach, line, 2)
        elif key != "auxiliary":
            known = [*VALUES, "status", "diversion", "cross_section", "auxiliary"]
            raise line.error(f"a reach has no setting {key.upper()}; {suggest(key, known)}")

    def _read_section(self, reach: int, line: Line, index: int) -> None:
        if line.arguments[index - 1 : index + 1] != ["tab6", "filein"]:
            raise line.error("a cross section is given as TAB6 FILEIN and its file")
        table = Package("tab6", "", line.open(index + 2), self._sfr.blockers)
        sizes, block = table.dimensions("nrow", "ncol"), table.blocks.required("table")
        columns = ["XFRACTION", "HEIGHT", "MANFRACTION"][: max(sizes["ncol"], 2)]
        records = read_records(block, [], columns, ("NROW", sizes["nrow"]))
        if len(records) < sizes["nrow"]:
            raise block.begin.error(f"the block has {len(records)} rows, but NROW is {sizes['nrow']}")
        section: Floats = np.column_stack([records.values, np.ones(len(records))])[:, :3]
        across, height, roughness = section.T
        records.require(np.diff(across, prepend=0) >= 0, "XFRACTION must not be negative, or fall")
        records.require((height >= 0) & (roughness > 0), "HEIGHT must not be negative, nor MANFRACTION zero")
        if height.min() > 0 or across[-1] <= across[0] * (len(across) > 1):
            raise block.begin.error("a cross section needs a width, and a HEIGHT of zero at its lowest")
        if (number := self._section_of.setdefault(section.tobytes(), len(self._sections))) == len(
            self._sections
        ):
            self._sections.append(section)
        self._settings.put("section", reach, number)

    def _check_shares(self, streams: Streams) -> None:
        """Refuse a reach whose water none of those below it would take."""
        channels, share = streams.channels, streams.share.values.max(axis=0)
        shared: Mask = channels.rule == 0
        taken = np.bincount(channels.source[shared], share[channels.target[shared]], self._count)
        for reach in channels.source[shared & (taken[channels.source] == 0)][:1]:
            raise self._connections.error(f"the reaches below reach {reach + 1} all have a USTRF of zero")


def _stand_ins(cell: Indices, channels: Channels) -> Indices:
    """Give a reach without a cell that of the nearest along the stream, as its place on maps."""
    placed, rank = cell.copy(), np.argsort(channels.order)
    pairs = np.column_stack([channels.source, channels.target])[np.argsort(rank[channels.source])]
    for known, unknown in [*pairs.tolist(), *pairs[::-1, ::-1].tolist()]:
        if placed[unknown] < 0:
            placed[unknown] = placed[known]
    return np.maximum(placed, 0)
