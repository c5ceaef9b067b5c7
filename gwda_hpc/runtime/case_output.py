"""Lays a case out in the results file: what a simulation and a run both hold."""

import json
from importlib import metadata

import numpy as np

from gwda_hpc import __version__
from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.parallel.communicator import mpi_version
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.results.quantities import Quantities

CF_TIME_UNITS = {"s": "seconds", "min": "minutes", "h": "hours", "d": "days"}


def write_setup(writer: ResultsWriter, case: Case, times: list[float], solver: str) -> None:
    """Write the provenance, the coordinates, the wells and the sites."""
    write_provenance(writer, case, solver)
    _write_places(writer, case, times)


def write_provenance(writer: ResultsWriter, case: Case, solver: str) -> None:
    """Write the case's keys, the solver and the versions."""
    versions = {name: metadata.version(name) for name in ("numpy", "scipy", "h5py")}
    versions |= {"gwda_hpc": __version__, "petsc": petsc.version(), "mpi": mpi_version()}
    writer.describe(
        {
            "title": case.spec.title or case.path.stem,
            "source": f"gwda_hpc {__version__}",
            "case": case.spec.model_dump_json(by_alias=True, exclude_none=True),
            "versions": json.dumps(versions),
            "solver": solver,
            "petsc_options": json.dumps(petsc.options()),
        }
    )


def _write_places(writer: ResultsWriter, case: Case, times: list[float]) -> None:
    length = case.domain.units.length
    values, units = cf_time(case, np.array(times))
    writer.coordinate("time", values, standard_name="time", units=units)
    _write_grid(writer, case)

    if len(wells := np.unique([cell for name in case.wells for cell in case.model.terms[name].cells])):
        writer.dimension("well_cell", len(wells))
        for name, centres in ("easting", case.domain.mesh.x), ("northing", case.domain.mesh.y):
            writer.put(f"wells/{name}", ("well_cell",), centres[wells], units=length)
    if sites := case.sites:
        writer.coordinate("site", sites.names)
        # Not x, y and layer: a group's variables may not take the names of the grid's dimensions.
        for axis, name in enumerate(["easting", "northing"]):
            writer.put(f"sites/{name}", ("site",), sites.points[:, axis], units=length)
        quantities_of(case).write_sites(writer)
        writer.put("sites/error", ("site",), sites.error, units=quantities_of(case).common_units)
        writer.put("sites/layer_number", ("site",), sites.layer + 1)
        writer.put("sites/verify", ("site",), sites.verify)


def grid_dimensions(case: Case) -> tuple[str, ...]:
    """The dimensions of an array on the grid, in the results file."""
    return ("layer", "y", "x") if isinstance(case.domain.grid, Grid) else ("layer", "cell")


def _write_grid(writer: ResultsWriter, case: Case) -> None:
    grid, mesh, length = case.domain.grid, case.domain.mesh, case.domain.units.length
    writer.coordinate("layer", np.arange(mesh.shape[0]) + 1, long_name="layer, from the top")
    writer.dimension("edge", 2)
    if isinstance(grid, Grid):
        for axis, centres, edges in ("y", grid.y, grid.y_edges), ("x", grid.x, grid.x_edges):
            name = f"projection_{axis}_coordinate"
            writer.coordinate(axis, centres, standard_name=name, units=length, bounds=f"{axis}_bounds")
            writer.put(f"{axis}_bounds", (axis, "edge"), np.column_stack([edges[:-1], edges[1:]]))
        if grid.placement.angle:
            writer.describe(
                {"origin": [grid.placement.x, grid.placement.y], "rotation": grid.placement.angle}
            )
    else:
        writer.coordinate("cell", np.arange(mesh.shape[1]) + 1)
        if mesh.layering:
            writer.put(
                "cell_layer", ("cell",), mesh.layering.layer + 1, long_name="the cell's layer, from the top"
            )
        outlines = None if np.isnan(mesh.x).any() else grid.outlines()
        writer.dimension("corner", 1 if outlines is None else outlines.shape[1])
        for number, (axis, centres) in enumerate(case.domain.axes.items()):
            writer.put(axis, ("cell",), centres, standard_name=f"projection_{axis}_coordinate", units=length)
            if outlines is not None:
                writer.put(f"{axis}_bounds", ("cell", "corner"), outlines[..., number])
    for name, surface in ("top", mesh.top), ("bottom", mesh.bottom):
        writer.put(
            name,
            grid_dimensions(case),
            mesh.expand(surface),
            long_name=f"elevation of the cell's {name}",
            units=length,
        )


def cf_time(case: Case, times: Floats) -> tuple[Floats, str]:
    """Convert model times to the values and units of a CF time."""
    clock = case.domain.clock
    if clock.epoch is None:
        return times, clock.unit
    unit = clock.unit if clock.unit in CF_TIME_UNITS else "d"
    return times / clock.factor(unit), f"{CF_TIME_UNITS[unit]} since {clock.epoch.isoformat(sep=' ')}"


def head_attributes(case: Case) -> dict[str, str]:
    return {"long_name": "hydraulic head", "units": case.domain.units.length}


def site_attributes(case: Case) -> dict[str, str]:
    """The attributes of an array that holds each site's own quantity."""
    names = " or ".join(each.name for each, _ in case.sites.by_quantity(case.sites.kind))
    return {
        "long_name": "hydraulic head" if names == "head" else names,
        "units": quantities_of(case).common_units,
    }


def quantities_of(case: Case) -> Quantities:
    """The case's quantities, as its results name them."""
    used, spell = case.sites.quantities, case.domain.spell
    return Quantities(
        [each.name for each in used],
        [spell(each.units) for each in used],
        case.sites.kind,
        case.readings.kind,
    )
