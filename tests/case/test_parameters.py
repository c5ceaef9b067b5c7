import numpy as np
import pytest

from gwda_hpc.ensemble.prior import draw_parameters
from gwda_hpc.errors import InputError
from support import FIELD, PLAIN, TWIN, axis, changed

BARE = changed(PLAIN, wells=None, aquifer={"conductivity": None})
LAYERED = changed(BARE, grid={"bottom": [8, 6, 4]})


def draws(project, case, members=3000, **parameter):
    loaded = project.load(case | {"parameters": {"conductivity": FIELD | parameter}})
    values = draw_parameters(loaded.parameters, 0, "prior", range(members))["conductivity"]
    return loaded.domain.mesh.expand(values)


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def test_the_angle_turns_anticlockwise_from_east_with_north_first(project):
    field = draws(project, BARE, covariance={"model": "exponential", "range": [150, 30], "angle": 45})[:, 0]
    diagonal = 3 * np.hypot(10, 10)
    assert correlation(field[:, 1:, :-1], field[:, :-1, 1:]) == pytest.approx(
        np.exp(-diagonal / 150), abs=0.02
    )
    assert correlation(field[:, 1:, 1:], field[:, :-1, :-1]) == pytest.approx(
        np.exp(-diagonal / 30), abs=0.02
    )
    assert (field.mean(), field.var()) == pytest.approx((0.7, 0.1), rel=0.04)


@pytest.mark.parametrize(("length", "expected"), [(30, 0), ([30, 30, 4], np.exp(-2 / 4))])
def test_layers_are_independent_unless_there_is_a_vertical_length(project, length, expected):
    field = draws(project, LAYERED, 1000, covariance={"model": "exponential", "length": length})
    assert correlation(field[:, 0], field[:, 1]) == pytest.approx(expected, abs=0.04)


def test_a_field_on_uneven_cells_and_layers(project):
    case = changed(BARE, grid={"x": axis(-100, 40, 10, fine=[0, 40], growth=2), "bottom": [9, 6, 0]})
    field = draws(project, case, 1000, covariance={"model": "exponential", "length": [60, 60, 8]})
    assert correlation(field[..., 0], field[..., 2]) == pytest.approx(np.exp(-70 / 60), abs=0.08)
    assert correlation(field[:, 0], field[:, 2]) == pytest.approx(np.exp(-6.5 / 8), abs=0.06)


def test_measurements_in_physical_units_are_honoured(project):
    points = project.file("points.csv", "x,y,conductivity,error\n15,75,40,\n95,25,0.5,0.05\n")
    field = draws(project, BARE, 1000, measurements=points)[:, 0]
    np.testing.assert_allclose(10 ** field[:, 0, 1], 40)
    assert field[:, 5, 9].std() == pytest.approx(0.05, rel=0.1)
    assert field[:, 5, 9].mean() == pytest.approx(np.log10(0.5), abs=0.04)


def test_zones_layers_and_multipliers_combine(project):
    zones = project.file("zones.npy", np.tile([7] * 6 + [2] * 6, (8, 1)))
    plain = {"property": "conductivity", "transform": "ln", "mean": 0, "variance": 1}
    parameters = {
        "factor": plain | {"multiplier": True, "layers": [1, 3]},
        "upper": plain | {"zones": zones, "layers": [1]},
        "middle": plain | {"layers": [2]},
    }
    case = project.load(changed(LAYERED, aquifer={"conductivity": 5}, parameters=parameters))
    values = {"factor": np.log([[10.0]]), "upper": np.log([[2.0, 7]]), "middle": np.log([[3.0]])}
    conductivity = case.domain.mesh.expand(case.properties(values).conductivity)[0]
    np.testing.assert_allclose(conductivity[:, 0, [0, -1]], [[70, 20], [3, 3], [50, 50]])


@pytest.mark.parametrize(
    ("section", "boundary", "quantity", "key", "value"),
    [
        ("recharge", {}, "recharge", "rate", 0.003),
        ("fluxes", {"edge": "east"}, "rate", "rate", 12.0),
        ("general_heads", {"edge": "east", "head": 22}, "conductance", "conductance", 30.0),
        ("general_heads", {"layers": [1], "head": 22}, "leakance", "leakance", 0.01),
    ],
)
def test_a_boundary_parameter_acts_like_the_value_it_stands_for(
    project, section, boundary, quantity, key, value
):
    case = changed(PLAIN, wells=None)
    expected = project.simulate(case | {section: boundary | {key: value}})["head"]
    assert abs(expected - 20).max() > 0.1
    parameter = {"transform": "ln", "mean": np.log(value), "variance": 1}
    for form in {}, {"zones": "layers"}, {"covariance": FIELD["covariance"]}:
        found = project.simulate(case | {section: boundary, "parameters": {quantity: parameter | form}})
        np.testing.assert_allclose(found["head"], expected, rtol=1e-12)


def from_file(source):
    case = changed(TWIN, twin={"truth": {"conductivity": 5}}, ensemble={"members": 10})
    return case | {"parameters": {"conductivity": {"transform": "log10", "ensemble": source}}}


def test_an_earlier_run_or_an_array_is_the_prior(project):
    earlier = project.run(TWIN, out="earlier")
    sources = {
        "posterior": [
            "earlier",
            "earlier/results.nc",
            project.file("k.npy", earlier["posterior/conductivity"][:, 0]),
        ],
        "prior": [{"file": "earlier", "variable": "prior/conductivity"}],
    }
    for group, forms in sources.items():
        for source in forms:
            prior = project.run(from_file(source))["prior/conductivity"]
            np.testing.assert_allclose(prior, earlier[f"{group}/conductivity"][:10], rtol=1e-13)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("ensemble.members=22", "has 21 members"),
        ("units.time=s", "'m d-1', but this case needs 'm s-1'"),
        ("grid.x={from=1,to=121,cell=10}", "another grid"),
        ("parameters.conductivity.ensemble={file='earlier',variable='posterior/k'}", "has no 'posterior/k'"),
        ("twin.truth={}", "twin.truth.conductivity: give it"),
    ],
)
def test_an_earlier_run_that_does_not_fit(project, override, message):
    project.run(TWIN, out="earlier")
    with pytest.raises(InputError, match=message):
        project.load(from_file("earlier"), override)
