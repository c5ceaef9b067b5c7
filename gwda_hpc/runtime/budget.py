"""The water budgets of a run: all members' in the cycles that [budget] asks for, and member 0's in a sample."""

from collections.abc import Sequence

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.budget_zones import budget_cycles, budget_zones
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.groundwater import LEVELS
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.budget import WaterBudget, budget_terms
from gwda_hpc.flow.simulator import Watcher
from gwda_hpc.runtime.budget_output import OF_ALL, OF_FIRST
from gwda_hpc.runtime.stage import Run

MOST_BUDGETS = 40  # of member 0
MOST_NAMES = 5


class BudgetRecord:
    """Takes the budget of a cycle's last step. Only the root's history keeps it.

    For each forecast, call `begin`, let its watcher see the steps, and call `end` before any member is dropped.
    """

    def __init__(self, run: Run) -> None:
        self._run, case = run, run.case
        self._zone, self._of_all = budget_zones(case).zone, budget_cycles(case)
        zones, self._terms = int(self._zone.max()) + 1, len(budget_terms(case.model))
        self._shape = zones, self._terms + zones, 2
        self._every = -(-len(case.cycles) // MOST_BUDGETS)
        self._named = np.zeros(len(case.model.level_names), bool)  # the wells that have drawn a warning

    def begin(self, cycles: Sequence[Cycle]) -> Watcher:
        run, last = self._run, len(self._run.case.cycles) - 1
        self._due = {cycle.steps.stop - 1: cycle.index for cycle in cycles if cycle.index in self._of_all}
        self._due_of_first = {
            cycle.steps.stop - 1: cycle.index
            for cycle in cycles
            if (last - cycle.index) % self._every == 0 and 0 in run.ensemble.members[:1]
        }
        self._found = {step: np.full((len(run.members.heads), *self._shape), np.nan) for step in self._due}
        # By row. A member that has yet to take a step still has its own heads.
        self._before: dict[int, Floats] = {}
        self._levels = self._present_levels().copy()
        self._short = np.zeros(self._levels.shape, bool)
        self._kept: tuple[list[int], WaterBudget] | None = None
        return self._watch

    def _watch(self, rows: Indices, step: int, heads: Floats) -> None:
        if len(chosen := rows[: self._count(rows, step)]):
            rates = self._rates(chosen, step, heads[: len(chosen)])
            if step in self._due:
                self._found[step][chosen] = rates
            if step in self._due_of_first and chosen[0] == 0:
                shape = len(self._run.case.cycles), self._terms, 2
                self._kept_array(OF_FIRST, shape)[self._due_of_first[step]] = rates[0, :, : self._terms].sum(
                    axis=0
                )
        for row, head in zip(rows[: self._count(rows, step + 1)].tolist(), heads, strict=False):
            self._before[row] = head.copy()
        if self._levels.size:
            self._levels[rows] = self._present_levels()[rows]

    def end(self) -> None:
        """Gather the members' budgets. Collective."""
        size, self._kept = self._run.case.spec.ensemble.members, None
        for step, found in self._found.items():
            for numbers, rows in self._run.ensemble.stream_to_root(
                found.reshape(len(found), np.prod(self._shape))
            ):
                kept = self._kept_array(OF_ALL, (size, len(self._of_all), *self._shape))
                kept[numbers, self._of_all.index(self._due[step])] = rows.reshape(-1, *self._shape)
        if self._due and len(self._named):
            self._warn_of_short_wells()

    def _warn_of_short_wells(self) -> None:
        """Otherwise a plan that pumps more than a well can give would seem harmless."""
        run = self._run
        members = run.ensemble.comm.add_up(self._short.sum(axis=0, dtype=float))
        if len(new := np.flatnonzero((members > 0) & ~self._named)):
            wells = [
                f"{run.case.model.level_names[well]} in {members[well]:.0f}" for well in new[:MOST_NAMES]
            ]
            run.reporter.warn(
                f"of {run.ensemble.size} members, a limit on the level keeps a well from its rate: "
                + ", ".join(wells + ["..."] * (len(new) > MOST_NAMES))
            )
        self._named[new] = True

    def _count(self, rows: Indices, step: int) -> int:
        """How many of these members, from the first on, have their budget taken in a step."""
        return len(rows) if step in self._due else int(step in self._due_of_first and rows[0] == 0)

    def _rates(self, rows: Indices, step: int, heads: Floats) -> Floats:
        run, case = self._run, self._run.case
        if not (self._kept and self._kept[0] == rows.tolist()):
            self._kept = rows.tolist(), WaterBudget(run.members.model.flows(rows), self._zone)
        before = np.array([self._before.pop(row, run.members.heads[row]) for row in rows.tolist()])
        budget, heads = self._kept[1], np.ascontiguousarray(heads)
        flows = budget.flows.at(case.steps[step], heads, self._levels[rows])
        for name in (each.name for each in case.model.wells if step in self._due):
            own = budget.flows.coupled(name)
            assert isinstance(own, MultiAquiferWells)
            is_short = own.falls_short(case.steps[step], flows[name].outputs["rate"])
            self._short[rows, case.model.level_places[name]] |= is_short
        return budget.by_zone(case.steps[step], before, flows)

    def _present_levels(self) -> Floats:
        members = self._run.members
        return (
            members.model.state[LEVELS].values if self._run.case.model.level_names else members.heads[:, :0]
        )

    def _kept_array(self, name: str, shape: tuple[int, ...]) -> Floats:
        if name not in (other := self._run.recorder.history.other):
            other[name] = np.full(shape, np.nan)
        return other[name]
