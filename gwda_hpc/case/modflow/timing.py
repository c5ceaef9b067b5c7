"""TDIS: the stress periods and their steps."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.flow.schedule import geometric_times

MOMENT = 1e-8  # of the simulation's length: how long a period of no length lasts here


@dataclass(frozen=True, eq=False)
class Timing:
    """A simulation's time steps, and the stress periods that they belong to."""

    edges: Floats  # of the steps
    starts: Indices  # each period's first step, and then the number of steps
    epoch: datetime | None
    # By period, the words after its number in ATS. MODFLOW chooses the steps of such a period; here it has one.
    adaptive: dict[int, list[str]]

    def spans(self, package: Package) -> list[tuple[slice, Block]]:
        """Take a package's PERIOD blocks, as pairs of the steps for which a block holds and the block."""
        blocks = dict(package.blocks.periods(len(self.starts) - 1))
        bounds = self.starts[[*blocks, -1]].tolist()
        return list(zip(map(slice, bounds, bounds[1:]), blocks.values(), strict=True))


def read_timing(tdis: Package) -> Timing:
    count = tdis.dimensions("nper")["nper"]
    block = tdis.blocks.required("perioddata")
    if len(lines := list(block.lines())) < count:
        raise block.begin.error(f"the block lists {len(lines)} periods, but NPER is {count}")
    lengths, adaptive = [line.real(0, "PERLEN") for line in lines[:count]], _adaptive(tdis, count)
    pieces, start = [np.zeros(1)], 0.0
    for period, (line, length) in enumerate(zip(lines, lengths, strict=False)):
        steps, growth, last = line.integer(1, "NSTP"), line.real(2, "TSMULT"), pieces[-1][-1]
        if length == 0:
            tdis.blockers.add(line, "PERLEN", "a period of no length")
            times = geometric_times(last, last + MOMENT * (sum(lengths) or 1), max(steps, 1))
        elif length > 0 and steps > 0 and growth > 0:
            times = geometric_times(start, start + length, 1 if period in adaptive else steps, growth)
        else:
            raise line.error("a period needs a length, steps and a multiplier above zero")
        if not (np.diff(times[1:], prepend=last) > 0).all():
            raise line.error("some steps are too short to tell their ends apart; bring TSMULT nearer to 1")
        pieces.append(times[1:])
        start += length
    tdis.blocks.finish()
    starts = np.cumsum([len(piece) for piece in pieces]) - 1
    return Timing(np.concatenate(pieces), starts, _epoch(tdis), adaptive)


def _adaptive(tdis: Package, count: int) -> dict[int, list[str]]:
    if not (line := tdis.options.get("ats6")) or not line.path(2).is_file():
        return {}
    ats = Package("ats6", "", line.open(2), tdis.blockers)
    ats.dimensions("maxats")
    rows = {
        each.integer(0, "IPERATS") - 1: each.arguments for each in ats.blocks.required("perioddata").lines()
    }
    return {period: words for period, words in rows.items() if 0 <= period < count}


def _epoch(tdis: Package) -> datetime | None:
    """The starting date, if it is one. MODFLOW takes any text there, and does not use it."""
    try:
        return datetime.fromisoformat(tdis.options["start_date_time"].words[1].upper())
    except (KeyError, IndexError, ValueError):
        return None
