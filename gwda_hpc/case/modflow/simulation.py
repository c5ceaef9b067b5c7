"""A whole simulation, in the terms of a case."""

import io
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.case.modflow.aquifer import Loaded, in_cells, read_aquifer
from gwda_hpc.case.modflow.grids import read_grid
from gwda_hpc.case.modflow.staging import MODEL, Staging
from gwda_hpc.case.modflow.stresses import STRESSES, StressReader
from gwda_hpc.case.modflow.support import GRIDS
from gwda_hpc.errors import InputError, InputWarning, located
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.geometry import Geometry
from gwda_hpc.flow.schedule import geometric_times

UNITS = {
    "seconds": "s",
    "minutes": "min",
    "hours": "h",
    "days": "d",
    "years": "a",
    "meters": "m",
    "feet": "ft",
    "centimeters": "cm",
}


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


def read_simulation(path: Path) -> Simulation:
    from flopy.mf6 import MFSimulation
    from flopy.mf6.mfbase import (
        FlopyException,
        MFDataException,
        MFInvalidTransientBlockHeaderException,
        ReadAsArraysException,
    )

    with TemporaryDirectory() as folder:
        staged = Staging(path / "mfsim.nam" if path.is_dir() else path, Path(folder))
        try:
            with redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.filterwarnings("ignore")
                warnings.simplefilter("always", InputWarning)
                return _convert(staged, MFSimulation.load(sim_ws=folder, verbosity_level=0, use_pandas=False))
        except (
            FlopyException,
            MFDataException,
            MFInvalidTransientBlockHeaderException,
            ReadAsArraysException,
        ) as error:
            raise InputError(f"{path}: FloPy cannot read it: {_complaint(error, staged)}") from None


def _complaint(error: Any, staged: Staging) -> str:
    place = [part for part in getattr(error, "path", None) or () if isinstance(part, str)]
    files = {package.kind[:-1]: package.source.name for package in staged.packages}
    files |= {f"p{number}": package.source.name for number, package in enumerate(staged.packages)}
    words = getattr(error, "messages", None) or [str(error)]
    return f"{', '.join(files.get(part, part) for part in place if part != MODEL)}: {' '.join(str(words[0]).split())}"


def _convert(staged: Staging, simulation: Any) -> Simulation:
    model = simulation.get_model(MODEL)
    by_file = {package.filename: package for package in model.packagelist}
    loaded = [(package, by_file[package.copy]) for package in staged.packages]

    def first(*kinds: str) -> Loaded | None:
        return next((pair for pair in loaded if pair[0].kind in kinds), None)

    dis, npf, ic, storage = first(*GRIDS), first("npf6"), first("ic6"), first("sto6")
    if not (dis and npf and ic):
        raise InputError(f"{staged.model.source} needs a DIS, DISV or DISU package, an NPF and an IC")
    with located(dis[0].source):
        grid = read_grid(dis[0].kind, dis[1])
    with located(staged.timing.source):
        times, starts = _times(simulation.tdis)
    steady = np.full(len(times) - 1, not storage)
    for period, words in sorted(storage[0].periods.items()) if storage else ():
        if words and period < len(starts):
            steady[starts[period] :] = words[0] == "steady-state"

    newton, start = "newton" in staged.model.options, in_cells(ic[1].strt, grid.mesh)
    aquifer, properties = read_aquifer(grid.mesh, newton, start, npf, storage, first("hfb6"))
    reader, boundaries = StressReader(grid.mesh, aquifer, newton, times, starts), []
    for package, data in (pair for pair in loaded if pair[0].kind in STRESSES):
        with located(package.source):
            if boundary := reader.read(package, data):
                boundaries.append((package.kind, boundary))

    stated = {"length": dis[0].options.get("length_units"), "time": staged.timing.options.get("time_units")}
    units = {key: UNITS[words[0]] for key, words in stated.items() if words and words[0] in UNITS}
    return Simulation(
        staged.files, units, _epoch(staged), grid, times, steady, aquifer, properties, start, boundaries
    )


def _times(tdis: Any) -> tuple[Floats, Any]:
    """The edges of the steps, and the first step of each period."""
    pieces = [np.zeros(1)]
    for number, (length, steps, growth) in enumerate(tdis.perioddata.get_data()[: tdis.nper.array], 1):
        if not (length > 0 and steps > 0 and growth > 0):
            raise InputError(f"period {number} needs a length, steps and a multiplier above zero")
        pieces.append(geometric_times(pieces[-1][-1], pieces[-1][-1] + length, steps, growth)[1:])
    return np.concatenate(pieces), np.cumsum([len(piece) for piece in pieces]) - 1


def _epoch(staged: Staging) -> datetime | None:
    """MODFLOW takes any text there, and does not use it."""
    try:
        return datetime.fromisoformat(staged.timing.options.get("start_date_time", [""])[0].upper())
    except (ValueError, IndexError):
        return None
