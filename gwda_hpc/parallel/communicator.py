"""A group of ranks, and the collective calls between them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any, Self, TypeVar, cast

import numpy as np
from mpi4py import MPI

from gwda_hpc.arrays import Floats, Indices, blocks
from gwda_hpc.errors import GwdaError
from gwda_hpc.parallel import node
from gwda_hpc.timing import STOPWATCH, timed

T = TypeVar("T")

# The most elements in one message: far below MPI's 2^31, and small enough to need little scratch.
PIECE = 1 << 20


class Communicator:
    """An MPI communicator whose calls are timed and counted, and share their errors. All methods are collective.

    One named `comm` spans an ensemble; one named `space` spans the parts of a split member.
    """

    def __init__(self, mpi: Any, ranks_on_node: int | None = None) -> None:
        self.mpi, self._ranks_on_node = mpi, ranks_on_node
        self.rank: int = mpi.Get_rank()
        self.size: int = mpi.Get_size()
        self.is_root = self.rank == 0

    @classmethod
    def world(cls) -> Self:
        return cls(MPI.COMM_WORLD)

    @classmethod
    def alone(cls) -> Self:
        return cls(MPI.COMM_SELF)

    @classmethod
    def of(cls, comm: Any | None) -> Self:
        return cls.world() if comm is None else cls(comm)

    def count(self, sent: float) -> None:
        """Count the bytes that this rank hands to one collective. MPI's own algorithms may move more or fewer."""
        STOPWATCH.counts["bytes_sent"] += int(sent) * (self.size > 1)
        STOPWATCH.counts["messages"] += 1

    @timed("exchange")
    def add_up(self, array: Floats, tallied: bool = True) -> Floats:
        """Replace a contiguous array by its sum over the ranks."""
        STOPWATCH.counts["summed_bytes"] += array.nbytes * tallied
        if not array.flags.c_contiguous:
            raise ValueError("only a contiguous array can be summed in place")
        flat = array.reshape(-1)
        for piece in blocks(len(flat), PIECE):
            self.count(flat[piece].nbytes)
            self.mpi.Allreduce(MPI.IN_PLACE, flat[piece])
        return array

    @timed("exchange")
    def share(self, array: Floats, root: int = 0) -> Floats:
        """Overwrite a contiguous array with that of one rank."""
        STOPWATCH.counts["summed_bytes"] += array.nbytes
        self.count(array.nbytes)
        node.broadcast(self.mpi, array, root)
        return array

    @timed("exchange")
    def joined(self, rows: Floats) -> Floats:
        """All ranks' rows, one below the other. If they are many they exist once on a node, so do not change them."""
        counts = np.array(self.mpi.allgather(len(rows)))
        shape, lengths = (counts.sum(), *rows.shape[1:]), counts * prod(rows.shape[1:])
        STOPWATCH.counts["dealt_bytes"] += (size := 8 * int(lengths.sum()))
        self.count(rows.nbytes)
        if self.size == 1:
            return rows
        if size < node.WORTH_SHARING:
            self.mpi.Allgatherv(rows, [whole := np.empty(shape), lengths])
            return whole

        def gather(memory: node.Bytes) -> None:
            self.mpi.Gatherv(rows, [memory.view(float), lengths] if self.is_root else None)

        return node.on_every_node(self.mpi, size, gather).view(float).reshape(shape)

    def together(self, work: Callable[[], T]) -> T:
        """Do work that does not communicate. If it fails on any rank, it fails on all."""
        failure = None
        try:
            result = work()
        except GwdaError as error:
            failure = error
        (first,) = self.largest([self.size - self.rank if failure else 0])
        if first:
            raise self.mpi.bcast(failure, self.size - first)
        return result

    def on_root(self, work: Callable[[], T]) -> T | None:
        """Do work on the root alone. If it fails, it fails on all ranks."""
        return self.together(lambda: work() if self.is_root else None)

    def from_root(self, work: Callable[[], T]) -> T:
        """As `on_root`, but every rank gets the result, which should be small."""
        return self.mpi.bcast(self.on_root(work))

    def shared(self, work: Callable[[], T], known: Iterable[object] = ()) -> T:
        """As `from_root`, for a result of any size. Its arrays exist once on a node, until a rank writes to them.

        `known` are objects of which every rank has its own, in the same order. The result refers to those.
        """
        result = self.on_root(work)
        return cast(T, result if self.size == 1 else node.spread(self.mpi, result, list(known)))

    @timed("waiting")
    def collect_on_root(self, item: T) -> list[T]:
        """Every rank's small object on the root, and none elsewhere."""
        return self.mpi.gather(item) or []

    @timed("waiting")
    def collect(self, item: T) -> list[T]:
        """Every rank's small object, on every rank."""
        return self.mpi.allgather(item)

    @timed("exchange")
    def maximum(self, values: Floats) -> Floats:
        self.mpi.Allreduce(MPI.IN_PLACE, values := np.array(values, float), MPI.MAX)
        return values

    @timed("exchange")
    def scatter(self, pieces: Sequence[Floats] | None, length: int, root: int) -> Floats:
        """Deal out the root's pieces, one to each rank. `length` is that of this rank's."""
        own = np.empty(length)
        packed = (np.concatenate(pieces), [len(piece) for piece in pieces]) if pieces else None
        self.count(sum(piece.nbytes for piece in pieces or ()))
        self.mpi.Scatterv(packed, own, root)
        return own

    def scatter_objects(self, items: Sequence[T] | None, root: int) -> T:
        """Deal out the root's objects, one to each rank."""
        return self.mpi.scatter(items, root)

    @timed("exchange")
    def gather(self, piece: Floats, lengths: Indices, root: int) -> Floats:
        """Join the ranks' pieces on the root. The others get an empty array."""
        whole = np.empty(lengths.sum() * (self.rank == root))
        self.count(piece.nbytes)
        self.mpi.Gatherv(piece, [whole, lengths] if self.rank == root else None, root)
        return whole

    @timed("waiting")  # the first collective after a forecast
    def largest(self, numbers: Sequence[int]) -> list[int]:
        """The maximum of each number over the ranks."""
        array = np.array(numbers, np.int64)
        self.mpi.Allreduce(MPI.IN_PLACE, array, MPI.MAX)
        return array.tolist()

    def split(self, group: int) -> "Communicator":
        """The ranks that name the same group, in their present order."""
        return Communicator(self.mpi.Split(group, self.rank), self.ranks_on_node())

    def free(self) -> None:
        """Give back a communicator that `split` has made."""
        self.mpi.Free()

    def ranks_on_node(self) -> int:
        """How many ranks of the job share this node's memory, with those outside this communicator."""
        if self._ranks_on_node is None:
            with self.on_node() as own:
                self._ranks_on_node = max(own.size, node.started_here())
        return self._ranks_on_node

    @contextmanager
    def on_node(self) -> Iterator["Communicator"]:
        """Those of these ranks that are on this one's node."""
        with node.neighbours(self.mpi) as (own, _):
            yield Communicator(own)


def mpi_version() -> str:
    return MPI.Get_library_version().replace(",", "\n").splitlines()[0].strip()
