"""MAW: multi-aquifer wells."""

from typing import NamedTuple

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.name_files import Model
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.settings import (
    NOT_NEGATIVE,
    POSITIVE,
    Settings,
    boundname,
    connection_lines,
    keyword,
    one_line_each,
    real,
)
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.errors import suggest, warn
from gwda_hpc.flow.aquifer import Aquifer
from gwda_hpc.flow.boundaries.coupled import ACTIVE, GIVEN_LEVEL, INACTIVE
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells, Screens

SPECIFIED, THIEM, SKIN, CUMULATIVE, MEAN = range(5)
EQUATIONS = {"specified": SPECIFIED, "thiem": THIEM, "skin": SKIN, "cumulative": CUMULATIVE, "mean": MEAN}
STATUS = {"active": ACTIVE, "inactive": INACTIVE, "constant": GIVEN_LEVEL}
SPILL, EASING = ("fwelev", "fwcond", "fwrlen"), ("pump_elevation", "scaling_length")
# The field of `MultiAquiferWells` that takes each value.
FIELDS = {"rate": "rate", "status": "status", "well_head": "level", "head_limit": "limit"}
FIELDS |= zip(
    [*EASING, *SPILL],
    ["eased_from", "eased_over", "spill_level", "spill_conductance", "spill_over"],
    strict=True,
)
KEYWORDS = (
    "status",
    "rate",
    "well_head",
    "head_limit",
    "rate_scaling",
    "flowing_well",
    "shut_off",
    "auxiliary",
)


class _Well(NamedTuple):
    radius: float
    bottom: float
    equation: int
    screens: int
    boundname: str


def read_wells(
    maw: Package, model: Model, cells: Cells, timing: Timing, aquifer: Aquifer, properties: dict[str, Floats]
) -> tuple[MultiAquiferWells, list[str], Floats]:
    """The package's wells, the boundname at each of their screens, and their levels at the start."""
    count = maw.dimensions("nmawwells")["nmawwells"]
    defaults = dict.fromkeys(["rate", "well_head", *SPILL], np.zeros(count)) | {
        "status": np.full(count, ACTIVE)
    }
    settings = Settings(
        maw, timing, defaults | dict.fromkeys(["head_limit", *EASING], np.full(count, np.nan))
    )
    lines = one_line_each(maw.blocks.required("packagedata"), count, "well")
    wells = [_read_well(maw, settings, well, line) for well, line in lines]
    start, sizes = settings.first("well_head"), [each.screens for each in wells]
    connections = connection_lines(maw.blocks.required("connectiondata"), sizes, "well")
    maw.blocks.optional("angledata")  # it counts only with NON_VERTICAL_WELLS
    well = np.repeat(np.arange(count), sizes)
    rows = [
        _screen(maw, line, wells[own], cells, aquifer, properties)
        for own, line in zip(well, connections, strict=True)
    ]
    cell, top, bottom, by_aquifer, by_skin = np.transpose(rows)
    screens = Screens(well, top, bottom, aquifer.convertible[cell.astype(int)], by_aquifer, by_skin)
    settings.read_periods(
        count, "well", lambda line, well, key: _read_setting(maw, settings, line, well, key)
    )

    found = MultiAquiferWells(
        maw.name,
        cell.astype(int),
        [f"{maw.name}: well {number + 1}" for number in range(count)],
        screens,
        np.array([each.radius for each in wells]),
        np.minimum([each.bottom for each in wells], np.minimum.reduceat(bottom, screens.start[:-1])),
        **{field: settings.forcing(key) for key, field in FIELDS.items()},  # type: ignore[arg-type]
        stores="no_well_storage" not in maw.options,
        upstream=model.newton,
        cascades="flow_correction" in maw.options,
        eases_injection=True,
        stops_at_bottom=model.newton and "under_relaxation" in model.file.options,
    )
    return found, [wells[each].boundname for each in well], start


