"""What a case says in the world's coordinates holds on a turned grid of any kind."""

import numpy as np
import pytest

from grids import ANGLE, KINDS, ORIGIN, addresses, box, simulation
from gwda_hpc import InputError

FIELD = {"transform": "ln", "mean": 0, "variance": 1, "covariance": {"model": "exponential", "length": 200}}


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_basins_box_is_shared_by_the_area_that_it_covers(project, kind):
    """The box holds no cell's centre."""
    x, y = (ORIGIN[0] + 20, ORIGIN[0] + 95), (ORIGIN[1] + 130, ORIGIN[1] + 150)
    basins = {"name": "pond", "rate": 1, "box": {"x": x, "y": y}}
    case = project.load(simulation(project.folder / "sim", kind) | {"basins": basins})
    pond = next(each for each in case.model.boundaries if each.name == "pond")
    found = np.zeros(40)
    found[pond.cells] = pond.rate.during(case.steps[0])

    east, north = np.meshgrid(*(np.linspace(*span, 1001)[1::2] for span in (x, y)))
    points = (east - ORIGIN[0] + 1j * (north - ORIGIN[1])) * np.exp(-1j * np.radians(ANGLE))
    expected = [
        (abs(points.real - each.west - 50) < 50)
        & (abs(points.imag - each.south - 50) < 50)
        & (each.top == 30)
        for each in (box(*at) for at in addresses(2))
    ]
    assert len(pond.cells) > 2
    np.testing.assert_allclose(found, np.mean(expected, axis=(1, 2)), atol=1e-3)


def test_a_field_from_a_grid_that_is_turned_otherwise_is_refused(project):
    case = simulation(project.folder / "sim", "dis") | {
        "parameters": {"conductivity": FIELD},
        "assimilation": {"method": "none"},
        "ensemble": {"members": 3},
    }
    project.run(case)
    path = next((project.folder / "sim").glob("*.dis"))
    path.write_text(path.read_text().replace(f"ANGROT {ANGLE}", "ANGROT 75"))
    with pytest.raises(InputError, match=r"another grid: it is turned by 30 degrees .* by 75 degrees"):
        project.predict("forecast", case, project.out)
