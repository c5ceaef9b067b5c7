"""Import and export. With an mf6 on the PATH, MODFLOW itself is the answer."""

import shutil
import subprocess
import warnings

import flopy
import numpy as np
import pytest
from flopy import mf6

from gwda_hpc.case.case import load_case
from gwda_hpc.errors import InputError
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.scores import read_scores
from gwda_hpc.workflows.export import export
from modflow_text import needs_mf6
from support import FIELD, SHARED, changed, gwda, needs_shared, read_all
from valley import VALLEY

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::UserWarning:flopy")
SHAPE = 3, 5, 6
VARIANTS = {
    "standard": {},
    "newton": {"newton": True},
    "perched": {"npf": {"cvoptions": [(True, "dewatered")], "perched": True}, "pumping": -250},
    "variablecv": {"npf": {"cvoptions": [(True, None)]}, "sto": {"ss_confined_only": True}},
    "logarithmic": {
        "npf": {"alternative_cell_averaging": "logarithmic"},
        "sto": {"storagecoefficient": True},
    },
    "amt-lmk": {"npf": {"alternative_cell_averaging": "amt-lmk", "angle1": 30.0}, "newton": True},
    "amt-hmk": {"npf": {"alternative_cell_averaging": "amt-hmk", "k22overk": True, "k33overk": True}},
    "thickstrt": {"npf": {"thickstrt": True, "icelltype": [-1, 0, 0]}},
    "disv": {"grid": "disv", "npf": {"angle1": 70.0}},
    "disu": {"grid": "disu"},
    "disu-newton": {"grid": "disu", "newton": True},
}


def build(folder, grid="dis", newton=False, npf=(), sto=(), pumping=-60, external=False):
    """Uneven cells, pinched and inactive ones, barriers, and lists that change and run on time series."""
    random = np.random.default_rng(1)
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation, nper=3, perioddata=[(1, 1, 1), (10, 4, 1.3), (8, 3, 1)], time_units="days")
    mf6.ModflowIms(
        simulation, outer_dvclose=1e-9, inner_dvclose=1e-10, outer_maximum=300, linear_acceleration="bicgstab"
    )
    model = mf6.ModflowGwf(simulation, "model", newtonoptions="newton" if newton else None)
    delr, delc = random.uniform(15, 30, 6), random.uniform(15, 30, 5)
    top, botm = (
        random.uniform(29, 31, SHAPE[1:]),
        np.c_[[20, 12, 0]][..., None] + random.uniform(-1, 1, SHAPE),
    )
    idomain = np.ones(SHAPE, int)
    idomain[:, 4, 5], idomain[1, 1, 2] = 0, -1 if grid != "disu" else 0
    placed = {"xorigin": 1000.0, "yorigin": 5000.0, "angrot": 25.0}
    shape = {"dis": SHAPE, "disv": (3, 30), "disu": (90,)}[grid]

    def at(*place):
        return tuple(int(index) for index in np.unravel_index(np.ravel_multi_index(place, SHAPE), shape))

    if grid == "dis":
        mf6.ModflowGwfdis(
            model, nlay=3, nrow=5, ncol=6, delr=delr, delc=delc, top=top, botm=botm, idomain=idomain, **placed
        )
    elif grid == "disv":
        plan = flopy.utils.gridutil.get_disv_kwargs(3, 5, 6, delr, delc, top, botm)
        mf6.ModflowGwfdisv(model, **plan, idomain=idomain.reshape(shape), **placed)
    else:
        graph = flopy.utils.gridutil.get_disu_kwargs(
            3, 5, 6, delr, delc, 30.0, [20.0, 12.0, 0.0], return_vertices=True
        )
        graph |= {
            "top": np.concatenate([top[None], botm[:-1]]).ravel(),
            "bot": botm.ravel(),
            "ihc": 2 * np.array(graph["ihc"]),
        }
        mf6.ModflowGwfdisu(model, **graph, idomain=idomain.ravel(), **placed)
    k = np.exp(random.normal(1, 0.5, shape))
    mf6.ModflowGwfnpf(model, **{"icelltype": 1, "k": k, "k22": 0.5 * k, "k33": 0.1} | dict(npf))
    mf6.ModflowGwfic(model, strt=27.0)
    mf6.ModflowGwfsto(
        model, iconvert=1, ss=1e-4, sy=0.1, steady_state={0: True}, transient={1: True}, **dict(sto)
    )
    mf6.ModflowGwfhfb(
        model, stress_period_data=[(at(0, 2, 2), at(0, 2, 3), 0.01), (at(2, 1, 1), at(2, 2, 1), -0.2)]
    )
    lake = [(at(0, row, 0), 26.0) for row in range(5)]
    mf6.ModflowGwfchd(model, stress_period_data={0: lake, 2: lake[:2]})
    series = {
        "time_series_namerecord": [("a", "b")],
        "interpolation_methodrecord": [("linear", "stepwise")],
        "sfacrecord": [(2.0, 1.0)],
    }
    wells = [(at(2, 2, 4), "a", 0.5), (at(2, 2, 4), "b", 1.0), (at(1, 3, 3), pumping, 1.0)]
    mf6.ModflowGwfwel(
        model, auxiliary="share", auxmultname="share", auto_flow_reduce=0.3, stress_period_data={1: wells},
        timeseries={"filename": "q.ts", "timeseries": [(0, -10, -5), (4.5, -40, -30), (19, 0, -8)], **series},
    )  # fmt: skip
    mf6.ModflowGwfwel(
        model, pname="more", filename="more.wel", stress_period_data={1: [(at(0, 0, 4), 15.0)], 2: []}
    )
    mf6.ModflowGwfriv(
        model, stress_period_data=[(at(0, 0, column), 27.5, 9.0, 26.8) for column in range(1, 6)]
    )
    mf6.ModflowGwfdrn(
        model, auxiliary="d", auxdepthname="d", stress_period_data=[(at(0, 4, 2), 25.9, 30.0, 0.6)]
    )
    mf6.ModflowGwfghb(
        model, stress_period_data={0: [(at(2, 3, 5), 25.0, 6.0)], 1: [(at(2, 3, 4), 24.0, 6.0)]}
    )
    if grid == "disu":
        mf6.ModflowGwfrch(model, stress_period_data=[(at(0, 2, column), 0.004) for column in range(6)])
    else:
        mf6.ModflowGwfrcha(model, recharge={0: random.uniform(0, 0.003, shape[1:]), 2: 0.001})
        mf6.ModflowGwfevta(model, surface=top.reshape(shape[1:]), rate={0: 0.002, 1: 0.004}, depth=5.0)
    mf6.ModflowGwfevt(
        model,
        nseg=2,
        pname="reeds",
        filename="reeds.evt",
        stress_period_data=[(at(0, 3, 1), 29.0, 0.01, 6.0, 0.4, 0.3)],
    )
    mf6.ModflowGwfoc(model, head_filerecord="model.hds", saverecord=[("head", "last")])
    with warnings.catch_warnings(action="ignore"):
        if external:
            simulation.set_all_data_external(external_data_folder="Data")
        simulation.write_simulation(silent=True)
    return {"modflow": {"simulation": f"{folder.name}/mfsim.nam"}}


