"""No two maps share a file, and a folder holds the maps or the export of one run."""

import shutil

import meshio
import numpy as np
import pytest

from grids import KINDS, point, simulation
from gwda_hpc import InputError, Results
from gwda_hpc.errors import InputWarning
from gwda_hpc.report.map_names import file_names
from gwda_hpc.workflows.export import export
from modflow_text import modflow_heads, needs_mf6
from support import PLAIN, TWIN, Log, changed


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("[!.]*") if path.is_file()}


def test_wells_with_like_names_each_get_their_own_map(project):
    spelled = {"W 1": "W%201", "W/1": "W%2F1", "Deep": "%44eep", "deep": "deep", "far east": "far_east"}
    wells = [{"name": name, "x": 25 + 20 * n, "y": 15 + 10 * n, "rate": -9} for n, name in enumerate(spelled)]
    steady = {"steady": True, "end": None, "steps": None}
    case = changed(TWIN, wells=wells, time=steady, twin=None, observations=None, ensemble={"members": 4})
    chances = project.predict("capture", case)["capture/probability"][:, -1, 0]
    results, gis = Results(project.folder / "capture"), project.folder / "gis"
    results.write_maps(gis)
    arrays = meshio.read(*results.write_maps(gis, "vtk")).cell_data
    for name, chance in zip(spelled.values(), chances, strict=True):
        np.testing.assert_allclose(
            np.loadtxt(gis / f"capture_{name}_probability.asc", skiprows=6), chance, atol=1e-7
        )
        in_vtk = name.replace("%44", "D")  # where letter case counts
        np.testing.assert_array_equal(arrays[f"capture_{in_vtk}_probability"][0], chance.ravel())


def test_names_are_distinct_short_and_independent_of_their_order():
    wells = ["a b", "a_b", "a  b", "A b", "a%20b", "\u212b", "\u00c5", "x" * 300, "x" * 301, "\u00df", "ss"]
    labels = [(f"capture {well}", "probability.asc") for well in wells]
    labels += [("k", "prior mean_layer2.asc"), ("k_prior", "mean_layer2.asc")]
    found = file_names(labels)
    assert len({name.casefold() for name in found}) == len(labels)
    assert max(len(name.encode()) for name in found) <= 240
    assert file_names(labels[::-1]) == found[::-1]


@pytest.fixture
def two_runs(project):
    """An ensemble and a simulation, whose maps have no name in common."""
    project.run(changed(TWIN, ensemble={"members": 4}, time={"steps": 1}), out="first")
    project.simulate(PLAIN)
    return Results(project.folder / "first"), Results(project.out)


def test_the_maps_of_another_run_are_refused_or_removed_and_nothing_else(project, two_runs):
    (first, second), folder = two_runs, project.out
    (folder / "my_prior_mean.asc").write_text("mine")
    others = names(folder)
    written = {path.name for path in first.write_maps(folder) + first.write_maps(folder, "vtk")}
    first.write_maps(folder, force=True)
    with pytest.raises(InputError, match="is of another run"):
        second.write_maps(folder)
    assert names(folder) == others | written
    second.write_maps(folder, force=True)
    assert names(folder) == others | {"head_initial.asc", "head_final.asc"}


def test_a_map_that_was_edited_or_copied_stays_and_is_named(project, two_runs):
    (first, second), gis = two_runs, project.folder / "gis"
    first.write_maps(gis)
    shutil.copy(gis / "head_truth.asc", gis / "kept_truth.asc")
    (edited := gis / "head_final_sd.asc").write_text(edited.read_text() + "\n")
    with pytest.warns(InputWarning, match=r"head_final_sd\.asc, kept_truth\.asc$"):
        second.write_maps(gis, force=True)
    assert names(gis) == {"head_initial.asc", "head_final.asc", "kept_truth.asc", edited.name}
    with pytest.raises(InputError, match="seems to be of another run"):
        second.write_maps(gis, "vtk")


def test_an_export_replaces_all_of_an_earlier_one_and_nothing_else(project):
    out, case = project.folder / "export", changed(TWIN, time={"steps": 1})
    for numbers in [], [0], [1]:
        export(project.load(case), None, numbers, out, False, Log())
    export(project.load(case), None, [1], out, True, Log())
    assert {"mean/pump.wel", "member-0/pump.wel", "member-1/pump.wel"} <= names(out)
    (out / "member-1/notes.txt").write_text("mine")

    dry = project.load(changed(case, wells=None))
    with pytest.raises(InputError, match="is of another run"):
        export(dry, None, [2], out, False, Log())
    for folder in out, project.folder / "fresh":
        export(dry, None, [0], folder, True, Log())
    assert names(out) == names(project.folder / "fresh") | {"member-1/notes.txt"}
    assert not (out / "mean").exists()


def test_the_members_of_two_runs_of_one_case_are_kept_apart(project):
    out, case = project.folder / "export", changed(TWIN, time={"steps": 1}, ensemble={"members": 4})
    project.run(case)
    export(project.load(case), None, [0], out, False, Log())
    export(project.load(case), project.out, [1], out, True, Log())
    assert {name.partition("/")[0] for name in names(out)} == {"member-1"}


def test_an_export_does_not_remove_the_model_that_its_case_reads(project):
    export(project.load(PLAIN), None, [], out := project.folder / "mine", False, Log())
    imported = project.load({"modflow": {"simulation": "mine/mean/mfsim.nam"}})
    with pytest.raises(InputError, match="which this case reads"):
        export(imported, None, [0], out, True, Log())
    assert "mean/mfsim.nam" in names(out)


@needs_mf6
@pytest.mark.parametrize("kind", KINDS)
def test_modflow_runs_an_export_whatever_its_wells_are_named(project, kind):
    wells = ["npf", "ic", "w_6", "w", "W"]  # with the model's two packages before them, the last is number 6
    case = simulation(project.folder / "sim", kind, newton=True, inactive=[(1, 3, 3)]) | {
        "wells": [{"name": name, "rate": -50, **point(kind, 2, 4, n)} for n, name in enumerate(wells, 1)]
    }
    export(project.load(case), None, [], project.folder / "export", False, Log())
    expected = project.simulate(case)["head"][-1].ravel()
    np.testing.assert_allclose(modflow_heads(project.folder / "export/mean")[-40:], expected, atol=1e-5)
