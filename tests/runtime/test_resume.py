import json
import threading
import time

import numpy as np
import pytest

from gwda_hpc.errors import InputError, RunError, StoppedError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.results import lock
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.workflows.run import run
from support import RICH_TWIN, Log, assert_same_results, changed

AT_ONCE = "checkpoint.time_limit=1e-9"


def stop(project, case, times=1):
    for _ in range(times):
        with pytest.raises(StoppedError):
            project.resume(case, AT_ONCE)


@pytest.mark.parametrize(
    "settings",
    [{}, {"states": "rerun"}, {"states": "carry", "open_loop": False}, {"head_update_every": 2, "start": 2}],
)
def test_stopping_after_every_round_changes_nothing(project, settings):
    case = changed(RICH_TWIN, assimilation=settings, twin={"readings": "drawdowns"})
    expected = project.run(case, out="unbroken")
    stop(project, case, 5 + settings.get("open_loop", True))
    assert_same_results(expected, project.resume(case, AT_ONCE), 0)


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("ensemble.seed=2", "ensemble.seed was 1, and is now 2"),
        ("wells.pump.rate=-41", r"wells\[0\].rate"),
        ("assimilation.head_damping=0.5", "assimilation.head_damping was unset"),
        ("observations.sites.B.x=70", r"observations.sites\[1\].x"),
    ],
)
def test_a_change_that_matters_is_refused_by_its_key(project, override, named):
    stop(project, RICH_TWIN)
    with pytest.raises(InputError, match=named):
        project.resume(RICH_TWIN, override)
    assert project.status()["state"] == "stopped"
    project.resume(RICH_TWIN)
    with pytest.raises(InputError, match=f"has finished.*{named}"):
        project.resume(RICH_TWIN, override)


def test_files_count_by_their_content(project):
    def case(name, storage):
        return changed(RICH_TWIN, aquifer={"specific_storage": project.file(name, np.full((8, 12), storage))})

    stop(project, case("a.npy", 1e-3))
    with pytest.raises(InputError, match=r"aquifer\.specific_storage: the data"):
        project.resume(case("a.npy", 2e-3))
    assert "posterior/conductivity" in project.resume(case("renamed.npy", 1e-3))


def test_how_it_is_carried_out_may_change(project):
    expected = project.run(RICH_TWIN, out="unbroken")
    stop(project, RICH_TWIN, 3)
    harmless = "title=new", "solver.batch=false", "parallel.exchange=transpose", "ensemble.min_members=3"
    assert_same_results(expected, project.resume(RICH_TWIN, *harmless, "assimilation.method=enkf"), 1e-8)


def test_an_unfinished_run_is_discarded_only_by_force(project):
    stop(project, RICH_TWIN, 3)
    with pytest.raises(InputError, match="unfinished run"):
        run(project.load(RICH_TWIN), Destination(project.out), Communicator.world(), Log())
    project.run(RICH_TWIN, "ensemble.seed=5")
    assert not (project.out / "checkpoints").exists()


def test_resuming_a_finished_run_leaves_it(project):
    project.resume(RICH_TWIN, reporter=(log := Log()))
    written = (project.out / "results.nc").stat().st_mtime_ns
    project.resume(RICH_TWIN, reporter=log)
    assert "starting afresh" in log.text
    assert "finished already" in log.text
    assert (project.out / "results.nc").stat().st_mtime_ns == written


@pytest.mark.parametrize("file", ["manifest.json", "common.npz", "rank-00000.bin"])
def test_one_changed_byte_is_noticed(project, file):
    stop(project, RICH_TWIN, 3)
    older, newer = sorted((project.out / "checkpoints").iterdir())

    def damage(path):
        content = path.read_bytes()
        path.write_bytes(content.replace(b'"done": ', b'"done":1') if "json" in file else content[:-1] + b"!")

    damage(newer / file)
    with pytest.raises(StoppedError, match="cycle 2 of 6 of the filter"):
        project.resume(RICH_TWIN, AT_ONCE, reporter=(log := Log()))
    assert str(newer / file) in log.text
    assert older.exists(), "the whole one must stay as the fall-back"
    for folder in (project.out / "checkpoints").iterdir():
        damage(folder / file)
    with pytest.raises(RunError, match="every checkpoint"):
        project.resume(RICH_TWIN)


def test_a_later_format_is_not_taken_for_damage(project):
    stop(project, RICH_TWIN)
    next(project.out.glob("checkpoints/*/manifest.json")).write_text('{"format_version": 99}')
    with pytest.raises(InputError, match="upgrade"):
        project.resume(RICH_TWIN)


def test_an_owner_on_another_machine_is_known_by_its_beat(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE", 0.5)
    owner, quiet = {"host": "node7", "pid": 1, "machine": "elsewhere", "job": "42"}, threading.Event()

    def beat():
        with (tmp_path / ".claim.1").open("r+") as file:
            while not quiet.wait(0.05):
                file.seek(0)
                file.write(json.dumps(owner | {"beat": f"{time.time():.3f}"}))
                file.flush()

    (tmp_path / ".claim.1").write_text(json.dumps(owner))
    (beating := threading.Thread(target=beat, daemon=True)).start()
    with pytest.raises(InputError, match="process 1 on node7, SLURM job 42"):
        lock.FolderLock(tmp_path)
    quiet.set()
    beating.join()
    taken = lock.FolderLock(tmp_path)
    taken.confirm()

    (tmp_path / ".claim.3").touch()
    with pytest.raises(RunError, match="taken over"):
        taken.confirm()
    taken.release()
    assert (tmp_path / ".claim.3").exists()
