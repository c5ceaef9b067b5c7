"""A member's boundaries as MODFLOW 6's stress packages."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.writing_coupled import write_streams, write_wells
from gwda_hpc.flow.aquifer import BoundaryFactors, Properties
from gwda_hpc.flow.boundaries import Boundary, FixedHead
from gwda_hpc.flow.boundaries.base import Factors
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.polygons import GraphGrid
from gwda_hpc.flow.schedule import Step

# FloPy replaces a package with a later one of the same name, and in MODFLOW's memory the two would collide.
OTHER_PACKAGES = (
    "dis",
    "disv",
    "disu",
    "con",
    "ic",
    "npf",
    "sto",
    "hfb",
    "gnc",
    "oc",
    "csub",
    "buy",
    "vsc",
    "mvr",
)


def addresses(case: Case, cells: Indices) -> list[tuple[int, ...]]:
    """The cells as FloPy names them."""
    mesh = case.domain.mesh
    indices = np.unravel_index(mesh.position[cells], mesh.shape)[isinstance(case.domain.grid, GraphGrid) :]
    return list(zip(*(index.tolist() for index in indices), strict=True))


def package_names(boundaries: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """For each boundary, a name that MODFLOW takes and that no other package has."""
    names, used = {}, {*OTHER_PACKAGES, *taken}
    for number, boundary in enumerate(boundaries):
        name = re.sub(r"[^a-z0-9_-]", "_", boundary.lower())[:16]
        numbered = (f"{name[:11]}_{each}" for each in count(number))
        names[boundary] = next(each for each in chain([name], numbered) if each not in used)
        used.add(names[boundary])
    return names


def write_stresses(
    mf6: Any,
    model: Any,
    case: Case,
    properties: Properties,
    names: Mapping[str, str],
    steps: Sequence[Step],
    levels: Floats | None,
) -> None:
    """Add a package for each boundary in `names` to FloPy's `model`. `steps` has one from each period."""
    for boundary, name in zip(map(case.model.terms.__getitem__, names), names.values(), strict=True):
        if isinstance(boundary, Boundary | FixedHead):
            _write_list(
                mf6, model, case, boundary.adjusted(properties.boundaries), properties.boundaries, steps, name
            )
            continue
        cells = addresses(case, boundary.cells)
        options = {
            "pname": name,
            "boundnames": case.boundaries.boundnames.get(boundary.name, [""] * len(cells)),
        }
        if isinstance(boundary, Streams):
            own = boundary.of_members(properties)
            write_streams(mf6, model, case.model, own, cells, steps, filename=f"{name}.sfr", **options)
        else:
            assert isinstance(boundary, MultiAquiferWells) and levels is not None
            wells, start = boundary.of_members(properties), levels[case.model.level_places[boundary.name]]
            write_wells(mf6, model, case.model, wells, cells, steps, start, filename=f"{name}.maw", **options)


def _write_list(
    mf6: Any,
    model: Any,
    case: Case,
    boundary: Boundary | FixedHead,
    factors: BoundaryFactors,
    steps: Sequence[Step],
    name: str,
) -> None:
    mesh = case.domain.mesh
    own_factors, tables, last = _first_member(factors, boundary.name), {}, None
    for period, step in enumerate(steps):
        kind, columns, options = boundary.modflow_package(step, mesh, own_factors)
        table = np.column_stack([np.broadcast_to(column, (1, len(boundary.cells)))[0] for column in columns])
        if last is None or not np.array_equal(table, last, equal_nan=True):
            tables[period] = last = table
    options = {**options, "pname": name, "filename": f"{name}.{kind}"}

    layer, place = np.divmod(mesh.position[boundary.cells], mesh.cell_at[0].size)
    if kind == "rch" and not isinstance(case.domain.grid, GraphGrid) and len(np.unique(place)) == len(place):
        layers, rates = np.argmax(mesh.cell_at >= 0, axis=0), np.zeros((len(tables), *mesh.shape[1:]))
        layers.flat[place], rates.reshape(len(tables), -1)[:, place] = (
            layer,
            [table[:, 0] for table in tables.values()],
        )
        mf6.ModflowGwfrcha(
            model,
            irch=layers if layers.any() else None,
            recharge=dict(zip(tables, rates, strict=True)),
            **options,
        )
        return
    cells = addresses(case, boundary.cells)
    rows = {
        period: [
            (cell, *values)
            for cell, values in zip(cells, table.tolist(), strict=True)
            if not np.isnan(values[0])
        ]
        for period, table in tables.items()
    }
    getattr(mf6, f"ModflowGwf{kind}")(model, stress_period_data=rows, maxbound=len(cells), **options)


def _first_member(factors: BoundaryFactors, name: str) -> Factors:
    scale, amplitude = factors.scale.get(name), factors.amplitude.get(name)
    return Factors(np.ones(1) if scale is None else scale[0], None if amplitude is None else amplitude[0])
