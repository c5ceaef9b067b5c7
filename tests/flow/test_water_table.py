"""Nonlinear flow against closed forms and finite differences, and the two paths against each other."""

from dataclasses import replace

import numpy as np
import pytest

from gwda_hpc.ensemble.native import NativeModel
from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.solvers.choice import choose_solver
from gwda_hpc.flow.stepping.choice import stepper_maker
from gwda_hpc.flow.stepping.equations import Equations
from gwda_hpc.flow.stress import Stress
from gwda_hpc.timing import STOPWATCH
from support import FIELD, SITES, assert_same_results, axis, changed, gwda, read_all
from valley import SOIL, VALLEY

PATHS = pytest.mark.parametrize("batch", ["solver.batch=true", "solver.batch=false"])
STRIP = {
    "grid": {"x": axis(-1, 1001, 2), "y": [0, 1], "top": 40, "bottom": [0]},
    "aquifer": {"type": "water-table", "conductivity": 4},
    "time": {"steady": True},
    "fixed_heads": [{"edge": "west", "head": 20}, {"edge": "east", "head": 10}],
    "recharge": {"rate": 0.002},
}
BUCKET = {
    "grid": {"x": [0, 10], "y": [0, 10], "top": 10, "bottom": [0]},
    "aquifer": {"type": "water-table", "conductivity": 1, "specific_yield": 0.2, "initial_head": 5},
    "time": {"steady": True},
}
VALLEY_TWIN = changed(
    VALLEY,
    aquifer={"conductivity": None},
    parameters={
        "conductivity": FIELD,
        "specific_yield": {"transform": "ln", "mean": 0, "variance": 0.05, "multiplier": True},
        "conductance": {
            "boundary": "brook",
            "transform": "ln",
            "mean": 0,
            "variance": 0.3,
            "multiplier": True,
        },
        "evapotranspiration": {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True},
        "amplitude": {"boundary": "recharge", "transform": "none", "mean": 1, "variance": 0.05},
    },
    observations={"sites": [site | {"layer": 2} for site in SITES], "error": 0.02},
    twin={"seed": 2},
    ensemble={"members": 19},
)


@PATHS
@pytest.mark.parametrize(("formulation", "tolerance"), [("standard", 2e-4), ("newton", 1e-2)])
def test_dupuit(project, batch, formulation, tolerance):
    """Upstream weighting is of first order."""
    results = project.simulate(STRIP, batch, f"aquifer.formulation={formulation}")
    x = results["x"]
    exact = np.sqrt(20**2 + (10**2 - 20**2) * x / 1000 + 0.002 / 4 * x * (1000 - x))
    np.testing.assert_allclose(results["head"].ravel(), exact, atol=tolerance)


@PATHS
@pytest.mark.parametrize(
    ("sections", "head"),
    [
        (
            {
                "rivers": {"layers": [1], "stage": 6, "bottom": 5, "conductance": 2},
                "recharge": {"rate": -0.01},
            },
            5.5,
        ),
        # Below its bed the river gives 2, whatever the head, and the drain takes that.
        (
            {
                "rivers": {"layers": [1], "stage": 6, "bottom": 5, "conductance": 2},
                "drains": {"layers": [1], "elevation": 1, "leakance": 0.04},
            },
            1.5,
        ),
        (
            {
                "recharge": {"rate": 0.0015},
                "evapotranspiration": {"rate": 0.01, "depth": 5, "segments": [[0.4, 0.3]]},
            },
            6.5,
        ),
        (
            {
                "recharge": {"rate": 0.0065},
                "evapotranspiration": {"rate": 0.01, "depth": 5, "segments": [[0.4, 0.3]]},
            },
            9,
        ),
        (
            {
                "recharge": {"rate": 0.01},
                "wells": [{"name": "w", "x": 5, "y": 5, "rate": -2, "throttle": 0.2}],
            },
            1,
        ),
    ],
)
def test_one_cell_in_balance_with_each_boundary(project, batch, sections, head):
    case = changed(BUCKET, **sections, time={"steady": None, "end": 1e9, "steps": 30, "growth": 2})
    assert project.simulate(case, batch)["head"][-1].item() == pytest.approx(head, abs=1e-6)


@PATHS
def test_a_cell_dries_and_rewets_under_newton_and_stays_dry_otherwise(project, batch):
    case = changed(
        BUCKET,
        grid={"bottom": [4, 0]},
        time={"steady": None, "end": 20, "steps": 20},
        aquifer={"specific_storage": 1e-9, "conductivity": 1000},
        wells=[{"name": "w", "x": 5, "y": 5, "layer": 2, "rate": {"times": [0, 10], "values": [-6, 6]}}],
    )
    head = project.simulate(case, batch)["head"][:, :, 0, 0]
    np.testing.assert_allclose(head[:, 1], 2 + 0.3 * abs(np.arange(1, 21) - 10), atol=1e-3)
    assert np.isnan(project.simulate(case, batch, "aquifer.formulation=standard")["head"][5:, 0]).all()


@pytest.fixture(params=["newton", "standard", "richards"])
def law(request):
    return {"newton": {}, "standard": {"formulation": "standard"}, "richards": SOIL}[request.param]


