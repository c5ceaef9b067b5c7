"""What an analysis needs of the ranks that share its readings or its work."""

from typing import Protocol

from gwda_hpc.arrays import Floats


class Ranks(Protocol):
    """The part of a communicator that the mathematics uses. All methods are collective."""

    rank: int
    size: int

    def add_up(self, array: Floats) -> Floats:
        """Replace a contiguous array by its sum over the ranks."""

    def share(self, array: Floats, root: int) -> Floats:
        """Overwrite a contiguous array with that of one rank."""

    def joined(self, rows: Floats) -> Floats:
        """All ranks' rows, one below the other. The result must not be changed."""


class _Alone:
    rank, size = 0, 1

    def add_up(self, array: Floats) -> Floats:
        return array

    def share(self, array: Floats, root: int) -> Floats:
        return array

    def joined(self, rows: Floats) -> Floats:
        return rows


ALONE: Ranks = _Alone()  # a rank that has all the readings, or does all the work
