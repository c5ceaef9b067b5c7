"""What a case changes in an imported model equals the same change in the model's own files."""

import numpy as np
import pytest

from coupled_models import MODELS, write_model
from gwda_hpc.errors import InputError
from gwda_hpc.methods.capture import well_names
from modflow_text import arrays, listed
from support import gwda

FILES = MODELS["all"]
SERIES = {"times": [0, 21.02], "values": [-30, -200]}
CERTAIN = {"transform": "none", "variance": 1e-12}


def edited(kind, old, new):
    assert old in FILES[kind]
    return {kind: FILES[kind].replace(old, new)}


CHANGES = {
    "a package off": ({"changes": [{"name": "rch-1", "off": True}]}, {"rch": arrays("RECHARGE\nCONSTANT 0")}),
    "recharge": ({"changes": [{"name": "RCH-1", "rate": 3e-4}]}, {"rch": arrays("RECHARGE\nCONSTANT 3e-4")}),
    "one well": (
        {"changes": [{"name": "deep", "rate": SERIES}]},
        {"wel": listed("3 5 3 -30", None, "3 5 3 -80", "3 5 3 -250")},
    ),
    "one well off": ({"changes": [{"name": "other", "off": True}]}, edited("wel", "-50 other", "0 other")),
    "a well with a level": (
        {"changes": [{"name": "w4", "rate": -150}]},
        edited("maw", "4 RATE -60", "4 RATE -150"),
    ),
    "a stream's inflow": (
        {"changes": [{"name": "spring", "rate": 700}]},
        edited("sfr", "9 INFLOW 30", "9 INFLOW 700"),
    ),
    "an added head": (
        {
            "parameters": {
                "lake": CERTAIN | {"property": "head", "added": True, "boundname": "lake", "mean": 0.5}
            }
        },
        edited("chd", "24 lake", "24.5 lake"),
    ),
    "a multiplied inflow": (
        {"parameters": {"inflow": CERTAIN | {"multiplier": True, "boundname": "spring", "mean": 4}}},
        edited("sfr", "9 INFLOW 30", "9 INFLOW 120"),
    ),
    "a multiplied bed": (
        {
            "parameters": {
                "leakance": CERTAIN
                | {"transform": "log10", "multiplier": True, "boundname": "branch", "mean": 1}
            }
        },
        edited("sfr", "24.7 0.5 0.5", "24.7 0.5 5"),
    ),
    "an added stage": (
        {"parameters": {"stage": CERTAIN | {"added": True, "boundname": "upper", "mean": 0.3}}},
        edited("sfr", "STAGE 26.6", "STAGE 26.9"),
    ),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_change_equals_the_edited_model(project, name):
    keys, files = CHANGES[name]
    plain = write_model(project.folder / "plain", "all")
    heads = project.simulate(plain | keys)["head"]
    np.testing.assert_allclose(
        heads, project.simulate(write_model(project.folder / "edited", "all", **files))["head"], atol=1e-6
    )
    assert abs(heads - project.simulate(plain)["head"]).max() > 1e-3


@pytest.mark.parametrize(
    ("kind", "level", "row"),
    [("ghb", "head", "1 2 2 {} 30"), ("drn", "elevation", "1 2 2 {} 30"), ("riv", "stage", "1 2 2 {} 30 21")],
)
def test_an_amount_is_added_to_the_level_of_each_kind_of_boundary(project, kind, level, row):
    low, high = (
        write_model(project.folder / str(value), "ghosts, confined", **{kind: listed(row.format(value))})
        for value in (22, 23)
    )
    parameters = {"shift": CERTAIN | {"property": level, "added": True, "boundary": f"{kind}-1", "mean": 1}}
    np.testing.assert_allclose(
        project.simulate(low | {"parameters": parameters})["head"], project.simulate(high)["head"], atol=1e-7
    )


def test_a_package_that_cannot_be_read_can_be_switched_off(project):
    case = write_model(project.folder / "lake", "all", lak="BEGIN OPTIONS\nEND OPTIONS\n")
    with pytest.raises(InputError, match="LAK"):
        project.load(case, "modflow.engine=native")
    heads = project.simulate(case | {"changes": [{"name": "lak-1", "off": True}]})["head"]
    np.testing.assert_array_equal(
        heads, project.simulate(write_model(project.folder / "plain", "all"))["head"]
    )


def test_a_site_in_a_well_that_is_switched_off_draws_a_warning(project):
    case = write_model(project.folder / "model", "all") | {"changes": [{"name": "w3", "off": True}]}
    sites = [{"name": name, "well": name} for name in ("w2", "w3", "w4")]
    (warning,) = (
        each for each in project.load(case | {"observations": {"sites": sites}}).warnings if "never" in each
    )
    assert "'w3'" in warning


def test_steps_that_pass_over_the_steady_period_draw_a_warning(project):
    case = write_model(project.folder / "model", "all") | {"time": {"end": 50, "step": 10}}
    assert any("steady first period" in each for each in project.load(case).warnings)
    assert not project.load(case | {"aquifer": {"initial_head": "steady"}}).warnings


def test_a_capture_zone_is_asked_for_by_boundname(project):
    case = write_model(project.folder / "model", "wells, newton") | {"time": {"steady": True}}
    assert well_names(project.load(case | {"capture": {"wells": ["W3"]}})) == ["maw-1: well 3"]


def test_an_obs_file_without_observations_draws_a_warning(project):
    case = write_model(project.folder / "model", "all", **edited("sfr.obs", "BEGIN CONT", "BEGIN\u00a0 CONT"))
    assert any(
        "sfr.obs lists nothing" in each
        for each in project.load(case | {"observations": {"modflow": True}}).warnings
    )


def test_check_shows_what_is_added_and_what_replaced(project):
    changes = [{"name": "deep", "rate": -10}, {"name": "maw-1", "off": True}]
    case = write_model(project.folder / "model", "all") | {"changes": changes, "recharge": {"rate": 1e-4}}
    done = gwda("check", project.write(case))
    lines = {line.split()[0]: line for line in done.stdout.splitlines() if line.strip()}
    assert (
        "deep: rate replaced" in lines["wel-1"]
        and "switched off" in lines["maw-1"]
        and "added" in lines["recharge"]
    )
    assert "rch-1" in done.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "depp", "off": True}, "no such boundary package or boundname; did you mean 'deep'"),
        ({"name": "spring", "rate": -1}, "cannot be negative"),
        ({"name": "chd-1", "rate": 1}, "CHD has no rate"),
        ({"name": "deep", "package": "maw-1", "rate": 1}, "'maw-1' has no 'deep'"),
    ],
)
def test_bad_changes_are_refused(project, change, message):
    with pytest.raises(InputError, match=message):
        project.load(write_model(project.folder / "model", "all") | {"changes": [change]})


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (edited("sfr", "BOUNDNAMES", "BOUNDNAMES\nSTORAGE"), "STORAGE"),
        (edited("maw", "1 RATE -50\n", "1 SHUT_OFF 1 2\n"), "SHUT_OFF"),
        (edited("sfr", "9 INFLOW 30", "17 INFLOW 30"), "reach 17"),
        (edited("sfr", "9 INFLOW 30", "9 INFLOE 30"), "no setting INFLOE"),
        (edited("sfr", "\n8 7\n", "\n8 6\n"), "reach"),
        (edited("maw", "7 1 3 1 7 0 0 0 0\n", ""), "connection 1 of well 7"),
    ],
)
def test_bad_streams_and_wells_are_refused(project, files, message):
    with pytest.raises(InputError, match=message):
        project.load(write_model(project.folder / "model", "all", **files), "modflow.engine=native")
