"""Reads the packages that describe the aquifer: initial heads (IC), conductivity (NPF) and storage (STO)."""

from dataclasses import dataclass, field
from typing import cast, get_args

import numpy as np

from gwda_hpc.arrays import Floats, Mask
from gwda_hpc.case.modflow.cells import Cells
from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.syntax.arrays import Array, read_arrays
from gwda_hpc.case.modflow.timing import Timing
from gwda_hpc.flow.aquifer import Aquifer, Averaging, Law


@dataclass(frozen=True, eq=False)
class Storage:
    """What the STO package says: which steps are steady, and how the cells store water."""

    steady: Mask  # of each step
    drainable: Mask
    elastic_when_full: bool = False
    properties: dict[str, Floats] = field(default_factory=dict)  # by their names in a case


def read_start(ic: Package, cells: Cells) -> Floats:
    """The initial heads of the active cells, from IC."""
    arrays = read_arrays(ic.blocks.required("griddata"), {"strt": cells.form()}, ("strt",))
    ic.blocks.finish()
    return cells.values(arrays["strt"])


def read_storage(sto: Package | None, cells: Cells, timing: Timing) -> Storage:
    """Read STO. Without it all steps are steady; with it they are transient until a period says otherwise."""
    mesh, steady = cells.mesh, np.full(timing.starts[-1], not sto)
    if not sto:
        return Storage(steady, np.zeros(len(mesh), bool))
    block = sto.blocks.required("griddata")
    forms = {"iconvert": cells.form(int), "ss": cells.form(), "sy": cells.form()}
    arrays = read_arrays(block, forms, ("iconvert", "ss"))
    drainable = cells.values(arrays["iconvert"]) != 0
    if drainable.any() and "sy" not in arrays:
        raise block.begin.error("the block GRIDDATA lacks SY, which the convertible cells need")
    ss, sy = cells.values(arrays["ss"]), np.zeros(len(mesh))
    if drainable.any():
        sy = cells.values(arrays["sy"]) * drainable
    for name, values in ("ss", ss), ("sy", sy):
        if values.min() < 0:
            raise arrays[name].line.error(
                f"{name.upper()} is negative at {mesh.describe(int(values.argmin()))}"
            )

    for steps, period in timing.spans(sto):
        for count, line in enumerate(period.lines()):
            if count or line.key not in ("steady-state", "transient"):
                raise line.error("a period of STO holds one word, STEADY-STATE or TRANSIENT")
            steady[steps.start :] = line.key == "steady-state"
    specific_storage = ss / mesh.thickness if "storagecoefficient" in sto.options else ss
    properties = {"specific_storage": specific_storage, "specific_yield": sy}
    return Storage(steady, drainable, "ss_confined_only" in sto.options, properties)


def read_aquifer(
    npf: Package, cells: Cells, directed: bool, newton: bool, start: Floats, storage: Storage
) -> tuple[Aquifer, dict[str, Floats]]:
    """Read NPF. Returns the aquifer's laws, and its properties by their names in a case.

    `directed` is whether the grid gives its faces directions.
    """
    reals = "k", "k22", "k33", "angle1", "angle2", "angle3", "wetdry"
    forms = {"icelltype": cells.form(int)} | dict.fromkeys(reals, cells.form())
    arrays, options = read_arrays(npf.blocks.required("griddata"), forms, ("icelltype", "k")), npf.options
    npf.blocks.finish()
    if "k22" in arrays and not directed:
        raise arrays["k22"].line.error("K22 needs the directions of the faces; give ANGLDEGX in DISU")
    for name in ("angle2", "angle3"):
        if name in arrays and cells.values(arrays[name]).any():
            npf.blockers.add(arrays[name].line, name.upper(), f"conductivity tilted by {name.upper()}")
    _check_vertical_options(npf, cells, newton and "dev_no_newton" not in options)

    kind, lasting = cells.values(arrays["icelltype"]), None
    if "thickstrt" in options and (kind < 0).any():
        mesh = cells.mesh
        lasting = np.where(kind < 0, np.minimum((start - mesh.bottom) / mesh.thickness, 1), 1)
        kind = np.maximum(kind, 0)
        if lasting.min() <= 0:
            raise options["thickstrt"].error(f"THICKSTRT: {mesh.describe(int(lasting.argmin()))} starts dry")
        if newton and kind.any():
            npf.blockers.add(
                options["thickstrt"], "THICKSTRT", "THICKSTRT beside convertible cells under NEWTON"
            )

    law: Law = (
        "confined" if not (kind.any() or storage.drainable.any()) else "newton" if newton else "standard"
    )
    averaging = npf.choice("alternative_cell_averaging", get_args(Averaging), "cell averaging")
    aquifer = Aquifer(
        law,
        kind != 0,
        storage.drainable,
        averaging=cast(Averaging, averaging or "harmonic"),
        variable_vertical="no"
        if "variablecv" not in options
        else "both"
        if "dewatered" in options
        else "upper",
        perched="perched" in options,
        elastic_when_full=storage.elastic_when_full,
        axis=np.radians(cells.values(arrays["angle1"])) if "angle1" in arrays else None,
        lasting_saturation=lasting,
        by_highest_cell=law == "newton" and "highest_cell_saturation" in options,
    )
    return aquifer, _conductivities(npf, arrays, cells) | storage.properties


def _check_vertical_options(npf: Package, cells: Cells, newton: bool) -> None:
    mesh, links = cells.mesh, cells.mesh.connections
    for option in ("variablecv", "perched"):
        if line := npf.options.get(option):
            if newton:
                raise line.error(f"{option.upper()} needs the standard formulation, and the model has NEWTON")
            if (links.vertical & (mesh.bottom[links.first] <= mesh.bottom[links.second])).any():
                npf.blockers.add(line, option.upper(), f"{option.upper()} in cells not numbered from the top")


def _conductivities(npf: Package, arrays: dict[str, Array], cells: Cells) -> dict[str, Floats]:
    def positive(name: str) -> Floats:
        if (values := cells.values(arrays[name])).min() <= 0:
            place = cells.mesh.describe(int(values.argmin()))
            raise arrays[name].line.error(f"{name.upper()} is not above zero at {place}")
        return values

    found = {"conductivity": (k := positive("k"))}
    for key, name in ("horizontal_anisotropy", "k22"), ("vertical_anisotropy", "k33"):
        as_ratio = npf.options.get(f"{name}overk")
        if name in arrays:
            found[key] = positive(name) if as_ratio else positive(name) / k
        elif as_ratio:
            raise as_ratio.error(f"{name.upper()}OVERK needs the array {name.upper()}")
        else:
            found[key] = np.ones(len(k))
    return found
