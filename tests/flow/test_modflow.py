"""MODFLOW 6 as the independent answer."""

import shutil

import numpy as np
import pytest

import layered
from support import SHARED, needs_shared


@needs_shared
@pytest.mark.parametrize("batch", ["true", "false"])
def test_stored_heads_of_a_confined_model(project, batch):
    import flopy

    folder = SHARED / "mf6/made/confined_wells"
    model = flopy.mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0).get_model()
    grid, reference = model.modelgrid, np.load(folder / "heads.npz")
    x, y = grid.xyedges
    fixed = model.chd.stress_period_data.get_data(0)
    lake, level = np.zeros(grid.shape), np.zeros(grid.shape)
    for cell, head in fixed:
        lake[cell], level[cell] = 1, head
    k = model.npf.k.array
    anisotropy = model.npf.k22.array / k if model.npf.k22.has_data() else np.ones_like(k)

    def period(index, head, time):
        wells = model.wel.stress_period_data.get_data(index) if index else []
        recharge = [model.rch.recharge.get_data(earlier) for earlier in range(index + 1)]
        return {
            "grid": {
                "x": x.tolist(),
                "y": y.tolist(),
                "top": project.file("top.npy", grid.top),
                "bottom": [project.file("bottom.npy", grid.botm[0])],
                "active": project.file("active.npy", np.isfinite(reference["head"][0])),
            },
            "aquifer": {
                "conductivity": project.file("k.npy", k),
                "horizontal_anisotropy": project.file("anisotropy.npy", anisotropy),
                "specific_storage": 0.002,
                "initial_head": project.file("head.npy", head),
            },
            "time": time,
            "fixed_heads": {"mask": project.file("lake.npy", lake), "head": project.file("level.npy", level)},
            "recharge": {"rate": project.file("r.npy", [r for r in recharge if r is not None][-1])},
            "wells": [
                {
                    "name": str(cell),
                    "x": grid.xcellcenters[cell[1:]],
                    "y": grid.ycellcenters[cell[1:]],
                    "rate": q,
                }
                for cell, q in wells
            ],
        }

    head = np.zeros(grid.shape)
    times = [{"steady": True}, {"end": 2e6, "steps": 8, "growth": 1.3}, {"end": 3e6, "steps": 5}]
    for index, time in enumerate(times):
        head = project.simulate(period(index, head, time), f"solver.batch={batch}")["head"][-1]
        np.testing.assert_allclose(head, reference["head"][index], atol=1e-6, rtol=0)


@pytest.mark.skipif(not shutil.which("mf6"), reason="there is no mf6 on the PATH")
def test_a_layered_model_with_every_boundary(project):
    import flopy

    data = layered.arrays()
    active, k = data["active"], data["conductivity"]
    simulation = flopy.mf6.MFSimulation(sim_ws=project.folder / "mf6")
    flopy.mf6.ModflowTdis(simulation, nper=3, perioddata=[(2, 4, 1), (3, 6, 1), (3, 6, 1)])
    flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-10, inner_dvclose=1e-11, inner_maximum=500)
    model = flopy.mf6.ModflowGwf(simulation)
    widths = {"delr": np.diff(layered.X_EDGES), "delc": np.diff(layered.Y_EDGES)[::-1]}
    surfaces = {"top": data["surfaces"][0], "botm": data["surfaces"][1:]}
    flopy.mf6.ModflowGwfdis(model, nlay=3, nrow=7, ncol=9, idomain=active, **widths, **surfaces)
    flopy.mf6.ModflowGwfnpf(model, k=k, k22=0.6 * k, k33=k * np.array([0.1, 0.01, 0.5])[:, None, None])
    flopy.mf6.ModflowGwfsto(model, ss=[1e-3, 1e-4, 2e-4], transient={0: True})
    flopy.mf6.ModflowGwfic(model, strt=40)

    def listed(package, cells, *series):
        rows = {
            n: [(cell, *values) for cell in cells if active[cell]]
            for n, values in enumerate(zip(*series, strict=True))
        }
        package(model, stress_period_data=rows, pname=f"p{len(model.packagelist)}")

    listed(flopy.mf6.ModflowGwfchd, [(layer, row, 0) for layer in (0, 1) for row in range(7)], layered.LAKE)
    listed(
        flopy.mf6.ModflowGwfghb, [(0, 6, column) for column in range(9)], layered.STAGE, layered.CONDUCTANCE
    )
    listed(flopy.mf6.ModflowGwfwel, [(2, 1, 8)], layered.INFLOW)
    listed(flopy.mf6.ModflowGwfwel, [(2, 3, 4)], layered.PUMPING)
    highest = [(active[:, row, column].argmax(), row, column) for row, column in np.ndindex(7, 9)]
    listed(flopy.mf6.ModflowGwfrch, highest, layered.RECHARGE)
    flopy.mf6.ModflowGwfoc(model, head_filerecord="heads", saverecord=[("HEAD", "ALL")])
    simulation.write_simulation(silent=True)
    assert simulation.run_simulation(silent=True)[0]

    expected = np.where(active, model.output.head().get_alldata(), np.nan)
    np.testing.assert_allclose(
        project.simulate(layered.layered_case(project))["head"], expected, atol=1e-7, rtol=0
    )
