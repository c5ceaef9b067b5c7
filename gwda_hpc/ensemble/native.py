"""The forward model that solves whole members on their own rank, with our solvers."""

from collections.abc import Mapping, Sequence

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.groundwater import GroundwaterModel
from gwda_hpc.flow.schedule import Step
from gwda_hpc.flow.simulator import Limits, Simulator, Watcher
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.solvers.choice import Structure, choose_solver

SMALL_MESH = 20_000
MOST_LONE = 3  # members; eight in lanes take as long as three or four alone


def solver_of(case: Case, single: bool = False, structure: Structure | None = None) -> Solver:
    """The solver for the case's members, or for a `single` one."""
    return choose_solver(case.model, case.spec.solver.batch, single, case.typical_properties, structure)


def is_lone(case: Case, members: int) -> bool:
    """Whether a rank with so many members solves them one by one: eight lanes would take longer, and more memory."""
    return members <= MOST_LONE and len(case.domain.mesh) > SMALL_MESH


def tight_tolerance(case: Case) -> float:
    """The tolerance that a small model can afford, if it is linear or run once. Its budget then closes to rounding."""
    return 1e-9 if len(case.domain.mesh) <= SMALL_MESH else np.inf


def limits_of(case: Case, tolerance: float | None = None) -> Limits:
    """When the case's members have converged, or failed.

    Unless the case sets its own, steps go on to a finer `tolerance` where a few more iterations reach it.
    """
    (low, high), settings = case.spec.ensemble.head_range, case.spec.solver
    aim = settings.head_tolerance or tolerance or (tight_tolerance(case) if case.model.is_linear else np.inf)
    return Limits(low, high, settings.halvings, settings.head_tolerance or case.usual_tolerance, aim)


class NativeModel(GroundwaterModel):
    """Members that one `Simulator` advances in batches. It keeps factors in up to `memory` bytes."""

    def __init__(
        self,
        case: Case,
        parameters: Mapping[str, Floats],
        count: int,
        solver: Solver,
        memory: float = np.inf,
        tolerance: float | None = None,
    ) -> None:
        super().__init__(case, parameters, count)
        self.solver = solver
        self.simulator = Simulator(
            case.model, solver, self.properties, count, limits_of(case, tolerance), memory
        )
        self.failures = self.simulator.failures

    def set_parameters(self, parameters: Mapping[str, Floats]) -> None:
        super().set_parameters(parameters)
        self.simulator.properties_changed()

    def _start_heads(self) -> None:
        self.simulator.start(self.heads, self._case.steps[0].start, self.levels)

    def _advance_heads(self, steps: Sequence[Step], watch: Watcher) -> None:
        self.simulator.retried_steps = 0
        self.simulator.advance(self.heads, steps, watch, self.levels)
        self.retried_steps += self.simulator.retried_steps
