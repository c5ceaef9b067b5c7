"""GNC: ghost nodes."""

import numpy as np

from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.lists import read_records
from gwda_hpc.flow.ghost_nodes import GhostNodes


def read_ghost_nodes(gnc: Package, cells: Cells) -> GhostNodes | None:
    """The package's ghost nodes. None if it lists none."""
    sizes, mesh = gnc.dimensions(numgnc=0, numalphaj=0), cells.mesh
    count, block = sizes["numalphaj"], gnc.blocks.required("gncdata")
    records = read_records(
        block, cells.id_columns * (2 + count), ["ALPHASJ"] * count, ("NUMGNC", sizes["numgnc"])
    )
    gnc.blocks.finish()
    if not (count and len(records)):
        return None
    own, beyond = cells.listed(records, 0), cells.listed(records, 1)
    connections = mesh.joining(own, beyond)
    for record in np.flatnonzero(connections < 0)[:1]:
        raise records.error(
            record, f"{mesh.describe(own[record])} and {mesh.describe(beyond[record])} do not touch"
        )
    others = np.column_stack([cells.listed(records, 2 + each, may_be_zero=True) for each in range(count)])
    shares = records.values[:, -count:] * (others >= 0)
    return GhostNodes(connections, own, beyond, np.where(others >= 0, others, own[:, None]), shares)
