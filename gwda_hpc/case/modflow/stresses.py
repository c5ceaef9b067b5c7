"""The stress packages. Each becomes one boundary over all the cells that any of its periods names."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.aquifer import cells_of
from gwda_hpc.case.modflow.series import read_series
from gwda_hpc.case.modflow.staging import Package
from gwda_hpc.errors import InputError
from gwda_hpc.flow import boundaries as kinds
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.mesh import Mesh

# The section of a case that each stands for, what a parameter can multiply, and FloPy's name for that.
STRESSES = {
    "chd6": ("fixed_heads", "", "head"),
    "wel6": ("wells", "rate", "q"),
    "rch6": ("recharge", "recharge", "recharge"),
    "evt6": ("evapotranspiration", "evapotranspiration", "rate"),
    "ghb6": ("general_heads", "conductance", "cond"),
    "riv6": ("rivers", "conductance", "cond"),
    "drn6": ("drains", "conductance", "cond"),
}
EVT_DEFAULTS = {"surface": 0.0, "rate": 1e-3, "depth": 1.0}


@dataclass(frozen=True)
class Block:
    """What holds from one PERIOD block to the next."""

    steps: slice
    cells: Indices
    columns: dict[str, Floats]  # (1 or steps, cells)


class StressReader:
    def __init__(
        self, mesh: Mesh, aquifer: Aquifer, newton: bool, edges: Floats, period_starts: Indices
    ) -> None:
        """`period_starts` is each period's first step, and then the number of steps."""
        self._mesh, self._aquifer, self._newton, self._edges, self._starts = (
            mesh,
            aquifer,
            newton,
            edges,
            period_starts,
        )

    def read(self, package: Package, data: Any) -> kinds.Boundary | kinds.FixedHead | None:
        """None for a package that is always empty."""
        series = read_series(data, self._edges)
        blocks = list(
            (self._arrays if "readasarrays" in package.options else self._lists)(package, data, series)
        )
        blocks = [Block(slice(0, blocks[0].steps.start if blocks else 0), np.empty(0, int), {}), *blocks]
        cells, columns = self._merged(blocks, np.nan if package.kind == "chd6" else 0.0)
        if not len(cells):
            return None
        main = STRESSES[package.kind][2]
        for name in (package.options.get(option, [""])[0] for option in ("auxmultname", "auxdepthname")):
            if name and name not in columns:
                raise InputError(f"there is no auxiliary variable {name.upper()}")
        if multiplier := package.options.get("auxmultname"):
            columns[main] = Forcing(columns[main].times, columns[main].values * columns[multiplier[0]].values)
        return self._boundary(package, cells, columns)

    def _boundary(
        self, package: Package, cells: Indices, columns: dict[str, Forcing]
    ) -> kinds.Boundary | kinds.FixedHead:
        name, options, mesh = package.name, package.options, self._mesh
        sinks = "fixed_cell" not in options
        match package.kind:
            case "chd6":
                return kinds.FixedHead(name, cells, columns["head"])
            case "wel6" if "auto_flow_reduce" in options:
                share = float(options["auto_flow_reduce"][0])
                bottom = np.where(self._aquifer.convertible, mesh.bottom, -np.inf)[cells]
                return kinds.ThrottledWell(
                    name,
                    cells,
                    columns["q"],
                    bottom,
                    (min(share, 1) if share > 0 else 0.1) * mesh.thickness[cells],
                )
            case "wel6":
                return kinds.SpecifiedFlow(name, cells, columns["q"])
            case "rch6":
                return kinds.SpecifiedFlow(
                    name, cells, columns["recharge"].scaled(mesh.area[cells]), sinks=sinks
                )
            case "ghb6":
                return kinds.GeneralHead(name, cells, columns["bhead"], columns["cond"])
            case "riv6":
                return kinds.River(name, cells, columns["stage"], columns["cond"], columns["rbot"])
            case "drn6":
                onset = columns[options["auxdepthname"][0]] if "auxdepthname" in options else None
                return kinds.Drain(name, cells, columns["elev"], columns["cond"], onset, self._newton)
        depths, rates = (
            tuple(each for key, each in columns.items() if key.startswith(stem) and key != "petm0")
            for stem in ("pxdp", "petm")
        )
        at_surface = columns["petm0"] if "surf_rate_specified" in options else None
        rate = columns["rate"].scaled(mesh.area[cells])
        return kinds.Evapotranspiration(
            name, cells, rate, columns["surface"], columns["depth"], depths, rates, at_surface, sinks=sinks
        )

    def _spans(self, package: Package) -> Iterator[tuple[int, slice]]:
        periods = [period for period in sorted(package.periods) if period < len(self._starts) - 1]
        for period, following in zip(periods, [*periods[1:], -1], strict=False):
            yield period, slice(self._starts[period], self._starts[following])

    def _lists(self, package: Package, data: Any, series: dict[str, Floats]) -> Iterator[Block]:
        for period, steps in self._spans(package):
            rows = data.stress_period_data.get_data(period) if package.periods[period] else None
            if rows is None or not len(rows):
                yield Block(steps, np.empty(0, int), {})
                continue
            names = [name for name in rows.dtype.names if name not in ("cellid", "boundname")]
            columns = {
                name.lower(): _column(name, rows[name], series, steps)
                for name in names
                if rows[name][0] is not None
            }
            if len(columns) < len(names) - ("petm0" in names) - 2 * ("pxdp" in names):
                raise InputError(f"period {period + 1} has too few columns")
            yield Block(steps, cells_of(rows["cellid"], self._mesh), columns)

    def _arrays(self, package: Package, data: Any, series: dict[str, Floats]) -> Iterator[Block]:
        """An array that a period leaves out stays as it was."""
        plan, layer_key = prod(self._mesh.shape[1:]), f"i{package.kind[:-1]}"
        extra = package.options.get("auxiliary", package.options.get("aux", []))
        current: dict[str, Any] = {
            layer_key: 0,
            **(EVT_DEFAULTS if package.kind == "evt6" else {"recharge": 0.0}),
            **dict.fromkeys(extra, 0.0),
        }
        for period, steps in self._spans(package):
            for key in current.keys() & set(package.periods[period]):
                current[key] = _array(data, key, extra, period)
            cells = self._mesh.cell_at.ravel()[np.ravel(current[layer_key]) * plan + np.arange(plan)]
            columns = {
                key: _named(value.split()[-1], series, steps)
                if isinstance(value, str)
                else np.ravel(value)[None].astype(float)
                for key, value in current.items()
                if key != layer_key
            }
            kept = cells >= 0
            yield Block(
                steps,
                cells[kept],
                {key: np.broadcast_to(each, (len(each), plan))[:, kept] for key, each in columns.items()},
            )

    def _merged(self, blocks: list[Block], absent: float) -> tuple[Indices, dict[str, Forcing]]:
        """A cell that a period lists twice gets two entries."""
        keys = [_occurrence(block.cells) * len(self._mesh) + block.cells for block in blocks]
        entries = np.unique(np.concatenate(keys))
        times, tables = [], dict[str, list[Floats]]({name: [] for block in blocks for name in block.columns})
        for block, own in zip(blocks, keys, strict=True):
            count = min(
                max(map(len, block.columns.values()), default=1), block.steps.stop - block.steps.start
            )
            times.append(self._edges[block.steps][:count])
            for name, rows in tables.items():
                rows.append(np.full((count, len(entries)), absent))
                rows[-1][:, np.searchsorted(entries, own)] = block.columns.get(name, absent)
        return entries % len(self._mesh), {
            name: Forcing(np.concatenate(times), np.concatenate(rows)) for name, rows in tables.items()
        }


