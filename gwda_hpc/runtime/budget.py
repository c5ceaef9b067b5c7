"""The water budget of a run: that of member 0, in a sample of the cycles."""

from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.flow.budget import WaterBudget
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.runtime.stage import Run

MOST_BUDGETS = 40


def budget_watcher(run: Run, cycles: Sequence[Cycle]) -> Watcher | None:
    """A watcher for the forecast of `cycles`, which records the budget of their last steps. None if none is due.

    Only the root holds member 0, so only its history has the budget.
    """
    case, total = run.case, len(run.case.cycles)
    every = -(-total // MOST_BUDGETS)
    due = {cycle.steps.stop - 1: cycle for cycle in cycles if (total - 1 - cycle.index) % every == 0}
    if not (due and 0 in run.ensemble.members[:1]):
        return None
    before = run.members.heads[0].copy()

    def watch(rows: Indices, step: int, heads: Floats) -> None:
        if rows[0] == 0 and step in due:
            budget = WaterBudget(case.model, run.members.properties(0))
            rates = run.recorder.history.other.setdefault(
                "budget", np.full((total, len(budget.terms), 2), np.nan)
            )
            rates[due[step].index] = budget.rates(case.steps[step], before, heads[0])
        if rows[0] == 0 and step + 1 in due:
            before[:] = heads[0]

    return watch
