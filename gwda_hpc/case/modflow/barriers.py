"""HFB: horizontal flow barriers."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.lists import Records, read_records
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.flow.aquifer import Barriers


def read_barriers(hfb: Package, cells: Cells, timing: Timing) -> Barriers | None:
    """The barriers, which must be the same in all periods. None if there are none."""
    most = "MAXHFB", hfb.dimensions("maxhfb")["maxhfb"]
    found = None
    for steps, block in timing.spans(hfb):
        barriers = _of_period(read_records(block, cells.id_columns * 2, ["HYDCHR"], most), cells)
        if steps.start == 0:
            found = barriers
        elif not np.array_equal(_in_order(barriers), _in_order(found)):
            hfb.blockers.add(block.begin, "HFB", "a change of the barriers between periods")
            break
    return found


def _of_period(records: Records, cells: Cells) -> Barriers | None:
    if not len(records):
        return None
    mesh, links = cells.mesh, cells.mesh.connections
    ends = np.sort([cells.listed(records, 0), cells.listed(records, 1)], axis=0)
    keys = np.append(links.first * len(mesh) + links.second, len(mesh) ** 2)
    found = np.searchsorted(keys, wanted := ends[0] * len(mesh) + ends[1])
    for record in np.flatnonzero((keys[found] != wanted) | np.append(links.vertical, True)[found])[:1]:
        first, second = map(mesh.describe, ends[:, record])
        raise records.error(record, f"{first} and {second} are not side by side")
    return Barriers(found, records.values[:, -1].copy())


def _in_order(barriers: Barriers | None) -> Floats:
    if not barriers:
        return np.empty(0)
    order = np.argsort(barriers.connections, kind="stable")
    return np.append(barriers.connections[order], barriers.leakance[order])
