"""The export of an imported model is the user's own files, with only the member's values new."""

import shutil
from datetime import datetime

import numpy as np
import pytest

import lakeland
import modflow_text as text
from gwda_hpc.case.case import load_case
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.reporter import Reporter
from gwda_hpc.workflows.export import export
from imported_cases import CASES, FACTOR, FIELD, imported
from modflow_text import block, modflow_heads


def exported(project, case):
    export(case, None, [0], project.folder / "export", True, Reporter())
    return project.folder / "export/member-0"


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def differing(first, second):
    first, second = contents(first), contents(second)
    return {name for name in first | second if first.get(name) != second.get(name)}


@pytest.mark.parametrize("name", CASES)
def test_an_export_has_its_members_heads(project, name):
    case = imported(project, name) | {"solver": {"head_tolerance": 1e-9}}
    heads = project.run(case | {"ensemble": {"members": 2}, "assimilation": {"method": "none"}})[
        "final/head"
    ][0]
    folder = exported(project, project.load(case))
    again = project.simulate({"modflow": {"simulation": "export/member-0"}})["head"]
    np.testing.assert_allclose(again[-1], heads, rtol=0, atol=1e-6)
    if shutil.which("mf6"):
        np.testing.assert_allclose(modflow_heads(folder), again.ravel(), rtol=0, atol=1e-5)


def test_only_the_estimated_values_of_a_lake_model_are_new(project, monkeypatch):
    monkeypatch.setenv("GWDA_LIBMF6", __file__)  # an export does not load it
    case = load_case(lakeland.write(project.folder, lakeland.files(10, 3)))
    folder, drawn = exported(project, case), draw_prior(case, range(1))
    assert differing(project.folder / "model", folder) == {"model.npf", "model.lak", "model.uzf"}
    assert "K33OVERK" in (folder / "model.npf").read_text()

    old, new = case.domain.modflow, load_case(folder / "mfsim.nam").domain.modflow
    np.testing.assert_allclose(
        new.properties["conductivity"], old.properties["conductivity"] * 10 ** drawn["conductivity"][0]
    )
    np.testing.assert_array_equal(new.properties["vertical_anisotropy"], 0.1)
    old, new = dict(old.boundaries), dict(new.boundaries)
    for kind, field, factor in (
        ("lak6", "leakance", 10 ** drawn["leakance"]),
        ("uzf6", "infiltration", np.exp(drawn["infiltration"])),
    ):
        for step in case.steps:
            np.testing.assert_allclose(
                getattr(new[kind], field).during(step), factor[0] * getattr(old[kind], field).during(step)
            )


def test_records_keep_their_order_names_and_auxiliary_values(project):
    case = imported(project, "series and names") | {"parameters": {"rate": FACTOR}}
    lines = (
        (exported(project, project.load(case)) / "m.wel")
        .read_text()
        .split("BEGIN PERIOD")[1]
        .splitlines()[1:3]
    )
    assert [line.split(maxsplit=4)[::4] for line in lines] == [
        ["2", "1.0 0.5 farm"],
        ["1", "1.0 7 'old town'"],
    ]


def test_an_export_needs_no_file_outside_it_and_writes_none_there(project):
    (project.folder / "Shared").mkdir()
    project.file("Shared/Kx.txt", "1 2 3 4 5 6 7 8 9 10 11 12")
    case = text.write(
        project.folder / "model",
        model="LIST ../listing.txt",
        npf=text.npf("# OPEN/CLOSE m.oc\nK\nOPEN/CLOSE ..\\shared\\kx.txt"),
        wel=text.listed("OPEN/CLOSE 'in put/rates.txt'"),
        oc=block("OPTIONS", f"HEAD FILEOUT {project.folder}/heads", "BUDGET FILEOUT output\\flows")
        + text.periods("SAVE HEAD ALL"),
    )
    (project.folder / "model/in put").mkdir()
    project.file("model/in put/rates.txt", "2 2 3 -40\n")
    heads, folder = project.simulate(case)["head"], exported(project, project.load(case))
    assert differing(project.folder / "model", folder) == {"m.nam", "m.npf", "m.oc", "external/5-Kx.txt"}
    shutil.rmtree(project.folder / "Shared")
    np.testing.assert_array_equal(project.simulate({"modflow": {"simulation": str(folder)}})["head"], heads)
    assert "LIST listing.txt" in (folder / "m.nam").read_text()
    assert "FILEOUT heads\nBUDGET FILEOUT output/flows" in (folder / "m.oc").read_text()
    assert (folder / "output").is_dir()
    if shutil.which("mf6"):
        np.testing.assert_allclose(modflow_heads(folder), heads.ravel(), atol=1e-6)

    project.file("model/m.wel", text.FILES["wel"])
    project.file("model/m.npf", text.FILES["npf"])
    assert (
        not {"in put/rates.txt", "external/5-Kx.txt"} & contents(exported(project, project.load(case))).keys()
    )


def test_a_model_without_output_control_saves_its_heads_and_a_package_that_is_off_is_left_out(project):
    case = text.write(project.folder / "model", oc=None, lak="", txt="not named") | {"parameters": FIELD}
    folder = exported(project, project.load(case | {"changes": [{"name": "lak-1", "off": True}]}))
    assert differing(project.folder / "model", folder) == {"m.nam", "m.npf", "m.lak", "m.txt", "added.oc"}
    assert "HEAD FILEOUT model.hds" in (folder / "added.oc").read_text()
    assert "lak" not in (folder / "m.nam").read_text()


def test_an_export_that_begins_later_has_that_date(project):
    dated = block("OPTIONS", "TIME_UNITS days", "START_DATE_TIME 2024-03-01") + text.FILES["tdis"]
    case = text.write(project.folder / "model", tdis=dated) | {"parameters": FIELD}
    folder = exported(
        project, project.load(case | {"time": {"start": "2024-03-04", "end": "2024-03-06", "step": 1}})
    )
    assert load_case(folder / "mfsim.nam").domain.clock.epoch == datetime(2024, 3, 4)
