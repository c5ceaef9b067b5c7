"""What time stepping needs from a linear solver."""

from typing import Protocol

from gwda_hpc.arrays import Floats


class NotConvergedError(Exception):
    """The message is PETSc's reason."""


class System(Protocol):
    """The matrices of `Solver.width` members, and whatever makes solving with them fast."""

    def assemble(self, coupling: Floats, diagonal: Floats) -> None:
        """Set the matrix to diag(diagonal) plus the mesh's Laplacian weighted by `coupling`.

        The system may keep both arrays.
        """

    def solve(self) -> None:
        """From the solver's `rhs` to its `solution`."""


class Solver(Protocol):
    """What the systems on one mesh share. Arrays are (width, items), and made by `array`."""

    width: int  # members solved at once
    description: str
    system_bytes: int
    rhs: Floats
    solution: Floats

    def array(self, items: int) -> Floats: ...

    def pack(self, rows: Floats, head: Floats) -> None:
        """Copy up to `width` members into one of the solver's arrays. The last fills any that are left."""

    def unpack(self, head: Floats, rows: Floats) -> None: ...

    def net_inflow(self, conductance: Floats, head: Floats, shared: Floats) -> None:
        """Set `rhs` to `shared`, (cells,), plus the flow into each cell from its neighbours."""

    def system(self) -> System: ...
