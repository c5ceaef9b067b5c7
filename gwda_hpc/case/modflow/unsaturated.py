"""UZF: where the unsaturated zone lies, and its infiltration. MODFLOW reads the rest."""

import numpy as np

from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.settings import Settings, one_line_each
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.flow.boundaries.borrowed import UnsaturatedZone


def read_unsaturated_zone(
    uzf: Package, cells: Cells, timing: Timing
) -> tuple[UnsaturatedZone, list[str], int]:
    """The package's columns, the boundname of each, and how many waves they have room for in all."""
    sizes, width = uzf.dimensions("nuzfcells", ntrailwaves=1, nwavesets=1), len(cells.id_columns)
    count = sizes["nuzfcells"]
    rows = [line for _, line in one_line_each(uzf.blocks.required("packagedata"), count, "column")]
    own = np.array([cells.named(line, 1) for line in rows])
    at_surface = np.array([line.integer(1 + width, "LANDFLAG") == 1 for line in rows])
    names = ["".join(line.arguments[8 + width :][:1]) * ("boundnames" in uzf.options) for line in rows]

    settings = Settings(uzf, timing, {"finf": np.zeros(count)})
    settings.read_periods(count, "column", lambda line, column, _: settings.read("finf", column, line, 1))
    zone = UnsaturatedZone(uzf.name, own, settings.forcing("finf"), cells.mesh.area[own] * at_surface)
    return zone, names, count * sizes["ntrailwaves"] * sizes["nwavesets"]
