import time
from pathlib import Path

import numpy as np
import pytest

from support import RICH_TWIN, TWIN, assert_same_results, changed, gwda, python, read_all

HERE = Path(__file__).parent


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_exchanges_against_numpy(ranks):
    done = python(HERE / "exchange_program.py", ranks=ranks, timeout=60)
    assert (done.returncode, done.stdout) == (0, "54 checks\n"), done.stderr


@pytest.mark.parametrize("exchange", ["reduce", "transpose"])
@pytest.mark.parametrize(("members", "ranks"), [(29, 1), (29, 2), (29, 3), (2, 3)])
def test_ranks_and_exchanges_agree(project, members, ranks, exchange):
    expected = project.run(changed(RICH_TWIN, ensemble={"members": members}))
    assert abs(np.log(expected["posterior/conductivity"] / expected["prior/conductivity"])).max() > 0.01
    done = gwda(
        "run",
        project.path,
        "--out",
        project.out,
        "--force",
        "--set",
        f"parallel.exchange={exchange}",
        ranks=ranks,
    )
    assert done.stderr.count(f"on {ranks} rank") == done.stdout.count("innovations:") == 1
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-8)


@pytest.mark.parametrize(
    "setting", ["assimilation.states=rerun", "solver.batch=false", "assimilation.method=none"]
)
def test_other_paths_agree_with_a_stored_ensemble_and_an_idle_rank(project, setting):
    stored = {
        "transform": "ln",
        "ensemble": project.file("k.npy", np.random.default_rng(0).lognormal(1, 1, (3, 8, 12))),
    }
    case = changed(TWIN, ensemble={"members": 2}, twin={"truth": {"conductivity": 4}})
    expected = project.run(case | {"parameters": {"conductivity": stored}}, setting)
    gwda("run", project.path, "--out", project.out, "--force", "--set", setting, ranks=3)
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-8)


@pytest.mark.parametrize(
    ("ranks", "place"),
    [("1", "forecast"), ("0", "forecast"), ("1,2", "forecast"), ("0,1,2", "forecast"), ("0", "output")],
)
def test_an_exception_on_any_rank_ends_the_job_with_one_message(project, ranks, place):
    words = "run", project.write(TWIN), "--out", project.out
    began = time.monotonic()
    done = python(HERE / "failing_program.py", ranks, place, *words, ranks=3, timeout=40)
    assert done.returncode == 1
    assert done.stderr.count("error: ") == done.stderr.count("ZeroDivisionError: planted") == 1
    assert not (project.out / "results.nc").exists()
    assert (project.status()["state"], project.status()["message"]) == ("failed", "planted")
    assert time.monotonic() - began < 15


def test_bad_input_that_one_rank_alone_finds_gives_one_message(project):
    stored = {"transform": "ln", "ensemble": project.file("k.npy", np.array([1.0, 2, 3, 4, 5, -6]))}
    case = changed(TWIN, ensemble={"members": 6}, twin={"truth": {"conductivity": 4}})
    path = project.write(case | {"parameters": {"conductivity": stored}})
    done = gwda("run", path, "--out", project.out, ranks=3, status=2, timeout=40)
    assert done.stderr.count("error: ") == done.stderr.count("-6 has no logarithm") == 1


def test_an_existing_result_stops_all_ranks(project):
    project.run(TWIN)
    done = gwda("run", project.path, "--out", project.out, ranks=2, status=2, timeout=40)
    assert done.stderr.count("--force") == 1


def test_a_mistake_on_the_command_line_is_reported_once(project):
    done = gwda("run", project.write(TWIN), "--uot", project.out, ranks=3, status=2, timeout=40)
    assert done.stderr.count("No such option") == 1
