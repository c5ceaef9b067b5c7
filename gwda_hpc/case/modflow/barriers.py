"""HFB: horizontal flow barriers."""

import numpy as np

from gwda_hpc.arrays import Floats, Indices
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
        elif _listing(barriers) != _listing(found):
            hfb.blockers.add(block.begin, "HFB", "a change of the barriers between periods")
            break
    return found


def _of_period(records: Records, cells: Cells) -> Barriers | None:
    if not len(records):
        return None
    mesh, links = cells.mesh, cells.mesh.connections
    ends = np.sort([cells.listed(records, 0), cells.listed(records, 1)], axis=0)
    found = mesh.joining(*ends)
    for record in np.flatnonzero(np.append(links.vertical, True)[found])[:1]:
        first, second = map(mesh.describe, ends[:, record])
        raise records.error(record, f"{first} and {second} are not side by side")
    return _factors_first(found, records.values[:, -1].copy())


def _factors_first(connections: Indices, leakance: Floats) -> Barriers:
    """Reorder the barriers on one face. MODFLOW applies them in turn, so a factor scales those before it too."""
    repeated = np.flatnonzero(np.bincount(connections)[connections] > 1)
    later = dict[int, float]()
    for entry in repeated[::-1]:
        if leakance[entry] > 0:
            leakance[entry] *= later.get(connections[entry], 1)
        else:
            later[connections[entry]] = -leakance[entry] * later.get(connections[entry], 1)
    order = np.lexsort((leakance, connections))
    return Barriers(connections[order], leakance[order])


def _listing(barriers: Barriers | None) -> list[list[float]]:
    return [barriers.connections.tolist(), barriers.leakance.tolist()] if barriers else []
