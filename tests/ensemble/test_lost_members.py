import shutil

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gwda_hpc.errors import StoppedError
from gwda_hpc.results.scores import read_scores
from small_field import HEADS, day
from support import PLAIN, TWIN, Log, assert_same_results, changed, gwda, read_all

GOOD = np.random.default_rng(0).lognormal(1.6, 0.3, 20)


def with_members(project, bad, value=1e-320, **sections):
    """Such a conductivity leaves a steady state without a finite solution."""
    values = GOOD.copy()
    values[bad] = value
    case = changed(
        TWIN,
        ensemble={"members": 20},
        twin={"truth": {"conductivity": 4}},
        aquifer={"initial_head": "steady"},
        parameters=None,
    )
    stored = {"transform": "ln", "ensemble": project.file("k.npy", values)}
    return changed(case, parameters={"conductivity": stored}, **sections)


@pytest.mark.parametrize("batch", ["true", "false"])
def test_the_others_in_its_batch_do_not_notice(project, batch):
    settings = "assimilation.method=none", f"solver.batch={batch}"
    healthy = project.run(with_members(project, []), *settings)
    found = project.run(with_members(project, [10, 19]), *settings)
    others = np.setdiff1d(range(20), [10, 19])
    np.testing.assert_array_equal(found["final/head"][others], healthy["final/head"][others])
    assert np.isnan(found["final/head"][[10, 19]]).all()
    assert np.flatnonzero(found["dropped"]).tolist() == found["losses/member_number"].tolist() == [10, 19]

    error = healthy["final/head"][others].mean(axis=0) - healthy["final/true_head"]
    assert found["statistics/head_open_loop/aae"][-1] == pytest.approx(abs(error).mean())
    assert np.isfinite(found["sites/open_loop_sd"]).all()


def test_nor_where_an_iterative_solver_joins_the_lanes(project):
    healthy = project.run(with_members(project, [], assimilation={"method": "none"}))
    path = project.write(with_members(project, [3], assimilation={"method": "none"}))
    gwda("run", path, "--out", project.out, "--force", "-ksp_type", "cg", "-ksp_max_it", "20")
    found = read_all(project.out / "results.nc")
    assert found["losses/member_number"].tolist() == [3]
    np.testing.assert_allclose(np.delete(found["final/head"], 3, 0), np.delete(healthy["final/head"], 3, 0))


def test_dropping_the_last_members_is_the_filter_without_them(project):
    expected = project.run(with_members(project, [], ensemble={"members": 18}))
    found = project.run(with_members(project, [18, 19], ensemble={"on_failure": "drop"}))
    for name in "posterior/conductivity", "final/head":
        np.testing.assert_allclose(found[name][:18], expected[name], rtol=1e-10)
    for name in "readings/analysis_sd", "sites/open_loop_mean", "statistics/conductivity/rmse":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)
    assert np.isfinite(read_scores(project.out)["parameters"]["conductivity"]["posterior"]["median"])


def test_a_replaced_member_keeps_its_number_and_is_named(project):
    case = with_members(project, [5], assimilation={"start": 6})
    found = project.resume(case, "parameters.conductivity.damping=0", reporter=(log := Log()))
    open_loop, in_filter = read_scores(project.out)["lost_members"]
    donor = in_filter.pop("replaced_by")
    assert in_filter == {"member": 5, "cycle": 1, "stage": "filter", "cause": "its heads are not finite"}
    assert (open_loop["stage"], open_loop["replaced_by"]) == ("open loop", -1)
    assert found["posterior/conductivity"][5] == pytest.approx(GOOD[donor])
    assert f"member 5 failed in cycle 1 of the filter: {in_filter['cause']}; replaced by a copy" in log.text
    assert not found["dropped"].any()


def test_a_member_is_lost_in_the_cycle_in_which_it_leaves_the_range(project):
    case = with_members(
        project, [2], 0.2, aquifer={"initial_head": 20}, assimilation={"method": "none"}, time={"steps": 12}
    )
    lowest = project.simulate(changed(PLAIN, aquifer={"conductivity": 0.2}, time={"steps": 12}))["head"].min(
        (1, 2, 3)
    )
    found = project.run(case, f"ensemble.head_range=[{lowest[6:8].mean()}, 100]", "solver.halvings=0")
    assert found["losses/cycle"].tolist() == [8]
    assert b"its head at layer 1, row 4, column 9" in found["losses/cause"][0]
    assert found["sites/open_loop_sd"][6, 1] > 2 * found["sites/open_loop_sd"][7, 1]


@pytest.mark.parametrize("policy", ["replace", "drop"])
def test_losses_agree_across_ranks_and_resumes(project, policy):
    """The root loses all its members."""
    case = with_members(project, [*range(7), 15], ensemble={"on_failure": policy})
    expected = project.run(case, out="unbroken")
    for _ in range(3):
        with pytest.raises(StoppedError):
            project.resume(case, "checkpoint.time_limit=1e-9")
    gwda("run", project.path, "--out", project.out, "--resume", ranks=3)
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-8)
    gwda("run", project.path, "--out", project.out, "--force", ranks=3)
    assert_same_results(expected, read_all(project.out / "results.nc"), 1e-8)


