"""What a release has stored, every later one opens. The files in tests/stored are never made anew."""

import shutil

import h5py
import numpy as np
import pytest

from gwda_hpc import Case, Results
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.workflows.cycle import cycle
from support import ROOT, Log, read_all


@pytest.fixture(params=sorted((ROOT / "tests" / "stored").glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_ends_as_the_finished_run(folder, stored):
    found, expected = read_all(folder / "results.nc"), read_all(stored / "finished" / "results.nc")
    for name in "final/head", "posterior/conductivity":
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)


def test_results_are_scored_reported_and_forecast_from(stored):
    results = Results(stored / "finished")
    assert results.scores()["readings"]["assimilated"]["count"] == 8
    assert "No member was lost" in results.report().read_text()
    later = Case.load(stored / "case.toml", {"time.start": 4, "time.end": 5, "observations.heads": []})
    with later.forecast(stored / "forecast", results).open() as tree, results.open() as source:
        np.testing.assert_allclose(tree["prior/conductivity"], source["posterior/conductivity"])


def test_a_checkpoint_resumes(stored):
    Case.load(stored / "case.toml").run(stored / "stopped", resume=True)
    assert_ends_as_the_finished_run(stored / "stopped", stored)


def test_daily_operation_goes_on(stored):
    cycle(stored / "case.toml", [], stored / "live", "4", None, Communicator.world(), log := Log())
    assert "4 readings" in log.text
    assert "changed" not in log.text
    assert_ends_as_the_finished_run(stored / "live" / "nights" / "4", stored)


def test_a_night_goes_on_from_a_stored_state(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/format-1", tmp_path / "stored")
    live = shutil.copytree(ROOT / "tests/stored/night-state-1", tmp_path / "live")
    with h5py.File(live / "nights/2/results.nc", "r+") as file:
        file["final/head"][...] = 0  # so that the results cannot stand in for the state
    cycle(stored / "case.toml", [], live, "4", None, Communicator.world(), Log())
    assert_ends_as_the_finished_run(live / "nights" / "4", stored)
