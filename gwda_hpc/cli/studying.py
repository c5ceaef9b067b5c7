"""The commands for examples and studies."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gwda_hpc.cli.app import (
    PETSC_HELP,
    CasePath,
    Force,
    Overrides,
    Resume,
    app,
    plain_errors,
)
from gwda_hpc.cli.console import print_labelled
from gwda_hpc.errors import InputError


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR]")] = None,
    force: Force = False,
) -> None:
    """List the examples, or write one out as DIR/case.toml with its data."""
    from gwda_hpc.examples import EXAMPLES, write_example

    with plain_errors():
        if name is None:
            print_labelled([(name, example.summary) for name, example in EXAMPLES.items()])
        elif folder is None:
            raise InputError(f"say where to write it: gwda example {name} DIR")
        else:
            case = write_example(name, folder, force)
            verb = "simulate" if name == "inclusion" else "run"
            then = f"python {case}" if case.suffix == ".py" else f"gwda {verb} {case} --out {folder / 'out'}"
            print(f"wrote {case}; next: {then}")


@app.command(epilog=PETSC_HELP)
def study(
    context: typer.Context,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Without it, list the studies.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Gets a folder for each scenario.")] = None,
    scenarios: Annotated[
        list[str] | None, typer.Option("--scenario", metavar="NAME", help="Run only this one. Repeatable.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="A small version, of about a minute.")] = False,
    listing: Annotated[
        bool, typer.Option("--list", help="Name the scenarios that can start on their own, and run nothing.")
    ] = False,
    overrides: Overrides = None,
    force: Force = False,
    resume: Resume = False,
) -> None:
    """A paper's scenarios, and its table beside ours."""
    from gwda_hpc.examples.studies import STUDIES, find_study

    with plain_errors():
        if name is None:
            print_labelled([(name, study.summary) for name, study in STUDIES.items()])
            return
        found = find_study(name)
        chosen = found.choose(scenarios or [], quick)
        if listing:
            print("\n".join(scenario.name for scenario in chosen if not scenario.after))
            return
        if out is None:
            raise InputError(f"say where its results go: gwda study {name} --out DIR")

    from gwda_hpc.cli.job import job
    from gwda_hpc.runtime.destination import Destination
    from gwda_hpc.workflows.study import run_study

    with job(context.obj) as (comm, reporter):
        destination = Destination(out, force, resume)
        if table := run_study(found, chosen, overrides or [], destination, comm, reporter):
            print(table, flush=True)


@app.command(epilog=PETSC_HELP)
def scaling(
    context: typer.Context,
    case: CasePath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Gets a folder for each run, tables and a picture.")
    ],
    ranks: Annotated[str, typer.Option(metavar="N,N,...", help="The sizes to run.")] = "1,2",
    ranks_per_member: Annotated[
        str, typer.Option(metavar="N,N,...", help="Each goes with the sizes that it divides.")
    ] = "1",
    weak: Annotated[
        bool, typer.Option("--weak", help="Also a series whose members grow with the ranks.")
    ] = False,
    launcher: Annotated[
        str | None, typer.Option(metavar="COMMAND", help="In place of 'mpirun -n {ranks}'.")
    ] = None,
    submit: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Of jobs/submit: queue the runs. Call again to collect."),
    ] = None,
    latency: Annotated[
        float, typer.Option(min=0, help="Of a message, in microseconds, for the projection.")
    ] = 2.0,
    bandwidth: Annotated[
        float, typer.Option(min=1e-3, help="For each rank, in GB/s, for the projection.")
    ] = 1.0,
    disk: Annotated[
        float,
        typer.Option(
            min=1e-3, help="What the file system takes from all ranks, in GB/s, for the projection."
        ),
    ] = 5.0,
    members: Annotated[
        int | None, typer.Option(min=2, help="Project to so many members, in place of the case's.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Measure a case on several numbers of ranks, project it to thousands, and advise a layout."""
    from gwda_hpc.scaling.cost import Network
    from gwda_hpc.scaling.series import Series, numbers
    from gwda_hpc.scaling.tables import conclude

    with plain_errors():
        series = Series(
            case, overrides or [], context.obj, out, numbers(ranks), numbers(ranks_per_member), weak
        )
        measured = series.measure(
            launcher, submit, lambda message: print(message, file=sys.stderr, flush=True)
        )
        print(
            "\n".join(conclude(measured, Network(1e-6 * latency, 1e9 * bandwidth, 1e9 * disk), out, members))
        )
