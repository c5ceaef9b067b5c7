"""MODFLOW's engine with the real library. The answers are those of the program mf6, and of the native engine."""

import re
import signal

import numpy as np
import pytest

import compare_engine
import lakeland
import modflow_text as text
from gwda_hpc.case.document import read_case_file
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.workflows.cycle import cycle
from gwda_hpc.workflows.export import export
from imported_cases import CASES, FACTOR, WATERS, imported
from modflow_text import block, modflow_heads, needs_library, needs_mf6, periods
from support import assert_same_results, changed, finish, gwda, read_all, start, wait_for

pytestmark = [needs_library, needs_mf6]
MONTHS = 6


def lake_case(project, edit=lambda files: files, **options):
    lakeland.write(project.folder, edit(lakeland.files(10, MONTHS, **options)))
    return read_case_file(project.path).model_dump(by_alias=True, exclude_unset=True)


def replacing(name, old, new):
    def edit(files):
        assert old in files[name]
        return files | {name: files[name].replace(old, new)}

    return edit


def adding(kind, content):
    return lambda files: (
        replacing("model.nam", "END PACKAGES", f"{kind}6 model.{kind}\nEND PACKAGES")(files)
        | {f"model.{kind}": content}
    )


def without_outlet(files):
    lake = re.sub(r"(?s)BEGIN OUTLETS.*END OUTLETS|NOUTLETS 1", "", files["model.lak"])
    return replacing("model.mvr", "lake 1 stream 1 FACTOR 1", "drain 1 lake 1 FACTOR 1")(files) | {
        "model.lak": lake
    }


def member_heads(case):
    heads = compare_engine.member_heads(case)
    assert not isinstance(heads, str), heads
    return heads.ravel()


def exported_heads(project, case, file):
    export(case, None, [1], project.out, True, Reporter())
    return modflow_heads(project.out / "member-1", file)


BARRIERS = block("DIMENSIONS", "MAXHFB 3") + periods(
    *["2 5 7 2 5 8 1e-3\n2 6 7 2 6 8 -0.1\n1 6 7 1 6 8 1e-3"] * 3
)
EVERYTHING = {
    name: FACTOR | {"property": property} | ({"boundary": boundary} if boundary else {})
    for name, property, boundary in [
        ("down", "vertical_anisotropy", None),
        ("across", "horizontal_anisotropy", None),
        ("elastic", "specific_storage", None),
        ("pores", "specific_yield", None),
        ("bed", "leakance", "stream"),
        ("upstream", "inflow", "stream"),
        ("pump", "rate", "well"),
        ("skin", "conductance", "well"),
        ("ditch", "conductance", "drain"),
    ]
}
ADDED = {
    "wells": [
        {"name": "new well", "x": 500, "y": 400, "layer": 2, "rate": {"times": [0, 75], "values": [0, -900]}}
    ],
    "changes": [
        {"name": "soil", "rate": {"times": [0, 50], "values": [5e-4, 2e-3]}},
        {"name": "works", "rate": -300},
    ],
}
LAKES = {
    "as it is": ({}, {}),
    "every parameter": ({}, {"parameters": EVERYTHING}),
    "xt3d": ({"xt3d": True}, {"parameters": EVERYTHING}),
    "barriers": ({"edit": adding("hfb", BARRIERS)}, {}),
    "a skin": (
        {
            "edit": lambda files: replacing("model.maw", "0 0 0 0", "25 -9 2 0.4")(
                replacing("model.maw", "THIEM", "MEAN")(files)
            )
        },
        {"parameters": EVERYTHING},
    ),
    "no outlet": ({"edit": without_outlet}, {}),
    "changes": ({}, ADDED),
    "other times": ({}, {"time": {"start": 40, "end": 260, "step": 25}}),
    "a steady start": (
        {},
        {"time": {"start": 40, "end": 100, "step": 20}, "aquifer": {"initial_head": "steady"}},
    ),
}


@pytest.mark.parametrize("name", LAKES)
def test_a_member_with_a_lake_has_the_heads_of_mf6_on_its_export(project, name):
    options, sections = LAKES[name]
    case = project.load(changed(lake_case(project, **options), **sections))
    ours = member_heads(case)
    np.testing.assert_allclose(
        ours, exported_heads(project, case, "model.hds")[-len(ours) :], rtol=0, atol=1e-9
    )
    if "time" not in sections and "wells" not in sections:
        assert np.nanmax(abs(ours - modflow_heads(project.folder / "model", "model.hds"))) > 0.1


