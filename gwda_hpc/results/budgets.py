"""The quantiles of the members' water budgets, for one model or a mixture."""

from collections.abc import Sequence

import h5py
import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.results.file import ResultsWriter, text
from gwda_hpc.results.quantiles import of_members
from gwda_hpc.results.track import by_name

SIDES = ("inflow", "outflow")
DIMENSIONS = ("budget_quantile", "budget_time", "budget_area", "budget_term")


def write_quantiles(
    writer: ResultsWriter, rates: Floats, weights: Floats, levels: Sequence[float], units: str
) -> None:
    """`rates` is (members, times, areas, terms, in and out), and NaN where a member has failed."""
    inflow, outflow = np.moveaxis(rates, -1, 0)
    for name, values in ("inflow", inflow), ("outflow", outflow), ("net", inflow - outflow):
        writer.put(f"budgets/{name}_quantiles", DIMENSIONS, of_members(values, weights, levels), units=units)


def member_weights(files: Sequence[h5py.File], weights: Floats) -> Floats:
    """The weight of each member of a mixture, model after model. One that was dropped has only NaN to weigh."""
    living = [np.count_nonzero(file["dropped"][:] == 0) for file in files]
    return np.repeat(weights / living, [len(file["dropped"]) for file in files])


def mix_budgets(files: Sequence[h5py.File], weights: Floats, writer: ResultsWriter) -> None:
    """Write the quantiles of a mixture's budget, and of its difference. A term that a model lacks is zero there."""
    if not all("budgets" in file for file in files):
        return
    areas, terms = (
        list(dict.fromkeys(name for file in files for name in file[key].asstr())) for key in DIMENSIONS[2:]
    )
    writer.coordinate("budget_area", areas)
    writer.coordinate("budget_term", terms)
    levels, units = files[0]["budget_quantile"][:].tolist(), text(files[0]["budgets/inflow"].attrs["units"])

    def members(path: str) -> Floats:
        found = []
        for file in files:
            values = file[path][:]
            is_lost = np.isnan(values).all(axis=(2, 3), keepdims=True)
            for axis, names in (2, areas), (3, terms):
                own = file[DIMENSIONS[axis]].asstr()[:].tolist()
                values = by_name(values.swapaxes(1, axis), own, names, 0).swapaxes(1, axis)
            found.append(np.where(is_lost, np.nan, values))
        return np.concatenate(found)

    rates = np.stack([members(f"budgets/{side}") for side in SIDES], axis=-1)
    each = member_weights(files, weights)
    write_quantiles(writer, rates, each, levels, units)
    if all("difference/budget_members" in file for file in files):
        writer.put(
            "difference/budget",
            DIMENSIONS,
            of_members(members("difference/budget_members"), each, levels),
            units=units,
        )
