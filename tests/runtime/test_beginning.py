"""What a resumed run does not do again, and the checkpoint before the results."""

import json

import h5py
import numpy as np
import pytest

from gwda_hpc.errors import InputError, RunError, StoppedError
from gwda_hpc.runtime import fingerprint, run
from gwda_hpc.runtime.output import RunOutput
from support import RICH_TWIN, TWIN, Log, assert_same_results, changed

CASE = changed(RICH_TWIN, assimilation={"open_loop": False})


def stop(project, case=CASE):
    with pytest.raises(StoppedError):
        project.resume(case, "checkpoint.time_limit=1e-9")


@pytest.fixture
def done(monkeypatch):
    """The truths that are run, and the groups of parameters that are written."""
    done, truth, parameters = [], run.run_truth, RunOutput.parameters
    monkeypatch.setattr(run, "run_truth", lambda *given: done.append("truth") or truth(*given))
    monkeypatch.setattr(RunOutput, "parameters", lambda *given: done.append(given[1]) or parameters(*given))
    return done


def test_the_truth_is_run_once_and_the_prior_written_once(project, done):
    stop(project)
    stop(project)
    found = project.resume(CASE, "title=Renamed")
    assert done == ["truth", "prior", "posterior"]
    assert_same_results(project.run(CASE, out="unbroken"), found, 0)
    with h5py.File(project.out / "results.nc") as file:
        assert file.attrs["title"] == "Renamed"
    assert sorted(path.name for path in project.out.iterdir()) == ["results.nc", "status.json"]


@pytest.mark.parametrize("name", ["truth.npz", "prior.nc"])
@pytest.mark.parametrize("harm", ["removed", "cut", "overwritten"])
def test_what_was_kept_and_is_damaged_is_made_again(project, done, name, harm):
    stop(project)
    content = (path := project.out / ".begun" / name).read_bytes()
    path.unlink() if harm == "removed" else path.write_bytes(
        content[:-8] if harm == "cut" else bytes(len(content))
    )
    found = project.resume(CASE)
    assert (done.count("truth"), done.count("prior")) == (1 + (name == "truth.npz"), 2)
    assert_same_results(project.run(CASE, out="unbroken"), found, 0)


@pytest.mark.parametrize("method", ["enkf", "esmda", "none"])
def test_results_that_would_not_fit_the_time_limit_are_left_to_the_next_attempt(project, monkeypatch, method):
    case = changed(CASE, assimilation={"method": method})
    expected, decide = project.run(case, out="unbroken"), run.Session._decide
    # The disk proves slow, and the time short, only after the last round.
    monkeypatch.setattr(run, "SLOW_DISK", 1e3)
    monkeypatch.setattr(
        run.Session, "_decide", lambda self, is_last: decide(self, True) if is_last else [0, 0]
    )
    with pytest.raises(StoppedError, match="time limit, after cycle 6 of 6"):
        project.resume(case, "checkpoint.time_limit=60")
    assert_same_results(expected, project.resume(case, "checkpoint.time_limit=60"), 0)


def test_a_run_that_fails_in_its_output_has_lost_no_cycle(project, monkeypatch):
    def fail(*_):
        raise RunError("the disk is full")

    expected = project.run(CASE, out="unbroken")
    with monkeypatch.context() as patch, pytest.raises(RunError, match="full"):
        patch.setattr(RunOutput, "heads", fail)
        project.resume(CASE, "checkpoint.seconds=0")
    assert_same_results(expected, project.resume(CASE, reporter=(log := Log())), 0)
    assert "resuming after cycle 6 of 6" in log.text


def test_a_large_stored_ensemble_is_known_by_samples_or_as_the_first_release_knew_it(project, monkeypatch):
    members = np.random.default_rng(0).uniform(3, 7, (21, 1, 8, 12))
    case = changed(TWIN, twin={"truth": {"conductivity": 5}})
    case["parameters"] = {
        "conductivity": {"transform": "ln", "ensemble": project.file("members.npy", members)}
    }
    stop(project, case)
    monkeypatch.setattr(fingerprint, "PIECE", 8)
    for _ in range(2):
        project.file("members.npy", 2 * members)
        with pytest.raises(InputError, match="the data in the file have changed"):
            project.resume(case)
        project.file("members.npy", members)
        stop(project, case)
    with_samples = json.loads(max(project.out.glob("checkpoints/*/manifest.json")).read_text())
    assert list(with_samples["content"]["inputs"]["parameters.conductivity.ensemble"]) == ["sampled"]
