"""The simulations in ../shared/mf6, against the heads that MODFLOW 6 stored."""

import numpy as np
import pytest

from gwda_hpc.case.case import load_case
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.simulate import simulate
from support import SHARED, gwda, needs_shared, read_all

pytestmark = needs_shared
MODELS = [path.parent for path in sorted(SHARED.glob("mf6/*/*/heads.npz")) if "sfr" not in path.parent.name]


@pytest.mark.parametrize("batch", ["true", "false"])
@pytest.mark.parametrize("folder", MODELS, ids=lambda folder: folder.name)
def test_heads_match_to_a_millimetre(folder, batch, tmp_path):
    simulate(
        load_case(folder / "mfsim.nam", [f"solver.batch={batch}"]),
        Destination(tmp_path),
        Communicator.world(),
        Reporter(),
    )
    ours, theirs = read_all(tmp_path / "results.nc"), np.load(folder / "heads.npz")
    steps = abs(ours["time"][:, None] - theirs["time"]).argmin(axis=0)
    np.testing.assert_allclose(ours["time"][steps], theirs["time"])
    print(np.nanmax(abs(ours["head"][steps].ravel() - theirs["head"].ravel())))
    np.testing.assert_allclose(ours["head"][steps].ravel(), theirs["head"].ravel(), atol=1e-3, rtol=0)
    inflow, outflow = ours["budget/inflow"].sum(axis=1), ours["budget/outflow"].sum(axis=1)
    np.testing.assert_allclose(inflow, outflow, rtol=1e-6)


def test_a_twin_on_freybergs_model_lowers_the_errors(project):
    field = {"transform": "log10", "mean": 0, "variance": 0.09, "multiplier": True}
    places = [(x, y) for x in (2900, 3600, 4400) for y in range(1400, 9500, 1500)]
    case = {
        "modflow": {"simulation": str(SHARED / "mf6/public/freyberg_flopy/mfsim.nam")},
        "parameters": {"conductivity": field | {"covariance": {"model": "exponential", "length": 1500}}},
        "observations": {"error": 0.05, "sites": [{"name": f"P{x}-{y}", "x": x, "y": y} for x, y in places]},
        "twin": {"seed": 1},
        "ensemble": {"members": 96},
        "assimilation": {"localization": 6000},
    }
    gwda("run", project.write(case), "--out", project.out, ranks=2)
    found = read_all(project.out / "results.nc")
    assert found["statistics/conductivity/rmse"][-1] < found["statistics/conductivity/prior_rmse"]
    assert found["statistics/head/rmse"][-1] < found["statistics/head_open_loop/rmse"][-1]
