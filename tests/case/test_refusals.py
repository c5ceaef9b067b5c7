import re

import pytest

from gwda_hpc.case.case import load_case
from gwda_hpc.errors import InputError
from support import PLAIN, TWIN, changed

K = "parameters.conductivity"
ONE = "transform='ln',mean=0,variance=1"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("ensemble.member=5", "ensemble.member: unknown key; did you mean 'members'?"),
        ("ensamble.members=5", "ensamble: unknown key; did you mean 'ensemble'?"),
        (f"{K}.covariance.lenght=5", f"{K}.covariance.lenght: unknown key; did you mean 'length'?"),
        ("wells.pump.rate={fle='q.csv'}", "wells[0].rate.fle: unknown key; did you mean 'file'?"),
        ("ensemble.members=1", "ensemble.members: should be greater than or equal to 2, not 1"),
        ("ensemble.members=many", "ensemble.members: should be a whole number, not 'many'"),
        ("grid.top=true", "grid.top: should be a number or text in quotes or a table, not True"),
        ("grid.top=nan", "grid.top: should be a finite number"),
        ("grid.x={from=0,to=100}", "grid.x.cell: this key is required"),
        ("grid.x.cell=7", "grid.x: 0 to 120 is not a whole number of cells of 7"),
        ("grid.x.cell=1e-6", "check the units"),
        ("grid.x.growth=1.2", "'growth' has no effect without 'fine'"),
        ("grid.y=[0,50,20]", "grid.y: a list gives the cells' edges"),
        ("grid.bottom=[12]", "grid.bottom: is not below the surface above it at layer 1, row 1, column 1"),
        ("grid.active=0", "no cell is active"),
        ("aquifer.type=unconfined", "aquifer.type: should be 'confined'"),
        ("aquifer.specific_storage=-1", "aquifer.specific_storage: is not above zero"),
        ("aquifer.specific_storage=[1,2]", "2 entries for 1 layers"),
        ("aquifer.specific_storage=none.npy", "none.npy does not exist"),
        ("aquifer={initial_head=1}", "aquifer.specific_storage: no value"),
        ("aquifer={specific_storage=1}", "aquifer.initial_head: a transient case needs"),
        ("time.end=-1", "'end' must be after 'start'"),
        ("time.end=2024-01-01", "time.start must be a date"),
        ("time.end=3 fortnights", "'3 fortnights' is not understood"),
        ("time.step=1", "give 'steps' or 'step', not both"),
        ("time={end=1,steps=900,growth=3}", "use less growth"),
        ("wells.pump.x=500", "wells.pump: (500, 45) lies outside the grid"),
        ("wells.0.x=5", "wells.pump: it lies wholly in cells with a fixed head"),
        ("wells[0].layer=2", "there is no layer 2"),
        ("wells.pump.z=50", "z = 50 is in no active cell"),
        ("wells.pump.name=lake", "the name 'lake' is taken"),
        ("wells.pomp.x=1", "no entry 'pomp'; did you mean 'pump'?"),
        ("wells.pump.rate={times=[1,2],values=[0,1]}", "begins at 1 d, after the start"),
        ("wells.pump.rate={times=[0,2],values=[0,1],interpolation='linear'}", "ends at 2 d, before the end"),
        ("wells.pump.rate={times=[0,2],values=[0]}", "2 times but 1 values"),
        ("wells=[{name='w',x=50,y=50}]", "wells.w: give 'rate'"),
        ("grid.bottom=[5,0]", "give 'layer' or 'z'"),
        ("fixed_heads={head=1}", "say where it lies"),
        ("fixed_heads.lake.box={y=[500,600]}", "selects no active cell"),
        ("fixed_heads=[{edge='west',head=1},{edge='north',head=1}]", "has a fixed head already"),
        ("general_heads={edge='east',head=1,conductance=-1}", "conductance: cannot be negative"),
        (f"{K}.transform=none", "must stay above zero"),
        (f"{K}.mean=66", "give the mean of the logarithm"),
        (f"{K}.variance=0", f"{K}: variance: should be above zero"),
        (f"{K}.damping=2", "less than or equal to 1"),
        (f"{K}.covariance.range=9", "give 'range' or 'length', not both"),
        (f"{K}.measurements=[{{x=1,y=1,value=-2}}]", "-2 has no logarithm"),
        (f"parameters.conductivty={{{ONE}}}", "did you mean 'conductivity'?"),
        (f"parameters.k={{property='conductivity',{ONE}}}", "both set it"),
        (f"parameters.rate={{{ONE}}}", "set multiplier = true"),
        (f"parameters.conductance={{{ONE}}}", "must name one that has a conductance"),
        ("observations.verify=['AA']", "no site 'AA'; did you mean 'A'?"),
        ("observations.sites.B.name=a", "two sites named 'a'"),
        ("observations.sites.B.y=-1", "observations.sites: B: (72, -1) lies outside"),
        ("observations.heads=h.csv", "a twin makes its own readings"),
        ("observations={sites=[{name='A',x=9,y=9}]}", "observations.error: give it"),
        ("twin.truth.k=1", "no such parameter"),
        ("members", "write KEY=VALUE"),
        ("grid.top.x=1", "'top' is a single value"),
    ],
)
def test_bad_input_names_the_key_and_the_cause(project, override, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        project.load(TWIN, override)
    assert len(str(refusal.value).splitlines()) == 1


def test_a_steady_state_needs_a_given_head(project):
    with pytest.raises(InputError, match="nothing holds the head of layer 1, row 1, column 1"):
        project.load(changed(PLAIN, fixed_heads=None, aquifer={"initial_head": "steady"}))


def test_broken_toml_gives_the_line(project):
    project.path.write_text("title = 'a'\n[grid\n")
    with pytest.raises(InputError, match=r"case\.toml: not valid TOML.*line 2"):
        load_case(project.path)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (PLAIN, "nothing is uncertain"),
        (changed(TWIN, twin=None), "no readings to assimilate"),
        (changed(TWIN, ensemble={"members": 10**10}), r"needs [\d.]+ GB"),
    ],
)
def test_a_run_that_cannot_start_writes_nothing(project, case, message):
    with pytest.raises(InputError, match=message):
        project.run(case)
    assert not project.out.exists()


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (["aquifer.conductivity=3"], "aquifer.conductivity is not used"),
        (["assimilation.states=carry", "assimilation.head_damping=0.5"], "head_damping has no effect"),
        ([f"{K}.update_every=7"], "is never updated"),
        (["twin.known_initial_head=true"], "known_initial_head has no effect"),
        (["observations.exclude=['Z']"], "exclude: there is no site or series 'Z'"),
    ],
)
def test_settings_without_effect_are_reported(project, overrides, warning):
    assert not project.load(TWIN).warnings
    (reported,) = project.load(TWIN, *overrides).warnings
    assert warning in reported


def test_a_case_beyond_the_memory_is_refused_with_the_estimate(project):
    with pytest.raises(InputError, match=r"96,000,000,000 cells need 57,600.0 GB on each rank"):
        project.load(TWIN, "grid.refine=[1000, 1000, 1000]")
    with pytest.raises(InputError, match=r"the run needs [\d.]+ GB a rank"):
        project.run(TWIN, "ensemble.members=2000000000")
