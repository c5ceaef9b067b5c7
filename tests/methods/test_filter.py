import numpy as np
import pytest

from support import PLAIN, SITES, TWIN, assert_same_results, changed

ONE_CYCLE = changed(TWIN, assimilation={"steps_per_cycle": 6})


def change_of_field(results):
    return np.log(results["posterior/conductivity"] / results["prior/conductivity"])


def heads_with(project, conductivity, case=PLAIN):
    return project.simulate(changed(case, aquifer={"conductivity": project.file("k.npy", conductivity)}))[
        "head"
    ]


def test_the_open_loop_is_each_members_own_simulation(project):
    results = project.run(TWIN, "assimilation.method=none")
    assert not change_of_field(results).any()
    assert not results["readings/assimilated"].any()
    for member in 0, 20:
        expected = heads_with(project, results["prior/conductivity"][member])[-1]
        np.testing.assert_allclose(results["final/head"][member], expected, rtol=1e-12)
    np.testing.assert_allclose(
        project.run(TWIN)["readings/open_loop_mean"], results["readings/open_loop_mean"]
    )


def test_the_open_loop_beside_the_filter_does_not_touch_it(project):
    alone = project.run(TWIN, "assimilation.open_loop=false")
    assert "readings/open_loop_mean" not in alone
    assert (alone["posterior/conductivity"] == project.run(TWIN)["posterior/conductivity"]).all()


def test_damping_scales_each_variables_own_update(project):
    free = project.run(ONE_CYCLE, "assimilation.method=none")["final/head"]
    full = project.run(ONE_CYCLE)
    damped = project.run(ONE_CYCLE, "parameters.conductivity.damping=0.1", "assimilation.head_damping=0.6")
    assert abs(change_of_field(full)).max() > 0.5
    np.testing.assert_allclose(change_of_field(damped), 0.1 * change_of_field(full), atol=1e-12)
    np.testing.assert_allclose(damped["final/head"] - free, 0.6 * (full["final/head"] - free), atol=1e-11)


def test_each_variable_has_its_own_interval(project):
    storage = {"specific_storage": {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True}}
    intervals = ["parameters.conductivity.update_every=4", "assimilation.head_update_every=2"]
    results = project.run(changed(TWIN, parameters=storage), *intervals)

    def changes(name):
        spread = np.append(results[f"statistics/{name}/prior_spread"], results[f"statistics/{name}/spread"])
        return (np.diff(spread) != 0).tolist()

    assert changes("conductivity") == [False, False, False, True, False, False]
    assert changes("specific_storage") == [True] * 6
    moved = (results["readings/analysis_mean"] != results["readings/forecast_mean"]).reshape(6, 3).all(axis=1)
    assert moved.tolist() == [False, True] * 3


def test_the_three_state_modes(project):
    free = project.run(ONE_CYCLE, "assimilation.method=none")["final/head"]
    update, carry, rerun = (
        project.run(ONE_CYCLE, f"assimilation.states={m}") for m in ("update", "carry", "rerun")
    )
    assert (update["posterior/conductivity"] == carry["posterior/conductivity"]).all()
    assert (carry["final/head"] == free).all()
    np.testing.assert_allclose(update["readings/analysis_mean"], update["sites/analysis_mean"][0], rtol=1e-12)
    np.testing.assert_allclose(update["readings/analysis_mean"], update["readings/value"], atol=0.04)
    np.testing.assert_allclose(
        rerun["final/head"][7], heads_with(project, rerun["posterior/conductivity"][7])[-1]
    )


def test_rerun_goes_back_to_a_steady_start_in_every_cycle(project):
    start = {"initial_head": "steady", "steady_without": ["pump"]}
    results = project.run(changed(TWIN, aquifer=start, recharge={"rate": 0.003}), "assimilation.states=rerun")
    case = changed(PLAIN, aquifer=start, recharge={"rate": 0.003})
    expected = heads_with(project, results["posterior/conductivity"][3], case)[-1]
    np.testing.assert_allclose(results["final/head"][3], expected, rtol=1e-12)


def with_readings(project, rows, key="heads", **observations):
    table = "time,A,B,C\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    return changed(TWIN, twin=None, observations={key: project.file("readings.csv", table), **observations})


ROWS = [(1, 19.9, 19.7, 19.6), (2.5, 19.8, "", 19.4), (4, 19.75, 19.4, 19.2)]