def assert_modflow_finds(results, folder):
    subprocess.run("mf6", cwd=folder, check=True, capture_output=True, timeout=60)
    with flopy.utils.HeadFile(folder / "model.hds") as file:
        theirs, times = file.get_alldata(), np.array(file.get_times())
    ours = results["head"][abs(results["time"][:, None] - times).argmin(axis=0)]
    np.testing.assert_allclose(
        ours.ravel(), np.where(abs(theirs) < 1e20, theirs, np.nan).ravel(), atol=1e-4, rtol=0
    )


@needs_mf6
@pytest.mark.parametrize("variant", VARIANTS)
def test_modflow_finds_our_heads_in_its_model_and_in_our_export(project, variant):
    case = build(project.folder / "model", **VARIANTS[variant])
    for batch in "true", "false":
        assert_modflow_finds(
            results := project.simulate(case, f"solver.batch={batch}"), project.folder / "model"
        )
    export(project.load(case), None, [], project.folder, False, Reporter())
    assert_modflow_finds(results, project.folder / "mean")


@pytest.mark.parametrize("variant", ["perched", "disv", "disu-newton"])
def test_an_export_reads_back_as_the_same_model(project, variant):
    case = build(project.folder / "model", **VARIANTS[variant])
    export(project.load(case), None, [], project.folder, False, Reporter())
    first, second = project.simulate(case), project.simulate({"modflow": {"simulation": "mean/mfsim.nam"}})
    for name in "head", "time", "x", "y", "top":
        np.testing.assert_allclose(second[name], first[name], atol=1e-6)


def test_members_of_a_posterior_are_exported(project):
    case = changed(
        VALLEY,
        parameters={"k": FIELD | {"property": "conductivity", "multiplier": True, "mean": 0}},
        observations={"sites": [{"name": "A", "x": 55, "y": 35, "layer": 1}], "error": 0.02},
        twin={},
        ensemble={"members": 10},
        assimilation={"states": "rerun"},
    )
    posterior = project.run(case)
    words = "export", project.path, "--from", project.out, "--out", project.folder, "--member"
    gwda(*words, "7")
    assert "exists" in gwda(*words, "7", status=2).stderr
    assert "no member 10" in gwda(*words, "10", status=2).stderr
    gwda("simulate", project.folder / "member-7/mfsim.nam", "--out", project.folder / "again")
    again = read_all(project.folder / "again/results.nc")
    np.testing.assert_allclose(again["head"][-1], posterior["final/head"][7], atol=1e-5)
    if shutil.which("mf6"):
        assert_modflow_finds(again, project.folder / "member-7")


