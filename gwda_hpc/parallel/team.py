"""The ranks that work on one job."""

from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from mpi4py import MPI

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.errors import GwdaError

T = TypeVar("T")

# The most elements in one message: far below MPI's 2^31, and small enough to need little scratch.
PIECE = 1 << 20


class Team:
    """All methods are collective."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.rank: int = comm.Get_rank()
        self.size: int = comm.Get_size()
        self.is_root = self.rank == 0

    @classmethod
    def world(cls) -> Self:
        return cls(MPI.COMM_WORLD)

    @classmethod
    def of(cls, comm: Any | None) -> Self:
        return cls.world() if comm is None else cls(comm)

    def add_up(self, array: Floats) -> Floats:
        """Replace a contiguous array by its sum over the ranks."""
        if not array.flags.c_contiguous:
            raise ValueError("only a contiguous array can be summed in place")
        flat = array.reshape(-1)
        for piece in blocks(len(flat) if self.size > 1 else 0, PIECE):
            self.comm.Allreduce(MPI.IN_PLACE, flat[piece])
        return array

    def share(self, array: Floats) -> Floats:
        """Overwrite a contiguous array with the root's."""
        flat = array.reshape(-1)
        for piece in blocks(len(flat), PIECE):
            self.comm.Bcast(flat[piece])
        return array

    def together(self, work: Callable[[], T]) -> T:
        """Do work that does not communicate. If it fails on any rank, it fails on all."""
        failure = None
        try:
            result = work()
        except GwdaError as error:
            failure = error
        for first in filter(None, self.comm.allgather(failure)):
            raise first
        return result

    def on_root(self, work: Callable[[], T]) -> T | None:
        return self.together(lambda: work() if self.is_root else None)

    def from_root(self, work: Callable[[], T]) -> T:
        """As `on_root`, but every rank gets the result, which should be small."""
        return self.comm.bcast(self.on_root(work))

    def collect(self, item: T) -> list[T]:
        """Every rank's small object, on every rank."""
        return self.comm.allgather(item)

    def largest(self, numbers: Sequence[int]) -> list[int]:
        """Of each number, over the ranks."""
        array = np.array(numbers, np.int64)
        self.comm.Allreduce(MPI.IN_PLACE, array, MPI.MAX)
        return array.tolist()

    def split(self, group: int) -> "Team":
        """The ranks that name the same group, in their present order."""
        return Team(self.comm.Split(group, self.rank))

    def ranks_on_node(self) -> int:
        node = self.comm.Split_type(MPI.COMM_TYPE_SHARED)
        count = node.Get_size()
        node.Free()
        return count


def mpi_version() -> str:
    return MPI.Get_library_version().replace(",", "\n").splitlines()[0].strip()