def _array(data: Any, key: str, extra: list[str], period: int) -> Any:
    """Numbers, or text that ends in the name of an array series."""
    array = data.aux if key in extra else getattr(data, key)
    layer = extra.index(key) if key in extra else 0
    array.get_data_prep(period) if hasattr(array, "get_data_prep") else array._get_data_prep(period)
    stored = array._get_storage_obj().layer_storage[(layer,)].internal_data
    if isinstance(stored, str):
        return stored
    values = array.get_data(period, apply_mult=True)
    return values[layer] if key in extra else values


def _column(name: str, entries: Any, series: dict[str, Floats], steps: slice) -> Floats:
    if entries.dtype != object:
        return entries.astype(float)[None]
    named = [isinstance(entry, str) and entry.lower() in series for entry in entries]
    try:
        numbers = np.array(
            [0.0 if is_name else float(entry) for entry, is_name in zip(entries, named, strict=True)]
        )
    except (ValueError, TypeError) as error:
        raise InputError(
            f"a value of {name.upper()} is neither a number nor a time series: {error}"
        ) from None
    values = np.tile(numbers, (steps.stop - steps.start if any(named) else 1, 1))
    for entry in np.flatnonzero(named):
        values[:, [entry]] = _named(entries[entry], series, steps)
    return values


def _named(name: str, series: dict[str, Floats], steps: slice) -> Floats:
    if (values := series.get(name.lower())) is None or np.isnan(values[steps]).any():
        raise InputError(f"time series {name} is missing, or does not cover the periods that use it")
    return values[steps]


def _occurrence(cells: Indices) -> Indices:
    """How often each cell has appeared before."""
    order = np.argsort(cells, kind="stable")
    counts = np.empty(len(cells), int)
    counts[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return counts
