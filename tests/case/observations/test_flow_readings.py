"""Gauges, screens and levels in wells as sites, and what their readings tell."""

import numpy as np
import pytest

from coupled_models import VALLEY, stored_answers, write_model
from gwda_hpc.errors import InputError
from gwda_hpc.results.history import Rejection
from gwda_hpc.results.scores import read_scores
from support import PLAIN, changed

# All of the recharge leaves by the spring, so its flow is the recharge times 9600 square metres.
SPRING = changed(
    PLAIN,
    time={"end": None, "steps": None, "steady": True},
    fixed_heads=None,
    wells=None,
    drains=[{"name": "spring", "edge": "west", "elevation": 12, "conductance": 50}],
    parameters={"recharge": {"transform": "none", "mean": 2e-3, "variance": 1.6e-7}},
    observations={"gauges": [{"name": "weir", "reads": "outflow", "boundary": "spring", "error": 1}]},
    ensemble={"members": 400},
)


def gauged(*gauges, **more):
    return changed(VALLEY, observations={"gauges": list(gauges), **more})


def at_sites(results):
    return dict(zip(results["site"].astype(str), results["sites/head"].T, strict=True))


def test_gauges_read_the_reaches_that_they_name(project):
    results = project.simulate(
        gauged(
            {"name": "outlet", "reads": "discharge"},
            {"name": "bridge", "reads": "discharge", "at": 150},
            {"name": "ford", "reads": "discharge", "x": 640, "y": 270},
            {"name": "mouth", "reads": "discharge", "boundary": "side"},
            {"name": "staff", "reads": "stage", "reach": 3},
            {"name": "gain", "reads": "gain", "site": "outlet", "minus": "ford"},
            {"name": "seepage", "reads": "outflow", "boundary": "creek", "box": {"x": [700, 800]}},
            {"name": "all", "reads": "inflow", "boundary": "creek"},
        )
    )
    sites, discharge = at_sites(results), results["boundaries/creek/discharge"]
    for name, reach in {"outlet": 7, "bridge": 1, "ford": 6, "mouth": -1}.items():
        np.testing.assert_allclose(sites[name], discharge[:, reach])
    np.testing.assert_allclose(sites["staff"], results["boundaries/creek/stage"][:, 2])
    evaporated = 0.004 * 4 * 100
    np.testing.assert_allclose(sites["gain"], sites["seepage"] - evaporated)
    net = (results["budget/inflow"] - results["budget/outflow"])[:, results["term"].tolist().index(b"creek")]
    np.testing.assert_allclose(sites["all"], net)


def test_a_gauge_of_a_boundname_reads_what_modflow_observes(project):
    gauges = [
        {"name": "lake", "reads": "inflow", "boundname": "lake"},
        {"name": "upper", "reads": "inflow", "boundname": "up*"},
        {"name": "lower", "reads": "discharge", "boundname": "lower"},
    ]
    case = write_model(project.folder / "model", "streams, newton") | {"observations": {"gauges": gauges}}
    ours, theirs = at_sites(project.simulate(case)), stored_answers("streams, newton")
    np.testing.assert_allclose(ours["lake"], theirs["lake"], atol=0.01)
    np.testing.assert_allclose(ours["upper"], theirs["upper"], atol=0.01)
    np.testing.assert_allclose(ours["lower"], -theirs["downstream-flow7"], atol=0.01)


def test_a_screen_reads_the_level_that_an_idle_well_has(project):
    """Both weigh the layers by transmissivity. The well is so clogged that it lets no water from one to another."""
    case = changed(
        PLAIN,
        grid={"top": 10, "bottom": [7, 5, 0]},
        aquifer={"conductivity": [1, 8, 3], "vertical_anisotropy": 1e-3},
        time={"end": None, "steps": None, "steady": True},
        wells=[
            {"name": "pump", "x": 85, "y": 45, "layer": 3, "rate": -40},
            {"name": "idle", "x": 65, "y": 45, "screen": [9, 4], "radius": 0.1, "skin": 1e6, "rate": 0},
        ],
        observations={
            "sites": [{"name": "in", "well": "idle"}, {"name": "screen", "x": 65, "y": 45, "screen": [9, 4]}]
        },
    )
    results = project.simulate(case)
    heads = results["head"][0, :, 3, 6]
    assert np.ptp(heads) > 0.3
    assert results["sites/head"][0] == pytest.approx([np.average(heads, weights=[2 * 1, 2 * 8, 1 * 3])] * 2)


@pytest.mark.parametrize("method", ["etkf", "esmda"])
@pytest.mark.parametrize(
    ("errors", "error"), [({}, 1), ({"relative_error": 0.125}, 3)], ids=["plain", "relative"]
)
def test_a_gauged_spring_gives_the_recharge_of_bayes(project, method, errors, error):
    gauge = SPRING["observations"]["gauges"][0] | errors
    flows = project.file("flows.csv", "time,weir\n1,24\n")
    results = project.run(
        changed(SPRING, observations={"gauges": [gauge], "flows": flows}, assimilation={"method": method})
    )
    prior, posterior = 9600 * results["prior/recharge"], 9600 * results["posterior/recharge"]
    gain = prior.var() / (prior.var() + error**2)
    assert posterior.mean() == pytest.approx(prior.mean() + gain * (24 - prior.mean()), abs=0.1 * error)
    assert posterior.var() == pytest.approx((1 - gain) * prior.var(), rel=0.15)


