"""Variably saturated flow, rivers as lines, wells over several cells, and recharge from the weather."""

from datetime import date

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from gwda_hpc.errors import InputError
from gwda_hpc.flow.soil_water import percolation
from support import FIELD, PLAIN, SITES, TWIN, assert_same_results, axis, changed, gwda, read_all
from valley import SOIL, VALLEY

PATHS = pytest.mark.parametrize("batch", ["solver.batch=true", "solver.batch=false"])
ALPHA, N = 2.0, 1.6
COLUMN = {
    "grid": {"x": [0, 1], "y": [0, 1], "top": 4, "bottom": [0], "refine": [1, 1, 400]},
    "aquifer": {
        "type": "variably-saturated",
        "van_genuchten": {"alpha": ALPHA, "n": N},
        "conductivity": 1,
        "specific_yield": 0.3,
        "specific_storage": 1e-6,
    },
    "fixed_heads": {"layers": [400], "head": 0.5},
}
RIVER = {
    "name": "river",
    "line": [[0, 72], [60, 77], [120, 72]],
    "width": 4,
    "leakance": 2,
    "gauges": [
        {
            "at": 0,
            "bottom": 6,
            "stage": {"times": [0, 2, 4, 12], "values": [6.5, 9.5, 7, 6.2], "interpolation": "linear"},
        },
        {
            "at": 120,
            "bottom": 5,
            "discharge": {"times": [0, 2, 12], "values": [86400, 30 * 86400, 0], "interpolation": "linear"},
            "rating": [5.4, 0.15, -1e-3],
        },
    ],
}
BANK = changed(
    PLAIN,
    grid={"top": {"along": "x", "values": [11, 10]}, "refine": [1, 1, 5]},
    aquifer=SOIL
    | {"specific_yield": 0.2, "specific_storage": 1e-4, "conductivity": 20, "initial_head": "steady"},
    time={"end": 12, "steps": 12},
    fixed_heads=[{"name": "lake", "edge": "south", "head": 5.2}],
    wells=[
        {"name": "drain", "line": [[35, 41], [62, 41]], "z": 1, "rate": -60},
        {"name": "bank", "x": 95, "y": 62, "screen": [1, 4], "rate": -30},
    ],
    basins={"box": {"x": [18, 24], "y": [20, 30]}, "rate": {"times": [0, 5], "values": [0, 80]}},
    rivers=RIVER,
    recharge={"rate": 0.002},
    fluxes={"edge": "east", "catchment": 5000},
)


def curves(pressure):
    saturation = (1 + (ALPHA * np.maximum(-pressure, 0)) ** N) ** (1 / N - 1)
    return saturation, np.sqrt(saturation) * (1 - (1 - saturation ** (N / (N - 1))) ** (1 - 1 / N)) ** 2


@PATHS
def test_steady_infiltration_follows_darcys_law(project, batch):
    results = project.simulate(changed(COLUMN, time={"steady": True}, recharge={"rate": 0.02}), batch)
    z = (results["top"] + results["bottom"]).ravel()[::-1] / 2
    exact = solve_ivp(
        lambda _, pressure: 0.02 / curves(pressure)[1] - 1, z[[0, -1]], [0.5 - z[0]], t_eval=z, rtol=1e-9
    ).y[0]
    np.testing.assert_allclose(results["head"].ravel()[::-1] - z, exact, atol=0.004)


@PATHS
def test_a_wetting_front_travels_at_the_speed_that_its_mass_allows(project, batch):
    """Philip's (1957) profile at infinity, between two states of unit gradient."""
    (dry, slow), (wet, fast) = curves(np.array(-1.5)), curves(np.array(-0.15))
    z = 4 - 0.01 * (np.arange(400) + 0.5)
    case = changed(
        COLUMN,
        aquifer={"initial_head": project.file("h.npy", (z - 1.5)[:, None, None])},
        fixed_heads={"head": z[-1] - 1.5},
        recharge={"rate": float(fast)},
        time={"end": 1.5, "steps": 150},
    )
    saturation = curves(project.simulate(case, batch)["head"][[99, 149], :, 0, 0] - z)[0]
    depths = [np.interp((dry + wet) / 2, profile[::-1], 4 - z[::-1]) for profile in saturation]
    assert np.diff(depths)[0] / 0.5 == pytest.approx((fast - slow) / (0.3 * (wet - dry)), rel=0.01)


@PATHS
def test_hydrostatic_equilibrium_is_kept_and_found_on_sloping_layers(project, batch):
    case = changed(BANK, wells=None, basins=None, rivers=None, recharge=None, fluxes=None)
    for start in 5.2, "steady":
        np.testing.assert_allclose(
            project.simulate(case, batch, f"aquifer.initial_head={start}")["head"], 5.2, atol=1e-8
        )


@PATHS
def test_the_budget_closes_through_a_flood_wave(project, batch):
    results = project.simulate(BANK, batch)
    inflow, outflow = results["budget/inflow"], results["budget/outflow"]
    np.testing.assert_allclose(inflow.sum(axis=1), outflow.sum(axis=1), rtol=1e-6)
    terms = dict(zip(results["term"].astype(str), (inflow - outflow).T, strict=True))
    assert terms["river"][1] > 3 * abs(terms["river"][-1])
    assert [terms[name][-1] for name in ("drain", "bank", "basins", "fluxes")] == pytest.approx(
        [-60, -30, 80, 10]
    )