def test_files_written_on_windows(project):
    expected = project.simulate(build(project.folder / "model"))["head"]
    case = build(folder := project.folder / "windows", external=True)
    for file in (each for each in folder.rglob("*") if each.is_file()):
        text = (
            file.read_text()
            .replace("Data/", ".\\DATA\\")
            .replace("model.npf\n", "MODEL.NPF\n")
            .replace("E+0", "D+0")
        )
        file.write_bytes(
            f"# für Müller\n{text}".replace("\n", "\r\n").encode(
                "cp1252" if file.suffix == ".dis" else "utf-8-sig"
            )
        )
    np.testing.assert_allclose(project.simulate(case)["head"], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("model.npf", "BEGIN options", "BEGIN options\nXT3D", "model.npf: the option XT3D is not supported"),
        ("model.npf", "BEGIN options", "BEGIN options\nREWET WETFCT 1", "the option REWET"),
        ("model.nam", "BEGIN packages", "BEGIN packages\nUZF6 a.uzf", "the UZF package is not supported"),
        ("model.nam", "model.ic", "gone.ic", "gone.ic does not exist"),
        ("mfsim.nam", "BEGIN models", "BEGIN models\ngwf6 model.nam other", "2 flow models"),
        ("q.ts", "19.0", "12.0", "time series a is missing, or does not cover"),
        ("model.ghb", "3 4 6", "3 5 6", "layer 3, row 5, column 6 is inactive"),
        ("model.riv", "END period", "", "has no END"),
        ("model.ic", "27.00000000", "high", "model.ic"),
    ],
)
def test_refusals_name_the_cause(project, file, old, new, message):
    build(folder := project.folder / "model")
    (folder / file).write_text((folder / file).read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_case(folder / "mfsim.nam", ["modflow.engine=native"])


@pytest.mark.parametrize("grid", ["dis", "disv", "disu"])
def test_points_and_fields_follow_origin_and_rotation(project, grid):
    case = build(project.folder / "model", grid)
    theirs = mf6.MFSimulation.load(sim_ws=project.folder / "model", verbosity_level=0).get_model().modelgrid
    x, y = (np.ravel(centres)[15].item() for centres in (theirs.xcellcenters, theirs.ycellcenters))
    sites = [
        {"name": "A", "x": x, "y": y, "layer": 3},
        {"name": "B", "cell": 76},
        {"name": "C", "x": x, "y": y, "z": 5},
    ]
    field = FIELD | {
        "multiplier": True,
        "mean": 0,
        "covariance": {"model": "gaussian", "length": [300, 10], "angle": 115},
    }
    case |= {"observations": {"sites": sites, "error": 0.01}}
    results = project.simulate(case)
    np.testing.assert_allclose(
        results["sites/head"].T, np.tile(results["head"].reshape(8, -1)[:, 75], (3, 1)), atol=1e-6
    )

    prior = project.run(
        case | {"parameters": {"conductivity": field}, "twin": {}, "ensemble": {"members": 24}}
    )["prior/conductivity"]
    logs = np.log(prior.reshape(24, *SHAPE)[:, 0, :4])
    assert np.diff(logs, axis=1).std() < 0.5 * np.diff(logs, axis=2).std()


@needs_shared
def test_a_twin_on_the_freyberg_model(project):
    places = [(x, y) for x in (625, 2625, 3375, 4375) for y in (1375, 3125, 5125, 7375, 9125)]
    model = {"modflow": {"simulation": str(SHARED / "mf6/public/freyberg_flopy/mfsim.nam")}}
    grid = project.load(model).domain.grid
    origin = grid.x_edges[0], grid.y_edges[-1]
    points = [grid.placement.to_world(origin[0] + x, origin[1] + y) for x, y in places]
    sites = [
        {"name": f"P{n}", "x": float(x), "y": float(y)}
        for n, (x, y) in enumerate(points)
        if grid.stack_at(x, y)[0] >= 0
    ]
    field = {
        "transform": "ln",
        "mean": 0,
        "variance": 0.25,
        "multiplier": True,
        "covariance": {"model": "exponential", "length": 1500},
    }
    case = model | {
        "parameters": {"conductivity": field},
        "observations": {"sites": sites, "error": 0.05},
        "twin": {},
        "ensemble": {"members": 200},
    }
    gwda("run", project.write(case), "--out", project.out, ranks=2)
    scores = read_scores(project.out)["parameters"]["conductivity"]
    print(scores)
    assert scores["posterior"]["rmse"] < 0.9 * scores["prior"]["rmse"]
