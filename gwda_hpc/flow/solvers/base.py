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
    """A linear solve has failed. The message is PETSc's reason; `lanes` are the members to blame, if known."""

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
        """The accuracy for a change of heads, given the tolerance on them.

        A small change is solved more closely, or thousands of short steps would add up their errors.
        """
        return cls(1e-3, 1e-3 * tolerance, tolerance, 500)

    def goal(self, size: float) -> float:
        """The error that is allowed in a solution of this size."""
        return min(max(self.relative * size, self.finest), self.coarsest)


class System(Protocol):
    """The matrices of `Solver.width` members, and whatever makes solving with them fast."""

    # To be filled just before `assemble`. Other systems may share them.
    coupling: Floats
    diagonal: Floats

    def assemble(self) -> None:
        """Set the matrix to diag(diagonal) plus the mesh's Laplacian weighted by `coupling`. `solve` must follow."""

    def solve(self, continues: bool) -> None:
        """Solve from the solver's `rhs` into its `solution`.

        If this `continues` the last solves, they may give a first guess.
        """


class Solver(Protocol):
    """What every solver offers the batches on one mesh. Arrays are (width, items), and made by `array`."""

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
        """Whether all members' heads lie between `low` and `high`, on all the ranks that share them."""

    def largest(self, values: Floats) -> Floats:
        """The maximum of each value over the ranks that share the member."""

    def anywhere(self, holds: bool) -> bool:
        """Whether `holds` is true on any of the ranks that share the member."""


class LinearSolver(Solver, Protocol):
    """A solver for linear models, whose matrices are symmetric. Each batch may keep its own `System`."""

    def begin_step(self, conductance: Floats, stress: "Stress", before: Floats, head: Floats) -> None:
        """Set `head` to `before` with the fixed heads, and `rhs` to the other cells' shared and lateral inflow."""

    def fill_matrix(self, conductance: Floats, storage: Floats, cut: Indices, system: System) -> None:
        """Fill the system's `coupling` with the conductances, and its `diagonal` with `storage`.

        The connections in `cut` go on the diagonal too, and then couple nothing.
        """

    def system(self, accuracy: Accuracy) -> System: ...


class NewtonSolver(Solver, Protocol):
    """A solver for nonlinear models. It holds one Jacobian, which the batches use in turn.

    A connection puts -upper at (first, second) and -lower at (second, first).
    """

    upper: Floats
    lower: Floats
    diagonal: Floats
    weights: Floats  # of the model's wires, which hold its entries beyond the mesh's pattern

    def own_change(self) -> Floats:
        """The change of each cell's head if its neighbours stood still."""

    def solve(self, wanted: Mask, accuracy: Accuracy) -> tuple[Mask, Floats]:
        """Solve from `rhs` into `solution` for the `wanted` members. Returns which succeeded, and their iterations."""
