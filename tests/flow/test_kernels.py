import numpy as np
import pytest

from gwda_hpc.flow.kernels import _lanes


def random_graph(random, cells, connections):
    """With repeated connections and, when sparse, unconnected cells."""
    first = random.integers(0, cells, connections)
    second = (first + random.integers(1, max(cells, 2), connections)) % cells
    return [array.astype(np.int32) for array in (first, second, random.permutation(cells))]


def laplacian(first, second, weights, cells):
    incidence = np.identity(cells)[first] - np.identity(cells)[second]
    return incidence.T @ (weights[:, None] * incidence)


@pytest.mark.parametrize("path", _lanes.vector_paths())
@pytest.mark.parametrize(
    ("cells", "connections"), [(1, 0), (2, 1), (30, 12), (41, 90), (67, 700), (300, 330), (300, 700)]
)
def test_against_dense_algebra_on_any_graph_and_order(path, cells, connections):
    random = np.random.default_rng(cells)
    first, second, order = random_graph(random, cells, connections)
    plan, length, _ = _lanes.analyse(first, second, order, 10**6, path)
    coupling, diagonal = random.lognormal(0, 2, (connections, 8)), random.lognormal(0, 1, (cells, 8))
    rhs, inflow = random.normal(size=(cells, 8)), np.ones((cells, 8))
    factor, solution = np.full((length, 8), np.nan), np.empty((cells, 8))

    _lanes.factorize(plan, coupling * np.nan, diagonal, factor)  # must leave nothing behind
    _lanes.factorize(plan, coupling, diagonal, factor)
    _lanes.solve(plan, factor, rhs, solution)
    _lanes.add_inflow(plan, coupling, rhs, inflow)
    for lane in range(8):
        matrix = laplacian(first, second, coupling[:, lane], cells)
        expected = np.linalg.solve(matrix + np.diag(diagonal[:, lane]), rhs[:, lane])
        np.testing.assert_allclose(solution[:, lane], expected, atol=1e-10)
        np.testing.assert_allclose(inflow[:, lane], 1 - matrix @ rhs[:, lane], atol=1e-10)

    rows = np.empty((8, cells))
    _lanes.separate(plan, rhs, rows)
    _lanes.interleave(plan, rows, solution)
    assert (rows == rhs.T).all()
    assert (solution == rhs).all()


@pytest.mark.parametrize("path", _lanes.vector_paths())
@pytest.mark.parametrize("odd", [np.nan, np.inf, -1.5, 2.5])
def test_one_head_out_of_range_is_found_in_any_place(path, odd):
    plan, *_ = _lanes.analyse(*random_graph(np.random.default_rng(0), 3, 2), 10**6, path)
    heads = np.linspace(-1, 2, 24).reshape(3, 8)
    assert _lanes.within(plan, heads, -1, 2)
    for place in range(24):
        spoilt = heads.copy()
        spoilt.flat[place] = odd
        assert not _lanes.within(plan, spoilt, -1, 2)


def test_a_broken_member_leaves_the_other_lanes_alone():
    plan, length, _ = _lanes.analyse(*random_graph(np.random.default_rng(0), 20, 60), 10**6, "generic")
    coupling, factor, solution = np.ones((60, 8)), np.empty((length, 8)), np.empty((20, 8))
    coupling[:, 3] = np.nan
    _lanes.factorize(plan, coupling, np.ones((20, 8)), factor)
    _lanes.solve(plan, factor, np.ones((20, 8)), solution)
    assert np.isnan(solution[:, 3]).any()
    np.testing.assert_allclose(np.delete(solution, 3, axis=1), 1)


def test_bad_arguments_are_refused():
    first, second, order = random_graph(np.random.default_rng(0), 20, 60)
    assert _lanes.analyse(first, second, order, 10, "generic") is None
    for graph in (first, first, order), (first, second + 20, order), (first, second, order * 0):
        with pytest.raises(ValueError, match="connections must join"):
            _lanes.analyse(*graph, 10**6, "generic")
    plan, length, _ = _lanes.analyse(first, second, order, 10**6, "generic")
    with pytest.raises(ValueError, match="solution must hold 160"):
        _lanes.solve(plan, np.ones((length, 8)), np.ones((20, 8)), np.ones((19, 8)))
    lanes, links = np.ones((20, 8)), np.ones((60, 8))
    for fixed in np.array([20]), np.array([1, 2], np.int32):
        with pytest.raises(ValueError, match="fixed must hold 64-bit indices below 20"):
            _lanes.begin_step(plan, links, np.ones(20), fixed, np.ones(1), lanes, lanes, lanes)
