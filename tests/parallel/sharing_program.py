"""Four ranks that take themselves for two nodes. It runs the case in a folder in several ways."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from gwda_hpc.errors import InputError, RunError
from gwda_hpc.parallel import node
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.results.rows import Rows
from gwda_hpc.runtime import member_output
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.runtime.loading import load_on_all
from gwda_hpc.workflows.run import run
from support import Log

comm, folder = Communicator.world(), Path(sys.argv[1])
node.same_node = lambda mpi: mpi.Split(Communicator.world().rank // 2, mpi.rank)
os.environ.pop("OMPI_COMM_WORLD_LOCAL_SIZE", None)


def file_behind(array):
    """The number of the file that an array lies in, or 0."""
    for line in Path("/proc/self/maps").read_text().splitlines():
        start, end = (int(word, 16) for word in line.split()[0].split("-"))
        if start <= array.ctypes.data < end:
            return int(line.split()[4])
    return 0


@dataclass
class Load:
    whole: np.ndarray
    with_gaps: np.ndarray
    repeated: np.ndarray
    known: list
    closure: object


def load():
    assert comm.is_root
    values = np.arange(1e6)
    return Load(values, values[::3], np.broadcast_to(values[:5], (10**8, 5)), known, lambda: values[7])


def objects_are_held_once_on_a_node():
    found = comm.shared(load, [known])
    assert found.known is known and found.closure() == 7 and found.repeated[-1].tolist() == [0, 1, 2, 3, 4]
    assert (found.with_gaps == np.arange(0, 1e6, 3)).all()
    files = comm.collect(file_behind(found.whole))
    assert 0 != files[0] == files[1] != files[2] == files[3] == comm.collect(file_behind(found.with_gaps))[3]
    found.whole[comm.rank] = -1  # which no other rank sees
    comm.collect(None)
    assert np.flatnonzero(found.whole < 0).tolist() == [comm.rank]

    joined = comm.joined(np.full((100_000 * comm.rank, 2), float(comm.rank)))
    assert file_behind(joined) and (joined[:, 1] == np.repeat([1, 2, 3], [100_000, 200_000, 300_000])).all()


def the_first_error_reaches_all():
    def fail():
        if comm.rank > 1:
            raise InputError(f"on rank {comm.rank}")

    with pytest.raises(InputError, match="on rank 2"):
        comm.together(fail)


def run_as(name, *overrides):
    """Returns the log, and whether each rank has written members at their offsets."""
    log, writes, write = Log(), [], Rows.write
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Rows, "write", lambda *given, **named: writes.append(write(*given, **named)))
        run(load_on_all(folder / "case.toml", overrides, comm, log), Destination(folder / name), comm, log)
    return comm.collect(log.text)[0], comm.collect(bool(writes))


def members_are_written_by_all_where_that_is_safe():
    log, writers = run_as("nfs")
    assert not any(writers) and "rank 0 writes all members, since the file system" in log
    assert all(run_as("forced", "parallel.output=ranks")[1])
    member_output.file_system = lambda _: "lustre"
    assert all(run_as("lustre")[1])
    assert not any(run_as("root", "parallel.output=root")[1])
    with pytest.MonkeyPatch.context() as patch:
        if comm.rank == 3:  # it has a folder of its own, with a file from an earlier run
            (stale := folder / "stale").write_bytes(bytes(1 << 22))
            opened = Rows._opened
            patch.setattr(Rows, "_opened", lambda rows: opened(Rows(stale, *list(vars(rows).values())[1:])))
        assert "not all ranks see the same" in run_as("apart")[0]
        with pytest.raises(RunError, match="not all ranks see the same"):
            run_as("refused", "parallel.output=ranks")


def ranks_without_shared_memory_get_copies():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(node, "WORTH_SHARING", 1)
        if comm.rank == 0:
            patch.setattr(node, "FOLDERS", ["/nowhere"])
        if comm.rank == 3:
            patch.setattr(node, "_mapped", lambda *_: None)
        assert "each rank holds its own copy" in run_as("copies")[0]


known = [comm.rank]
objects_are_held_once_on_a_node()
the_first_error_reaches_all()
assert comm.split(comm.rank % 2).ranks_on_node() == 2
members_are_written_by_all_where_that_is_safe()
ranks_without_shared_memory_get_copies()
log = run_as(
    "groups", "ensemble.members=2", "parallel.ranks_per_member=2", "ensemble.head_range=[-1e3, 1e3]"
)[0]
assert "no member" not in log
assert (
    "2 of the 4 ranks have no member"
    in run_as("few", "ensemble.members=2", "ensemble.head_range=[-1e3, 1e3]")[0]
)