def test_lines_and_screens_share_by_length(project):
    case = project.load(
        changed(
            BANK,
            rivers={"reaches": [30]},
            parameters={
                "leakance": {
                    "transform": "log10",
                    "mean": 0,
                    "variance": 0.1,
                    "multiplier": True,
                    "zones": "reaches",
                }
            },
        )
    )
    mesh, found = case.domain.mesh, {each.name: each for each in case.model.boundaries}
    np.testing.assert_allclose(found["drain"].rate.pattern, -60 * np.array([5, 10, 10, 2]) / 27)
    thickness = mesh.thickness[found["bank"].cells[0]]
    np.testing.assert_allclose(found["bank"].rate.pattern, -10 * np.array([4 - thickness, thickness - 1]))
    np.testing.assert_allclose(found["basins"].rate.pattern, [1 / 3, 2 / 3])

    river, length = found["river"], 2 * np.hypot(60, 5)
    assert np.bincount(case.parameters[0].layout.value_of, river.conductance.pattern) == pytest.approx(
        [8 * 30, 8 * (length - 30)]
    )
    bed = river.bottom.pattern
    assert ((mesh.bottom[river.cells] <= bed) & (bed <= mesh.top[river.cells])).all()
    np.testing.assert_allclose(
        river.stage.during(case.steps[1]), np.interp(6 - bed, [0, 1], [9.5, 5.4 + 4.5 - 0.9])
    )


def test_refining_splits_cells_and_keeps_arrays(project):
    k = np.random.default_rng(0).uniform(1, 9, (8, 12))
    case = changed(
        PLAIN, aquifer={"conductivity": project.file("k.npy", k)}, wells=None, recharge={"rate": 0.01}
    )
    fine = changed(
        case,
        grid={"x": axis(0, 120, 5), "bottom": [5, 0]},
        aquifer={"conductivity": project.file("fine.npy", k.repeat(2, 1))},
    )
    assert_same_results(project.simulate(fine), project.simulate(case, "grid.refine=[2, 1, 2]"), 1e-12)


def test_the_soil_water_balance_is_fao_56s():
    """Its example 37: 160 mm available, 40% readily; from a depletion of 55 mm, ten days of 6 mm leave 104.5 mm."""
    drained = percolation(np.array([0.0] * 11 + [200]), np.array([55.0] + [6] * 10 + [0]), 160, 0.4)
    assert drained[:-1].tolist() == [0] * 11 and 200 - drained[-1] == pytest.approx(104.5, abs=0.1)


def test_recharge_from_the_weather(project):
    """FAO-56's example 18, Brussels on 6 July, evaporates 3.9 mm."""
    table = "date,rain,tmin,tmax,humidity,wind,radiation\n2015-07-06,10,12.3,21.5,70.6,2.078,22.07\n"
    weather = {"file": project.file("weather.csv", table), "latitude": 50.8, "elevation": 100, "sealed": 0.5}
    case = changed(
        PLAIN,
        time={"start": date(2015, 7, 6), "end": 1, "steps": 1},
        recharge={"weather": weather},
        fluxes={"edge": "east", "catchment": 1000},
    )
    loaded = project.load(case)
    recharge, hills = (each.rate.during(loaded.steps[0]) for each in loaded.model.boundaries[1:])
    assert (recharge[0] / 100 * 1000, hills.sum()) == pytest.approx((0.5 * 6.1, 6.1), abs=0.05)
    project.file("weather.csv", table + table.splitlines()[1].replace("07-06", "07-08"))
    with pytest.raises(InputError, match="line 3: the soil's water balance needs a row for every day"):
        project.load(case)


SPLIT = {
    "confined": changed(
        TWIN,
        general_heads={
            "edge": "east",
            "head": {"times": [0, 3], "values": [20, 21]},
            "conductance": {"times": [0, 2], "values": [3, 9]},
        },
    ),
    "water table": changed(
        VALLEY,
        aquifer={"conductivity": None, "formulation": "standard"},
        observations={"sites": [site | {"layer": 2} for site in SITES], "error": 0.02},
    ),
    "richards": changed(
        BANK,
        time={"end": 4, "steps": 4},
        aquifer={"conductivity": None},
        observations={"sites": [site | {"z": 3} for site in SITES], "error": 0.02},
    ),
}


@pytest.mark.parametrize("kind", SPLIT)
def test_two_ranks_for_each_member_on_four_agree_with_one(project, kind):
    parameters = {
        "conductivity": FIELD,
        "rate": {
            "boundary": SPLIT[kind]["wells"][0]["name"],
            "transform": "ln",
            "mean": 0,
            "variance": 0.05,
            "multiplier": True,
        },
    }
    case = changed(
        SPLIT[kind],
        parameters=parameters,
        twin={},
        ensemble={"members": 5},
        solver={} if kind == "confined" else {"head_tolerance": 1e-9},
        assimilation={"open_loop": False},
    )
    alone = project.run(case)
    words = "run", project.path, "--out", project.folder / "split", "--set", "parallel.ranks_per_member=2"
    assert "stopped" in gwda(*words, "--set", "checkpoint.time_limit=0.01", ranks=4, status=75).stderr
    assert "each member on 2 ranks" in gwda(*words, "--resume", ranks=4).stderr
    assert_same_results(alone, read_all(project.folder / "split/results.nc"), 1e-6)


def test_a_crew_loses_the_same_members_and_needs_a_whole_number_of_ranks(project):
    case = changed(
        TWIN,
        ensemble={"members": 9, "head_range": [18.6, 21], "min_members": 2, "on_failure": "drop"},
        twin={"truth": {"conductivity": 8}},
        solver={"halvings": 1},
    )
    alone = project.run(case)
    words = "run", project.path, "--out", project.folder / "split", "--set", "parallel.ranks_per_member=3"
    assert "multiple of that, not 2" in gwda(*words, ranks=2, status=2).stderr
    gwda(*words, ranks=3)
    split = read_all(project.folder / "split/results.nc")
    assert len(alone.pop("losses/cause")) == len(split.pop("losses/cause")) > 0
    assert_same_results(alone, split, 1e-6)
