"""Puts a member's aquifer into the user's NPF, STO and IC."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.draft import Draft, arrays_of, as_array
from gwda_hpc.case.modflow.syntax.arrays import ArrayReader
from gwda_hpc.case.property_units import AQUIFER_PROPERTIES
from gwda_hpc.flow.aquifer import Properties

RATIOS = {"k22": "horizontal_anisotropy", "k33": "vertical_anisotropy"}


def uncertain_properties(case: Case) -> set[str]:
    return {each.property for each in case.parameters} & AQUIFER_PROPERTIES.keys()


def new_properties(case: Case) -> set[str]:
    """The aquifer's properties that the case sets or estimates."""
    return uncertain_properties(case) | set(case.spec.aquifer.given(*AQUIFER_PROPERTIES))


def write_conductivities(npf: Draft, case: Case, properties: Properties) -> None:
    """K22 and K33 keep their ratio to K, and the form in which the model gives them."""
    new, k, block = new_properties(case), properties.conductivity[0], npf.block("griddata")
    arrays = {"k": k} if "conductivity" in new else {}
    for name, key in RATIOS.items():
        is_ratio = npf.option(f"{name}overk")
        if key in new or ("k" in arrays and not is_ratio and block and name in arrays_of(block)):
            arrays[name] = getattr(properties, key)[0] * (1 if is_ratio else k)
    write_arrays(npf, case, arrays)


def write_storage(sto: Draft, case: Case, properties: Properties) -> None:
    new, arrays = new_properties(case), {}
    if "specific_storage" in new:
        thickness = case.domain.mesh.thickness if sto.option("storagecoefficient") else 1
        arrays["ss"] = properties.specific_storage[0] * thickness
    if "specific_yield" in new:
        arrays["sy"] = np.where(case.model.aquifer.drainable, properties.specific_yield[0], np.nan)
    write_arrays(sto, case, {} if case.domain.steady else arrays)


def write_arrays(draft: Draft, case: Case, arrays: dict[str, Floats]) -> None:
    """Replace arrays of GRIDDATA. Cells that are inactive, or NaN in the new array, keep the user's values."""
    if not (arrays and (block := draft.block("griddata"))):
        return
    assert case.domain.modflow
    mesh, form, reader = case.domain.mesh, case.domain.modflow.cells.form(), ArrayReader(block.texts())
    texts = arrays_of(block)
    old = {}
    for line in reader.names(dict.fromkeys(texts, form)):
        is_whole = line.key in ("icelltype", "iconvert")
        old[line.key] = reader.read(line, case.domain.modflow.cells.form(int) if is_whole else form)
    for name, values in arrays.items():
        full = mesh.expand(values)
        others = np.broadcast_to(old.get(name, 1.0), full.size).reshape(full.shape)
        texts[name] = as_array(name, np.where(np.isnan(full), others, full))
    draft.replace(block, "".join(texts.values()))
