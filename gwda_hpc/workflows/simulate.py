"""`gwda simulate`: one forward run, with its water budget."""

from contextlib import ExitStack

import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.ensemble.native import NativeModel, solver_of, tight_tolerance
from gwda_hpc.flow.budget import WaterBudget
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint
from gwda_hpc.results.file import FILE_NAME, ResultsWriter
from gwda_hpc.results.outputs import remove_outputs
from gwda_hpc.runtime.case_output import (
    grid_dimensions,
    head_attributes,
    site_attributes,
    write_budget,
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
        budget, rates = _simulate(case, writer, reporter)
        claim.confirm()
        remove_outputs(out.folder, {writer.path.resolve(), *case.stored_ensembles})
        writer.publish()
        checkpoint.remove_all(out.folder)
    _show_budget(case, budget, rates, reporter)


def _simulate(case: Case, writer: ResultsWriter, reporter: Reporter) -> tuple[WaterBudget, Floats]:
    """Returns the budget, and its rates in each step."""
    mesh, grid = case.domain.mesh, grid_dimensions(case)
    solver = solver_of(case, single=True)
    centres = case.centres
    if centres:
        reporter.say(f"at the prior mean of {', '.join(centres)}")
    member = NativeModel(case, centres, 1, solver, tolerance=tight_tolerance(case))
    member.start()
    budget = WaterBudget(case.model, member.properties(np.zeros(1, int)))

    write_setup(writer, case, [step.end for step in case.steps], solver.description)
    writer.reserve("head", ("time", *grid), **head_attributes(case))
    if not case.domain.steady:
        writer.put("initial_head", grid, mesh.expand(member.heads[0]), **head_attributes(case))
    rates = np.empty((len(case.steps), len(budget.terms), 2))
    sampled, initial = np.empty((1, len(case.steps), len(case.sites))), case.sites.sample(member.heads)
    halves: list[Floats] = []
    member.simulator.watch_halves = lambda part, *heads: halves.append(
        part.length * budget.rates(part, *heads)
    )
    before = member.heads[0].copy()

    def record(_rows: Indices, index: int, heads: Floats) -> None:
        step, head = case.steps[index], heads[0]
        writer.fill("head", index, mesh.expand(np.where(case.model.is_dry(head), np.nan, head)))
        rates[index] = np.sum(halves, axis=0) / step.length if halves else budget.rates(step, before, head)
        halves.clear()
        before[:], sampled[0, index] = head, case.sites.sample(heads)[0]
        reporter.progress("steps", index + 1, len(case.steps))

    member.advance(case.cycles, record)
    member.require_whole("the simulation")
    if retried := member.retried_steps:
        reporter.warn(f"{retried} of the steps converged only in smaller parts")
    if dry := np.count_nonzero(case.model.is_dry(member.heads[0])):
        reporter.warn(
            f"{dry} cells are dry, and in the standard formulation they stay so; Newton's rewets them"
        )
    if case.sites:
        writer.put(
            "sites/head", ("time", "site"), case.sites.values(sampled, initial)[0], **site_attributes(case)
        )
    write_budget(writer, case, rates)
    return budget, rates


def _show_budget(case: Case, budget: WaterBudget, rates: Floats, reporter: Reporter) -> None:
    units = case.domain.units
    volumes = np.tensordot([step.length for step in case.steps], rates, axes=1)
    width = max(map(len, [*budget.terms, "water budget, m3 "]))
    reporter.say(f"{f'water budget, {units.length}3':<{width}}{'in':>14}{'out':>14}")
    total_in, total_out = volumes.sum(axis=0)
    for term, (inflow, outflow) in zip(
        [*budget.terms, "total"], [*volumes, (total_in, total_out)], strict=True
    ):
        reporter.say(f"{term:<{width}}{inflow:14.6g}{outflow:14.6g}")
    reporter.say(f"discrepancy: {abs(total_in - total_out) / (total_in or 1):.1e} of the inflow")
