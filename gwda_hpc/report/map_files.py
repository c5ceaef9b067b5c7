"""`gwda maps`: the maps of a run, for a GIS and for ParaView."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError
from gwda_hpc.report.maps import quantities
from gwda_hpc.report.plan import Plan
from gwda_hpc.results.file import open_results
from gwda_hpc.results.publishing import publish

NO_DATA = -9999
USUAL_PIXELS, MOST_PIXELS = 1000, 10_000  # along a side


def write_maps(folder: Path, out: Path, kind: str, cell_size: float | None, force: bool) -> list[Path]:
    """Write a run's maps into `out`, as ESRI ASCII rasters ("asc") or one VTK file ("vtk"). Returns their paths."""
    if kind not in ("asc", "vtk") or (cell_size is not None and (kind != "asc" or not cell_size > 0)):
        raise InputError("the format is 'asc' or 'vtk'; a cell size is above zero, and belongs to 'asc'")
    with open_results(folder) as file:
        arrays = {
            re.sub(r"[^\w.-]+", "_", f"{name}_{part}"): values
            for name, quantity in quantities(file).items()
            for part, values in (quantity.values | quantity.deviations).items()
        }
        outlines = Plan.of(file).outlines()
        makers = (
            dict(_rasters(outlines, arrays, cell_size))
            if kind == "asc"
            else {"maps.vtu": lambda: _vtk(file, outlines, arrays)}
        )
        for path in (out / name for name in makers if (out / name).exists() and not force):
            raise InputError(f"{path} exists; choose another --out, or replace it with --force")
        for name, make in makers.items():
            publish(out / name, make())
    return [out / name for name in makers]


def _rasters(
    outlines: Floats, arrays: dict[str, Floats], size: float | None
) -> Iterator[tuple[str, Callable[[], bytes]]]:
    """Each pixel takes the cell that holds its centre. An even grid of squares is its own raster."""
    corner, extent = outlines.min(axis=(0, 1)), np.ptp(outlines, axis=(0, 1))
    widths = np.ptp(outlines, axis=1)
    size = size or (
        widths.min()
        if np.ptp(widths) < 1e-6 * widths.min()
        else max(widths.min() / 2, extent.max() / USUAL_PIXELS)
    )
    if extent.max() / size > MOST_PIXELS:
        raise InputError(f"cells of {size:g} make more than {MOST_PIXELS} pixels along a side")
    columns, rows = np.ceil(extent / size - 1e-6).astype(int)
    place = _places((outlines - corner) / size, rows, columns)[::-1]
    keys = {
        "ncols": columns,
        "nrows": rows,
        "xllcorner": corner[0],
        "yllcorner": corner[1],
        "cellsize": size,
        "NODATA_value": NO_DATA,
    }
    heading = "\n".join(f"{key} {value:.15g}" for key, value in keys.items())

    def raster(layer: Floats) -> bytes:
        np.savetxt(
            buffer := io.BytesIO(),
            np.nan_to_num(np.append(layer, np.nan)[place], nan=NO_DATA),
            "%.8g",
            header=heading,
            comments="",
        )
        return buffer.getvalue()

    for name, values in arrays.items():
        for number, layer in enumerate(values, 1):
            if np.isfinite(layer).any():
                yield f"{name}{f'_layer{number}' * (len(values) > 1)}.asc", partial(raster, layer)


def _places(outlines: Floats, rows: int, columns: int) -> Indices:
    """(rows from the south, columns); -1 outside all cells. `outlines` are in pixels."""
    from matplotlib.path import Path as Polygon

    place = np.full((rows, columns), -1)
    for number, outline in enumerate(outlines):
        (west, south), (east, north) = np.rint([outline.min(axis=0), outline.max(axis=0)]).astype(int)
        y, x = np.mgrid[south : min(north, rows), west : min(east, columns)].reshape(2, -1)
        inside = Polygon(outline).contains_points(np.column_stack([x, y]) + 0.5)
        place[y[inside], x[inside]] = number
    return place


def _vtk(file: h5py.File, outlines: Floats, arrays: dict[str, Floats]) -> bytes:
    """A cell with four corners is a hexahedron. Others are cut into wedges, which share its values."""
    import meshio

    top, bottom = file["top"][:].ravel(), file["bottom"][:].ravel()
    cells, corners = np.flatnonzero(np.isfinite(top)), outlines.shape[1]
    rings = outlines[cells % len(outlines), ::-1]  # VTK wants them anticlockwise from above
    if corners != 4 or (rings == np.roll(rings, 1, axis=1)).all(axis=2).any():
        fans = [rings[:, [0, corner, corner + 1]] for corner in range(1, corners - 1)]
        cells, rings = np.tile(cells, len(fans)), np.concatenate(fans)
        has_area = abs(np.linalg.det(rings[:, 1:] - rings[:, :1])) > 0
        cells, rings = cells[has_area], rings[has_area]
    heights = np.repeat(np.column_stack([bottom[cells], top[cells]]), rings.shape[1], axis=1)
    points = np.dstack([np.tile(rings, (1, 2, 1)), heights])
    mesh = meshio.Mesh(
        points.reshape(-1, 3),
        {"hexahedron" if rings.shape[1] == 4 else "wedge": np.arange(heights.size).reshape(heights.shape)},
        cell_data={"layer": [cells // len(outlines) + 1]}
        | {name: [values.ravel()[cells]] for name, values in arrays.items()},
    )
    with TemporaryDirectory() as folder:
        mesh.write(path := Path(folder, "maps.vtu"))
        return path.read_bytes()
