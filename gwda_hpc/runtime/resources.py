"""The solver that a case gets, and the memory that its run needs."""

from dataclasses import dataclass
from typing import Self

from gwda_hpc.assimilation.normal_scores import KNOTS
from gwda_hpc.case.budget_zones import budget_cycles, budget_zones
from gwda_hpc.case.case import Case
from gwda_hpc.case.domain import MESH_BYTES_PER_CELL
from gwda_hpc.case.priors.stored import StoredPrior
from gwda_hpc.ensemble.modflow.memory import carried_bytes, children_bytes
from gwda_hpc.ensemble.native import solver_of
from gwda_hpc.errors import InputError
from gwda_hpc.flow.simulator import Simulator, steps_at_once
from gwda_hpc.flow.solvers.base import Solver
from gwda_hpc.flow.stress import Stress
from gwda_hpc.parallel.machine import node_memory

PROCESS_BYTES = 150e6  # Python, its libraries, and the blocks that exchanges and output move
# Without factors, a batch is loaded again in a small part of the time of a step. That shows only for small members.
ITERATIVE_BYTES = 200e6
MOST_CYCLES = 24
ROUND = 5e8  # cells times steps on one rank: some ten seconds of a linear model, after which a run can stop


def cycles_at_once(case: Case, ranks: int) -> int:
    """How many cycles make one round of a stage that no analysis interrupts."""
    if case.time_varying:
        return 1
    members, steps = -(-case.spec.ensemble.members // ranks), len(case.steps) / len(case.cycles)
    work = len(case.domain.mesh) * members * steps * (1 if case.model.is_linear else 4)
    return min(max(int(ROUND / work), 1), MOST_CYCLES, len(case.cycles))


@dataclass(frozen=True)
class Resources:
    """A run's solver and memory. All sizes are bytes on the busiest rank."""

    solver: Solver | None  # MODFLOW's engine has none
    available: float
    ensemble: float
    overhead: float
    factor_budget: float
    factors: float
    keeps_all_factors: bool
    children: float = 0.0  # MODFLOW's processes

    @classmethod
    def plan(cls, case: Case, ranks: int, ranks_on_node: int, keeps_moments: bool = False) -> Self:
        """Choose the solver and estimate the memory. A model of a mixture keeps the moments of every cycle."""
        mesh, settings = case.domain.mesh, case.spec.solver
        ranks_per_member = case.spec.parallel.ranks_per_member
        if ranks % ranks_per_member:
            raise InputError(
                f"parallel.ranks_per_member is {ranks_per_member}, so the ranks must be a multiple of that, not {ranks}"
            )
        if ranks_per_member > 1 and case.traces:
            raise InputError("an ensemble of forcings needs parallel.ranks_per_member = 1")
        if ranks_per_member > 1 and case.model.wirings:
            raise InputError(
                "routed streams, wells with a level of their own and ghost nodes need parallel.ranks_per_member = 1"
            )
        solver = None if case.domain.engine else solver_of(case)
        members = -(-case.spec.ensemble.members // ranks)
        values = len(mesh) + sum(parameter.layout.size for parameter in case.parameters)
        ensemble = 8.0 * members * values
        method = case.spec.assimilation
        if method.normal_score:
            ensemble += 8.0 * min(KNOTS, case.spec.ensemble.members) * (values - len(mesh)) / ranks
        # The truth, and the sums for the errors of the cycles in one round.
        true_heads = (
            8.0 * len(mesh) * (len(case.cycles) + 2 * cycles_at_once(case, ranks)) if case.spec.twin else 0
        )
        # Every rank holds a few arrays of all members by one cycle's readings.
        analysis = (
            48.0 * case.spec.ensemble.members * max(len(case.readings.site[c.readings]) for c in case.cycles)
        )
        if method.is_smoother:
            analysis = 48.0 * case.spec.ensemble.members * len(case.readings)
        elif solver and method.method == "ssc":
            ensemble *= 2
            analysis = 8.0 * solver.width * len(mesh) * (len(case.steps) + method.ssc.master_blocks)
        zones = len(budget_zones(case).numbers) or 1
        of_budgets = 6 * len(budget_cycles(case)) * (zones + 1) * (len(case.model.terms) + 1 + zones)
        # The root keeps these for all members.
        analysis += (
            8.0
            * case.spec.ensemble.members
            * (of_budgets + 3 * case.is_compared * len(case.cycles) * len(case.sites))
        )
        if keeps_moments:
            analysis += 16.0 * len(case.cycles) * (values - len(mesh))
        overhead = PROCESS_BYTES + MESH_BYTES_PER_CELL * len(mesh) + true_heads + analysis
        available = node_memory() / ranks_on_node
        if not solver:
            ensemble += members * carried_bytes(case)
            return cls(None, available, ensemble, overhead, 0.0, 0.0, True, children_bytes(case))

        stresses = Stress.bytes_needed(case.model) * min(steps_at_once(case.model), len(case.steps))
        overhead += stresses + solver.shared_bytes / ranks_per_member
        budget = 1e9 * settings.memory_gb if settings.memory_gb else (available - ensemble - overhead) / 2
        if not (solver.direct or settings.memory_gb):
            budget = min(budget, ITERATIVE_BYTES)
        if not (reuses := _reuses_factors(case)):
            budget = 0.0
        kept = Simulator.kept(solver, members, budget)
        factors = kept * solver.batch_bytes
        return cls(
            solver,
            available,
            ensemble,
            overhead,
            budget,
            factors,
            kept * solver.width >= members or not (reuses and solver.direct),
        )

    @property
    def total(self) -> float:
        return self.ensemble + self.factors + self.overhead + self.children

    def describe(self) -> str:
        kept = "" if self.keeps_all_factors else "; not all factors fit, so the rest are redone each cycle"
        solving = (
            f"factors {_size(self.factors)}" if self.solver else f"MODFLOW's processes {_size(self.children)}"
        )
        parts = f"ensemble {_size(self.ensemble)}, {solving}"
        return f"{_size(self.total)} a rank ({parts}) of {_size(self.available)}{kept}"

    def require_fit(self) -> None:
        """Refuse a run that needs more memory than there is."""
        if self.total > self.available:
            raise InputError(f"the run needs {self.describe()}; use more nodes, or fewer members")


def require_runnable(case: Case, ranks: int, ranks_on_node: int, keeps_moments: bool = False) -> None:
    """Make the refusals that a run makes as it starts, for one that will start only after other work."""
    Resources.plan(case, ranks, ranks_on_node, keeps_moments).require_fit()
    for parameter in case.parameters:
        if isinstance(parameter.prior, StoredPrior) and not parameter.start:
            parameter.prior.centre()  # reads all its members, and so checks them


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"


def _reuses_factors(case: Case) -> bool:
    """Whether a batch often finds its matrix as it left it. If not, one set of factors stays in cache for all."""
    settings, free = case.spec.assimilation, [each for each in case.parameters if each.damping]
    if settings.is_calibration or case.time_varying:
        return False
    if (
        settings.is_filter
        and 2 * case.analyses > len(case.cycles)
        and any(each.update_every == 1 for each in free)
    ):
        return False
    firsts = [cycle.steps.start for cycle in case.cycles[1:]]
    return not case.model.is_linear or any(
        case.steps[first].length == case.steps[first - 1].length for first in firsts
    )
