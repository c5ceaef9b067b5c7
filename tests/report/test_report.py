"""The page, the map files, and the Python interface to both."""

import html
import os
import re
import shutil
import signal
import subprocess

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

from gwda_hpc import Case, InputError, Results, StoppedError
from support import FIELD, PLAIN, RICH_TWIN, SHARED, SITES, TWIN, axis, changed, gwda, needs_shared, python

NASTY = '<script>alert("$^$")</script>'


def words(page):
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"\s+", " ", page)))


@pytest.mark.skipif(not shutil.which("chromium"), reason="there is no chromium on the PATH")
def test_a_browser_shows_the_page_and_names_stay_text(project):
    sites = [*SITES, {"name": NASTY, "x": 60, "y": 10}]
    project.run(changed(RICH_TWIN, title=NASTY, observations={"sites": sites, "verify": [NASTY]}))
    gwda("report", project.out)
    offline = [
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    shown = subprocess.run(
        [
            *("chromium", "--headless", "--disable-gpu", *offline, *["--no-sandbox"] * (os.getuid() == 0)),
            *(f"--user-data-dir={project.folder / 'profile'}", "--window-size=1200,1400", "--dump-dom"),
            *(f"--screenshot={project.folder / 'shot.png'}", (project.out / "report.html").as_uri()),
        ],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    ).stdout
    assert "<script" not in shown
    assert words(shown).count(NASTY) == 3  # the title twice, and the site's row
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', shown))
    assert shown.count("<img") == 9
    pixels = imread(project.folder / "shot.png")[..., :3]
    assert (np.ptp(pixels, axis=2) > 0.3).mean() > 0.05  # the maps' colours


def test_the_verdict_tells_a_sound_run_from_one_with_a_wrong_datum(project):
    sites = [{"name": f"P{x}-{y}", "x": x, "y": y} for x in (35, 65, 105) for y in (15, 65)]
    truth = project.simulate(changed(PLAIN, observations={"sites": sites}, time={"end": 12, "steps": 12}))[
        "sites/head"
    ]
    truth += np.random.default_rng(0).normal(0, 0.02, truth.shape)
    case = changed(
        TWIN,
        twin=None,
        time={"end": 12, "steps": 12},
        ensemble={"members": 48},
        parameters={"conductivity": {"covariance": None, "mean": 0.4}},
        observations={"sites": sites, "heads": "heads.csv", "verify": ["P65-15", "P105-65"]},
    )

    def verdict(heads):
        rows = [",".join(map(str, [time, *row])) for time, row in enumerate(heads, 1)]
        project.file("heads.csv", "\n".join([",".join(["time", *(site["name"] for site in sites)]), *rows]))
        project.run(case)
        return words(Results(project.out).report().read_text())

    assert re.search(
        "The fit improved.*The spread is (honest|on the safe).*No site misbehaves.*No member was lost",
        verdict(truth),
    )
    truth[:, 2] -= 2
    assert re.search("did not improve.*spread is too small.*1 of 6 sites misbehave. P65-15:", verdict(truth))


def test_a_stopped_run_shows_how_far_it_came(project, monkeypatch):
    whole = project.run(TWIN, out="whole")
    calls = iter(range(99))
    monkeypatch.setattr("gwda_hpc.parallel.signals.received", lambda: signal.SIGUSR1 * (next(calls) == 3))
    with pytest.raises(StoppedError):
        project.resume(TWIN)
    so_far = Results(project.out)
    assert re.search(
        "This run has stopped.*after cycle 3 of 6 of the filter", words(so_far.report().read_text())
    )
    with so_far.open() as tree:
        np.testing.assert_array_equal(tree["sites/analysis_mean"][:3], whole["sites/analysis_mean"][:3])
    assert so_far.scores()["readings"]["assimilated"]["count"] == 9
    project.resume(TWIN)
    assert so_far.scores()["readings"]["assimilated"]["count"] == 18


OTHER_RUNS = {
    "smoother": changed(
        TWIN, assimilation={"method": "esmda", "iterations": 2}, twin={"readings": "drawdowns"}
    ),
    "mixture": changed(
        TWIN, models=[{"name": "a"}, {"name": "b", "set": {"parameters.conductivity.mean": 0.2}}]
    ),
    "steady layers": changed(
        TWIN,
        time={"steady": True, "end": None, "steps": None},
        grid={"bottom": [5, 0]},
        aquifer={"specific_storage": None, "initial_head": None},
        observations={"sites": [site | {"layer": 2} for site in SITES]},
        wells=[PLAIN["wells"][0] | {"layer": 2}],
        parameters={"conductivity": {"covariance": None, "zones": "layers"}},
    ),
}


@pytest.mark.parametrize("kind", OTHER_RUNS)
def test_every_axis_has_its_unit(project, kind):
    results = Case(OTHER_RUNS[kind], project.folder).run(project.out)
    assert len(results.figures()) >= 6
    for name in results.figures():
        for axes in results.figure(name).axes:
            labels = [label for label in (axes.get_xlabel(), axes.get_ylabel()) if label not in ("", "zone")]
            assert labels
            assert all("(" in label for label in labels), name


def test_the_summaries_and_the_budget_are_those_of_the_members(project):
    results = project.run(TWIN)
    for stage in "prior", "posterior":
        members = np.log10(results[f"{stage}/conductivity"])
        np.testing.assert_allclose(results[f"summary/conductivity/{stage}_mean"], members.mean(axis=0))
        np.testing.assert_allclose(results[f"summary/conductivity/{stage}_sd"], members.std(axis=0, ddof=1))
    np.testing.assert_allclose(
        results["budget/inflow"].sum(axis=1), results["budget/outflow"].sum(axis=1), rtol=1e-8
    )
    np.testing.assert_allclose(results["budget/outflow"][:, list(results["term"]).index(b"pump")], 40)


def test_a_raster_reads_back_as_the_map_that_it_shows(project):
    results = project.run(TWIN)
    gwda("maps", project.out, "--out", project.folder / "gis")
    assert "--force" in gwda("maps", project.out, "--out", project.folder / "gis", status=2).stderr
    case = project.load(changed(PLAIN, aquifer={"initial_head": "gis/head_final_mean.asc"}))
    np.testing.assert_allclose(case.model.initial_head, results["final/head"].mean(axis=0).ravel(), rtol=1e-7)


def test_an_uneven_grid_is_resampled(project):
    head = project.simulate(changed(PLAIN, grid={"x": [0, 10, 30, 60, 120], "y": axis(0, 80, 20)}))["head"][
        -1, 0
    ]
    (*_, path) = Results(project.out).write_maps(project.folder / "gis", cell_size=10)
    np.testing.assert_allclose(
        np.loadtxt(path, skiprows=6), head.repeat(2, 0).repeat([1, 2, 3, 6], 1), rtol=1e-7
    )


@needs_shared
@pytest.mark.parametrize("package", ["dis", "disv"])
def test_vtk_cells_fill_the_volume_of_a_modflow_grid(tmp_path, package):
    from scipy.spatial import ConvexHull

    folder = next(
        path.parent for path in sorted(SHARED.glob(f"mf6/**/*.{package}")) if "sfr" not in str(path)
    )
    case = Case.load(folder / "mfsim.nam")
    results = case.simulate(tmp_path)
    mesh = meshio.read(*results.write_maps(tmp_path, "vtk"))
    volume = sum(ConvexHull(mesh.points[cell]).volume for cell in mesh.cells[0].data)
    assert volume == pytest.approx(case._case.domain.mesh.volume.sum(), rel=1e-6)
    with results.open() as tree:
        assert np.nanmax(mesh.cell_data["head_final"][0]) == tree["head"][-1].max()
    assert "water budget" in results.report().read_text()


def test_the_set_up_shows_wells_and_sites_where_they_are(project):
    gwda("check", project.write(TWIN))
    assert imread(project.folder / "case.setup.png").shape[1] > 500
    marks = {
        line.get_label(): line.get_xydata().tolist()
        for line in Case.load(project.path).figure().axes[0].lines
    }
    assert marks["well"] == [[85, 45]]
    assert marks["site"] == [[site["x"], site["y"]] for site in SITES]


def test_mistakes_in_python_are_input_errors(project):
    with pytest.raises(InputError, match="holds no results"):
        Results(project.folder)
    with pytest.raises(InputError, match="members"):
        Case(TWIN).changed({"ensemble.member": 8})
    with pytest.raises(InputError, match="water budget"):
        Case(PLAIN).simulate(project.out).figure("water budgets")


def test_a_case_runs_on_some_of_the_ranks(project):
    alone = project.run(changed(TWIN, parameters={"conductivity": FIELD}))
    program = f"""
from mpi4py import MPI
import gwda_hpc
world = MPI.COMM_WORLD
comm = world.Split(world.rank > 0)
if world.rank:
    case = gwda_hpc.Case.load({str(project.path)!r}, {{"parallel.ranks_per_member": 2}})
    case.run({str(project.folder / "some")!r}, comm=comm)
"""
    done = python("-m", "mpi4py", "-c", program, ranks=3)
    assert done.returncode == 0, done.stderr
    with Results(project.folder / "some").open() as tree:
        assert tree.sizes["rank"] == 2
        np.testing.assert_allclose(tree["posterior/conductivity"], alone["posterior/conductivity"], rtol=1e-6)