def test_simulate_gives_the_heads_and_stages_of_mf6_and_a_budget_that_closes_in_each_zone(project):
    case = changed(lake_case(project, closure=1e-7), parameters=None, twin=None, budget={"zones": "layers"})
    results = project.simulate(case)
    np.testing.assert_array_equal(
        results["head"].ravel(), modflow_heads(project.folder / "model", "model.hds")
    )
    stages = np.fromfile(project.folder / "model/lake.stage", [("header", "V52"), ("stage", "<f8")])["stage"]
    np.testing.assert_array_equal(results["boundaries/lake/level"][:, 0], stages)
    np.testing.assert_array_equal(results["sites/head"][:, -1], stages)
    inflow, outflow = (results[f"budgets/{side}"].sum(axis=-1) for side in ("inflow", "outflow"))
    np.testing.assert_allclose(inflow, outflow, rtol=1e-4)


OBSERVED = {
    "lak": ["stage 1", "lak mere", "lak 1 2"],
    "drn": ["drn 1 2 3"],
    "sfr": ["upstream-flow 1", "from-mvr 2", "inflow 2", "downstream-flow 2"],
    "uzf": ["uzf-gwrch 3", "uzf-gwet 1"],
}


def test_the_models_own_observations_have_modflows_values(project):
    def observing(files):
        for kind, types in OBSERVED.items():
            lines = (f"{kind}{number} {each}" for number, each in enumerate(types))
            files = replacing(f"model.{kind}", "END OPTIONS", f"OBS6 FILEIN {kind}.obs\nEND OPTIONS")(files)
            files[f"{kind}.obs"] = block("OPTIONS") + block(f"CONTINUOUS FILEOUT {kind}.csv", *lines)
        return replacing("model.uzf", "0.001 3 ", "0.001 6 ")(files)

    case = changed(lake_case(project, observing, closure=1e-7), parameters=None, twin=None)
    results = project.simulate(case | {"observations": {"modflow": True}})
    ours = dict(zip(results["site"].astype(str), results["sites/head"].T, strict=True))
    modflow_heads(project.folder / "model", "model.hds")
    for kind in OBSERVED:
        theirs = np.genfromtxt(project.folder / f"model/{kind}.csv", delimiter=",", names=True)
        for name in theirs.dtype.names[1:]:
            assert theirs[name].any(), name
            np.testing.assert_allclose(ours[name.lower()], theirs[name], rtol=1e-4, atol=1e-3, err_msg=name)


def test_modflows_own_message_names_what_only_it_reads(project):
    case = lake_case(project, replacing("model.lak", "MANNING", "SIPHON"))
    with pytest.raises(InputError, match=r"(?i)MODFLOW stopped: .*siphon.*model\.lak"):
        project.simulate(case)
    case = lake_case(project, replacing("model.ims", "OUTER_MAXIMUM 500", "OUTER_MAXIMUM 2"))
    with pytest.raises(RunError, match="failed at 1 d: MODFLOW says: simulation failed to converge"):
        project.simulate(case)


def test_other_times_take_the_same_periods_and_series_as_the_models_own(project):
    case = changed(lake_case(project, closure=1e-7), parameters=None, twin=None)
    own = project.simulate(case)
    project.file("heads.npy", own["head"][2])
    later = changed(case, time={"start": 61, "end": 211, "step": 30}, aquifer={"initial_head": "heads.npy"})
    rates = [each["boundaries/soil/infiltration"].sum(axis=1) for each in (own, project.simulate(later))]
    np.testing.assert_allclose(rates[1], [*rates[0][3:], rates[0][-1]])
    np.testing.assert_allclose(
        project.simulate(later)["boundaries/well/rate"][:, 0], [-1500, -1500, -600, -600, -600]
    )


