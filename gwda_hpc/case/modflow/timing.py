"""TDIS: the stress periods and their steps."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.flow.schedule import geometric_times


@dataclass(frozen=True, eq=False)
class Timing:
    """A simulation's time steps, and the stress periods that they belong to."""

    edges: Floats  # of the steps
    starts: Indices  # each period's first step, and then the number of steps
    epoch: datetime | None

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
    pieces = [np.zeros(1)]
    for line in lines[:count]:
        length, steps, growth = line.real(0, "PERLEN"), line.integer(1, "NSTP"), line.real(2, "TSMULT")
        if length == 0:
            tdis.blockers.add(line, "PERLEN", "a period of no length")
            length = growth = 1.0  # to go on looking for blockers
        if not (length > 0 and steps > 0 and growth > 0):
            raise line.error("a period needs a length, steps and a multiplier above zero")
        times = geometric_times(pieces[-1][-1], pieces[-1][-1] + length, steps, growth)
        if not (np.diff(times) > 0).all():
            raise line.error("some steps are too short to tell their ends apart; bring TSMULT nearer to 1")
        pieces.append(times[1:])
    tdis.blocks.finish()
    return Timing(np.concatenate(pieces), np.cumsum([len(piece) for piece in pieces]) - 1, _epoch(tdis))


def _epoch(tdis: Package) -> datetime | None:
    """The starting date, if it is one. MODFLOW takes any text there, and does not use it."""
    try:
        return datetime.fromisoformat(tdis.options["start_date_time"].words[1].upper())
    except (KeyError, IndexError, ValueError):
        return None
