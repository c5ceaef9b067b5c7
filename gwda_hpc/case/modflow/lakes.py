"""LAK: where the lakes lie, and the values that a case may change. MODFLOW reads the rest."""

import numpy as np

from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.multi_aquifer_wells import STATUS
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.series import NO_VALUE
from gwda_hpc.case.modflow.settings import (
    NOT_NEGATIVE,
    Settings,
    boundname,
    connection_lines,
    item_of,
    keyword,
    one_line_each,
    real,
)
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.flow.boundaries.borrowed import Lakes
from gwda_hpc.flow.boundaries.coupled import ACTIVE
from gwda_hpc.flow.forcing import Forcing


def read_lakes(lak: Package, cells: Cells, timing: Timing) -> tuple[Lakes, list[str]]:
    """The package's lakes, and the boundname at each of their connections."""
    count = lak.dimensions("nlakes", noutlets=0, ntables=0)["nlakes"]
    rows = [line for _, line in one_line_each(lak.blocks.required("packagedata"), count, "lake")]
    for line in (line for line in rows if line.integer(2, "NLAKECONN") < 1):
        raise line.error("NLAKECONN must be above zero")
    sizes = [line.integer(2, "NLAKECONN") for line in rows]
    connections = connection_lines(lak.blocks.required("connectiondata"), sizes, "lake")
    lak.blocks.optional("tables")
    lak.blocks.optional("outlets")

    settings = Settings(lak, timing, {"status": np.full(count, ACTIVE)})

    def take(line: Line, _number: int, key: str) -> None:
        if key == "status":
            settings.put(key, item_of(line, 0, count, "lake"), keyword(line, 2, "STATUS", STATUS))

    settings.read_periods(np.iinfo(np.int32).max, "lake or outlet", take)
    lake, names = np.repeat(np.arange(count), sizes), [boundname(lak, line, 3) for line in rows]
    lakes = Lakes(
        lak.name,
        np.array([cells.named(line, 2) for line in connections]),
        [f"{lak.name}: lake {number + 1}" for number in range(count)],
        lake,
        np.array([real(line, 1, "strt") for line in rows]),
        Forcing.constant(np.array([_leakance(line, 3 + len(cells.id_columns)) for line in connections])),
        settings.forcing("status"),
    )
    return lakes, [names[each] for each in lake]


def _leakance(line: Line, index: int) -> float:
    """NaN for a connection without a bed."""
    if line.word(index, "BEDLEAK").lower() == "none":
        return np.nan
    return np.nan if (value := real(line, index, "bedleak", NOT_NEGATIVE)) > 0.999 * NO_VALUE else value