def test_drawdowns_and_heads_give_the_same_first_analysis(project):
    heads = project.run(with_readings(project, ROWS))
    rows = [(time, *(value and 20 - value for value in values)) for time, *values in ROWS]
    drawdowns = project.run(with_readings(project, rows, "drawdowns"))
    np.testing.assert_allclose(20 - drawdowns["readings/open_loop_mean"], heads["readings/open_loop_mean"])
    # The perturbations change sign with the quantity, so only the first analysis has the same mean.
    first = heads["readings/reading_time"] == 1
    np.testing.assert_allclose(
        20 - drawdowns["readings/analysis_mean"][first], heads["readings/analysis_mean"][first]
    )


def test_drawdown_counts_from_each_members_own_steady_start(project):
    start = {"initial_head": "steady", "steady_without": ["pump"]}
    case = changed(TWIN, twin={"readings": "drawdowns"}, aquifer=start, recharge={"rate": 0.01})
    without_mound = project.run(changed(TWIN, twin={"readings": "drawdowns"}), "assimilation.states=rerun")
    results = project.run(case, "assimilation.states=rerun")
    np.testing.assert_allclose(
        results["posterior/conductivity"], without_mound["posterior/conductivity"], rtol=1e-8
    )


def test_verification_sites_are_scored_and_never_used(project):
    kept_out = project.run(with_readings(project, ROWS, verify=["C"]))
    absent = project.run(with_readings(project, ROWS, exclude=["C"]))
    assert (kept_out["posterior/conductivity"] == absent["posterior/conductivity"]).all()
    at_c = kept_out["readings/site_index"] == 2
    assert kept_out["readings/assimilated"].tolist() == (~at_c).tolist()
    assert (kept_out["readings/analysis_sd"][at_c] < kept_out["readings/open_loop_sd"][at_c]).all()


def test_readings_outside_the_window_only_verify(project):
    windowed = project.run(with_readings(project, ROWS), "assimilation.start=2", "assimilation.end=60 h")
    assert windowed["readings/assimilated"].sum() == 2
    only_those = project.run(with_readings(project, ROWS[1:2]))
    assert (windowed["posterior/conductivity"] == only_those["posterior/conductivity"]).all()


def test_a_site_with_a_huge_error_has_no_weight(project):
    sites = [*SITES[:2], SITES[2] | {"error": 1e9}]
    wild = [(*row[:3], 500) for row in ROWS]
    expected = project.run(with_readings(project, ROWS, sites=sites))["posterior/conductivity"]
    found = project.run(with_readings(project, wild, sites=sites))["posterior/conductivity"]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_steady_case_is_conditioned_on_heads_without_times(project):
    steady = {"steady": True, "end": None, "steps": None}
    true_heads = project.simulate(changed(PLAIN, time=steady, observations={"sites": SITES, "error": 1}))[
        "sites/head"
    ]
    table = "site,head\n" + "".join(
        f"{name},{head}\n" for name, head in zip("ABC", true_heads[0], strict=True)
    )
    single = {"conductivity": {"covariance": None, "mean": 0.75, "variance": 0.003}}
    case = changed(
        TWIN, twin=None, time=steady, parameters=single, observations={"heads": project.file("h.csv", table)}
    )
    assert np.median(project.run(case)["posterior/conductivity"]) == pytest.approx(5, rel=0.02)


def test_a_run_repeats_and_its_seed_matters(project):
    first = project.run(TWIN)
    assert_same_results(first, project.run(TWIN), 0)
    other = project.run(TWIN, "ensemble.seed=2")
    assert (other["truth/conductivity"] == first["truth/conductivity"]).all()
    assert not np.isin(other["prior/conductivity"], first["prior/conductivity"]).any()


def test_a_twins_truth_is_no_member_and_its_readings_are_its_heads(project):
    results = project.run(changed(TWIN, time={"steps": 300}, twin={"seed": 1}), "assimilation.method=none")
    assert not np.isin(results["truth/conductivity"], results["prior/conductivity"]).any()
    heads = heads_with(project, results["truth/conductivity"], changed(PLAIN, time={"steps": 300}))
    np.testing.assert_allclose(results["readings/truth"][::3], heads[:, 0, 5, 3], rtol=1e-12)
    assert np.std(results["readings/value"] - results["readings/truth"]) == pytest.approx(0.02, rel=0.08)


def test_a_twin_with_a_stated_truth_and_known_initial_heads(project):
    twin = {"truth": {"conductivity": 7}, "noise": False, "known_initial_head": True}
    case = changed(TWIN, twin=twin, aquifer={"initial_head": "steady"}, time={"end": 1e-9})
    results = project.run(case, "assimilation.method=none")
    np.testing.assert_allclose(results["truth/conductivity"], 7)
    assert (results["readings/value"] == results["readings/truth"]).all()
    np.testing.assert_allclose(results["final/head"] - results["final/true_head"], 0, atol=1e-6)