def test_below_the_minimum_the_run_stops_and_can_be_resumed(project):
    case = with_members(project, [1, 2, 3], ensemble={"min_members": 18})
    done = gwda("run", project.write(case), "--out", project.out, ranks=2, status=75)
    assert done.stderr.count("only 17 of 20 members") == 1
    assert project.status()["cause"] == "too few members"
    assert np.isfinite(project.resume(case, "ensemble.min_members=17")["posterior/conductivity"]).all()


def test_a_later_run_starts_from_the_members_that_are_left(project):
    case = with_members(project, [0, 4], ensemble={"on_failure": "drop"})
    first = project.run(case, out="first")
    second = project.run(case, "parameters.conductivity.ensemble=first", "ensemble.members=18")
    np.testing.assert_allclose(
        second["prior/conductivity"], np.delete(first["posterior/conductivity"], [0, 4])
    )


def test_a_step_that_fails_is_taken_in_halves(project):
    """Short steps make the matrix diagonal enough for a few plain iterations."""
    case = changed(PLAIN, time={"end": 0.016, "steps": 1})
    weak = "-pc_type", "jacobi", "-ksp_max_it", "12", "--force"
    failed = gwda(
        "simulate", project.write(case), "--out", project.out, *weak, "--set", "solver.halvings=0", status=1
    )
    assert "DIVERGED" in failed.stderr
    gwda("simulate", project.path, "--out", project.out, *weak)
    halved = read_all(project.out / "results.nc")["head"][-1]
    errors = [abs(project.simulate(case, f"time.steps={2**n}")["head"][-1] - halved).max() for n in range(6)]
    assert min(errors) < 1e-9 < errors[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "enkf"},
        {"method": "enkf", "end": "1 d", "start": "1 d"},
        {"method": "enkf", "states": "rerun"},
        {"method": "etkf"},
        {"method": "letkf", "localization": 400},
        {"method": "esmda", "iterations": 2},
    ],
    ids=str,
)
def test_a_replaced_member_parts_from_its_donor(field, settings):
    limits = [19.2, 30] if "end" in settings else [10, 20.6]
    out = field.run(
        assimilation=settings, ensemble={"head_range": limits, "min_members": 2}, time={"end": day(8)}
    )
    results = read_all(out / "results.nc")
    assert (results["losses/replaced_by"] >= 0).any()
    logs = np.log10(results["posterior/conductivity"][results["dropped"] == 0]).reshape(-1, 80)
    assert pdist(logs).min() > 0.02 * np.median(pdist(logs))


@pytest.mark.parametrize(
    "sections",
    [
        {"assimilation": {"localization": 30}},
        {"assimilation": {"localization": 30, "method": "esmda", "iterations": 2}},
        {"parameters": {"conductivity": {"update_every": 50}}},
    ],
    ids=str,
)
def test_a_replaced_member_parts_also_where_no_analysis_reaches(field, sections):
    out = field.run(**sections, ensemble={"head_range": [10, 20.6], "min_members": 2}, time={"end": day(4)})
    results = read_all(out / "results.nc")
    assert (results["losses/replaced_by"] >= 0).any()
    far_corner = results["posterior/conductivity"][results["dropped"] == 0, 0, 0, 0]
    assert pdist(far_corner[:, None]).min() > 1e-9


def test_a_stand_in_is_never_scored_as_the_central_member(field):
    case = {"ensemble": {"members": 40, "central": True, "min_members": 2}, "observations": {"error": 5}}
    failing = "ensemble.head_range=[17.7, 30]"
    sound = read_all(field.run(**case, out="sound") / "results.nc")
    results = read_all((out := field.run(failing, **case)) / "results.nc")
    lost = results["losses/cycle"][
        (results["losses/member_number"] == 0) & (results["losses/stage"] == b"filter")
    ][0]
    assert np.isfinite(sound["readings/analysis_central"]).all()
    for stage in "forecast", "analysis":
        assert np.array_equal(
            np.isnan(results[f"readings/{stage}_central"]), results["readings/reading_time"] >= lost
        )
    assert "central_aae" not in read_scores(out)["readings"]["assimilated"]["analysis"]

    def is_scored(folder):
        return any(
            np.isfinite(values).any()
            for name, values in read_all(folder / "results.nc").items()
            if "central" in name
        )

    again = {"parameters": {"recharge": {"mean": None, "variance": None, "ensemble": "run"}}}
    assert is_scored(field.predict(field.folder / "sound", **case))
    assert not is_scored(field.predict(out, **case))
    assert not is_scored(field.run(**case, **again, out="again"))
    for until in lost, lost + 1, lost + 2:
        live = field.night(int(until), *[failing] * int(until == lost), "time.end=", **case)
        shutil.rmtree(live / "nights" / str(day(int(until))) / "state")
    assert not is_scored(live)
    field.readings(np.vstack([HEADS, HEADS]))
    assert not is_scored(field.night(int(lost) + 3, "time.end=", **case) / "nights" / str(day(int(lost) + 3)))
