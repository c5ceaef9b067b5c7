"""Memory that the ranks of a node share, and objects whose arrays lie in it.

It is a mapped file that has lost its name. Unlike an MPI window, it goes with the last array that uses it, and a rank
that writes to it gets a page of its own.
"""

import io
import mmap
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from gwda_hpc.arrays import blocks
from gwda_hpc.timing import STOPWATCH

Bytes = NDArray[np.uint8]

WORTH_SHARING = 1 << 20  # bytes
SMALL_ARRAY = 1024  # bytes; such a one is copied with its object
ALIGNMENT = 64
FOLDERS = ["/dev/shm", None]  # the second is the temporary folder
# In which launchers say how many ranks they have started on this node.
LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")


def started_here() -> int:
    """How many ranks the launcher has started on this node, if it says so. Otherwise one."""
    return next((int(value) for name in LOCAL_SIZES if (value := os.environ.get(name, "")).isdecimal()), 1)


def same_node(mpi: Any) -> Any:
    return mpi.Split_type(MPI.COMM_TYPE_SHARED, mpi.rank)


@contextmanager
def neighbours(mpi: Any) -> Iterator[tuple[Any, Any]]:
    """The ranks of this node; and for its first rank, the first ranks of all nodes. Collective."""
    own = same_node(mpi)
    firsts = mpi.Split(int(own.rank > 0), mpi.rank)
    yield own, firsts
    own.Free()  # not after an error, which the others may not share
    firsts.Free()


def broadcast(mpi: Any, array: NDArray[Any], root: int = 0) -> None:
    """Overwrite a contiguous array with the root's, in pieces that MPI can count."""
    flat = array.reshape(-1)
    for piece in blocks(len(flat), 1 << 26):
        mpi.Bcast(flat[piece], root)


def on_every_node(mpi: Any, size: int, fill: Callable[[Bytes], None]) -> Bytes:
    """So many bytes, as `fill` leaves them on the root. All ranks call `fill`, so it may be collective.

    Where a node has no folder that all its ranks see, each gets a copy, which counts as `unshared_bytes`.
    """
    with neighbours(mpi) as (own, firsts), ExitStack() as stack:
        path = _new_file(size, stack) if own.rank == 0 and own.size > 1 else None
        memory = _mapped(path, mmap.ACCESS_WRITE) if path else None
        if memory is None:
            path, memory = None, np.empty(size * (own.rank == 0), np.uint8)
        fill(memory)
        if own.rank == 0:
            broadcast(firsts, memory)
        if own.size == 1:
            return memory
        view = _mapped(path, mmap.ACCESS_COPY) if (path := own.bcast(path)) else None
        if own.allreduce(view is not None, MPI.LAND) and view is not None:
            return view
        STOPWATCH.counts["unshared_bytes"] += size
        broadcast(own, memory := memory if own.rank == 0 else np.empty(size, np.uint8))
        return memory


def _new_file(size: int, stack: ExitStack) -> str | None:
    """A file in the first of the folders that has room, which loses its name when the stack closes."""
    for folder in FOLDERS:
        with suppress(OSError), ExitStack() as trial:
            file = trial.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix="gwda-"))
            # Without this, a full folder would end the process at the first write.
            getattr(os, "posix_fallocate", lambda handle, _, end: os.ftruncate(handle, end))(
                file.fileno(), 0, size
            )
            stack.push(trial.pop_all())
            return file.name
    return None


def _mapped(path: str, access: int) -> Bytes | None:
    with suppress(OSError), open(path, "r+b") as file:  # noqa: PTH123 - the name comes as text
        return np.frombuffer(mmap.mmap(file.fileno(), 0, access=access), np.uint8)
    return None


def spread(mpi: Any, item: Any, known: list[object]) -> Any:
    """The root's object on every rank, with its large arrays in shared memory. Collective."""
    pickled, arrays = _pickled(item, known) if mpi.rank == 0 else (b"", [])
    length, sizes = mpi.bcast((len(pickled), [len(each) for each in arrays]))
    broadcast(mpi, stream := np.frombuffer(bytearray(pickled or length), np.uint8))
    starts = np.cumsum([0, *(-(-size // ALIGNMENT) * ALIGNMENT for size in sizes)]).tolist()

    STOPWATCH.counts["spread_bytes"] += length + starts[-1]

    def fill(memory: Bytes) -> None:
        for start, array in zip(starts, arrays, strict=False):
            memory[start : start + len(array)] = array

    if starts[-1] >= WORTH_SHARING:
        memory = on_every_node(mpi, starts[-1], fill)
    else:
        fill(memory := np.empty(starts[-1], np.uint8))
        broadcast(mpi, memory)
    buffers = (memory[start : start + size] for start, size in zip(starts, sizes, strict=False))
    return _Unpickler(stream.data, buffers, known).load()


def _pickled(item: Any, known: list[object]) -> tuple[bytes, list[Bytes]]:
    arrays: list[Bytes] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if len(raw := buffer.raw()) >= SMALL_ARRAY:
            arrays.append(np.frombuffer(raw, np.uint8))
        return len(raw) < SMALL_ARRAY

    _Pickler(stream := io.BytesIO(), is_small, known).dump(item)
    return stream.getvalue(), arrays


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Unlike Python's own, it takes the closures that a case holds."""

    def __init__(self, stream: io.BytesIO, is_small: Callable[[Any], bool], known: list[object]) -> None:
        super().__init__(stream, protocol=5, buffer_callback=is_small)
        self._places = {id(each): place for place, each in enumerate(known)}

    def persistent_id(self, item: object) -> int | None:
        return self._places.get(id(item))

    def reducer_override(self, item: Any) -> Any:
        """NumPy would copy an array with gaps into the stream, and spell out one that is broadcast."""
        if type(item) is not np.ndarray or item.flags.forc:
            return super().reducer_override(item)
        if 0 in item.strides:
            core = item[tuple(slice(None) if stride else slice(1) for stride in item.strides)]
            return np.broadcast_to, (core.copy(), item.shape)
        return np.asarray, (item.copy("K"),)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: memoryview, buffers: Iterator[Bytes], known: list[object]) -> None:
        super().__init__(io.BytesIO(stream), buffers=buffers)
        self._known = known

    def persistent_load(self, place: int) -> object:
        return self._known[place]
