"""A whole simulation, in the terms of a case."""

from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.case.modflow.aquifer import read_aquifer, read_start, read_storage
from gwda_hpc.case.modflow.barriers import read_barriers
from gwda_hpc.case.modflow.cells import CELL_IDS, Cells
from gwda_hpc.case.modflow.exchanges import read_exchange
from gwda_hpc.case.modflow.grids import read_grid
from gwda_hpc.case.modflow.name_files import Contents, Model, read_contents
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.stresses import STRESSES, StressReader
from gwda_hpc.case.modflow.support import GRIDS, Blockers, UnsupportedError
from gwda_hpc.case.modflow.syntax.folder import Folder
from gwda_hpc.case.modflow.timing import Timing, read_timing
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.geometry import Geometry

TIME_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "a"}
LENGTH_UNITS = {"meters": "m", "feet": "ft", "centimeters": "cm"}
UNITS = TIME_UNITS | LENGTH_UNITS


@dataclass(frozen=True, eq=False)
class Simulation:
    files: list[Path]
    units: dict[str, str]  # "length" and "time", where it states them
    epoch: datetime | None
    grid: Geometry
    times: Floats
    steady: Mask  # of each step
    aquifer: Aquifer
    properties: dict[str, Floats]
    initial_head: Floats
    boundaries: list[tuple[str, Boundary | FixedHead]]  # each after its kind of package
    directed: bool  # whether the grid says in which direction its faces look


def read_simulation(path: Path) -> Simulation:
    """Read a simulation, given its name file or its folder.

    One that needs more than is done here raises an `UnsupportedError`, which lists all its blockers.
    """
    path = path / "mfsim.nam" if path.is_dir() else path
    folder, blockers = Folder(path.parent), Blockers()
    try:
        contents = read_contents(folder, path.name, blockers)
        timing = read_timing(contents.timing)
        # A second model is a blocker, and is read only for the others that it may hold.
        simulation, *_ = [_read_model(folder, contents, model, timing) for model in contents.models]
    except InputError as fault:
        raise (UnsupportedError(blockers, fault) if blockers else fault) from None
    if blockers:
        raise UnsupportedError(blockers)
    folder.progress.finish()
    return simulation


def _read_model(folder: Folder, contents: Contents, model: Model, timing: Timing) -> Simulation:
    dis, npf, ic = model.required(*GRIDS), model.required("npf6"), model.required("ic6")
    grid, directed = read_grid(dis)
    cells = Cells(grid.mesh, CELL_IDS[dis.kind])
    start, storage = read_start(ic, cells), read_storage(model.optional("sto6"), cells, timing)
    aquifer, properties = read_aquifer(npf, cells, directed, model.newton, start, storage)
    for exchange in contents.exchanges:
        grid = read_exchange(exchange, grid, cells, aquifer, properties["horizontal_anisotropy"])
        cells = replace(cells, mesh=grid.mesh)
    if hfb := model.optional("hfb6"):
        aquifer = replace(aquifer, barriers=read_barriers(hfb, cells, timing))

    reader = StressReader(cells, aquifer, timing, model.newton, "nocheck" not in contents.file.options)
    boundaries = [
        (package.kind, boundary)
        for package in model.packages
        if package.kind in STRESSES and (boundary := reader.read(package))
    ]
    units = _unit("length", dis) | _unit("time", contents.timing)
    return Simulation(
        folder.files,
        units,
        timing.epoch,
        grid,
        timing.edges,
        storage.steady,
        aquifer,
        properties,
        start,
        boundaries,
        directed,
    )


def _unit(quantity: str, package: Package) -> dict[str, str]:
    """The unit that a package states for "length" or "time", if it states one. MODFLOW takes any word."""
    if not (line := package.options.get(f"{quantity}_units")):
        return {}
    word, known = line.word(1, "the unit").lower(), TIME_UNITS if quantity == "time" else LENGTH_UNITS
    if word not in known and word not in ("unknown", "undefined"):
        warn(f"{line}: '{word}' is not one of MODFLOW's units of {quantity}, so none is stated")
    return {quantity: UNITS[word]} if word in known else {}
