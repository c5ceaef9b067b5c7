import json

import h5py
import numpy as np
import pytest
import xarray as xr

from gwda_hpc.errors import InputError
from gwda_hpc.results.file import open_results
from gwda_hpc.results.scores import read_scores
from support import PLAIN, TWIN, changed


def test_scores_follow_their_definitions(project):
    results = project.run(changed(TWIN, observations={"verify": ["C"]}, assimilation={"steps_per_cycle": 6}))
    scores = read_scores(project.out)

    def errors(members, truth):
        error, variance = members.mean(axis=0) - truth, members.var(axis=0, ddof=1)
        root = {"rmse": np.sqrt((error**2).mean()), "spread": np.sqrt(variance.mean())}
        return pytest.approx({"aae": abs(error).mean(), "aesd": np.sqrt(variance).mean(), **root})

    for stage in "prior", "posterior":
        expected = errors(np.log10(results[f"{stage}/conductivity"]), np.log10(results["truth/conductivity"]))
        assert scores["parameters"]["conductivity"][stage] == expected
    assert scores["head"]["analysis"] == errors(results["final/head"], results["final/true_head"])

    at_c, reading = results["final/head"][:, 0, 6, 10], results["readings/value"][2]
    verification = scores["readings"]["verification"]
    assert verification["count"] == 1
    assert verification["analysis"]["rmse"] == pytest.approx(abs(at_c.mean() - reading))
    assert verification["analysis"]["spread"] == pytest.approx(at_c.std(ddof=1))
    truth = results["final/true_head"][0, 6, 10]
    assert verification["analysis"]["nrmse"] == pytest.approx(abs(at_c.mean() - truth) / 0.02)

    free = project.run(TWIN, "assimilation.method=none", "assimilation.steps_per_cycle=6")
    assert scores["head"]["open_loop"] == errors(free["final/head"], free["final/true_head"])
    innovation = (free["readings/value"] - free["readings/open_loop_mean"])[:2]
    assert scores["innovations"]["mean"] == pytest.approx(innovation.mean())


def test_an_honest_filter_has_innovations_of_the_expected_size(project):
    recharge = {
        "transform": "none",
        "mean": 0,
        "variance": 1e-5,
        "covariance": {"model": "gaussian", "length": 30},
    }
    case = changed(TWIN, aquifer={"conductivity": 5}, time={"steps": 200}, ensemble={"members": 80})
    project.run(case | {"parameters": {"recharge": recharge}})
    scores = read_scores(project.out)
    assert scores["innovations"]["chi_square_per_reading"] == pytest.approx(1, abs=0.2)
    assert scores["innovations"]["normalized_rms"] == pytest.approx(1, abs=0.1)
    assert scores["readings"]["assimilated"]["forecast"]["coverage"] == pytest.approx(0.9, abs=0.04)


def test_xarray_opens_the_results_with_dates_units_and_coordinates(project):
    factor = {"transform": "log10", "mean": 0, "variance": 0.01, "multiplier": True}
    parameters = {"specific_storage": factor | {"zones": "layers"}, "rate": factor}
    project.run(changed(TWIN, parameters=parameters, time={"start": "2024-02-27", "end": "2024-03-04"}))
    with xr.open_datatree(project.out / "results.nc", engine="h5netcdf") as results:
        field = results["posterior/conductivity"]
        assert field.sizes == {"member": 21, "layer": 1, "y": 8, "x": 12}
        assert (field.units, field.y[0], field.x[0]) == ("m d-1", 75, 5)
        assert results["prior/specific_storage"].dims == ("member", "specific_storage_zone")
        assert results["prior/rate"].dims == ("member",)
        assert results["truth/rate"].dims == ()
        assert results["time"][2] == np.datetime64("2024-03-01")
        assert results["sites/analysis_mean"].sel(site="B").size == 6
        assert results.attrs["format_version"] == 1
        assert json.loads(results.attrs["case"])["assimilation"]["states"] == "update"
        assert {"gwda_hpc", "petsc", "mpi", "numpy"} <= json.loads(results.attrs["versions"]).keys()


def test_what_cannot_be_scored(project):
    with pytest.raises(InputError, match="does not exist"):
        read_scores(project.folder)
    project.simulate(PLAIN)
    with pytest.raises(InputError, match="single simulation"):
        read_scores(project.out)
    with h5py.File(project.out / "results.nc", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="later gwda_hpc"):
        read_scores(project.out)
    (project.out / "results.nc").write_text("cut short")
    with pytest.raises(InputError, match="cannot be opened"):
        read_scores(project.out)


def test_results_that_the_program_has_open_can_be_read_again(field):
    out = field.simulate()
    with h5py.File(out / "results.nc"), open_results(out) as again:
        assert "head" in again
