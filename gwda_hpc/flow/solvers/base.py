"""What time stepping needs from a linear solver."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

from gwda_hpc.arrays import Floats, Indices, Mask

if TYPE_CHECKING:  # the command line imports this module, and should not wait for SciPy
    from gwda_hpc.flow.aquifer import Properties
    from gwda_hpc.flow.conductance import Conductances
    from gwda_hpc.flow.stress import Stress

# The diagonal of a cell whose head does not change. So small that it adds nothing to a coarse level.
HELD = 1e-30


class NotConvergedError(Exception):
    """The message is PETSc's reason. Without `lanes`, it is not known which members are to blame."""

    def __init__(self, reason: str, lanes: Sequence[int] = ()) -> None:
        super().__init__(reason)
        self.lanes = lanes


class Accuracy(NamedTuple):
    """When an iterative solve ends: at an error of `relative` times its solution, kept between two bounds."""

    relative: float
    finest: float
    coarsest: float
    iterations: int  # at most

    @classmethod
    def of_heads(cls, tolerance: float) -> Self:
        """A small change is solved more closely, or thousands of short steps would add up their errors."""
        return cls(1e-3, 1e-3 * tolerance, tolerance, 500)

    def goal(self, size: float) -> float:
        return min(max(self.relative * size, self.finest), self.coarsest)


class System(Protocol):
    """The matrices of `Solver.width` members, and whatever makes solving with them fast."""

    # To be filled just before `assemble`. Other systems may share them.
    coupling: Floats
    diagonal: Floats

    def assemble(self) -> None:
        """Set the matrix to diag(diagonal) plus the mesh's Laplacian weighted by `coupling`. `solve` must follow."""

    def solve(self, continues: bool) -> None:
        """From the solver's `rhs` to its `solution`. If it `continues` the last solves, they may give a first guess."""


class Solver(Protocol):
    """What all batches on one mesh share. Arrays are (width, items), and made by `array`."""

    width: int  # members solved at once
    description: str
    direct: bool  # it has factors, which are exact and dear to make
    caution: float  # the share of the tolerance that it must aim at, for its own estimate to be trusted
    shared_bytes: int
    batch_bytes: int  # for each batch that keeps its terms between steps
    rhs: Floats
    solution: Floats

    def alone(self) -> "Solver":
        """The solver with which one member tries a step again."""

    def array(self, items: int) -> Floats: ...

    def pack(self, rows: Floats, head: Floats) -> None:
        """Copy up to `width` members into one of the solver's arrays. The last fills any that are left."""

    def unpack(self, head: Floats, rows: Floats) -> None: ...

    def conduct(self, conductances: "Conductances", properties: "Properties", out: Floats) -> None:
        """Set one of the solver's arrays to the saturated conductances."""

    def within(self, head: Floats, low: float, high: float) -> bool:
        """All members, on all the ranks that share them."""

    def largest(self, values: Floats) -> Floats:
        """Of each value, over the ranks that share the member."""

    def anywhere(self, holds: bool) -> bool:
        """On any of those ranks."""


class LinearSolver(Solver, Protocol):
    def begin_step(self, conductance: Floats, stress: "Stress", before: Floats, head: Floats) -> None:
        """Set `head` to `before` with the fixed heads, and `rhs` to the other cells' shared and lateral inflow."""

    def fill_matrix(self, conductance: Floats, storage: Floats, cut: Indices, system: System) -> None:
        """`storage` goes on the diagonal. So do the connections in `cut`, which then couple nothing."""

    def system(self, accuracy: Accuracy) -> System: ...


class NewtonSolver(Solver, Protocol):
    """Holds one Jacobian, which the batches use in turn.

    A connection puts -upper at (first, second) and -lower at (second, first).
    """

    upper: Floats
    lower: Floats
    diagonal: Floats

    def own_change(self) -> Floats:
        """Of each cell's head, if its neighbours stood still."""

    def solve(self, wanted: Mask, accuracy: Accuracy) -> tuple[Mask, Floats]:
        """From `rhs` to `solution`. Returns the members for which that succeeded, and the iterations of each."""
