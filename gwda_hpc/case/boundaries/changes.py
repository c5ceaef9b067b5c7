"""Reads `[[changes]]`, which switch parts of an imported model off or replace their rates."""

from dataclasses import replace
from math import prod

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.boundaries.reader import Reader, is_negative
from gwda_hpc.case.forcing.joining import joined
from gwda_hpc.case.forcing.series import varies_in_space
from gwda_hpc.case.names import matching
from gwda_hpc.case.schema.boundaries import Change
from gwda_hpc.errors import InputError, suggest, warn
from gwda_hpc.flow.boundaries import Term
from gwda_hpc.flow.boundaries.borrowed import UnsaturatedZone
from gwda_hpc.flow.boundaries.coupled import INACTIVE, CoupledBoundary
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.forcing import Forcing

# By the kind of package: the field that switches it off, with the value that does.
SWITCHES = {
    "chd6": ("head", np.nan),
    **dict.fromkeys(["wel6", "rch6", "evt6"], ("rate", 0.0)),
    **dict.fromkeys(["ghb6", "riv6", "drn6"], ("conductance", 0.0)),
    **dict.fromkeys(["sfr6", "maw6", "lak6"], ("status", INACTIVE)),
    "uzf6": ("infiltration", 0.0),
}
# The field that a rate replaces, and the property whose units it has.
RATES = {
    **dict.fromkeys(["wel6", "maw6"], ("rate", "rate")),
    "sfr6": ("inflow", "inflow"),
    "rch6": ("rate", "recharge"),
    "evt6": ("rate", "evapotranspiration"),
    "uzf6": ("infiltration", "infiltration"),
}


def read(reader: Reader, key: str, name: str, spec: Change) -> None:
    """Change a package, or those of its entries that bear a boundname."""
    if not (modflow := reader.domain.modflow):
        raise InputError("it changes an imported model, and this case has no [modflow]")
    if name.lower() in modflow.left_out:
        reader.found.remarks[name.lower()] = ["switched off"]
        return
    package, part = _meant(reader, spec)
    found, kind = reader.found, reader.imported[package]
    boundary, entries = found.terms[package], found.entries(package, part)
    items = np.unique(boundary.item_of[entries]) if isinstance(boundary, CoupledBoundary) else entries
    if (changed := reader.changed.setdefault(package, {})).keys() & items.tolist() and spec.rate is not None:
        raise InputError(
            f"{next(changed[each] for each in items if each in changed)} changes it too; put that last"
        )
    kept = {changed[item] for item in changed.keys() - items.tolist()}
    for undone in sorted(set(changed.values()) - kept):
        warn(f"{undone} has no effect, since {key} switches the same entries off")
    changed |= dict.fromkeys(items.tolist(), key)

    if spec.rate is None:
        field, value = SWITCHES[kind]
        new, remark = Forcing.constant(value), "switched off"
        found.switched_off |= set() if part else {package}
    elif kind in RATES:
        field, remark = RATES[kind][0], f"{RATES[kind][1]} replaced"
        new = _rate(reader, spec, kind, boundary, entries, items)
    else:
        raise InputError(
            f"{kind[:-1].upper()} has no rate to replace; switch it off, and add a section in its place"
        )
    old: Forcing = getattr(boundary, field)

    def patched(values: Floats, own: Floats) -> Floats:
        (values := values * np.ones(len(old.pattern)))[items] = own
        return values

    if len(items) == len(old.pattern):
        forcing = new.scaled(np.ones(len(items)))
    else:
        forcing = joined([old, new], patched, reader.domain.times)
    found.terms[package] = replace(boundary, **{field: forcing})  # type: ignore[arg-type]
    found.remarks.setdefault(package, []).append(f"{name}: {remark}" if part else remark)


def finish(reader: Reader) -> None:
    reader.keep_imported()


def _meant(reader: Reader, spec: Change) -> tuple[str, list[str]]:
    """The package, and the boundname if only a part of it is meant."""
    packages, boundnames = reader.imported, reader.found.boundnames
    if spec.package is None and spec.name.lower() in packages:
        return spec.name.lower(), []
    if spec.package is not None:
        if spec.package.lower() not in packages:
            raise InputError(
                f"package: there is no '{spec.package}'; {suggest(spec.package.lower(), packages)}"
            )
        return spec.package.lower(), [spec.name]
    if len(holding := [each for each, own in boundnames.items() if matching(spec.name, own)]) > 1:
        raise InputError(f"both {holding[0]} and {holding[1]} have this boundname; choose with 'package'")
    if not holding:
        known = [*packages, *dict.fromkeys(name for own in boundnames.values() for name in own if name)]
        raise InputError(
            f"the model has no such boundary package or boundname; {suggest(spec.name.lower(), known)}"
        )
    return holding[0], [spec.name]


def _rate(
    reader: Reader, spec: Change, kind: str, boundary: Term, entries: Indices, items: Indices
) -> Forcing:
    """The new rates of `items`. A total is shared as the model's own rates are, on average."""
    assert spec.rate is not None
    field, quantity = RATES[kind]
    cells, old = boundary.cells[entries], getattr(boundary, field)
    if isinstance(boundary, UnsaturatedZone):
        if is_negative(rate := reader.rate(spec.rate, cells, spec.name, "recharge")):
            raise InputError("'rate' cannot be negative; it is what infiltrates")
        if not (is_at_surface := boundary.area[entries] > 0).any():
            raise InputError("these cells lie below the land surface, where nothing infiltrates")
        return rate.scaled(1.0 * is_at_surface)
    usual = (abs(old.values).mean(axis=0) * abs(old.pattern))[items]
    if quantity in ("recharge", "evapotranspiration"):
        rate = reader.rate(spec.rate, cells, spec.name, quantity)
        if quantity == "evapotranspiration" and is_negative(rate):
            raise InputError("'rate' cannot be negative; it is what leaves")
        # The model may list a place twice, or in another layer in each period.
        mesh, order = reader.mesh, np.argsort(-usual, kind="stable")
        place = mesh.position[cells] % prod(mesh.shape[1:])
        is_first = np.isin(np.arange(len(cells)), order[np.unique(place[order], return_index=True)[1]])
        return rate.scaled(mesh.area[cells] * is_first)
    if varies_in_space(spec.rate):
        raise InputError("'rate' is a total, and takes no map; give each boundname a change of its own")
    if not usual.any() and isinstance(boundary, Streams):
        usual = 1.0 * (items == next(each for each in boundary.channels.order if each in items))
    elif not usual.any():
        usual = np.ones(len(items))
    if is_negative(rate := reader.rate(spec.rate, cells, spec.name, quantity)) and quantity == "inflow":
        raise InputError("'rate' cannot be negative; it is what flows into the stream")
    return rate.scaled(usual / usual.sum())
