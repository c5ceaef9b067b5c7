import numpy as np
import pytest

from layered import PUMPING, RECHARGE, X_EDGES, Y_EDGES, arrays, layered_case


@pytest.mark.parametrize("batch", ["true", "false"])
@pytest.mark.parametrize("steady", ["true", "false"])
def test_the_budget_closes_in_every_step(project, batch, steady):
    results = project.simulate(layered_case(project), f"solver.batch={batch}", f"time.steady={steady}")
    inflow, outflow = results["budget/inflow"], results["budget/outflow"]
    np.testing.assert_allclose(inflow.sum(axis=1), outflow.sum(axis=1), rtol=1e-8)

    net = dict(zip(results["term"].astype(str), (inflow - outflow).T, strict=True))
    period = np.searchsorted([2, 5], results["time"])
    np.testing.assert_allclose(net["pump"], np.take(PUMPING, period))
    # Recharge falls on the highest active cell, and not on the lake in the first column.
    area = np.outer(np.diff(Y_EDGES), np.diff(X_EDGES))[:, 1:].sum()
    np.testing.assert_allclose(net["recharge"], area * np.take(RECHARGE, period))
    assert net["storage"].any() == (steady == "false")
    assert net["river"].all()
    assert net["lake"].all()


def test_inactive_cells_are_nan(project):
    head = project.simulate(layered_case(project))["head"]
    assert head.shape == (16, 3, 7, 9)
    assert (np.isnan(head) == (arrays()["active"] == 0)).all()
