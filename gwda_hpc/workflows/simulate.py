"""`gwda simulate`: one forward run, with its water budget."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.budget_zones import budget_zones
from gwda_hpc.case.case import Case
from gwda_hpc.case.observations.readings import Cycle
from gwda_hpc.ensemble.choice import describe_solver, one_member
from gwda_hpc.ensemble.modflow.model import ModflowModel
from gwda_hpc.ensemble.native import NativeModel, tight_tolerance
from gwda_hpc.flow.boundaries.coupled import FLOW, CoupledBoundary
from gwda_hpc.flow.boundary_flows import EXCHANGE, StepFlows
from gwda_hpc.flow.budget import WaterBudget
from gwda_hpc.flow.schedule import Step
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint
from gwda_hpc.results.file import FILE_NAME, ResultsWriter
from gwda_hpc.results.outputs import remove_outputs
from gwda_hpc.runtime.budget_output import write_budget, write_budgets
from gwda_hpc.runtime.case_output import (
    grid_dimensions,
    head_attributes,
    site_attributes,
    write_setup,
)
from gwda_hpc.runtime.destination import Destination, claimed


def simulate(case: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
    """Run the case once, with uncertain parameters at the mean of their transformed prior. Collective."""
    if comm.size > 1:
        reporter.warn(f"a simulation uses one rank; the other {comm.size - 1} will wait")
    comm.on_root(lambda: _in_folder(case, out, reporter))
    reporter.say(f"wrote {out.folder / FILE_NAME}")


def _in_folder(case: Case, out: Destination, reporter: Reporter) -> None:
    with claimed(out, Communicator.alone()) as (out, claim), ExitStack() as stack:
        out.require_room()
        stack.callback((writer := ResultsWriter(out.folder)).discard)
        member = stack.enter_context(one_member(case, case.centres, tight_tolerance(case)))
        accounts = _simulate(case, member, writer, reporter)
        claim.confirm()
        remove_outputs(out.folder, {writer.path.resolve(), *case.stored_ensembles})
        writer.publish()
        checkpoint.remove_all(out.folder)
    _show_budgets(case, accounts, reporter)


def _simulate(
    case: Case, member: NativeModel | ModflowModel, writer: ResultsWriter, reporter: Reporter
) -> "_Accounts":
    mesh, grid = case.domain.mesh, grid_dimensions(case)
    description = describe_solver(case, member.solver if isinstance(member, NativeModel) else None)
    if case.domain.engine:
        reporter.say(description)
    if case.parameters:
        reporter.say(f"at the prior mean of {', '.join(each.name for each in case.parameters)}")
    member.start()
    accounts = _Accounts(case, member)

    write_setup(writer, case, times := [step.end for step in case.steps], description)
    writer.reserve("head", ("time", *grid), **head_attributes(case))
    if not case.domain.steady:
        writer.put("initial_head", grid, mesh.expand(member.heads[0]), **head_attributes(case))

    def record(_rows: Indices, index: int, heads: Floats) -> None:
        writer.fill("head", index, mesh.expand(np.where(member.is_dry(heads[0]), np.nan, heads[0])))
        accounts.close(index, heads[0])
        reporter.progress("steps", index + 1, len(case.steps))

    each_step = [
        Cycle(index, slice(index, index + 1), slice(0, 0), end, index) for index, end in enumerate(times)
    ]
    at_sites = member.advance(each_step, record).at_sites[0]
    member.require_whole("the simulation")
    if retried := member.retried_steps:
        reporter.warn(f"{retried} of the steps converged only in smaller parts")
    if isinstance(member, ModflowModel) and member.unconverged_steps:
        reporter.warn(f"{member.unconverged_steps} of the steps did not converge in MODFLOW")
    rewets = case.domain.modflow and "REWET" in case.domain.modflow.blockers.features
    if not rewets and (dry := np.count_nonzero(member.is_dry(member.heads[0]))):
        reporter.warn(
            f"{dry} cells are dry, and in the standard formulation they stay so; Newton's rewets them"
        )
    if case.sites:
        writer.put("sites/head", ("time", "site"), at_sites, **site_attributes(case))
    write_budget(writer, case, accounts.whole)
    if case.spec.budget.zones is not None:
        write_budgets(writer, case, times, accounts.rates, dimension="")
    for number, boundary in enumerate(case.model.coupled, 1):
        _write_outputs(writer, case, boundary, f"{boundary.item}_{number}", accounts.outputs[boundary.name])
    return accounts


class _Accounts:
    """The budget of each step, and the outputs of the streams and wells. A step in parts has their mean flows."""

    def __init__(self, case: Case, member: NativeModel | ModflowModel) -> None:
        self._case, self._member, zone = case, member, budget_zones(case).zone
        self.budget = WaterBudget(member.flows(np.zeros(1, int)), zone)
        zones, self._parts = int(zone.max()) + 1, list[tuple[float, Floats, StepFlows]]()
        self.rates = np.empty((len(case.steps), zones, len(self.budget.terms) + zones, 2))
        self.outputs = {each.name: defaultdict[str, list[Floats]](list) for each in case.model.coupled}
        self._before, self._levels = member.heads[0].copy(), member.levels[0].copy()
        if isinstance(member, NativeModel):
            member.simulator.watch_halves = self._add_part

    @property
    def whole(self) -> Floats:
        """The rates of the whole model, (steps, terms, 2)."""
        return self.rates[:, :, : len(self.budget.terms)].sum(axis=1)

    def _add_part(self, part: Step, before: Floats, after: Floats, levels: Floats) -> None:
        flows = self.budget.flows.at(part, after[None], levels[None])
        self._parts.append((part.length, self.budget.by_zone(part, before[None], flows)[0], flows))

    def close(self, index: int, head: Floats) -> None:
        """Enter the step of this index, which has ended with these heads."""
        if not self._parts:
            self._add_part(self._case.steps[index], self._before, head, self._levels)
        lengths, rates, flows = zip(*self._parts, strict=True)
        self.rates[index] = np.average(rates, axis=0, weights=lengths)
        for boundary in self._case.model.coupled:
            for name in flows[0][boundary.name].outputs:
                values = [each[boundary.name].outputs[name][0] for each in flows]
                is_level = name in boundary.outputs and boundary.outputs[name][1] == "{L}"
                mean = values[-1] if is_level else np.average(values, axis=0, weights=lengths)
                self.outputs[boundary.name][name].append(mean)
        self._parts.clear()
        self._before[:], self._levels[:] = head, self._member.levels[0]


def _write_outputs(
    writer: ResultsWriter,
    case: Case,
    boundary: CoupledBoundary,
    dimension: str,
    outputs: Mapping[str, list[Floats]],
) -> None:
    """Write a stream's values by reach, or the wells' by well."""
    group, count = "boundaries/" + boundary.name.replace("/", "_"), int(boundary.item_of[-1]) + 1
    writer.coordinate(dimension, np.arange(count) + 1)
    exchange = [np.bincount(boundary.item_of, each) for each in outputs[EXCHANGE]]
    meanings = boundary.outputs | (boundary.outputs_of_modflow if case.domain.engine else {})
    for name, (meaning, units) in (meanings | {EXCHANGE: ("flow into the aquifer", FLOW)}).items():
        values = exchange if name == EXCHANGE else outputs[name]
        writer.put(
            f"{group}/{name}", ("time", dimension), values, long_name=meaning, units=case.domain.spell(units)
        )


def _show_budgets(case: Case, accounts: _Accounts, reporter: Reporter) -> None:
    lengths, unit = [step.length for step in case.steps], f"{case.domain.units.length}3"
    volumes = np.tensordot(lengths, accounts.whole, axes=1)
    _show_budget(f"water budget, {unit}", dict(zip(accounts.budget.terms, volumes, strict=True)), reporter)
    # With MODFLOW's engine these would lack terms, such as the mover's.
    for boundary in () if case.domain.engine else case.model.coupled:
        inflows = {
            "aquifer" if name == EXCHANGE else name: sign
            * np.c_[lengths]
            * accounts.outputs[boundary.name][name]
            for name, sign in (boundary.budget | {EXCHANGE: -1}).items()
        }
        own = {
            name: np.array([each.clip(0).sum(), (-each).clip(0).sum()])
            for name, each in inflows.items()
            if each.any()
        }
        if own:
            _show_budget(f"budget of {boundary.name}, {unit}", own, reporter)


def _show_budget(title: str, volumes: Mapping[str, Floats], reporter: Reporter) -> None:
    width = max(map(len, [*volumes, f"{title} "]))
    reporter.say(f"{title:<{width}}{'in':>14}{'out':>14}")
    total_in, total_out = total = np.sum(list(volumes.values()), axis=0)
    for term, (inflow, outflow) in [*volumes.items(), ("total", total)]:
        reporter.say(f"{term:<{width}}{inflow:14.6g}{outflow:14.6g}")
    reporter.say(f"discrepancy: {abs(total_in - total_out) / (total_in or 1):.1e} of the inflow")
