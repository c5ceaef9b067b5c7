"""Input is read once, large arrays exist once on a node, and every rank works and writes."""

from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import lakeland
from counting import counted
from gwda_hpc.ensemble.modflow import staging
from gwda_hpc.parallel.ensemble import Ensemble
from modflow_text import needs_library
from support import TWIN, assert_same_results, axis, changed, python, read_all

HERE = Path(__file__).parent
WIDE = changed(
    TWIN,
    grid={"x": axis(0, 120, 4), "y": axis(0, 80, 4)},
    time={"end": 2, "steps": 2},
    ensemble={"members": 11},
    assimilation={"open_loop": False},
)


def test_two_nodes_share_their_arrays_and_write_one_file(project):
    lowest = np.sort(
        project.run(WIDE, "assimilation.method=none", "time.end=1")["final/head"].min(axis=(1, 2, 3))
    )
    expected = project.run(
        changed(WIDE, ensemble={"head_range": [lowest[1:3].mean(), 30], "on_failure": "drop"})
    )
    assert expected["dropped"].any()
    ended = python(
        "-m", "mpi4py", HERE / "sharing_program.py", project.folder, ranks=4, PYTHONPATH=str(HERE.parent)
    )
    assert ended.returncode == 0, ended.stderr
    for name in "nfs", "forced", "lustre", "root", "apart", "copies":
        assert_same_results(expected, read_all(project.folder / name / "results.nc"), 1e-9)
    with h5py.File(project.folder / "groups" / "results.nc") as file:
        assert (file["performance/member_steps"][:] > 0).all()


@pytest.mark.parametrize(("members", "ranks", "group"), [(2, 6, 3), (100, 4000, 40), (7, 6, 2), (13, 4, 1)])
def test_members_are_dealt_evenly_to_groups(members, ranks, group):
    shares = [
        Ensemble(SimpleNamespace(rank=rank, size=ranks), members, group=group).share for rank in range(ranks)
    ]
    assert [member for share in shares for member in share] == list(range(members))
    by_group = np.reshape([len(share) for share in shares], (-1, group))
    assert np.ptp(by_group.sum(axis=1)) <= 1 and np.ptp(by_group, axis=1).max() <= 1


def openings(ranks, folder):
    """How often all ranks together have opened each of the user's files."""
    opened = sum((Counter(rank.opened) for rank in ranks), Counter())
    return {path.name: opened[str(path)] for path in folder.iterdir() if path.is_file() and opened[str(path)]}


def test_each_input_is_opened_once_and_each_rank_reads_and_writes_its_own_members(project):
    size = 8 * 60 * 40 * 300  # of one variable of all members
    stored = np.exp(np.random.default_rng(0).normal(1.5, 0.3, (300, 1, 40, 60)))
    case = changed(
        WIDE,
        grid={
            "x": axis(0, 120, 2),
            "y": axis(0, 80, 2),
            "top": project.file("top.npy", np.full((40, 60), 10.0)),
        },
        observations={"sites": project.file("sites.csv", "name,x,y\nA,35,25\nB,72,58\n")},
        twin={"truth": {"conductivity": 5}},
        ensemble={"members": 300},
    )
    case["parameters"] = {
        "conductivity": {"transform": "ln", "ensemble": project.file("members.npy", stored)}
    }
    ranks = counted(
        3, "run", project.write(case), "--out", project.out, "--set", "title=Counted", timeout=120
    )
    found = openings(ranks, project.folder)
    assert found.pop("members.npy") and found == dict.fromkeys(["case.toml", "top.npy", "sites.csv"], 1)
    for rank in ranks:
        assert 3 * size / 3 <= rank.written < 1.2 * 3 * size / 3 and rank.read < size / 3
    np.testing.assert_allclose(read_all(project.out / "results.nc")["prior/conductivity"], stored)


def test_no_rank_reads_or_copies_all_of_a_nights_results(project):
    case = changed(
        WIDE,
        grid={"x": axis(0, 120, 2), "y": axis(0, 80, 2)},
        time={"step": 1, "end": None, "steps": None},
        observations={"heads": project.file("heads.csv", "time,A,B,C\n1,20,19.9,19.8\n2,20,19.8,19.7\n")},
        operation={"forecast_days": 1},
        twin=None,
        ensemble={"members": 200},
    )
    for night in 1, 2:
        root, other = counted(
            2, "cycle", project.write(case), "--out", project.out, "--until", night, timeout=120
        )
    assert openings([root, other], project.folder) == {"case.toml": 1, "heads.csv": 1}
    size = (project.out / "results.nc").stat().st_size
    assert root.read < other.read + size / 2 and root.written < other.written + size / 2


@needs_library
def test_modflows_files_are_read_once_and_staged_once_on_a_node(project):
    path = lakeland.write(project.folder, lakeland.files(12, 2))
    ranks = counted(2, "run", path, "--out", project.out, "--set", "ensemble.members=4", timeout=120)
    assert set(openings(ranks, project.folder).values()) == {1}
    assert not any(name.endswith("mfsim.nam") for name in ranks[1].opened)


def test_staged_files_are_linked_where_they_can_be(tmp_path):
    (tmp_path / "root" / "empty").mkdir(parents=True)
    (tmp_path / "root" / "model.npf").write_text("K")
    files = staging.packed(tmp_path / "root")
    staging.unpack(files, tmp_path / "first", tmp_path / "first")
    staging.unpack(files, tmp_path / "second", tmp_path / "first")
    assert (tmp_path / "second" / "model.npf").read_text() == "K" and (tmp_path / "second" / "empty").is_dir()
    assert [(tmp_path / name / "model.npf").stat().st_nlink for name in ("root", "first")] == [1, 2]