TRANSIENT = text.sto("TRANSIENT")
REWETTING = {
    "npf": block("OPTIONS", "REWET WETFCT 1 IWETIT 1 IHDWET 0")
    + block("GRIDDATA", "ICELLTYPE", "CONSTANT 1", "K", "CONSTANT 5", "WETDRY", "CONSTANT 0.5"),
    "chd": text.listed("2 1 1 18", "2 1 1 8", "2 1 1 17"),
}
ONLY_IN_MODFLOW = {
    "a well that is given a level": {
        "npf": text.npf(options="XT3D"),
        "sto": TRANSIENT,
        "maw": WATERS["maw"].replace("1 RATE -120", "1 WELL_HEAD 12").replace("0.2 0 18", "0.3 0 18"),
    },
    "rewetting": REWETTING,
    "rewetting under recharge": REWETTING
    | {"rch": text.arrays(*(f"RECHARGE\nCONSTANT {rate}" for rate in (0.001, 0.002, 0.003)))},
    "adaptive steps": {
        "sto": TRANSIENT,
        "tdis": block("OPTIONS", "ATS6 FILEIN m.txt") + text.FILES["tdis"],
        "txt": block("DIMENSIONS", "MAXATS 2")
        + block("PERIODDATA", "1 0.01 1e-5 1 2 5", "3 0 1e-5 0.7 1.5 5"),
    },
    "a period of no length": {
        "sto": text.sto("STEADY-STATE", "TRANSIENT"),
        "tdis": block("DIMENSIONS", "NPER 3") + block("PERIODDATA", "0 1 1", "2 2 1", "2 1 1"),
        "wel": text.listed("2 2 3 -40", "2 2 3 -10"),
    },
    "changing conductivity": {
        "npf": text.npf(options="TVK6 FILEIN m.txt"),
        "txt": periods(None, "2 2 3 K 0.5"),
    },
    "subsidence": {
        "sto": TRANSIENT.replace("1e-4", "0"),
        "wel": text.listed("2 2 3 -400", "2 2 3 -10", "2 2 3 -900"),
        "csub": block("OPTIONS", "NDELAYCELLS 7")
        + block("DIMENSIONS", "NINTERBEDS 2")
        + block(
            "GRIDDATA",
            "CG_SKE_CR",
            "CONSTANT 1e-5",
            "CG_THETA",
            "CONSTANT 0.2",
            "SGM",
            "CONSTANT 1.7",
            "SGS",
            "CONSTANT 2",
        )
        + block(
            "PACKAGEDATA",
            "1 2 2 3 NODELAY 0 2 1 1e-2 1e-4 0.3 1 0",
            "2 2 2 2 DELAY 0 2 1 1e-2 1e-4 0.3 1e-3 0",
        ),
    },
}


@pytest.mark.parametrize("name", ONLY_IN_MODFLOW)
def test_what_only_modflow_solves_goes_on_from_process_to_process(project, name):
    case = text.write(project.folder / "model", **ONLY_IN_MODFLOW[name])
    case = project.load(case | {"parameters": {"rate": FACTOR | {"boundary": "wel-1"}}})
    assert case.domain.engine
    ours, theirs = member_heads(case).reshape(-1, 12), exported_heads(project, case, "heads").reshape(-1, 12)
    if name == "adaptive steps":
        assert len(theirs) > 10
        ours, theirs = ours[-1:], theirs[-1:]
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9)
    assert np.isnan(ours).any() == name.startswith("rewetting")
    assert not np.isnan(ours[-1]).any()


@pytest.mark.parametrize("name", CASES)
def test_both_engines_give_the_same_members_and_budgets(project, name):
    case = imported(project, name) | {"ensemble": {"members": 2}, "assimilation": {"method": "none"}}
    case["budget"] = {"zones": "layers", "every": 1}
    native = project.run(case | {"solver": {"head_tolerance": 1e-9}})
    borrowed = project.run(changed(case, modflow={"engine": "modflow"}))
    np.testing.assert_allclose(borrowed["final/head"], native["final/head"], rtol=0, atol=1e-5)
    for side in "budgets/inflow", "budgets/outflow":
        np.testing.assert_allclose(borrowed[side], native[side], rtol=1e-4, atol=1e-2)


