"""The PERIOD blocks of a stress package, as lists or as arrays: what each sets, keeps and resets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.series import Series, read_array_series, read_time_series, why_unusable
from gwda_hpc.case.modflow.syntax.arrays import ArrayReader, Form
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.syntax.lists import Records, read_last_words, read_records
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.errors import suggest, warn

_ZERO = np.zeros((1, 1))


@dataclass(frozen=True, eq=False)
class Period:
    """A stress package's cells and values from one PERIOD block to the next."""

    block: Block
    steps: slice
    cells: Indices
    # Each is (steps or 1, cells or 1). An auxiliary variable's key is "aux " and its name.
    columns: dict[str, Floats]
    boundnames: Sequence[str] = ()  # of each cell, in lower case, if the package has any
    has_cells: bool = True  # a block of arrays may leave out their layers


def list_periods(
    package: Package, columns: Sequence[str], wanted: Sequence[str], most: int, cells: Cells, timing: Timing
) -> Iterator[Period]:
    """Read periods given as lists, each replacing the last. `columns` follow the cell id, and `wanted` are kept."""
    series, keys = read_time_series(package), [*columns, *(f"aux {name}" for name in package.auxiliary)]
    titles = [key.removeprefix("aux ").upper() for key in keys]
    for steps, block in timing.spans(package):
        records = read_records(block, cells.id_columns, titles, ("MAXBOUND", most), titles if series else ())
        for names in records.names.values():
            for name in (name for name in names if name not in series):
                raise records.error(
                    names[name][0], f"'{name}' is neither a number nor a time series; {suggest(name, series)}"
                )
        edges = timing.edges[steps.start : steps.stop + 1]
        found = {
            key: _column(records, len(cells.id_columns) + keys.index(key), series, edges) for key in wanted
        }
        width = len(cells.id_columns) + len(keys)
        boundnames = read_last_words(block, width) if "boundnames" in package.options else ()
        yield Period(block, steps, cells.listed(records), found, boundnames)


def _column(records: Records, column: int, series: dict[str, Series], edges: Floats) -> Floats:
    values, names = records.values[None, :, column].copy(), records.names.get(column, {})
    for name, named in names.items():
        if problem := why_unusable(name, series, edges):
            raise records.error(named[0], problem)
        if len(named) == len(records):
            return series[name].by_step(edges)
        if len(values) == 1:
            values = np.repeat(values, len(edges) - 1, axis=0)
        values[:, named] = series[name].by_step(edges)
    return values


def array_periods(
    package: Package, columns: Sequence[str], wanted: Sequence[str], cells: Cells, timing: Timing
) -> Iterator[Period]:
    """Read periods given as arrays.

    An array that a block leaves out stays, unless it is auxiliary or was a series: those become zero.
    """
    mesh, layer_name = cells.mesh, f"i{package.kind[:-1]}"
    places = prod(mesh.shape[1:])
    series = read_array_series(package, mesh.shape[1:])
    forms = dict.fromkeys([*columns, *package.auxiliary], Form((places,))) | {
        layer_name: Form((places,), int)
    }
    reached, kept = _in_layers(np.ones(1, int), cells)
    lasting: dict[str, tuple[Line, Floats]] = {}
    picked: dict[str, Floats] = {}  # of the lasting arrays, in the cells reached
    for steps, block in timing.spans(package):
        reader, passing = ArrayReader(block.texts()), dict[str, tuple[Line, Floats]]()
        has_cells = False
        for line in reader.names(forms):
            key = f"aux {line.key}" if line.key in package.auxiliary else line.key
            picked.pop(key, None)
            if key == layer_name:
                layers = reader.read(line, forms[key]).astype(int)
                if layers.min() < 1 or layers.max() > mesh.shape[0]:
                    raise line.error(f"{key.upper()} must lie between 1 and {mesh.shape[0]}")
                (reached, kept), picked, has_cells = _in_layers(layers, cells), {}, True
            elif line.arguments[:1] != ["timearrayseries"]:
                passing.pop(key, None)
                (lasting if key in columns else passing)[key] = line, reader.read(line, forms[line.key])[None]
            elif key in ("surface", "depth"):
                warn(f"{line}: MODFLOW takes no series for {key.upper()}, so the array stays as it was")
            else:
                name, edges = (
                    line.word(2, "the series' name").lower(),
                    timing.edges[steps.start : steps.stop + 1],
                )
                if problem := why_unusable(name, series, edges):
                    raise line.error(problem)
                lasting.pop(key, None)
                passing[key] = line, series[name].by_step(edges)
        picked |= {key: _pick(*lasting[key], kept) for key in lasting.keys() - picked.keys()}
        given = picked | {key: _pick(*passing[key], kept) for key in passing if key in wanted}
        yield Period(
            block, steps, reached, {key: given.get(key, _ZERO) for key in wanted}, has_cells=has_cells
        )


def _in_layers(layers: Indices, cells: Cells) -> tuple[Indices, Mask]:
    """The active cells in these layers, counted from 1, and the places in plan that have one."""
    stacks = cells.mesh.cell_at.reshape(cells.mesh.shape[0], -1)
    found = stacks[layers - 1, np.arange(stacks.shape[1])]
    return found[found >= 0], found >= 0


def _pick(line: Line, values: Floats, kept: Mask) -> Floats:
    values = values[:, kept] if values.shape[1] == len(kept) else values
    if not np.isfinite(values).all():
        raise line.error(f"{line.key.upper()} has no value in some active cells")
    return values
