"""Lays water budgets out in the results file."""

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.budget_zones import budget_zones
from gwda_hpc.case.case import Case
from gwda_hpc.flow.budget import budget_terms
from gwda_hpc.results.budgets import SIDES, write_quantiles
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.runtime.case_output import cf_time

OF_FIRST, OF_ALL = "budget", "budgets"  # in a run's history


def write_budget(writer: ResultsWriter, case: Case, rates: Floats) -> None:
    """Write one member's budget. `rates` is (times, terms, in and out)."""
    writer.coordinate("term", budget_terms(case.model))
    for side, name in enumerate(SIDES):
        writer.put(f"budget/{name}", ("time", "term"), rates[..., side], units=case.domain.units_of("rate"))


def by_area(case: Case, rates: Floats) -> tuple[list[str], list[str], Floats]:
    """The areas, terms and rates of budgets, (..., zones, terms and zones, 2), with the whole model's put first."""
    terms, zones = budget_terms(case.model), [f"zone {number}" for number in budget_zones(case).numbers]
    whole = rates.sum(axis=-3, keepdims=True)
    whole[..., len(terms) :, :] *= 0
    return (
        ["all", *zones],
        [*terms, *zones],
        np.concatenate([whole, rates], axis=-3) if zones else whole[..., :-1, :],
    )


def write_budgets(
    writer: ResultsWriter, case: Case, times: list[float], rates: Floats, dimension: str = "member"
) -> None:
    """Write the budgets by zone of all members, or of one run without that `dimension`."""
    (areas, terms, rates), units = by_area(case, rates), case.domain.units_of("rate")
    values, time_units = cf_time(case, np.array(times))
    writer.coordinate("budget_time", values, units=time_units)
    writer.coordinate("budget_area", areas)
    writer.coordinate("budget_term", terms)
    dimensions = (*[dimension] * bool(dimension), "budget_time", "budget_area", "budget_term")
    for side, name in enumerate(SIDES):
        writer.put(f"budgets/{name}", dimensions, rates[..., side], units=units)
    if dimension:
        writer.coordinate("budget_quantile", levels := sorted(set(case.spec.budget.quantiles)))
        write_quantiles(writer, rates, np.ones(len(rates)), levels, units)
