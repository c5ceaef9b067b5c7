"""The quantiles of the members' water budgets, for one model or a mixture."""

from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.results.quantiles import of_members

SIDES = ("inflow", "outflow")
DIMENSIONS = ("budget_quantile", "budget_time", "budget_area", "budget_term")


def write_quantiles(
    writer: ResultsWriter, rates: Floats, weights: Floats, levels: Sequence[float], units: str
) -> None:
    """`rates` is (members, times, areas, terms, in and out), and NaN where a member has failed."""
    inflow, outflow = np.moveaxis(rates, -1, 0)
    for name, values in ("inflow", inflow), ("outflow", outflow), ("net", inflow - outflow):
        writer.put(f"budgets/{name}_quantiles", DIMENSIONS, of_members(values, weights, levels), units=units)