@pytest.mark.parametrize("method", ["enkf", "esmda"])
def test_two_ranks_give_the_native_posterior(project, method):
    case = changed(
        imported(project, "streams and wells"),
        observations={
            "sites": [{"name": "A", "cell": 5}, {"name": "B", "cell": 12}],
            "gauges": [{"name": "G", "reads": "discharge", "error": 5}],
            "error": 0.02,
        },
        twin={},
        ensemble={"members": 9},
        assimilation={"method": method, "localization": "none"}
        | ({"iterations": 3} if method == "esmda" else {}),
    )
    native = project.run(case | {"solver": {"head_tolerance": 1e-9}})
    gwda(
        "run",
        project.write(case),
        "--out",
        project.folder / "two",
        "--set",
        "modflow.engine=modflow",
        ranks=2,
    )
    borrowed = read_all(project.folder / "two/results.nc")
    for name in (name for name in native if name.startswith(("posterior/", "final/"))):
        np.testing.assert_allclose(borrowed[name], native[name], rtol=1e-4, atol=1e-5, err_msg=name)
    assert abs(native["posterior/conductivity"] - native["prior/conductivity"]).max() > 0.05


def test_a_twin_with_a_lake_lowers_the_error_and_survives_a_kill(project):
    case = changed(lake_case(project), ensemble={"members": 24}, checkpoint={"seconds": 0})
    whole = project.run(changed(case, assimilation={"open_loop": False}), out="whole")
    truth = np.log10(whole["truth/conductivity"])
    prior, posterior = (
        np.log10(whole[f"{each}/conductivity"]).mean(axis=0) for each in ("prior", "posterior")
    )
    assert np.nanmean((posterior - truth) ** 2) < 0.9 * np.nanmean((prior - truth) ** 2)

    job = start("-m", "gwda_hpc", "run", project.path, "--out", project.out)
    wait_for(
        lambda: any(int(each.parent.name) >= 3 for each in project.out.glob("checkpoints/*/manifest.json"))
    )
    job.send_signal(signal.SIGKILL)
    assert finish(job).returncode == -signal.SIGKILL
    assert "resuming after" in gwda("run", project.path, "--out", project.out, "--resume").stderr
    assert_same_results(whole, read_all(project.out / "results.nc"), 0)


def with_readings(project):
    lines = (f"{day},{22 + day / 900},{21.9 + day / 2000}" for day in range(30, 181, 30))
    return changed(
        lake_case(project, closure=1e-7),
        twin=None,
        time={"end": 180, "step": 30},
        aquifer={"initial_head": "steady"},
        ensemble={"members": 5},
        assimilation={"open_loop": False, "localization": "none"},
        observations={
            "heads": project.file(
                "heads.csv", "time,P1\n" + "\n".join(each.rpartition(",")[0] for each in lines)
            ),
            "stages": project.file("stages.csv", "time,lake stage\n60,21.8\n150,21.85\n"),
            "error": 0.2,
        },
        operation={"forecast_days": 30},
    )


def test_nights_equal_one_run(project):
    whole = project.run(with_readings(project), out="whole")
    for until in "60", "180":
        cycle(project.path, [], project.out, until, None, Communicator.world(), Reporter())
    last = read_all(project.out / "nights/180/results.nc")
    for name in "final/head", "final/lake_stage", "posterior/conductivity":
        np.testing.assert_allclose(last[name], whole[name], rtol=1e-6, err_msg=name)


def test_a_forecast_goes_on_with_the_water_in_the_soil_and_the_lake_and_takes_plans_and_traces(project):
    case = changed(
        with_readings(project), assimilation={"method": "none", "open_loop": None, "localization": None}
    )
    case["observations"] |= {"heads": [], "stages": []}
    whole = project.run(case, out="whole")["final/head"]
    project.run(changed(case, time={"end": 90}))
    later = changed(
        case,
        time={"start": 90},
        forecast={"plans": [{"name": "wet", "set": {"changes": [{"name": "soil", "rate": 0.005}]}}]},
    )
    usual = project.predict("forecast", later, project.out)["final/head"]
    np.testing.assert_allclose(usual, whole, rtol=0, atol=1e-5)
    assert np.nanmean(read_all(project.folder / "forecast/plans/wet/results.nc")["final/head"] - usual) > 0.01

    def final_heads(rate):
        forcing = {"changes": [{"name": "works", "rate": rate}]}
        return project.predict(
            "forecast", changed(later, forecast={"plans": None, "forcing": forcing}), project.out
        )["final/head"]

    traces = final_heads({"file": project.file("rates.csv", "time,a,b\n0,-100,-2000\n"), "ensemble": True})
    np.testing.assert_allclose(traces[::2], final_heads(-100)[::2], rtol=0, atol=1e-9)
    np.testing.assert_allclose(traces[1::2], final_heads(-2000)[1::2], rtol=0, atol=1e-9)
