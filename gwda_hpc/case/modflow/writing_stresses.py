"""A member's boundaries as MODFLOW 6's stress packages."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.flow import boundaries as kinds
from gwda_hpc.flow.aquifer import BoundaryFactors
from gwda_hpc.flow.polygons import GraphGrid
from gwda_hpc.flow.schedule import Step


def addresses(case: Case, cells: Indices) -> list[tuple[int, ...]]:
    mesh = case.domain.mesh
    indices = np.unravel_index(mesh.position[cells], mesh.shape)[isinstance(case.domain.grid, GraphGrid) :]
    return list(zip(*(index.tolist() for index in indices), strict=True))


def write_stresses(mf6: Any, model: Any, case: Case, factors: BoundaryFactors, steps: Sequence[Step]) -> None:
    """`steps` has one from each period."""
    mesh, names = case.domain.mesh, set[str]()
    boundaries: list[kinds.FixedHead | kinds.Boundary] = [*case.model.fixed_heads, *case.model.boundaries]
    for number, boundary in enumerate(boundaries):
        name = re.sub(r"[^a-z0-9_-]", "_", boundary.name.lower())[:16]
        names.add(name := f"{name[:11]}_{number}" if name in names else name)
        tables, last = {}, None
        for period, step in enumerate(steps):
            kind, options, columns = _package(boundary, factors, step, case)
            table = np.column_stack([np.broadcast_to(column, boundary.cells.shape) for column in columns])
            if last is None or not np.array_equal(table, last, equal_nan=True):
                tables[period] = last = table
        options |= {"pname": name, "filename": f"{name}.{kind}"}

        layer, place = np.divmod(mesh.position[boundary.cells], mesh.cell_at[0].size)
        if (
            kind == "rch"
            and not isinstance(case.domain.grid, GraphGrid)
            and len(np.unique(place)) == len(place)
        ):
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
            continue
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


def _package(
    boundary: kinds.FixedHead | kinds.Boundary, factors: BoundaryFactors, step: Step, case: Case
) -> tuple[str, dict[str, Any], list[Floats]]:
    """Its kind, its options, and the columns of its list."""
    mesh, scale = case.domain.mesh, factors.scale.get(boundary.name, np.ones((1, 1)))[0]
    area, fixed_cell = (
        mesh.area[boundary.cells],
        {"fixed_cell": not getattr(boundary, "sinks", False) or None},
    )
    match boundary:
        case kinds.FixedHead():
            return "chd", {}, [boundary.head.during(step)]
        case kinds.SpecifiedFlow():
            rate = boundary.rate.during(step)
            if (amplitude := factors.amplitude.get(boundary.name)) is not None:
                rate = boundary.rate.mean + amplitude[0] * (rate - boundary.rate.mean)
            return ("rch", {}, [scale * rate / area]) if boundary.sinks else ("wel", {}, [scale * rate])
        case kinds.ThrottledWell():
            share = float(boundary.span[0] / mesh.thickness[boundary.cells[0]])
            return "wel", {"auto_flow_reduce": share}, [scale * boundary.rate.during(step)]
        case kinds.GeneralHead():
            return "ghb", {}, [boundary.head.during(step), scale * boundary.conductance.during(step)]
        case kinds.River():
            stage = boundary.stage.during(step)
            return (
                "riv",
                {},
                [
                    stage,
                    scale * boundary.conductance.during(step),
                    np.minimum(boundary.bottom.during(step), stage),
                ],
            )
        case kinds.Drain():
            columns = [boundary.elevation.during(step), scale * boundary.conductance.during(step)]
            if not boundary.onset:
                return "drn", {}, columns
            return (
                "drn",
                {"auxiliary": ["onset"], "auxdepthname": "onset"},
                [*columns, boundary.onset.during(step)],
            )
    assert isinstance(boundary, kinds.Evapotranspiration)
    shares = [*boundary.depth_shares, *boundary.rate_shares, *filter(None, [boundary.surface_share])]
    options = {
        "nseg": len(boundary.depth_shares) + 1,
        "surf_rate_specified": bool(boundary.surface_share) or None,
    }
    columns = [
        boundary.surface.during(step),
        scale * boundary.rate.during(step) / area,
        boundary.depth.during(step),
    ]
    return "evt", options | fixed_cell, [*columns, *(each.during(step) for each in shares)]
