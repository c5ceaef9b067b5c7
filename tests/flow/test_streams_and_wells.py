"""Streams, multi-aquifer wells and ghost nodes: against MODFLOW, closed forms, finite differences and the budget."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfc, erfcx, k0e, k1e

from coupled_models import MODELS, VALLEY, stored_answers, write_model
from gwda_hpc.case.case import load_case
from gwda_hpc.errors import RunError
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.flow.solvers.stock import StockKrylov
from gwda_hpc.flow.stepping.choice import stepper_maker
from gwda_hpc.flow.stress import Stress
from gwda_hpc.reporter import Reporter
from gwda_hpc.workflows.export import export
from modflow_text import modflow_heads, needs_mf6
from support import SHARED, axis, changed, needs_shared

OBSERVED = {"observations": {"modflow": True}}
each_model = pytest.mark.parametrize("name", MODELS)


def at_sites(results):
    return {
        name.decode().lower(): values
        for name, values in zip(results["site"], results["sites/head"].T, strict=True)
    }


@each_model
def test_heads_and_observations_are_modflows(project, name):
    results = project.simulate(write_model(project.folder / "model", name) | OBSERVED)
    answers, ours = stored_answers(name), at_sites(results)
    np.testing.assert_allclose(results["head"].ravel(), answers.pop("heads"), atol=2e-5, rtol=0)
    assert ours.keys() == answers.keys()
    for site, theirs in answers.items():
        slack = 2e-5 if site.startswith(("stage", "depth", "head")) else 0.02
        slack += 0.05 * site.startswith(
            "evaporation"
        )  # MODFLOW reports it at another depth than it routes with
        if site.startswith(
            ("stage", "depth")
        ):  # and leaves a reach that loses all its water a little shallower
            slack += 0.005 * (answers[f"downstream-flow{site[5:]}"] == 0)
        assert (abs(ours[site] - theirs) <= slack + 1e-5 * abs(theirs)).all(), site


def test_the_invented_models_try_what_they_are_meant_to():
    streams, wells = stored_answers("streams, newton"), stored_answers("wells, newton")
    dry = [
        name
        for name, flows in streams.items()
        if name.startswith("downstream") and 0 < (flows == 0).sum() < 7
    ]
    assert len(dry) > 3
    assert all(streams[f"inflow{reach}"].any() for reach in (12, 13, 14, 16))
    assert -900 < wells["rate2"][4] < -1 and -500 < wells["rate5"][4] < -1 and 0 < wells["rate3"][-1] < 400
    assert wells["spill"].max() < 0 and wells["head1"].min() < 20


@pytest.mark.parametrize("options", [{"batch": False}, {}], ids=["stock", "lanes"])
def test_members_in_an_ensemble_equal_single_runs(project, options):
    factor = {"transform": "ln", "multiplier": True, "mean": 0, "variance": 0.1}
    shift = {"transform": "none", "added": True, "mean": 0, "variance": 0.04}
    parameters = {
        "conductivity": factor,
        "leakance": factor | {"boundname": "lower"},
        "inflow": factor,
        "pumping": factor | {"property": "rate", "boundname": "w1"},
        "screens": factor | {"property": "conductance", "boundary": "maw-1"},
        "lake": shift | {"property": "head", "boundname": "lake"},
        "stage": shift,
    }
    case = write_model(project.folder / "model", "all") | {
        "observations": {"modflow": ["head1", "downstream-flow8", "lake", "stage4", "screen2"]},
        "parameters": parameters,
        "ensemble": {"members": 9},
        "assimilation": {"method": "none"},
        "solver": options | {"head_tolerance": 1e-9},
    }
    ensemble = project.run(case, out="ensemble")
    values = {name: ensemble[f"prior/{name}"][8] for name in parameters}
    means = {
        name: {"mean": float(value if "added" in parameters[name] else np.log(value))}
        for name, value in values.items()
    }
    single = project.simulate(changed(case, parameters=means, solver=None))
    np.testing.assert_allclose(ensemble["final/head"][8], single["head"][-1], atol=1e-7)
    np.testing.assert_allclose(
        ensemble["final/well_level"][8], single["boundaries/maw-1/level"][-1], atol=1e-7
    )
    np.testing.assert_allclose(ensemble["budgets/outflow"][8, 0, 0], single["budget/outflow"][-1], atol=1e-4)
    assert (ensemble["sites/open_loop_sd"][-1] > 1e-3).all()


@pytest.mark.parametrize("step", [0, 2, 4, 6])
@pytest.mark.parametrize("batch", [True, False], ids=["lanes", "stock"])
@pytest.mark.parametrize("name", ["all", "wells, corrected", "ghosts, confined"])
def test_the_jacobian_is_the_derivative_of_the_residual(project, name, batch, step):
    case = project.load(write_model(project.folder / "model", name))
    model, solver, random = (
        case.model,
        choose_solver(case.model, batch, single=True),
        np.random.default_rng(step),
    )
    stepper, stress = (
        stepper_maker(model, solver, 1e-9)(),
        Stress.of(model, replace(case.steps[step], steady=False), set()),
    )
    stepper.load(case.typical_properties())
    stepper._extrapolated = True  # so that the storage is counted from `before`
    head, before = solver.array(len(model.mesh)), solver.array(len(model.mesh))
    before[:] = stored_answers(name)["heads"].reshape(7, -1)[step] + random.normal(0, 0.05, len(model.mesh))

    def residual(change):
        head[:] = before + change
        stepper._couplings.begin(stress, np.full((1, len(model.level_names)), 22.0), np.inf)
        stepper._linearize(before, head, stress, first=True)
        stepper._couplings.add_to(solver, head)
        return solver.rhs[0].copy()

    links, direction = model.mesh.connections, random.normal(size=len(model.mesh)) * ~stress.is_fixed
    differences = (residual(-1e-6 * direction) - residual(1e-6 * direction)) / 2e-6
    residual(0)
    product = solver.diagonal[0] * direction
    np.subtract.at(product, links.first, solver.upper[0] * direction[links.second])
    np.subtract.at(product, links.second, solver.lower[0] * direction[links.first])
    assert abs(product - differences).max() > 1  # so the wires matter
    _lanes.add_wired(model.wiring, np.ascontiguousarray(solver.weights[0]), direction, product)
    np.testing.assert_allclose(product, differences, rtol=1e-5, atol=2e-3)


@each_model
def test_the_budgets_of_aquifer_zones_streams_and_wells_close(project, name):
    zones = project.file("zones.npy", np.tile(1.0 + (np.arange(8) > 3), (6, 1)))
    results = project.simulate(write_model(project.folder / "model", name) | {"budget": {"zones": zones}})
    inflow, outflow = results["budgets/inflow"].sum(axis=-1), results["budgets/outflow"].sum(axis=-1)
    assert inflow.shape == (7, 3)
    np.testing.assert_allclose(inflow, outflow, rtol=1e-8)
    np.testing.assert_allclose(results["budgets/inflow"][:, 1, -1], results["budgets/outflow"][:, 2, -2])
    terms, net = results["term"].tolist(), results["budget/inflow"] - results["budget/outflow"]
    for package, signs in {
        "sfr-1": {"inflow": 1, "runoff": 1, "rain": 1, "evaporation": -1, "leaving": -1},
        "maw-1": dict.fromkeys(["rate", "spill", "storage", "supply"], 1),
    }.items():
        if package.encode() in terms:
            own = sum(
                sign * results[f"boundaries/{package}/{key}"].sum(axis=1) for key, sign in signs.items()
            )
            np.testing.assert_allclose(own, net[:, terms.index(package.encode())], rtol=1e-8)


def test_a_solve_that_breaks_down_is_not_taken_for_convergence(project, monkeypatch):
    def broken(solver, wanted, _accuracy):
        solver.solution[:] = 0
        return ~wanted, np.zeros(1)

    monkeypatch.setattr(StockKrylov, "solve", broken)
    with pytest.raises(RunError, match="had not settled"):
        project.simulate(
            write_model(project.folder / "model", "all") | {"solver": {"batch": False, "halvings": 0}}
        )


def stehfest(transform, time, terms=12):
    half = terms // 2

    def weight(k):
        parts = (
            j**half
            * factorial(2 * j)
            / np.prod([float(factorial(n)) for n in (half - j, j, j - 1, k - j, 2 * j - k)])
            for j in range((k + 1) // 2, min(k, half) + 1)
        )
        return (-1) ** (k + half) * sum(parts)

    return np.log(2) / time * sum(weight(k) * transform(k * np.log(2) / time) for k in range(1, terms + 1))


@pytest.mark.parametrize("skin", [0, 3])
def test_a_wells_drawdown_is_that_of_papadopulos_and_cooper(project, skin):
    rate, transmissivity, storativity, radius, casing = 500, 50, 1e-3, 0.1, 0.5
    around = axis(-3000.5, 3000.5, 1, fine=[-3.5, 3.5], growth=1.25)
    well = {
        "name": "pump",
        "x": 0,
        "y": 0,
        "rate": -rate,
        "radius": radius,
        "casing_radius": casing,
        "skin": skin,
    }
    results = project.simulate(
        {
            "grid": {"x": around, "y": around, "top": 0, "bottom": [-10]},
            "aquifer": {
                "conductivity": transmissivity / 10,
                "specific_storage": storativity / 10,
                "initial_head": 0,
            },
            "time": {"end": 1, "steps": 240, "growth": 1.035},
            "wells": [well],
            "observations": {"sites": [{"name": "in the well", "well": "pump"}]},
            "solver": {"head_tolerance": 1e-5},
        }
    )

    def transform(p):
        x = radius * np.sqrt(p * storativity / transmissivity)
        resistance = (k0e(x) / (x * k1e(x)) + skin) / (2 * np.pi * transmissivity)
        return rate / p / (1 / resistance + np.pi * casing**2 * p)

    time, drawdown = results["time"], -results["sites/head"][:, 0]
    np.testing.assert_allclose(drawdown, stehfest(transform, time), rtol=0.015)
    assert drawdown[0] == pytest.approx(rate * time[0] / (np.pi * casing**2), rel=0.01)


def test_stream_depletion_is_that_of_hunt(project):
    rate, transmissivity, storativity, distance, leakage = 800, 200, 0.05, 200, 2.0
    around = axis(-8010, 8010, 20, fine=[-110, 310], growth=1.3)
    # A stream so steep and wide that its stage hardly moves, and that starts in balance with the aquifer.
    routing = {"bed": [1e-4, 0], "roughness": 1e-9, "inflow": 5000}
    results = project.simulate(
        {
            "grid": {"x": around, "y": around, "top": 5, "bottom": [-15]},
            "aquifer": {
                "conductivity": transmissivity / 20,
                "specific_storage": storativity / 20,
                "initial_head": "steady",
                "steady_without": ["wells"],
            },
            "time": {"end": 300, "steps": 150, "growth": 1.03},
            "rivers": {
                "line": [[0, 8010], [0, -8010]],
                "width": 10,
                "leakance": leakage / 10,
                "routing": routing,
            },
            "wells": [{"name": "pump", "x": distance, "y": 0, "rate": -rate}],
            "observations": {"gauges": [{"name": "outlet", "reads": "discharge"}]},
            "solver": {"head_tolerance": 1e-5},
        }
    )
    time, depleted = results["time"], (5000 - results["sites/head"][:, 0]) / rate
    near = np.sqrt(storativity * distance**2 / (4 * transmissivity * time))
    hunt = erfc(near) - np.exp(-(near**2)) * erfcx(
        near + leakage * np.sqrt(time / (4 * storativity * transmissivity))
    )
    assert hunt[-1] > 0.7
    np.testing.assert_allclose(depleted, hunt, atol=0.005)


@pytest.mark.parametrize(
    ("length", "time", "metres", "seconds"), [("m", "d", 1, 86400), ("ft", "h", 0.3048, 3600)]
)
def test_the_stage_follows_mannings_formula_in_any_unit(project, length, time, metres, seconds):
    flow, slope, width = 2 * seconds / metres**3, 1e-3, 8
    line = {"width": width, "leakance": 0}
    routing = {"bed": [9.1, 9], "roughness": 0.03, "inflow": flow}
    results = project.simulate(
        {
            "units": {"length": length, "time": time},
            "grid": {"x": axis(0, 100, 50), "y": axis(0, 100, 50), "top": 10, "bottom": [0]},
            "aquifer": {"conductivity": 1},
            "fixed_heads": {"cells": [[1, 1, 1]], "head": 9},
            "time": {"steady": True},
            "rivers": [
                {"name": "box", "line": [[0, 25], [100, 25]], "routing": routing} | line,
                {
                    "name": "vee",
                    "line": [[0, 75], [100, 75]],
                    "routing": routing | {"section": [[0, 8], [0.5, 0], [1, 8]]},
                }
                | line,
            ],
        }
    )
    box, vee = (metres * (results[f"boundaries/{name}/stage"][0, 0] - 9.075) for name in ("box", "vee"))
    assert box == pytest.approx((2 * 0.03 / (width * metres * slope**0.5)) ** 0.6)
    # Each bank is a triangle of its own, half as wide as it is high.
    banks = brentq(lambda d: 2 * d**2 / 4 * (d / 4 / 1.25**0.5) ** (2 / 3) * slope**0.5 / 0.03 - 2, 0, 9)
    assert vee == pytest.approx(banks)


@each_model
def test_an_export_reads_back_with_the_same_heads(project, name):
    factor = {"transform": "ln", "multiplier": True, "mean": 0.3, "variance": 0.1}
    parameters = {
        "conductivity": factor,
        "lake": {"property": "head", "added": True, "transform": "none", "mean": 0.2, "variance": 1},
    }
    parameters |= {"leakance": factor, "inflow": factor} if "sfr" in MODELS[name] else {}
    case = write_model(project.folder / "model", name) | {"parameters": parameters}
    heads = project.simulate(case)["head"]
    export(project.load(case), None, [], project.folder / "export", False, Reporter())
    again = project.simulate({"modflow": {"simulation": "export/mean"}})
    np.testing.assert_allclose(again["head"], heads, atol=1e-6)


def test_a_plain_well_keeps_its_lowest_level_and_a_tributary_feeds_its_river(project):
    results = project.simulate(VALLEY)
    level, rate = (results[f"boundaries/pump/{key}"][:, 0] for key in ("level", "rate"))
    assert 19 < level[2] < 19.01 and -900 < rate[2] < -100
    assert rate[[0, 3]] == pytest.approx([-100, 100])
    discharge, entering = (results[f"boundaries/creek/{key}"] for key in ("discharge", "from_upstream"))
    np.testing.assert_allclose(entering[:, 4], discharge[:, 3] + discharge[:, -1])
    np.testing.assert_allclose(results["boundaries/creek/inflow"].sum(axis=1), [812.5, 637.5, 462.5, 287.5])
    np.testing.assert_allclose(results["boundaries/creek/runoff"][:, 8:].sum(axis=1), [10, 10, 300, 300])


@needs_mf6
@pytest.mark.parametrize("name", [*MODELS, "valley"])
def test_modflow_gives_an_export_our_heads(project, name):
    case = VALLEY if name == "valley" else write_model(project.folder / "model", name)
    heads = project.simulate(case)["head"]
    export(project.load(case), None, [], project.folder / "export", False, Reporter())
    file = "model.hds" if name == "valley" else "heads"
    theirs = modflow_heads(project.folder / "export/mean", file).reshape(-1, *heads.shape[1:])
    np.testing.assert_allclose(theirs[-1], heads[-1], atol=1e-4)


@needs_shared
def test_freybergs_model_has_modflows_heads(project):
    folder = SHARED / "mf6/public/freyberg_sfr"
    results = project.simulate({"modflow": {"simulation": str(folder)}, "observations": {"modflow": True}})
    np.testing.assert_allclose(results["head"], np.load(folder / "heads.npz")["head"], atol=1e-4)
    assert {"gage_1", "headwater", "trgw_2_2_15"} < at_sites(results).keys()
    assert load_case(folder / "mfsim.nam").boundaries.boundnames["sfr_1"][0] == "headwater"
