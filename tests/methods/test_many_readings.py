"""Readings that are spread over the ranks give what one rank finds with all of them.

Run under mpirun with a folder, it runs the cases there as if their few readings were many.
"""

import sys
from pathlib import Path

import numpy as np
import pytest

from gwda_hpc.assimilation import conflicts, innovations, tapering
from gwda_hpc.case.case import load_case
from gwda_hpc.errors import StoppedError
from gwda_hpc.methods import analysis
from gwda_hpc.parallel import node
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime import run as running
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.run import run
from support import SITES, TWIN, Project, assert_same_results, changed, python, read_all

POINTS = np.random.default_rng(0).uniform([12, 2], [118, 78], (14, 2)).tolist()
MANY = changed(
    TWIN,
    aquifer={"specific_storage": None},
    recharge={"rate": 0.002},
    parameters={
        "recharge": {"transform": "ln", "mean": 0, "variance": 0.1, "multiplier": True},
        "specific_storage": {"transform": "ln", "mean": -7, "variance": 0.2, "zones": "zones.npy"},
    },
    observations={"sites": [{"name": f"S{n}", "x": x, "y": y} for n, (x, y) in enumerate(POINTS)]},
    ensemble={"members": 10},
    assimilation={"open_loop": False, "steps_per_cycle": 3},
)
SMOOTHER = {"method": "esmda", "iterations": 2, "steps_per_cycle": None}
CASES = {
    "enkf": changed(MANY, assimilation={"inflation": "adaptive"}, quality={"gate": 2}),
    "etkf": changed(MANY, assimilation={"method": "etkf"}),
    "tapered": changed(MANY, assimilation={"localization": 60, "normal_score": True}),
    "screened": changed(MANY, assimilation={"localization": "correlation"}, ensemble={"central": True}),
    "letkf": changed(MANY, assimilation={"method": "letkf", "localization": "auto"}),
    "smoother": changed(MANY, assimilation=SMOOTHER, observations={"offset_error": 0.05}),
    "a rank without readings": changed(
        MANY, assimilation=SMOOTHER | {"normal_score": True}, observations={"sites": SITES[:2]}
    ),
    "rivals": changed(
        MANY, assimilation=SMOOTHER, models=[{"name": "a"}, {"name": "b", "set": {"recharge.rate": 0.004}}]
    ),
}
# These take the methods for very many, and so are compared between numbers of ranks.
BY_PATCHES = {
    "patches": changed(MANY, assimilation={"localization": 60}, ensemble={"central": True}),
    "patches of a smoother": changed(MANY, assimilation=SMOOTHER),
}


def as_if_many(set_value, by_patches):
    set_value(innovations, "MOST_REPEATED", 0)
    set_value(tapering, "PANEL", 4)
    set_value(node, "WORTH_SHARING", 500)
    if by_patches:
        set_value(analysis, "MOST_TAPERED", 5)
        set_value(analysis, "MOST_SITES", 5)
        set_value(analysis, "MOST_DRAWN", 0)
        set_value(conflicts, "MOST_COMPARED", 7)


def project_of(folder, name):
    (project := Project(folder / name)).folder.mkdir(exist_ok=True)
    project.file("zones.npy", np.tile(1 + np.arange(12) // 4, (8, 1)))
    return project


@pytest.fixture(scope="module")
def spread(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    for name, case in (CASES | BY_PATCHES).items():
        project_of(folder, name).write(case)
    ended = python("-m", "mpi4py", __file__, folder, ranks=3, PYTHONPATH=str(Path(__file__).parents[1]))
    assert ended.returncode == 0, ended.stderr
    return folder


@pytest.mark.parametrize("name", CASES | BY_PATCHES)
def test_three_ranks_that_share_the_readings_find_what_one_does(spread, name, monkeypatch):
    if name in BY_PATCHES:
        as_if_many(monkeypatch.setattr, by_patches=True)
    alone = project_of(spread, name).run((CASES | BY_PATCHES)[name], out="alone")
    assert_same_results(alone, read_all(spread / name / "out" / "results.nc"), 1e-7)


def test_a_run_that_began_with_one_tapered_covariance_keeps_it(tmp_path, monkeypatch):
    project, case = project_of(tmp_path, "old"), BY_PATCHES["patches"]
    tapered = project.run(case, out="tapered")
    with monkeypatch.context() as patch, pytest.raises(StoppedError):
        snapshot = running.state.snapshot

        def of_the_second_edition(*arguments):
            (state := snapshot(*arguments)).progress["edition"] = 2
            return state

        patch.setattr(running.state, "snapshot", of_the_second_edition)
        project.resume(case, "checkpoint.time_limit=1e-9")
    as_if_many(monkeypatch.setattr, by_patches=True)
    name = "posterior/conductivity"
    np.testing.assert_allclose(project.resume(case)[name], tapered[name], rtol=1e-7)
    assert not np.allclose(project.run(case, out="new")[name], tapered[name], rtol=1e-3)


if __name__ == "__main__":
    for name in CASES | BY_PATCHES:
        as_if_many(setattr, name in BY_PATCHES)
        folder = Path(sys.argv[1], name)
        run(load_case(folder / "case.toml"), Destination(folder / "out"), Communicator.world(), Reporter())
