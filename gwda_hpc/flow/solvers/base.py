"""What time stepping needs from a linear solver."""

from typing import Protocol

from gwda_hpc.arrays import Floats, Mask

# The diagonal of a cell whose head does not change. So small that it adds nothing to a coarse level.
HELD = 1e-30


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
    """What all batches on one mesh share. Arrays are (width, items), and made by `array`."""

    width: int  # members solved at once
    description: str
    shared_bytes: int
    batch_bytes: int  # for each batch that keeps its terms between steps
    rhs: Floats
    solution: Floats

    def array(self, items: int) -> Floats: ...

    def pack(self, rows: Floats, head: Floats) -> None:
        """Copy up to `width` members into one of the solver's arrays. The last fills any that are left."""

    def unpack(self, head: Floats, rows: Floats) -> None: ...

    def largest(self, values: Floats) -> Floats:
        """Of each value, over the ranks that share the member."""

    def anywhere(self, holds: bool) -> bool:
        """On any of those ranks."""


class LinearSolver(Solver, Protocol):
    def net_inflow(self, conductance: Floats, head: Floats, shared: Floats) -> None:
        """Set `rhs` to `shared`, (cells,), plus the flow into each cell from its neighbours."""

    def system(self) -> System: ...


class NewtonSolver(Solver, Protocol):
    """Holds one Jacobian, which the batches use in turn.

    A connection puts -upper at (first, second) and -lower at (second, first).
    """

    upper: Floats
    lower: Floats
    diagonal: Floats

    def solve(self, wanted: Mask, relative: float, absolute: float) -> Mask:
        """From `rhs` to `solution`, to tolerances on the head. Returns the members for which that succeeded."""
