"""A whole simulation, in the terms of a case."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.modflow.aquifer import read_aquifer, read_start, read_storage
from gwda_hpc.case.modflow.barriers import read_barriers
from gwda_hpc.case.modflow.cells import CELL_IDS, Cells
from gwda_hpc.case.modflow.exchanges import read_exchange
from gwda_hpc.case.modflow.ghost_nodes import read_ghost_nodes
from gwda_hpc.case.modflow.grids import read_grid
from gwda_hpc.case.modflow.lakes import read_lakes
from gwda_hpc.case.modflow.multi_aquifer_wells import read_wells
from gwda_hpc.case.modflow.name_files import Contents, Model, read_contents
from gwda_hpc.case.modflow.observations import ObservationFile
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.streams import read_streams
from gwda_hpc.case.modflow.stresses import COUPLED, STRESSES, StressReader
from gwda_hpc.case.modflow.support import GRIDS, Blockers, UnsupportedError
from gwda_hpc.case.modflow.syntax.folder import Folder
from gwda_hpc.case.modflow.timing import Timing, read_timing
from gwda_hpc.case.modflow.unsaturated import read_unsaturated_zone
from gwda_hpc.errors import InputError, warn
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Term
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
    boundaries: list[tuple[str, Term]]  # each after its kind of package
    directed: bool  # whether the grid says in which direction its faces look
    boundnames: dict[str, list[str]]  # by the boundary's name, those of its entries
    initial_levels: dict[str, float]  # of the multi-aquifer wells
    left_out: list[str]
    cells: Cells
    observations: list[ObservationFile]
    path: Path  # of its name file
    timing: Timing
    options: dict[str, set[str]]  # by a boundary's name, or by the kind of any other package
    listed: dict[
        str, dict[int, Indices]
    ]  # by list package and first step of a block, the entries in its order
    blockers: Blockers  # the reasons why only MODFLOW can solve it
    takes_transport: bool
    waves: int  # that UZF has room for
    sticking: list[str]  # as in StressReader
    is_joined: bool  # to itself, by an exchange
    continues: bool  # after a step that does not converge

    @property
    def unread_changes(self) -> Floats:
        """The times at which the packages that only MODFLOW reads may change."""
        return self.times[self.timing.starts if self.blockers else []]


def read_simulation(path: Path, without: Collection[str] = (), borrows: bool = False) -> Simulation:
    """Read a simulation, given its name file or its folder.

    One that needs more than the native engine does raises an `UnsupportedError`, which lists all its blockers.
    If the caller `borrows` MODFLOW's solver, only the blockers that hold for that too are refused.
    Packages that are no boundaries here may be left out, by their names in `without`.
    """
    path = path / "mfsim.nam" if path.is_dir() else path
    folder, blockers = Folder(path.parent), Blockers()
    try:
        contents = read_contents(folder, path.name, blockers, without, borrows)
        timing = read_timing(contents.timing)
        # A second model is a blocker, and is read only for the others that it may hold.
        simulation, *_ = [_read_model(folder, contents, model, timing) for model in contents.models]
    except InputError as fault:
        refused = blockers.beyond_both if borrows else blockers
        raise (UnsupportedError(refused, fault) if refused else fault) from None
    if refused := blockers.beyond_both if borrows else blockers:
        raise UnsupportedError(refused)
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
    if gnc := model.optional("gnc6"):
        aquifer = replace(aquifer, ghost_nodes=read_ghost_nodes(gnc, cells))

    reader = StressReader(cells, aquifer, timing, model.newton, "nocheck" not in contents.file.options)
    found, levels, waves = list[tuple[str, Term, list[str]]](), dict[str, float](), 0
    for package in model.packages:
        if package.kind == "sfr6":
            found.append((package.kind, *read_streams(package, cells, timing)))
        elif package.kind == "maw6":
            wells, names, start_levels = read_wells(package, model, cells, timing, aquifer, properties)
            levels |= zip(wells.names, start_levels.tolist(), strict=True)
            found.append((package.kind, wells, names))
        elif package.kind == "lak6":
            found.append((package.kind, *read_lakes(package, cells, timing)))
        elif package.kind == "uzf6":
            zone, names, room = read_unsaturated_zone(package, cells, timing)
            found.append((package.kind, zone, names))
            waves += room
        elif package.kind in STRESSES and (stress := reader.read(package)):
            found.append((package.kind, *stress))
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
        [(kind, boundary) for kind, boundary, _ in found],
        directed,
        {boundary.name: names for _, boundary, names in found if any(names)},
        levels,
        model.left_out,
        cells,
        _observation_files(folder, model),
        contents.file.blocks.path,
        timing,
        {
            each.name if each.kind in STRESSES | COUPLED else each.kind: set(each.options)
            for each in model.packages
        },
        reader.listed,
        contents.file.blockers,
        model.takes_transport,
        waves,
        reader.sticking,
        bool(contents.exchanges),
        "continue" in contents.file.options,
    )


def _observation_files(folder: Folder, model: Model) -> list[ObservationFile]:
    own = [
        ObservationFile("", "gwf6", folder.path, name)
        for line in model.observations
        for name in line.words[1:2]
    ]
    return own + [
        ObservationFile(each.name, each.kind, folder.path, name)
        for each in model.packages
        if (line := each.options.get("obs6"))
        for name in line.words[2:3]
    ]


def _unit(quantity: str, package: Package) -> dict[str, str]:
    """The unit that a package states for "length" or "time", if it states one. MODFLOW takes any word."""
    if not (line := package.options.get(f"{quantity}_units")):
        return {}
    word, known = line.word(1, "the unit").lower(), TIME_UNITS if quantity == "time" else LENGTH_UNITS
    if word not in known and word not in ("unknown", "undefined"):
        warn(f"{line}: '{word}' is not one of MODFLOW's units of {quantity}, so none is stated")
    return {quantity: UNITS[word]} if word in known else {}