def _read_well(maw: Package, settings: Settings, well: int, line: Line) -> _Well:
    settings.read("well_head", well, line, 3)
    if (screens := line.integer(5, "NGWFNODES")) < 1:
        raise line.error("NGWFNODES must be above zero")
    equation = keyword(line, 4, "CONDEQN", EQUATIONS | {"theim": THIEM})  # MODFLOW takes its old misspelling
    return _Well(
        real(line, 1, "radius", POSITIVE), real(line, 2, "bottom"), equation, screens, boundname(maw, line, 6)
    )


def _screen(
    maw: Package, line: Line, well: _Well, cells: Cells, aquifer: Aquifer, properties: dict[str, Floats]
) -> list[float]:
    """A connection's cell, top and bottom, and the two parts of its resistance. Only MEAN heeds the screen."""
    mesh, cell, at = cells.mesh, cells.named(line, 2), 2 + len(cells.id_columns)
    top, bottom = mesh.top[cell], mesh.bottom[cell]
    if well.equation == MEAN:
        top, bottom = min(top, real(line, at, "scrn_top")), max(bottom, real(line, at + 1, "scrn_bot"))
        if top <= bottom:
            raise line.error(f"the screen has no length in {mesh.describe(cell)}")
    if well.equation == SPECIFIED:
        conductance = real(line, at + 2, "hk_skin", NOT_NEGATIVE)
        return [cell, top, bottom, 0, 1 / conductance if conductance else np.inf]

    is_whole = aquifer.lasting_saturation is not None and (top, bottom) == (mesh.top[cell], mesh.bottom[cell])
    girth = 2 * np.pi * (top - bottom) * (aquifer.lasting_saturation[cell] if is_whole else 1)  # type: ignore[index]
    ratio, by_aquifer, by_skin = np.sqrt(properties["horizontal_anisotropy"][cell]), 0.0, 0.0
    if well.equation in (THIEM, CUMULATIVE):
        # The radius at which the flow towards the well has the cell's head.
        equivalent = np.sqrt(mesh.area[cell] / (8 * np.pi))
        if "dev_peaceman_effective_radius" in maw.options and len(mesh.shape) == 3:
            equivalent = 0.28 * np.sqrt(mesh.area[cell] * (1 + ratio**2)) / (1 + ratio)
        by_aquifer = np.log(equivalent / well.radius) / girth
    if well.equation != THIEM:
        conductivity, outer = real(line, at + 2, "hk_skin", POSITIVE), real(line, at + 3, "radius_skin")
        if outer <= well.radius:
            raise line.error("RADIUS_SKIN must be larger than the well's radius")
        if well.equation == MEAN:
            by_skin = 2 * (outer - well.radius) / (outer + well.radius) / (girth * conductivity)
        else:
            skin = np.log(outer / well.radius) / girth
            by_aquifer, by_skin = by_aquifer - skin, skin / conductivity
    if by_aquifer / (properties["conductivity"][cell] * ratio) + by_skin <= 0:
        raise line.error(
            "the conductance is negative: the cell is too small for the well, or the skin too permeable"
        )
    return [cell, top, bottom, by_aquifer, by_skin]


def _read_setting(maw: Package, settings: Settings, line: Line, well: int, key: str) -> None:
    if key not in KEYWORDS:
        raise line.error(f"a well has no setting {key.upper()}; {suggest(key, KEYWORDS)}")
    if key in ("rate", "well_head"):
        settings.read(key, well, line, 2)
    elif key == "status":
        settings.put(key, well, keyword(line, 2, "STATUS", STATUS))
    elif key == "head_limit":
        settings.put(key, well, np.nan if line.arguments[1:2] == ["off"] else real(line, 2, key))
    elif key == "flowing_well" and "flowing_wells" not in maw.options:
        warn(f"{maw.blocks.path}: FLOWING_WELL has no effect without the option FLOWING_WELLS, as in MODFLOW")
    elif key in ("flowing_well", "rate_scaling"):
        for index, name in enumerate(SPILL if key == "flowing_well" else EASING):
            settings.put(name, well, real(line, 2 + index, name, NOT_NEGATIVE if index else None))
    elif key == "shut_off" and real(line, 2, "minrate") > 0:
        # Whether MODFLOW's pump is off depends on its iterations, and not on the heads alone.
        maw.blockers.add(line, "SHUT_OFF", "a well's SHUT_OFF")
