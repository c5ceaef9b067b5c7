"""Points, listed in the case file or in a table: observation sites and measurements of a parameter."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import warn
from gwda_hpc.formats.options import TableFile
from gwda_hpc.formats.tables import Table

AnyPoint = TypeVar("AnyPoint", bound=schema.Point)
SCREEN = ("screen_top", "screen_bottom")


def read_points(
    spec: str | TableFile | list[AnyPoint],
    kind: type[AnyPoint],
    domain: Domain,
    value_names: Sequence[str] = (),
    value_unit: str = "1",
) -> list[tuple[str, AnyPoint]]:
    """Read points from a list or a table, as pairs of the place where the user wrote a point and the point."""
    if isinstance(spec, list):
        return [(point.name if point.given("name") else f"entry {i}", point) for i, point in enumerate(spec)]
    file = TableFile(file=spec) if isinstance(spec, str) else spec
    measured = "value" in kind.model_fields
    roles = ["value" if measured else "site", "x", "y", "z", "depth", "layer", "cell", "error"]
    of_errors = ["offset_error", "weight"] if issubclass(kind, schema.Site) else []
    of_screens = [*SCREEN, "well"] if of_errors else []
    table = Table(domain.folder / file.file, file, [*roles, *of_errors, *of_screens])
    # Other programs mean other things by a weight.
    if of_errors and "weight" not in file.columns:
        of_errors.remove("weight")
        if table.find("weight") is not None:
            warn(
                f'{file.file}: its weights are not used; to use them, give columns = {{ weight = "weight" }}'
            )

    for name in ("correlated_error", "correlation_time") if of_errors else ():
        if table.named(name) is not None:
            warn(f"{file.file}: its column '{name}' is not used; give that in [observations], or in a group")

    unit = domain.units.length
    by_cell = table.find("cell") is not None and table.find("x") is None
    columns: dict[str, list[Any]] = {
        key: table.quantities(table.require(key), unit).tolist() for key in ("" if by_cell else "xy")
    }
    if measured:
        numbers = table.quantities(table.require("value", *value_names), value_unit).tolist()
        columns["value"] = [int(number) if number.is_integer() else number for number in numbers]
    else:
        columns["name"] = table.texts(table.require("site"))
    for key in *(["cell"] if by_cell else ["layer", "z", "depth"]), "error", *of_errors:
        if (column := table.find(key)) is not None and not _gives_way(key, column, table, file):
            is_length = key in ("z", "depth", "offset_error") or (key == "error" and not measured)
            values = (
                table.quantities(column, unit, gaps=True) if is_length else table.numbers(column, gaps=True)
            )
            columns[key] = [None if np.isnan(v) else int(v) if v.is_integer() else v for v in values.tolist()]

    if issubclass(kind, schema.Site):
        _add_screens_and_wells(columns, table, file, domain)

    points = []
    for row in range(len(table.lines)):
        given = {key: values[row] for key, values in columns.items() if values[row] is not None}
        try:
            points.append((table.place(row), kind.model_validate(given)))
        except ValidationError as error:
            problem = error.errors()[0]
            words = [
                *map(str, problem["loc"]),
                problem["msg"].removeprefix("Value error, ").removeprefix("Input "),
            ]
            raise table.error(row, " ".join(words)) from None
    return points


def _add_screens_and_wells(
    columns: dict[str, list[Any]], table: Table, file: TableFile, domain: Domain
) -> None:
    """A screen counts for a site without a layer or depth, or if the case names its columns; a well only then."""
    is_named, ends = not file.columns.keys().isdisjoint(SCREEN), [table.find(role) for role in SCREEN]
    if "x" in columns and (is_named or (None not in ends and domain.mesh.layer_count > 1)):
        levels = [table.quantities(table.require(role), domain.units.length, gaps=True) for role in SCREEN]
        others = [columns[key] for key in ("layer", "z", "depth") if key in columns]
        columns["screen"] = [None] * len(table.lines)
        for row, screen in enumerate(np.transpose(levels).tolist()):
            if np.isfinite(screen).all() and (is_named or all(each[row] is None for each in others)):
                columns["screen"][row] = screen
                for each in others:
                    each[row] = None
    if "well" in file.columns:
        wells = [name or None for name in table.texts(table.require("well"))]
        for key in {"x", "y", "cell", "layer", "z", "depth", "screen"} & columns.keys():
            columns[key] = [None if well else value for well, value in zip(wells, columns[key], strict=True)]
        columns["well"] = wells


def _gives_way(role: str, column: int, table: Table, file: TableFile) -> bool:
    """A column that the case gives another role loses its usual one; a depth beside a layer or z is a remark."""
    if role in file.columns:
        return False
    is_taken = any(table.find(other) == column for other in file.columns)
    return is_taken or (role == "depth" and (table.find("z"), table.find("layer")) != (None, None))
