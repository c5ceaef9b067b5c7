import re
import tracemalloc

import pytest

from gwda_hpc.errors import InputError
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.solvers import choice
from layered import layered_case
from support import TWIN, assert_same_results, changed, gwda, read_all


@pytest.fixture
def uncertain_layers(project):
    """Every kind of property differs between members, whose number leaves the last batch short."""
    factor = {"transform": "ln", "mean": 0, "variance": 0.2, "multiplier": True}
    return changed(
        layered_case(project),
        parameters={
            "conductivity": factor | {"covariance": {"model": "spherical", "range": [90, 60, 15]}},
            "specific_storage": factor | {"zones": "layers"},
            "vertical_anisotropy": factor,
            "conductance": factor | {"covariance": {"model": "gaussian", "length": 40}},
            "recharge": factor | {"transform": "none", "mean": 1},
        },
        observations={
            "error": 0.05,
            "sites": [{"name": f"L{n}", "x": 100, "y": 70, "layer": n} for n in (1, 3)],
        },
        twin={},
        ensemble={"members": 19},
    )


@pytest.mark.parametrize("path", _lanes.vector_paths())
def test_lanes_agree_with_stock_petsc(project, uncertain_layers, path, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", path)
    stock = project.run(uncertain_layers, "solver.batch=false")
    assert_same_results(stock, project.run(uncertain_layers, "solver.batch=true"), 1e-9)


@pytest.mark.parametrize("batch", ["true", "false"])
def test_too_little_memory_for_the_factors_changes_nothing(project, uncertain_layers, batch):
    roomy = project.run(uncertain_layers, f"solver.batch={batch}")
    assert_same_results(
        roomy, project.run(uncertain_layers, f"solver.batch={batch}", "solver.memory_gb=1e-9"), 1e-13
    )


def test_large_members_are_solved_iteratively_to_the_same_result(project, uncertain_layers, monkeypatch):
    direct = project.run(uncertain_layers)
    monkeypatch.setattr(choice, "SMALL_FACTOR", 10)
    assert not choice.choose_solver(project.load(uncertain_layers).model, None).direct
    assert_same_results(direct, project.run(uncertain_layers), 1e-8)


def test_a_vector_path_that_the_processor_lacks(project, monkeypatch):
    monkeypatch.setenv("GWDA_VECTOR_PATH", "sse9")
    with pytest.raises(InputError, match=r"sse9.*generic"):
        project.run(TWIN)


@pytest.mark.parametrize(
    ("options", "path"),
    [
        ("-ksp_type cg", "eight members"),
        ("-ksp_type gmres", "eight members"),
        ("-pc_type jacobi", "one member"),
        ("-ksp_type cg -pc_type gamg", "one member"),
    ],
)
def test_petsc_options_take_effect(project, options, path):
    expected = project.run(TWIN)
    done = gwda("run", project.path, "--out", project.out, "--force", *options.split(), "-ksp_view")
    assert path in done.stderr
    assert f"type: {options.split()[-1]}" in done.stdout
    assert "warning" not in done.stderr
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-7)


def test_factors_are_kept_while_the_matrix_stands(project):
    case = changed(TWIN, time={"end": 0.7, "steps": 9}, parameters={"conductivity": {"update_every": 4}})
    log = gwda("run", project.write(case), "--out", project.out, "-log_view").stdout
    counts = {event: int(re.search(rf"^{event} +(\d+)", log, re.M)[1]) for event in ("PCSetUp", "KSPSolve")}
    # The truth; then three batches: in the open loop, and in the filter for the prior and after two updates.
    assert counts == {"PCSetUp": 1 + 3 * 4, "KSPSolve": 9 + 3 * 9 * 2}


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("-ksp_typo cg", 0, "did not use -ksp_typo"),
        ("-ksp_type nonesuch", 2, "nonesuch"),
        ("-pc_type jacobi --set solver.batch=true", 2, "-pc_type cannot apply"),
        ("-ksp_type preonly -pc_type jacobi", 2, "would not solve"),
        ("-pc_type none -ksp_max_it 2", 1, "after 2 iterations"),
    ],
)
def test_petsc_options_that_cannot_work(project, options, status, message):
    done = gwda("run", project.write(TWIN), "--out", project.out, *options.split(), status=status)
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "aquifer", [{}, {"type": "water-table", "specific_yield": 0.1}], ids=["linear", "newton"]
)
def test_a_run_gives_its_memory_back(project, aquifer):
    """Studies and daily operation take many runs in one process."""
    case = changed(TWIN, aquifer=aquifer)
    project.run(case)
    tracemalloc.start()
    try:
        project.run(case)
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept < 5e6
