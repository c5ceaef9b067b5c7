"""Which stepper a model and its solver get."""

import math
from collections.abc import Callable
from functools import partial
from typing import Protocol, cast

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.solvers.base import Accuracy, LinearSolver, NewtonSolver, Solver
from gwda_hpc.flow.solvers.lane_multigrid import LaneKrylov
from gwda_hpc.flow.stepping.guard import Guard
from gwda_hpc.flow.stepping.lane_newton import LaneModel, LaneStepper
from gwda_hpc.flow.stepping.linear import LinearStepper
from gwda_hpc.flow.stepping.newton import NewtonStepper, Tolerance
from gwda_hpc.flow.stress import Stress

FINEST = 1e-9  # that caution may ask of a head


class Stepper(Protocol):
    """Takes a batch of members through one time step."""

    def load(self, properties: Properties) -> None:
        """Take on other members, or the same ones with new properties."""

    def step(
        self,
        before: Floats,
        head: Floats,
        stress: Stress,
        trend: float = 0.0,
        careful: bool = False,
        levels: Floats | None = None,
    ) -> dict[int, str]:
        """Take one step from `before` to `head`, both the solver's arrays. Returns the failed lanes, with the cause.

        With a `trend`, `head` comes with the heads of one step earlier, and so much of their change may recur. A
        `careful` step spends more on converging. The wells' `levels`, (members, wells), move on in place.
        """


def stepper_maker(
    model: FlowModel, solver: Solver, head_tolerance: float, aim: float = math.inf
) -> Callable[[], Stepper]:
    """A function that makes steppers of the kind that a model and its solver need. They share what they can."""
    tolerance = Tolerance(
        head_tolerance, min(aim, head_tolerance, max(head_tolerance * solver.caution, FINEST))
    )
    if model.is_linear:
        return partial(LinearStepper, model, cast(LinearSolver, solver), Accuracy.of_heads(tolerance.aim))
    guards = {steady: Guard.of(model, steady) for steady in (False, True)}
    if isinstance(solver, LaneKrylov) and LaneModel.covers(model):
        return partial(LaneStepper, model, solver, guards, tolerance, LaneModel(model, solver))
    return partial(NewtonStepper, model, cast(NewtonSolver, solver), guards, tolerance)
