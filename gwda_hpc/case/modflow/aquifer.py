"""NPF, STO and HFB."""

from typing import Any, cast

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.modflow.staging import Package
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.aquifer import Aquifer, Averaging, Barriers, Law
from gwda_hpc.flow.mesh import Mesh, describe_place

Loaded = tuple[Package, Any]  # and FloPy's package


def in_cells(array: Any, mesh: Mesh, default: Floats | float = 0.0) -> Floats:
    if not array.has_data():
        return np.broadcast_to(default, len(mesh)).astype(float)
    return np.ravel(array.array).astype(float)[mesh.position]


def cells_of(addresses: Any, mesh: Mesh) -> Indices:
    """From a list's cell ids."""
    places = np.array([np.atleast_1d(address) for address in addresses], int).reshape(len(addresses), -1)
    places = np.pad(places, ((0, 0), (len(mesh.shape) - places.shape[1], 0)))
    inside = ((places >= 0) & (places < mesh.shape)).all(axis=1)
    cells = np.where(inside, mesh.cell_at[tuple((places * inside[:, None]).T)], -1)
    for place in places[cells < 0][:1]:
        raise InputError(f"{describe_place(place)} is inactive or outside the grid")
    return cells


def read_aquifer(
    mesh: Mesh, newton: bool, start: Floats, flow: Loaded, storage: Loaded | None, barriers: Loaded | None
) -> tuple[Aquifer, dict[str, Floats]]:
    """The laws, and the properties by their names in a case."""
    options, npf = flow[0].options, flow[1]
    with located(flow[0].source):
        properties = _conductivities(mesh, *flow)
        kind, lasting = in_cells(npf.icelltype, mesh), None
        if "thickstrt" in options and (kind < 0).any():
            lasting = np.where(kind < 0, np.minimum((start - mesh.bottom) / mesh.thickness, 1), 1)
            kind = np.maximum(kind, 0)
            if lasting.min() <= 0:
                raise InputError(f"THICKSTRT: {mesh.describe(int(lasting.argmin()))} starts dry")
        if in_cells(npf.angle2, mesh).any() or in_cells(npf.angle3, mesh).any():
            raise InputError("ANGLE2 and ANGLE3 are not supported")
        links = mesh.connections
        upside_down = (links.vertical & (mesh.bottom[links.first] <= mesh.bottom[links.second])).any()
        for option in {"variablecv", "perched"} & options.keys():
            if newton or upside_down:
                raise InputError(
                    f"{option.upper()} needs the standard formulation, and cells numbered from the top"
                )
        if newton and lasting is not None and kind.any():
            raise InputError("THICKSTRT beside convertible cells is not supported under NEWTON")

    drainable = np.zeros(len(mesh), bool)
    if storage:
        drainable = in_cells(storage[1].iconvert, mesh) != 0
        per_thickness = mesh.thickness if "storagecoefficient" in storage[0].options else 1
        properties["specific_storage"] = in_cells(storage[1].ss, mesh) / per_thickness
        properties["specific_yield"] = in_cells(storage[1].sy, mesh) * drainable
        if min(properties["specific_storage"].min(), properties["specific_yield"].min()) < 0:
            raise InputError(f"{storage[0].source}: SS and SY cannot be negative")
    law: Law = "confined" if not (kind.any() or drainable.any()) else "newton" if newton else "standard"
    aquifer = Aquifer(
        law,
        kind != 0,
        drainable,
        averaging=cast(Averaging, options.get("alternative_cell_averaging", ["harmonic"])[0]),
        variable_vertical="no"
        if "variablecv" not in options
        else "both"
        if "dewatered" in options["variablecv"]
        else "upper",
        perched="perched" in options,
        elastic_when_full=bool(storage and "ss_confined_only" in storage[0].options),
        axis=np.radians(in_cells(npf.angle1, mesh)) if npf.angle1.has_data() else None,
        lasting_saturation=lasting,
        barriers=_barriers(mesh, *barriers) if barriers else None,
    )
    if aquifer.averaging not in ("harmonic", "logarithmic", "amt-lmk", "amt-hmk"):
        raise InputError(f"{flow[0].source}: there is no cell averaging {aquifer.averaging.upper()}")
    return aquifer, properties


def _conductivities(mesh: Mesh, package: Package, npf: Any) -> dict[str, Floats]:
    k = in_cells(npf.k, mesh)
    found = {"conductivity": k}
    for name, array in ("horizontal_anisotropy", "k22"), ("vertical_anisotropy", "k33"):
        is_ratio = f"{array}overk" in package.options
        found[name] = in_cells(getattr(npf, array), mesh, 1.0 if is_ratio else k) / (
            1 if is_ratio else np.where(k > 0, k, 1)
        )
    for name, values in zip(("K", "K22", "K33"), found.values(), strict=True):
        if not (values > 0).all():
            raise InputError(f"{name} is not above zero at {mesh.describe(int(values.argmin()))}")
    return found


def _barriers(mesh: Mesh, package: Package, hfb: Any) -> Barriers | None:
    with located(package.source):
        lists: list[Any] = [
            hfb.stress_period_data.get_data(period) if lines else None
            for period, lines in package.periods.items()
        ]
        if all(rows is None for rows in lists):
            return None
        if 0 not in package.periods or any(
            rows is None or rows.tolist() != lists[0].tolist() for rows in lists
        ):
            raise InputError("barriers that change between periods are not supported")
        rows, links = lists[0], mesh.connections
        ends = np.sort([cells_of(rows["cellid1"], mesh), cells_of(rows["cellid2"], mesh)], axis=0)
        keys = links.first * len(mesh) + links.second
        found = np.searchsorted(keys, wanted := ends[0] * len(mesh) + ends[1]).clip(max=len(keys) - 1)
        for first, second in ends.T[(keys[found] != wanted) | links.vertical[found]][:1]:
            raise InputError(f"{mesh.describe(first)} and {mesh.describe(second)} are not side by side")
        return Barriers(found, rows["hydchr"].astype(float))