def linearized(project, law, batch):
    """A function from heads to the net inflow and minus its Jacobian, for member 0."""
    case = project.load(
        changed(
            VALLEY_TWIN, aquifer=law, wells=[VALLEY["wells"][0] | ({"throttle": 1} if law != SOIL else {})]
        )
    )
    model, solver = case.model, choose_solver(case.model, batch)
    properties = case.properties(draw_parameters(case.parameters, 0, "prior", range(solver.width)))
    stress = Stress.of(model, case.steps[3], {"brook", "evapotranspiration", "recharge"})
    stepper = stepper_maker(model, solver, 1e-6)()
    stepper.load(properties)
    links, before, lanes = (
        model.mesh.connections,
        solver.array(len(model.mesh)),
        solver.array(len(model.mesh)),
    )
    before[:] = 16

    def evaluate(head):
        stepper._linearize(before, before, stress, first=True)
        lanes[:] = head
        stepper._linearize(before, lanes, stress, first=False)
        matrix = np.diag(solver.diagonal[0])
        matrix[links.first, links.second], matrix[links.second, links.first] = (
            -solver.upper[0],
            -solver.lower[0],
        )
        return solver.rhs[0].copy(), matrix

    random = np.random.default_rng(0)
    lowest = model.mesh.bottom + 0.5 if law.get("formulation") else 3
    return (
        evaluate,
        random.uniform(lowest, 21, len(model.mesh)),
        np.setdiff1d(np.arange(len(model.mesh)), stress.fixed_cells),
    )


@pytest.mark.parametrize("batch", [True, False])
@pytest.mark.parametrize("law", [{}, SOIL])
def test_the_jacobian_matches_finite_differences(project, law, batch):
    evaluate, head, free = linearized(project, law, batch)
    matrix = evaluate(head)[1][np.ix_(free, free)]
    steps = 1e-6 * np.identity(len(head))[free]
    differences = (
        np.array([evaluate(head - step)[0] - evaluate(head + step)[0] for step in steps]).T[free] / 2e-6
    )
    np.testing.assert_allclose(matrix, differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("path", _lanes.vector_paths())
def test_the_kernels_state_the_same_equations_as_numpy(project, law, path, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", path)
    (ours, head, _), (reference, _, _) = (linearized(project, law, batch) for batch in (True, False))
    for found, expected in zip(ours(head), reference(head), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("path", _lanes.vector_paths())
def test_a_twin_is_the_same_on_both_paths(project, law, path, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", path)
    case = changed(
        VALLEY_TWIN,
        aquifer=law,
        solver={"head_tolerance": 1e-9},
        ensemble={"members": 9},
        assimilation={"open_loop": False},
    )
    assert_same_results(project.run(case), project.run(case, "solver.batch=false"), 1e-5)


def test_a_member_does_not_depend_on_its_batch(project):
    case = changed(VALLEY_TWIN, assimilation={"method": "none"})
    few, many = (project.run(case, f"ensemble.members={count}")["final/head"] for count in (3, 19))
    np.testing.assert_array_equal(few, many[:3])


@PATHS
def test_a_guess_from_the_trend_saves_iterations_and_changes_no_head(project, batch):
    """A call knows no trend for its first step."""
    case = project.load(changed(VALLEY, time={"steps": 40, "growth": None}), batch)
    member = NativeModel(case, {}, 1, choose_solver(case.model, case.spec.solver.batch), tolerance=1e-8)
    heads, iterations = [], []
    for calls in [case.steps], [[step] for step in case.steps]:
        member.start()
        before = STOPWATCH.counts["newton_iterations"]
        for steps in calls:
            member.simulator.advance(member.heads, steps)
        heads.append(member.heads.copy())
        iterations.append(STOPWATCH.counts["newton_iterations"] - before)
    np.testing.assert_allclose(*heads, rtol=0, atol=1e-7)
    assert iterations[0] < 0.9 * iterations[1]


def test_ranks_and_petscs_own_methods_agree(project):
    path = project.write(changed(VALLEY_TWIN, solver={"head_tolerance": 1e-10}))
    gwda("run", path, "--out", project.folder / "a", ranks=3)
    assert "warning" not in gwda("run", path, "--out", project.folder / "b", "-ksp_type", "gmres").stderr
    assert_same_results(*(read_all(project.folder / name / "results.nc") for name in "ab"), 1e-6)


def test_the_budget_closes_through_halved_steps(project, monkeypatch):
    from gwda_hpc.flow.stepping import newton

    monkeypatch.setitem(newton.MOST_ITERATIONS, False, 3)
    results = project.simulate(VALLEY, "solver.halvings=12")
    np.testing.assert_allclose(
        results["budget/inflow"].sum(axis=1), results["budget/outflow"].sum(axis=1), rtol=1e-7
    )
    monkeypatch.undo()
    assert abs(results["head"] - project.simulate(VALLEY)["head"]).max() > 1e-4


def test_a_singular_step_is_a_failure_and_not_a_result(project):
    case = project.load(changed(BUCKET, time={"steady": None, "end": 1, "steps": 1}, recharge={"rate": 1}))
    for batch in True, False:
        solver = choose_solver(case.model, batch)
        stepper, (before, after) = (
            stepper_maker(case.model, solver, 1e-6)(),
            (solver.array(1), solver.array(1)),
        )
        stepper.load(replace(case.properties({}), specific_yield=np.zeros((1, 1))))
        with np.errstate(all="ignore"):
            assert 0 in stepper.step(before, after, Stress.of(case.model, case.steps[0], set()))
    assert Equations(case.model, case.properties({})).wetness(np.array([[5.0]])).volume == pytest.approx(100)
