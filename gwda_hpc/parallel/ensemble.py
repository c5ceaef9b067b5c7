"""Members partitioned over ranks. A variable is an array with this rank's members as rows."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, Literal, Self

import numpy as np
from mpi4py import MPI
from scipy.linalg import blas

from gwda_hpc.arrays import Floats, Indices, Mask, blocks
from gwda_hpc.parallel.communicator import PIECE, Communicator
from gwda_hpc.timing import STOPWATCH, timed

Exchange = Literal["auto", "reduce", "transpose"]


def even_split(count: int, parts: int) -> Indices:
    """The parts' offsets, and `count` last. Earlier parts take the remainder, so rank 0 is never empty."""
    part = np.arange(parts + 1)
    return part * (count // parts) + np.minimum(part, count % parts)


class Ensemble:
    """Which members are alive, and which rank holds each. Methods that take a variable are collective.

    A rank may have no members. A member keeps its number and its rank when others are dropped.
    """

    def __init__(self, comm: Communicator, size: int, exchange: Exchange = "auto", group: int = 1) -> None:
        """The members are dealt evenly to groups of so many neighbouring ranks, and then to the ranks of each."""
        self.comm, self._exchange = comm, exchange
        by_group = even_split(size, comm.size // group)
        count, place = np.diff(by_group)[:, None], np.arange(group)
        within = place * (count // group) + np.minimum(place, count % group)
        self._shares = np.append(by_group[:-1, None] + within, size)
        self.share = range(*self._shares[comm.rank : comm.rank + 2])  # this rank's numbers, dropped or not
        self.revive()

    def revive(self) -> None:
        self._keep(np.arange(self._shares[-1]))

    def revived(self) -> Self:
        """A copy with all members alive."""
        (whole := copy(self)).revive()
        return whole

    def drop(self, numbers: list[int]) -> Mask:
        """Drop these members; every rank names the same. Returns the rows of this rank's variables that remain."""
        kept = ~np.isin(self.members, numbers)
        self._keep(np.setdiff1d(self.living, numbers))
        return kept

    def _keep(self, living: Indices) -> None:
        self.living, self.size = living, len(living)
        self._offsets = np.searchsorted(living, self._shares)
        self._counts = np.diff(self._offsets)
        self._mine = slice(*self._offsets[self.comm.rank : self.comm.rank + 2])
        self.members = living[self._mine]  # the number of each row of a variable

    def move_member(self, variable: Floats, member: int, towards: int, share: float = 1.0) -> None:
        """Move one member's row a share of the way to another's. The whole way makes it a copy."""
        sender, receiver = np.searchsorted(self._shares, [towards, member], side="right") - 1
        from_row, to_row = np.searchsorted(self.members, [towards, member])
        if self.comm.rank == sender != receiver:
            self.comm.mpi.Send(variable[from_row].copy(), dest=receiver)
        elif self.comm.rank == receiver:
            row = variable[from_row] if sender == receiver else np.empty(variable.shape[1])
            if sender != receiver:
                self.comm.mpi.Recv(row, source=sender)
            variable[to_row] = row if share == 1 else variable[to_row] + share * (row - variable[to_row])

    @timed("exchange")
    def gather(self, variable: Floats) -> Floats:
        """All members' rows on every rank. For narrow variables, such as predicted readings."""
        whole = np.empty((self.size, variable.shape[1]))
        STOPWATCH.counts["dealt_bytes"] += whole.nbytes
        for columns in blocks(variable.shape[1], PIECE // self.size):
            width = columns.stop - columns.start
            piece = np.empty((self.size, width))
            self.comm.count(variable[:, columns].nbytes)
            self.comm.mpi.Allgatherv(variable[:, columns].copy(), [piece, self._counts * width])
            whole[:, columns] = piece
        return whole

    def deal(self, variable: Floats, parts: Sequence[Indices]) -> Floats:
        """All members' rows of this rank's part of the columns. `parts` has each rank's, in ascending order."""
        STOPWATCH.counts["dealt_bytes"] += 8 * self.size * variable.shape[1]
        widths = np.array([len(part) for part in parts])
        if self.comm.size == 1:
            return variable
        packed = np.concatenate([variable.take(part, axis=1).ravel() for part in parts])
        slab = np.empty((self.size, widths[self.comm.rank]))
        self._all_to_all(
            [packed, len(variable) * widths, MPI.DOUBLE],
            [slab, self._counts * slab.shape[1], MPI.DOUBLE],
            packed.nbytes,
        )
        return slab

    def stream_to_root(self, variable: Floats) -> Iterator[tuple[Indices, Floats]]:
        """Yields numbers and rows on the root, a few at a time. Other ranks send while they exhaust it."""
        comm, width = self.comm, variable.shape[1]
        comm.largest([0])  # so that waiting for the slowest rank counts as that
        for rank in range(comm.size) if comm.is_root else [comm.rank]:
            for rows in blocks(int(self._counts[rank]), PIECE // width):
                if not comm.is_root:
                    comm.mpi.Ssend(np.ascontiguousarray(variable[rows]), dest=0)
                    continue
                piece = np.empty((rows.stop - rows.start, width)) if rank else variable[rows]
                if rank:
                    comm.mpi.Recv(piece, source=rank)
                first = int(self._offsets[rank])
                yield self.living[first + rows.start : first + rows.stop], piece

    def update(self, variable: Floats, left: Floats | None, right: Floats, damping: float = 1.0) -> None:
        """variable += damping * left @ right @ variable, taken over all members. None is the identity."""
        right = damping * right
        STOPWATCH.counts["update_summed_bytes"] += 8 * len(right) * variable.shape[1]
        STOPWATCH.counts["update_dealt_bytes"] += 16 * self.size * variable.shape[1]
        if self.exchange_for(len(right)) == "reduce":
            self._update_by_reduction(variable, left, right)
        else:
            self._transposed(variable, lambda slab, _columns: _add_product(slab, left, right @ slab))

    def quantiles(self, variable: Floats, levels: Sequence[float] | Floats) -> Floats:
        """The quantiles over all members, (levels, columns), on every rank. A row of NaN does not count."""
        found = np.zeros((len(levels), variable.shape[1]))

        def find(slab: Floats, columns: slice) -> None:
            slab = (
                slab[~is_lost]
                if (is_lost := np.isnan(slab).all(axis=1)).any() and not is_lost.all()
                else slab
            )
            found[:, columns] = np.quantile(np.sort(slab.T), levels, axis=1)  # faster when sorted

        self.transposed(variable, find)
        return self.comm.add_up(found)

    def exchange_for(self, rank_of_update: int) -> Exchange:
        """The cheaper exchange. A reduction moves a value for each row of `right`; a transpose, each local member."""
        if self._exchange != "auto":
            return self._exchange
        return "reduce" if rank_of_update * self.comm.size <= self.size else "transpose"

    def _update_by_reduction(self, variable: Floats, left: Floats | None, right: Floats) -> None:
        for columns in blocks(variable.shape[1], PIECE // len(right)):
            block = variable[:, columns]
            projected = self.comm.add_up(right[:, self._mine] @ block, tallied=False)
            if left is None:
                block += projected[self._mine]
            else:
                _add_product(block, left[self._mine], projected)

    def transposed(self, variable: Floats, change: Callable[[Floats, slice], None]) -> None:
        """Deal the columns out in slabs of all members, let `change` alter each, and deal them back."""
        STOPWATCH.counts["dealt_bytes"] += 16 * self.size * variable.shape[1]
        self._transposed(variable, change)

    def _transposed(self, variable: Floats, change: Callable[[Floats, slice], None]) -> None:
        comm = self.comm
        # The slabs stay the same when members are dropped, so a caller may keep something for each.
        for columns in blocks(variable.shape[1], max(PIECE // int(self._shares[-1]), 1) * comm.size):
            if comm.size == 1:
                change(variable[:, columns], columns)
            else:
                self._change_own_slab(variable, columns, change)

    def _change_own_slab(
        self, variable: Floats, columns: slice, change: Callable[[Floats, slice], None]
    ) -> None:
        comm, local = self.comm, len(self.members)
        edges = columns.start + even_split(columns.stop - columns.start, comm.size)
        own, travels = slice(*edges[comm.rank : comm.rank + 2]), np.arange(comm.size) != comm.rank
        slab, lengths = np.empty((self.size, own.stop - own.start)), local * np.diff(edges) * travels
        packed, ends = np.empty(lengths.sum()), np.cumsum(lengths)
        pairs = [
            (
                variable[:, edges[rank] : edges[rank + 1]],
                packed[ends[rank] - lengths[rank] : ends[rank]].reshape(local, -1),
            )
            for rank in np.flatnonzero(lengths)
        ]
        pairs.append((variable[:, own], slab[self._mine]))  # which does not pass through MPI
        places = self._counts * travels * slab.shape[1], self._offsets[:-1] * slab.shape[1]
        by_member, by_column = [packed, lengths, MPI.DOUBLE], [slab, places, MPI.DOUBLE]

        for part, piece in pairs:
            piece[:] = part
        self._all_to_all(by_member, by_column, variable[:, columns].nbytes)
        change(slab, own)
        self._all_to_all(by_column, by_member, slab.nbytes)
        for part, piece in pairs:
            part[:] = piece

    @timed("exchange")
    def _all_to_all(self, sent: list[Any], received: list[Any], dealt: int) -> None:
        """`dealt` are the bytes that this rank deals out, with those that it keeps."""
        self.comm.count(dealt)
        self.comm.mpi.Alltoallv(sent, received)


def _add_product(target: Floats, left: Floats | None, right: Floats) -> None:
    if left is None:
        target += right
    elif target.flags.c_contiguous and target.dtype == float and target.size:  # or SciPy would change a copy
        blas.dgemm(1, right.T, left.T, 1, target.T, overwrite_c=True)
    else:
        # A few rows at a time, so that the product is added while it is still in cache.
        for rows in blocks(len(target), 64):
            target[rows] += left[rows] @ right
