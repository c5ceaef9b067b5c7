"""A plan less the forecast as it stands, member by member. Much of their uncertainty is common to both, and cancels."""

from pathlib import Path

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.budget_zones import budget_cycles
from gwda_hpc.case.case import Case
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.results.budgets import DIMENSIONS, SIDES
from gwda_hpc.results.file import ResultsWriter, open_results, text
from gwda_hpc.results.quantiles import of_members
from gwda_hpc.results.stored import StoredParameter
from gwda_hpc.runtime.budget_output import by_area
from gwda_hpc.runtime.case_output import cf_time, grid_dimensions, head_attributes, site_attributes
from gwda_hpc.runtime.stage import Run


def why_incomparable(case: Case, usual: Path) -> str | None:
    """Why a plan's members cannot be paired with those of the forecast in the folder `usual`, if they cannot."""
    with open_results(usual) as file:
        if case.sites and "site" in file and "forecast/members" not in file:
            return "the forecast as it stands was made by an earlier release"
        if len(file["member"]) != case.spec.ensemble.members:
            return "it has other members"
        if (_times(case, file["time"], range(len(case.cycles))) < 0).all():
            return "none of its cycles ends when one of the other does"
    return None


def head_quantiles(run: Run, usual: Path, levels: list[float]) -> Floats | None:
    """The quantiles of the difference of the final heads, if both end together on the same cells. Collective."""
    case, ensemble, mesh = run.case, run.ensemble, run.case.domain.mesh
    with open_results(usual) as file:
        is_same = text(file.attrs["end"]) == case.domain.clock.show(case.steps[-1].end)
        if not (is_same and np.array_equal(np.isnan(file["top"][:]), mesh.cell_at < 0)):
            return None
    stored, difference = StoredParameter(usual, "final/head"), np.full(run.members.heads.shape, np.nan)
    for row in np.flatnonzero(np.isin(ensemble.members, stored.members)).tolist():
        own = int(np.searchsorted(stored.members, ensemble.members[row]))
        difference[row] = run.members.heads[row] - stored[own : own + 1].ravel()[mesh.position]
    return ensemble.quantiles(difference, levels)


def write_differences(
    writer: ResultsWriter,
    run: Run,
    usual: Path,
    levels: list[float],
    heads: Floats | None,
    at_sites: Floats | None,
    budgets: Floats,
) -> None:
    """`at_sites` and `budgets` are those of all the plan's members, and `heads` what `head_quantiles` gave."""
    case, truth, weights = run.case, run.recorder.truth, np.ones(len(budgets))
    if heads is not None:
        grid = grid_dimensions(case)
        writer.put(
            "difference/final_head",
            ("quantile", *grid),
            case.domain.mesh.expand(heads),
            **head_attributes(case),
        )
    with open_results(usual) as file:
        if at_sites is not None and "site" in file:
            places = (
                _times(case, file["time"], range(len(case.cycles))),
                _positions(file["site"], case.sites.names),
            )
            difference = at_sites - _taken(file["forecast/members"][:], *places)
            described = site_attributes(case)
            writer.put("difference/members", ("member", "time", "site"), difference, **described)
            writer.put(
                "difference/sites",
                ("quantile", "time", "site"),
                of_members(difference, weights, levels),
                **described,
            )
            if truth and "sites/truth" in file:
                true_difference = truth.at_sites - _taken(file["sites/truth"][:], *places)
                writer.put("difference/truth", ("time", "site"), true_difference, **described)
        if "budgets" in file:
            difference = _net_difference(case, budgets, file)
            units, own_levels = case.domain.units_of("rate"), sorted(set(case.spec.budget.quantiles))
            writer.put("difference/budget_members", ("member", *DIMENSIONS[1:]), difference, units=units)
            writer.put(
                "difference/budget", DIMENSIONS, of_members(difference, weights, own_levels), units=units
            )


def _net_difference(case: Case, budgets: Floats, usual: h5py.File) -> Floats:
    """A boundary that only the plan has gives nothing in the other."""
    areas, terms, rates = by_area(case, budgets)
    inflow, outflow = (usual[f"budgets/{side}"][:] for side in SIDES)
    net = np.concatenate([inflow - outflow, 0 * inflow[..., :1]], axis=-1)[
        ..., _positions(usual["budget_term"], terms)
    ]
    times = _times(case, usual["budget_time"], budget_cycles(case))
    own_areas = _positions(usual["budget_area"], areas)
    return (
        rates[..., 0] - rates[..., 1] - np.moveaxis(_taken(np.moveaxis(net, -1, 0), times, own_areas), 0, -1)
    )


def _taken(values: Floats, *places: Indices) -> Floats:
    """The values at these places along the last two axes, and NaN at a place of -1."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(0, 1)] * 2, constant_values=np.nan)
    return padded[..., places[0][:, None], places[1]]


def _positions(stored: h5py.Dataset, names: list[str]) -> Indices:
    place = {name: number for number, name in enumerate(stored.asstr()[:])}
    return np.array([place.get(name, -1) for name in names])


def _times(case: Case, stored: h5py.Dataset, cycles: "range | list[int]") -> Indices:
    """The position of the end of each of these cycles among the stored times, or -1."""
    (own, units), theirs = cf_time(case, np.array([case.cycles[index].end for index in cycles])), stored[:]
    slack = SAME_TIME * np.ptp(cf_time(case, np.array([0, min(step.length for step in case.steps)]))[0])
    found = np.searchsorted(theirs, own - slack).clip(max=len(theirs) - 1)
    return np.where((abs(theirs[found] - own) <= slack) & (units == text(stored.attrs["units"])), found, -1)
