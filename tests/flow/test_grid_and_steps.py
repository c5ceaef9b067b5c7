import numpy as np
import pytest

from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.grid import telescopic_edges
from gwda_hpc.flow.schedule import cut_steps, geometric_times
from support import PLAIN, changed


def test_telescopic_cells_grow_outward_and_end_on_the_limits():
    edges = telescopic_edges(-100, 20, 10, (0, 20), 2)
    assert edges.tolist() == [-100, -60, -20, 0, 10, 20]
    assert telescopic_edges(0, 75, 10, (0, 10), 2).tolist() == [0, 10, 30, 75]


def test_growing_steps_follow_modflows_formula():
    lengths = np.diff(geometric_times(2, 12, 7, 1.3))
    np.testing.assert_allclose(lengths, 10 * 0.3 / (1.3**7 - 1) * 1.3 ** np.arange(7))


def test_rounding_makes_neither_slivers_nor_new_lengths():
    steps = cut_steps(geometric_times(0, 1, 10), np.array([-1, 0.3 + 1e-12, 0.95, 0.95 + 1e-12, 2]))
    assert len(steps) == 11
    assert len({step.length for step in steps[:9]}) == 1
    assert steps[9].end == 0.95


def test_a_series_that_repeats_its_value_cuts_nothing():
    assert Forcing(np.arange(4.0), np.c_[[1, 1, 2, 2]]).changes().tolist() == [2]


def test_repeated_cells_of_a_boundary_add_up():
    totals = np.zeros((2, 3))
    SpecifiedFlow("wells", np.array([2, 0, 2]), Forcing.constant(0)).add_to(totals, np.array([1.0, 2, 4]))
    assert totals.tolist() == [[2, 0, 5]] * 2


def test_sites_interpolate_a_plane_exactly_and_skip_inactive_cells(project):
    active = np.ones((8, 12))
    active[0, 11] = 0
    sites = [{"name": "open", "x": 41, "y": 27}, {"name": "by the gap", "x": 108, "y": 75}]
    grid = {"active": project.file("active.npy", active)}
    case = project.load(changed(PLAIN, grid=grid, observations={"sites": sites, "error": 1}))
    plane = 2 * case.domain.mesh.x - 3 * case.domain.mesh.y
    assert case.sites.sample(plane[None])[0] == pytest.approx([2 * 41 - 3 * 27, 2 * 105 - 3 * 75])
