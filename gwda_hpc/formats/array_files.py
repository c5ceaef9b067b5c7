"""Array files. All come out as (..., rows, columns) with north first, and NaN for no data."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.formats.delimited import split_matrix
from gwda_hpc.formats.options import TableFile
from gwda_hpc.formats.tables import Table
from gwda_hpc.formats.text import read_bytes, read_text, require_file

GSLIB = (".gslib", ".sgems", ".geoeas")
GSLIB_SIZES = (
    r"^\s*(\d+)\s+(\d+)\s+(\d+)(?:\s+[-+.\deE]+)*\s*$",
    r"\((\d+)\s*x\s*(\d+)\s*x\s*(\d+)\)",
    r"^\s*\d+\s+(\d+)\s+(\d+)\s+(\d+)",
)
ESRI_GAP = -9999.0
MAP_SUFFIXES = (".npy", ".nc", ".asc", *GSLIB)


def read_array(path: Path, variable: str | None, x_edges: Floats, y_edges: Floats) -> Floats:
    """Read a map for a grid of rows and columns. A file that says where it lies is checked against the edges."""
    require_file(path)
    suffix = path.suffix.lower()
    if variable and suffix not in (".nc", *GSLIB):
        raise InputError(f"{path} holds one array, so 'variable' has no effect")
    if suffix == ".npy":
        return read_npy(path)
    if suffix == ".nc":
        with located(path):
            return _netcdf(path, variable, x_edges, y_edges)

    text = read_text(path)
    lines = text.split("\n")
    plan = len(y_edges) - 1, len(x_edges) - 1
    with located(path):
        if "\n".join(lines[:5]).lstrip().lower().startswith(("ncols", "nrows")):
            return _esri(lines, x_edges, y_edges)
        if suffix in GSLIB or _looks_like_gslib(lines):
            return _gslib(lines, variable, plan)
    table = Table(path, TableFile(file=path.name, missing=[ESRI_GAP]), (), split_matrix(path, text, plan[1]))
    values = np.column_stack([table.numbers(column, gaps=True) for column in range(table.width)])
    # Layers follow one another down the file.
    stacked = table.width == plan[1] and len(values) > plan[0] and len(values) % plan[0] == 0
    return values.reshape(-1, *plan) if stacked else values


def read_cell_values(path: Path, variable: str | None, cells: int) -> Floats:
    """Read a map for a grid without rows and columns: (..., cells), in the order of their numbers."""
    if variable or path.suffix.lower() in (".nc", ".asc", *GSLIB):
        raise InputError(
            f"{path}: a grid of polygons takes its arrays from .npy or plain text, a number for each cell"
        )
    if path.suffix.lower() == ".npy":
        return read_npy(path)
    with located(path):
        values = _numbers(read_text(path).split("\n"), 0)
    return values.reshape(-1, cells) if len(values) % cells == 0 else values


def read_npy(path: Path) -> Floats:
    """The whole array in a NumPy file."""
    return np.array(_npy(path, io.BytesIO(read_bytes(path))), dtype=float)


class NpyRows:
    """The array in a NumPy file, of which only the rows that are used are read."""

    def __init__(self, path: Path) -> None:
        require_file(path)
        self._path, self.shape = path, _npy(path).shape

    def __getitem__(self, rows: slice) -> Floats:
        return _npy(self._path)[rows]


def _npy(path: Path, content: io.BytesIO | None = None) -> Floats:
    try:
        array = np.load(content) if content else np.load(path, mmap_mode="r")
    except (ValueError, OSError, EOFError) as error:
        raise InputError(f"{path} is not a NumPy array file, or is cut short: {error}") from None
    if not isinstance(array, np.ndarray) or array.dtype.kind not in "biuf":
        raise InputError(f"{path} should hold one array of real numbers")
    return array


def _numbers(lines: list[str], first: int) -> Floats:
    values: list[float] = []
    for number, line in enumerate(lines[first:], first + 1):
        try:
            values += map(float, line.replace(",", ".").split())
        except ValueError:
            raise InputError(f"line {number} holds more than numbers: '{line.strip():.40}'") from None
    return np.array(values)


def _esri(lines: list[str], x_edges: Floats, y_edges: Floats) -> Floats:
    first = next((n for n, line in enumerate(lines) if re.match(r"\s*([-+.\d]|nan\b)", line)), len(lines))
    try:
        pairs = [line.lower().replace(",", ".").split() for line in lines[:first] if line.strip()]
        header = {key: float(value) for key, value in pairs}
        rows, columns, cell = int(header["nrows"]), int(header["ncols"]), header["cellsize"]
        west, south = (
            header[f"{axis}llcorner"] if f"{axis}llcorner" in header else header[f"{axis}llcenter"] - cell / 2
            for axis in "xy"
        )
    except (KeyError, ValueError):
        raise InputError(
            "the header needs ncols, nrows, xllcorner, yllcorner and cellsize, each a number"
        ) from None
    values = _numbers(lines, first)
    if len(values) != rows * columns:
        raise InputError(f"{len(values)} values, but the header promises {rows} x {columns}")
    _check_centres("x", west + cell * (np.arange(columns) + 0.5), x_edges)
    _check_centres("y", south + cell * (np.arange(rows)[::-1] + 0.5), y_edges)
    return np.where(values == header.get("nodata_value", ESRI_GAP), np.nan, values).reshape(rows, columns)


def _check_centres(axis: str, centres: Floats, edges: Floats) -> None:
    ours = (edges[:-1] + edges[1:]) / 2
    if len(centres) != len(ours) or (abs(centres - ours) > 0.01 * abs(np.diff(edges))).any():
        raise InputError(
            f"it has {len(centres)} cells centred from {axis} = {centres[0]:.10g} to {centres[-1]:.10g}, "
            f"but the grid has {len(ours)} from {ours[0]:.10g} to {ours[-1]:.10g}; resample it to the grid"
        )


def _looks_like_gslib(lines: list[str]) -> bool:
    return len(lines) > 3 and lines[1].strip().isdecimal() and lines[2].strip()[:1].isalpha()


def _gslib(lines: list[str], variable: str | None, plan: tuple[int, int]) -> Floats:
    """x runs fastest, then y from the south, then z from the bottom."""
    words = lines[1].split() if len(lines) > 1 else []
    if not (words and words[0].isdecimal() and int(words[0])):
        raise InputError("line 2 of a GSLIB file gives the number of variables")
    count = int(words[0])
    names = [line.strip() for line in lines[2 : 2 + count]]
    values = _numbers(lines, 2 + count)
    if not len(values) or len(values) % (count * plan[0] * plan[1]):
        raise InputError(f"its {len(values)} values do not fill layers of {plan[0]} x {plan[1]} cells")
    if (stated := _stated_size(lines)) and (stated[1], stated[0]) != plan:
        raise InputError(f"it is {stated[0]} cells in x by {stated[1]} in y, the grid {plan[1]} by {plan[0]}")
    return values[names.index(_choose(variable, names)) :: count].reshape(-1, *plan)[::-1, ::-1]


def _stated_size(lines: list[str]) -> list[int] | None:
    """The cells in x, y and z: as SGeMS writes them in the title, or GSLIB after the number of variables."""
    for line, pattern in zip(lines[:1] * 2 + lines[1:2], GSLIB_SIZES, strict=False):
        if match := re.search(pattern, line):
            return list(map(int, match.groups()))
    return None


def read_image(path: Path, variable: str | None, size: list[int] | None) -> Floats:
    """A training image, (layers, rows, columns). `size` is in x, y and z."""
    if path.suffix.lower() == ".npy":
        if variable or size or (image := read_npy(path)).ndim not in (2, 3):
            raise InputError(f"{path} should have two or three axes, and needs no 'variable' or 'shape'")
        return image.reshape(-1, *image.shape[-2:])
    lines = read_text(path).split("\n")
    with located(path):
        if not (size := size or _stated_size(lines)) or not all(size):
            raise InputError("it does not state its size; give shape = [cells in x, in y, in z]")
        image = _gslib(lines, variable, (size[1], size[0]))
        if size[2:] and len(image) != size[2]:
            raise InputError(f"its values fill {len(image)} layers, not {size[2]}")
        return image


def _choose(variable: str | None, names: list[str]) -> str:
    if variable is None and len(names) == 1:
        return names[0]
    if variable not in names:
        problem = f"no variable '{variable}'" if variable else "say which 'variable' to read"
        raise InputError(f"{problem}; {suggest(variable or '', names)}")
    return variable


def _netcdf(path: Path, variable: str | None, x_edges: Floats, y_edges: Floats) -> Floats:
    import h5netcdf
    from scipy.io import netcdf_file

    content = read_bytes(path)
    try:
        file: Any = (
            netcdf_file(io.BytesIO(content), mmap=False)
            if content.startswith(b"CDF")
            else h5netcdf.File(io.BytesIO(content), "r", phony_dims="sort")
        )
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError("not a NetCDF file") from None
    with file:
        maps = [name for name, array in file.variables.items() if len(array.dimensions) >= 2]
        array = file.variables[_choose(variable, maps)]
        attributes = array._attributes if isinstance(file, netcdf_file) else array.attrs
        values = np.array(array[:], dtype=float)
        gaps = [attributes.get(key, np.nan) for key in ("_FillValue", "missing_value")]
        values[np.isin(values, gaps)] = np.nan
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
        axes = [
            (name.lower(), np.array(file.variables[name][:]) if name in file.variables else None)
            for name in array.dimensions
        ]
    return _oriented(values, axes, x_edges, y_edges)


def _oriented(
    values: Floats, axes: list[tuple[str, Floats | None]], x_edges: Floats, y_edges: Floats
) -> Floats:
    """`axes` are the dimensions' names, with their coordinates where the file has them."""
    if axes[-2][0] in ("x", "easting"):
        values, axes = values.swapaxes(-1, -2), [*axes[:-2], axes[-1], axes[-2]]
    for axis, edges in (-2, y_edges), (-1, x_edges):
        name, centres = axes[axis]
        if centres is None or name in ("row", "rows", "col", "column", "columns"):
            continue
        if (centres[-1] - centres[0]) * (edges[-1] - edges[0]) < 0:
            values, centres = np.flip(values, axis), centres[::-1]
        _check_centres(name, centres, edges)
    for axis, (name, levels) in enumerate(axes[:-2]):
        if name in ("z", "elevation") and levels is not None and levels[0] < levels[-1]:
            values = np.flip(values, axis)
    return values
