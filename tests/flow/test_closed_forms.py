import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfc, exp1

from support import PLAIN, axis, changed

RATE, T, S = 500, 200, 2e-4
AROUND_WELL = axis(-8000, 8000, 5, fine=[-92.5, 92.5], growth=1.2)
WITHIN_REACH = AROUND_WELL | {"from": -1500, "to": 1500, "fine": [-37.5, 37.5]}  # of a leaky aquifer
PUMPING_TEST = {
    "grid": {"x": AROUND_WELL, "y": AROUND_WELL, "top": 10, "bottom": [0]},
    "aquifer": {"conductivity": T / 10, "specific_storage": S / 10, "initial_head": 0},
    "time": {"end": 0.5, "steps": 200, "growth": 1.04},
    "wells": [{"name": "pump", "x": 0, "y": 0, "rate": -RATE, "layer": 1}],
    "observations": {
        "error": 1,
        "sites": [
            {"name": "near", "x": 30, "y": 0, "layer": 1},
            {"name": "far", "x": -52, "y": 61, "layer": 1},
        ],
    },
}
X, Y = np.array([30, -52]), np.array([0, 61])


def late_drawdowns(results):
    late = results["time"] > 0.02
    return results["time"][late, None], -results["sites/head"][late]


def hantush(time, leakage_factor):
    def well_function(u, r):
        return quad(lambda y: np.exp(-y - (r / leakage_factor) ** 2 / (4 * y)) / y, u, np.inf)[0]

    r = np.hypot(X, Y)
    return RATE / (4 * np.pi * T) * np.vectorize(well_function)(r**2 * S / (4 * T * time), r)


@pytest.mark.parametrize("ratio", [1, 0.4])
def test_theis_and_its_anisotropic_form(project, ratio):
    time, drawdown = late_drawdowns(project.simulate(PUMPING_TEST, f"aquifer.horizontal_anisotropy={ratio}"))
    u = S * (X**2 / T + Y**2 / (ratio * T)) / (4 * time)
    np.testing.assert_allclose(drawdown, RATE / (4 * np.pi * T * np.sqrt(ratio)) * exp1(u), rtol=0.01)


def test_hantush_with_a_general_head(project):
    case = changed(PUMPING_TEST, general_heads={"layers": [1], "head": 0, "leakance": 1 / 300})
    time, drawdown = late_drawdowns(project.simulate(case))
    np.testing.assert_allclose(drawdown, hantush(time, np.sqrt(T * 300)), rtol=0.01)


def test_hantush_with_an_aquitard_as_a_layer(project):
    # Below the aquifer: 3 m with Kz = 0.01 m/d, so 300 d of resistance, then a layer of fixed head.
    case = changed(
        PUMPING_TEST,
        grid={"bottom": [0, -3, -4], "x": WITHIN_REACH, "y": WITHIN_REACH},
        aquifer={
            "conductivity": [T / 10, 1e-4, 1000],
            "vertical_anisotropy": [1, 100, 1],
            "specific_storage": [S / 10, 1e-12, 1e-12],
        },
        time={"steps": 100, "growth": 1.06},
        fixed_heads={"layers": [3], "head": 0},
    )
    time, drawdown = late_drawdowns(project.simulate(case))
    np.testing.assert_allclose(drawdown, hantush(time, np.sqrt(T * 300)), rtol=0.015)


STEADY = changed(
    PLAIN,
    wells=None,
    aquifer={"specific_storage": None, "initial_head": None},
    time={"steady": True, "end": None, "steps": None},
)


def test_recharge_gives_a_parabola(project):
    results = project.simulate(changed(STEADY, recharge={"rate": 0.002}))
    x, length = results["x"] - 5, 115
    expected = 20 + 0.002 / 50 * (length * x - x**2 / 2)
    np.testing.assert_allclose(results["head"][0, 0], np.tile(expected, (8, 1)), rtol=1e-12)


def test_a_flux_crosses_uneven_cells_and_zones_in_series(project):
    zones = project.file("zones.npy", np.array([[1, 1, 2, 2]] * 2))
    case = changed(
        STEADY,
        grid={"x": [0, 2, 10, 15, 35], "y": [0, 1, 4]},
        aquifer={"conductivity": {"zones": zones, "values": {"1": 4.0, "2": 0.5}}},
        fluxes={"edge": "east", "rate": 8},
    )
    resistance = np.array([0, 5 / 4, 9 / 4 + 2.5 / 0.5, 9 / 4 + 15 / 0.5]) / (4 * 10)
    np.testing.assert_allclose(project.simulate(case)["head"][0, 0], np.tile(20 + 8 * resistance, (2, 1)))


def test_a_rising_boundary_spreads_as_diffusion_does(project):
    rising = {"times": [0, 1], "values": [0, 2], "interpolation": "linear"}
    case = changed(
        PLAIN,
        wells=None,
        grid={"x": axis(-1, 599, 2), "y": [0, 1]},
        aquifer={"initial_head": 0},
        time={"end": 1, "steps": 400},
        fixed_heads=[{"edge": "west", "head": rising}],
    )
    results = project.simulate(case)
    u = results["x"] / np.sqrt(4 * 5 / 1e-3)
    expected = 2 * ((1 + 2 * u**2) * erfc(u) - 2 * u * np.exp(-(u**2)) / np.sqrt(np.pi))
    np.testing.assert_allclose(results["head"][-1, 0, 0], expected, atol=1e-3)


@pytest.mark.parametrize(("interpolation", "volume"), [("step", 10 * 1.3 + 40 * 2.2), ("linear", 32.5 + 44)])
def test_a_closed_basin_stores_what_a_series_brings(project, interpolation, volume):
    rate = {"times": [0, 1.3, 3.5, 6], "values": [10, 40, 0, 0], "interpolation": interpolation}
    results = project.simulate(changed(PLAIN, fixed_heads=None, wells=[PLAIN["wells"][0] | {"rate": rate}]))
    assert {1.3, 3.5} < set(results["time"])
    assert (results["head"][-1] - 20).sum() * 1e-3 * 1000 == pytest.approx(volume, rel=1e-10)


def test_a_steady_start_leaves_out_the_wells(project):
    case = changed(PLAIN, recharge={"rate": 0.002}, aquifer={"initial_head": "steady"})
    balanced = project.simulate(case)
    np.testing.assert_allclose(balanced["head"][-1], balanced["initial_head"], rtol=1e-12)
    unpumped = project.simulate(changed(STEADY, recharge={"rate": 0.002}))["head"][0]
    np.testing.assert_allclose(
        project.simulate(case, "aquifer.steady_without=['wells']")["initial_head"], unpumped
    )