def test_flows_are_screened_by_their_own_limits(project):
    gauge = {"name": "outlet", "reads": "discharge", "error": 200, "range": [0, 5000]}
    case = gauged(gauge, flows=project.file("flows.csv", "time,outlet\n5,1200\n10,90000\n15,-999\n20,900\n"))
    case |= {
        "quality": {"range": [20, 30], "spike": 0.5, "missing": [-999]},
        "parameters": {"recharge": {"transform": "ln", "multiplier": True, "mean": 0, "variance": 0.1}},
        "ensemble": {"members": 8},
    }
    assert project.load(case).readings.rejection.tolist() == [0, Rejection.RANGE, Rejection.MISSING, 0]


def test_a_twin_reads_flows_with_their_own_errors(project):
    gauge = SPRING["observations"]["gauges"][0] | {"error": 1e-3, "relative_error": 0.1}
    case = changed(
        SPRING, time={"steady": None, "end": 300, "steps": 300}, aquifer={"initial_head": "steady"}
    )
    results = project.run(changed(case, observations={"gauges": [gauge]}, twin={}, ensemble={"members": 8}))
    flow = 9600 * results["truth/recharge"]
    np.testing.assert_allclose(results["sites/truth"], flow, rtol=1e-4)
    assert np.std(results["readings/value"] / flow) == pytest.approx(0.1, rel=0.15)


@pytest.mark.parametrize(
    ("observations", "message"),
    [
        ({"gauges": [{"name": "G", "reads": "discharge"}], "error": 0.1}, "needs an 'error' of its own"),
        (
            {"gauges": [{"name": "G", "reads": "discharge", "error": 1}], "flows": "negative.csv"},
            "wrong sign",
        ),
        ({"gauges": [{"name": "G", "reads": "discharge", "at": 900}]}, "beyond the river's end"),
        ({"gauges": [{"name": "G", "reads": "discharge", "reach": 9}]}, "no reach 9"),
        ({"gauges": [{"name": "G", "reads": "outflow"}]}, "'boundary' must name one"),
        ({"gauges": [{"name": "G", "reads": "gain", "site": "A", "minus": "B"}]}, "no gauge of a discharge"),
        ({"gauges": [{"name": "G", "reads": "stage", "error": 1}]}, "no site reads a flow"),
        ({"sites": [{"name": "G", "well": "pomp"}]}, "none with a radius is named 'pomp'"),
        ({"modflow": True}, "has no \\[modflow\\]"),
    ],
)
def test_bad_gauges_are_refused(project, observations, message):
    project.file("negative.csv", "time,G\n5,-1200\n10,-900\n")
    with pytest.raises(InputError, match=message):
        project.load(
            changed(
                VALLEY, observations={"flows": project.file("flows.csv", "time,G\n5,1200\n")} | observations
            )
        )


@pytest.mark.parametrize(
    ("unit", "factor"), [("m3/s", 86400), ("l/s", 86.4), ("cfs", 2446.5755), ("ML/d", 1000)]
)
@pytest.mark.parametrize("form", ["({})", "\uff08{}\uff09"], ids=["plain", "wide"])
def test_a_gauges_usual_units_are_converted(project, form, unit, factor):
    flows = {"file": project.file("flows.csv", f"time,Q {form.format(unit)}\n5,2\n"), "site": "G"}
    case = project.load(gauged({"name": "G", "reads": "discharge", "error": 1}, flows=flows))
    assert case.readings.value == pytest.approx([2 * factor])


@pytest.mark.parametrize(
    ("reads", "key", "unit"), [("discharge", "flows", "mgd"), ("stage", "stages", "m3/s")]
)
def test_a_gauges_unknown_unit_is_refused(project, reads, key, unit):
    table = {"file": project.file("gauge.csv", f"time,Q ({unit})\n5,2\n"), "site": "G"}
    with pytest.raises(InputError, match=f"'{unit}' is not known as a unit"):
        project.load(gauged({"name": "G", "reads": reads, "error": 1}, **{key: table}))


def test_a_spring_cannot_flow_backwards(project):
    assert project.load(SPRING).sites.possible(np.array([[-1.0], [2.0]])).tolist() == [[0], [2]]
    gauge = SPRING["observations"]["gauges"][0] | {"reads": "inflow"}
    flows = project.file("flows.csv", "time,weir\n1,24\n")
    with pytest.raises(InputError, match="wrong sign"):
        project.load(changed(SPRING, observations={"gauges": [gauge], "flows": flows}))


def test_flows_beside_heads_are_scored_against_their_own_persistence(project):
    case = gauged(
        {"name": "G", "reads": "discharge", "error": 10},
        sites=[{"name": "P", "x": 150, "y": 50, "layer": 1}],
        error=0.1,
    )
    parameters = {"recharge": {"transform": "ln", "multiplier": True, "mean": 0, "variance": 0.1}}
    results = project.run(case | {"parameters": parameters, "twin": {}, "ensemble": {"members": 8}})
    flows, scores = results["readings/value"][results["readings/site_index"] == 1], read_scores(project.out)
    assert scores["quantities"]["flow"]["persistence"]["persistence"]["aae"] == pytest.approx(
        abs(np.diff(flows)).mean()
    )
    assert scores["persistence"]["persistence"]["aae"] < 1
