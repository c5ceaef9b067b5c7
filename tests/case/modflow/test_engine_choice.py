"""Which engine an imported model gets, where its library is found, and what MODFLOW's engine refuses."""

import sys

import pytest

import lakeland
import modflow_text as text
from gwda_hpc.case.case import load_case
from gwda_hpc.case.modflow.library import find_library
from gwda_hpc.errors import InputError
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.fingerprint import fingerprint, first_difference
from gwda_hpc.runtime.resources import Resources
from gwda_hpc.workflows.check import check
from gwda_hpc.workflows.export import export
from imported_cases import FACTOR, PUMPING
from modflow_text import block, periods


@pytest.fixture(autouse=True)
def bare_machine(tmp_path, monkeypatch):
    monkeypatch.delenv("GWDA_LIBMF6", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "tools/bin"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python/bin/python"))


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(0o755)
    return path


@pytest.fixture
def library(tmp_path):
    return touch(tmp_path / "home/.local/share/flopy/bin/libmf6.so")


@pytest.fixture
def lake(project):
    return lakeland.write(project.folder, lakeland.files(10, 3))


def test_the_library_is_sought_in_the_order_of_the_manual(tmp_path, monkeypatch):
    touch(tmp_path / "tools/bin/mf6")
    for folder in "python/bin", "home/.local/share/flopy/bin", "tools/lib", "tools/bin":
        assert touch(tmp_path / folder / "libmf6.so") == find_library()
    monkeypatch.setenv("GWDA_LIBMF6", str(tmp_path / "own"))
    with pytest.raises(InputError, match=r"GWDA_LIBMF6 names .*own, which does not exist"):
        find_library()
    assert touch(tmp_path / "own/libmf6.so") == find_library()
    assert find_library(named := touch(tmp_path / "named.so")) == named


def test_without_the_library_the_message_says_why_it_is_needed_and_how_to_get_it(project, lake):
    with pytest.raises(InputError, match=r"(?s)LAK.*UZF.*MVR.*MODFLOW itself can solve.*get-modflow"):
        load_case(lake)
    plain = text.write(project.folder / "plain")
    assert not project.load(plain).domain.engine
    with pytest.raises(InputError, match=r"libmf6\.so is neither beside.*get-modflow"):
        project.load(plain, "modflow.engine=modflow")


def test_auto_takes_modflow_only_where_it_must_and_says_why(project, lake, library):
    said = dict(check(load_case(lake), 1))
    assert said["solver"] == f"MODFLOW's engine, since the native one lacks LAK, UZF, MVR ({library})"
    with pytest.raises(InputError, match=r'(?s)LAK package is not supported.*modflow\.engine = "auto"'):
        load_case(lake, ["modflow.engine=native"])
    text.write(project.folder / "plain")
    assert not load_case(name_file := project.folder / "plain/mfsim.nam").domain.engine
    assert load_case(name_file, ["modflow.engine=modflow"]).domain.engine.library == library


def test_the_estimate_of_the_memory_counts_the_children(project, library):
    small, large = (
        Resources.plan(load_case(lakeland.write(project.folder / str(cells), lakeland.files(cells, 3))), 1, 1)
        for cells in (10, 30)
    )
    waves = 32 * 7 * 20 * (30**2 - 10**2) * 0.85  # four numbers for each that UZF has room for
    assert large.children - small.children > waves
    assert large.total > large.ensemble + large.overhead
    assert "MODFLOW's processes" in large.describe()


def test_a_run_depends_on_the_solver_file_and_not_on_where_the_library_is(project, lake, library):
    then = fingerprint(load_case(lake))
    assert not first_difference(then, fingerprint(load_case(lake, [f"modflow.library='{library}'"])))
    project.file("model/model.ims", block("OPTIONS", "COMPLEXITY COMPLEX"))
    assert "model.ims" in first_difference(then, fingerprint(load_case(lake)))


ADAPTIVE = {
    "tdis": block("OPTIONS", "ATS6 FILEIN m.txt") + text.FILES["tdis"],
    "txt": block("DIMENSIONS", "MAXATS 1") + block("PERIODDATA", "1 0.01 1e-5 1 2 5"),
}
CHANGING_BARRIERS = block("DIMENSIONS", "MAXHFB 1") + periods("1 1 1 1 1 2 0.1", "1 1 1 1 1 2 0.2")


@pytest.mark.parametrize(
    ("files", "property", "message"),
    [
        ({"npf": text.npf(options="TVK6 FILEIN m.txt")}, "conductivity", "TVK sets"),
        ({"sto": block("OPTIONS", "TVS6 FILEIN m.txt") + text.sto()}, "specific_storage", "TVS sets"),
        ({"sto": text.sto(), "csub": ""}, "specific_storage", "CSUB takes"),
        ({"vsc": ""}, "vertical_anisotropy", "VSC derives"),
        ({"hfb": CHANGING_BARRIERS}, "conductivity", "barriers that change"),
        (
            {"exg": text.exchange("1 1 3 1 2 1 1 30 70 80")},
            "conductivity",
            "exchange of the model with itself",
        ),
        (PUMPING | ADAPTIVE, "rate", "steps that ATS chooses"),
        ({"api": ""}, "rate", "the API package is not supported"),
    ],
)
def test_a_parameter_that_would_not_reach_everything_is_refused(project, library, files, property, message):
    case = text.write(project.folder / "model", **files) | {"parameters": {property: FACTOR}}
    with pytest.raises(InputError, match=message):
        export(project.load(case, "modflow.engine=modflow"), None, [], project.out, False, Reporter())


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["assimilation={method='etkf', rotate=true}"], "cannot mix the state that UZF keeps"),
        (["aquifer={initial_head='steady', steady_without=['lake']}"], "cannot leave 'lake' out"),
        (["parameters.infiltration.property=recharge"], "comes through UZF"),
        (["changes=[{name='soil', rate=-1}]"], "cannot be negative"),
        (["changes=[{name='mere', rate=1}]"], "LAK has no rate"),
        (["observations.gauges.0.reach=1"], "'reach' is a place along a stream"),
        (["observations.gauges.0.boundary="], "'boundary' must name one that has a stage"),
        (["parameters.leakance.multiplier=false"], "set multiplier = true"),
    ],
)
def test_refusals_in_a_lake_model(project, lake, library, overrides, message):
    with pytest.raises(InputError, match=message):
        export(load_case(lake, overrides), None, [], project.out, False, Reporter())


def test_a_steady_period_that_nothing_holds_is_left_to_modflow_with_a_warning(project, library):
    case = text.write(project.folder / "model", chd=None, wel=None)
    with pytest.raises(InputError, match="nothing holds the head"):
        project.load(case)
    assert "nothing holds the head" in project.load(case, "modflow.engine=modflow").warnings[0]
