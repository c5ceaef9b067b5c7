"""The subcommands. Each imports what it needs when called, so that help is instant and starts no MPI."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gwda_hpc import __version__
from gwda_hpc.cli.console import print_error, print_labelled
from gwda_hpc.errors import GwdaError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CasePath = Annotated[Path, typer.Argument(metavar="CASE", help="The case file, or MODFLOW 6's mfsim.nam.")]
Source = Annotated[
    Path | None,
    typer.Option("--from", metavar="DIR", help="The run whose posterior to take. Without it, the prior."),
]
RunFolder = Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for results.nc.")]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint, if there is one.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in ensemble.members=64. Repeatable."),
]
PETSC_HELP = "PETSc's options, such as -ksp_type cg or -log_view, may follow the case."


class MapFormat(StrEnum):
    asc = "asc"
    vtk = "vtk"


class Transform(StrEnum):
    ln = "ln"
    log10 = "log10"
    none = "none"


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Ours have two dashes. PETSc's have one, and take the next word unless that is an option."""
    ours: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for word in words:
        is_petsc = bool(re.fullmatch(r"-[A-Za-z]\w+", word))
        (theirs if is_petsc or (takes_value and not word.startswith("--")) else ours).append(word)
        takes_value = is_petsc
    return ours, theirs


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"gwda_hpc {__version__}")
        raise typer.Exit


@app.callback()
def gwda(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Ensemble data assimilation for groundwater.

    Exit status: 0 done, 1 failed run, 2 bad input, 75 stopped and resumable.
    """
    if context.obj and context.invoked_subcommand in (
        "example",
        "doctor",
        "score",
        "report",
        "maps",
        "variogram",
    ):
        context.fail(f"No such option: {context.obj[0]}")


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except GwdaError as error:
        print_error(error)
        raise typer.Exit(error.exit_status) from None


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME")] = None,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR]")] = None,
    force: Force = False,
) -> None:
    """List the examples, or write one out as DIR/case.toml with its data."""
    from gwda_hpc.examples import EXAMPLES, write_example

    with _plain_errors():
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
def check(
    context: typer.Context,
    case: CasePath,
    overrides: Overrides = None,
    ranks: Annotated[int | None, typer.Option(min=1, help="Estimate the memory for so many ranks.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For the picture, in place of CASE.setup.png.")
    ] = None,
    picture: Annotated[bool, typer.Option("--picture/--no-picture", help="Draw the set-up.")] = True,
) -> None:
    """Validate a case; show and draw what was read, and the memory that a run will need."""
    from gwda_hpc.cli.job import job
    from gwda_hpc.workflows.check import check, draw
    from gwda_hpc.workflows.loading import load_on_all

    if plot and not picture:
        context.fail("give --plot or --no-picture, not both")
    with job(context.obj, solves=False) as (team, reporter):
        loaded = load_on_all(case, overrides or [], team, reporter)
        if lines := team.on_root(lambda: check(loaded, ranks or team.size)):
            print_labelled(lines)
        if picture:
            team.on_root(lambda: draw(loaded, plot, reporter))


@app.command(epilog=PETSC_HELP)
def simulate(
    context: typer.Context, case: CasePath, out: Out, overrides: Overrides = None, force: Force = False
) -> None:
    """One forward run, with its water budget."""
    from gwda_hpc.cli.job import job
    from gwda_hpc.workflows.jobs import simulate
    from gwda_hpc.workflows.loading import load_on_all
    from gwda_hpc.workflows.session import Destination

    with job(context.obj) as (team, reporter):
        simulate(load_on_all(case, overrides or [], team, reporter), Destination(out, force), team, reporter)


@app.command(epilog=PETSC_HELP)
def run(
    context: typer.Context,
    case: CasePath,
    out: Out,
    overrides: Overrides = None,
    force: Force = False,
    resume: Resume = False,
) -> None:
    """The assimilation. Start it with mpirun or srun to spread the members over ranks."""
    from gwda_hpc.cli.job import job
    from gwda_hpc.cli.score_table import format_scores
    from gwda_hpc.results.scores import read_scores
    from gwda_hpc.workflows.jobs import run
    from gwda_hpc.workflows.loading import load_on_all
    from gwda_hpc.workflows.session import Destination

    with job(context.obj) as (team, reporter):
        run(
            load_on_all(case, overrides or [], team, reporter),
            Destination(out, force, resume),
            team,
            reporter,
        )
        if team.is_root:
            print(format_scores(read_scores(out)), flush=True)


@app.command(epilog=PETSC_HELP)
def forecast(
    context: typer.Context,
    case: CasePath,
    out: Out,
    source: Source = None,
    overrides: Overrides = None,
    force: Force = False,
    resume: Resume = False,
) -> None:
    """Run a posterior ensemble under the case's forcing: quantiles, and the chance of crossing thresholds."""
    _predict("forecast", context, case, out, source, overrides, force, resume)


@app.command(epilog=PETSC_HELP)
def capture(
    context: typer.Context,
    case: CasePath,
    out: Out,
    source: Source = None,
    overrides: Overrides = None,
    force: Force = False,
    resume: Resume = False,
) -> None:
    """Each well's capture probability and travel-time zones, in a steady flow."""
    _predict("capture", context, case, out, source, overrides, force, resume)


@app.command(epilog=PETSC_HELP)
def cycle(
    context: typer.Context,
    case: CasePath,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds the ensemble between nights, and the forecast.")
    ],
    until: Annotated[str | None, typer.Option(metavar="DATE", help="In place of now.")] = None,
    replay: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="Replay the readings from then on.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Daily operation: take the stored ensemble up to now, and issue a forecast."""
    from gwda_hpc.cli.job import job
    from gwda_hpc.workflows.cycle import cycle

    with job(context.obj) as (team, reporter):
        cycle(case, overrides or [], out, until, replay, team, reporter)


def _predict(
    kind: str,
    context: typer.Context,
    case: Path,
    out: Path,
    source: Path | None,
    overrides: list[str] | None,
    force: bool,
    resume: bool,
) -> None:
    from gwda_hpc.cli.job import job
    from gwda_hpc.workflows import jobs
    from gwda_hpc.workflows.loading import load_on_all
    from gwda_hpc.workflows.session import Destination

    with job(context.obj) as (team, reporter):
        loaded = load_on_all(case, overrides or [], team, reporter)
        getattr(jobs, kind)(loaded, source, Destination(out, force, resume), team, reporter)


@app.command()
def variogram(
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="A table with x, y and a value.")],
    column: Annotated[str | None, typer.Option(help="The heading of the values.")] = None,
    layer: Annotated[
        str | None, typer.Option(help="Take only the rows with this in the column 'layer'.")
    ] = None,
    transform: Annotated[Transform, typer.Option(help="What is fitted.")] = Transform.ln,
    nugget: Annotated[bool, typer.Option("--nugget", help="Fit a nugget too.")] = False,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="Where the picture goes, as PNG.")] = Path(
        "variogram.png"
    ),
    force: Force = False,
) -> None:
    """Fit and rank covariance models, and print the lines for the case file."""
    from gwda_hpc.workflows.variogram import select

    with _plain_errors():
        if plot.exists() and not force:
            raise InputError(f"{plot} exists; choose another --plot, or replace it with --force")
        selection = select(points, column, layer, transform.value, nugget)
        selection.plot(plot)
    print("\n".join(selection.lines()), flush=True)
    print(
        *(f"warning: {warning}" for warning in selection.warnings), f"wrote {plot}", sep="\n", file=sys.stderr
    )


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

    with _plain_errors():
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
    from gwda_hpc.workflows.session import Destination
    from gwda_hpc.workflows.study import run_study

    with job(context.obj) as (team, reporter):
        destination = Destination(out, force, resume)
        if table := run_study(found, chosen, overrides or [], destination, team, reporter):
            print(table, flush=True)


@app.command(epilog=PETSC_HELP)
def export(
    context: typer.Context,
    case: CasePath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets a folder for each simulation.")],
    source: Source = None,
    members: Annotated[
        list[int] | None, typer.Option("--member", min=0, help="In place of the mean; from 0. Repeatable.")
    ] = None,
    overrides: Overrides = None,
    force: Force = False,
) -> None:
    """Write the mean, or chosen members, as MODFLOW 6 simulations."""
    from gwda_hpc.cli.job import job
    from gwda_hpc.workflows.export import export
    from gwda_hpc.workflows.loading import load_on_all

    with job(context.obj) as (team, reporter):
        loaded = load_on_all(case, overrides or [], team, reporter)
        team.on_root(lambda: export(loaded, source, members or [], out, force, reporter))


@app.command()
def doctor() -> None:
    """Check the installation. Start it as you would a run, with mpirun or srun."""
    from gwda_hpc.parallel.team import Team
    from gwda_hpc.workflows.doctor import doctor

    team = Team.world()
    with _plain_errors():
        lines, problems = doctor(team)
    verdict = [("problem", problem) for problem in problems] or [("verdict", "no problems found")]
    team.on_root(lambda: print_labelled([*lines, *verdict]))
    raise typer.Exit(int(bool(problems)))


@app.command()
def score(
    folder: RunFolder,
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """The scores of a run."""
    from gwda_hpc.cli.score_table import format_scores
    from gwda_hpc.results.scores import read_scores

    with _plain_errors():
        scores = read_scores(folder)
    print(json.dumps(scores, indent=2) if as_json else format_scores(scores))


@app.command()
def report(
    folder: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of DIR/report.html.")] = None,
) -> None:
    """One HTML page with a verdict, maps and hydrographs. The run need not have finished."""
    from gwda_hpc.report.page import write_report

    with _plain_errors():
        if out and out.suffix.lower() not in (".html", ".htm"):
            raise InputError("--out names the page, and ends in .html")
        print(f"wrote {write_report(folder, out)}")


@app.command()
def maps(
    folder: RunFolder,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files go.")],
    kind: Annotated[MapFormat, typer.Option("--format", help="ESRI ASCII, or VTK.")] = MapFormat.asc,
    cell_size: Annotated[float | None, typer.Option(help="Of the rasters, in place of the grid's.")] = None,
    force: Force = False,
) -> None:
    """Write a run's maps for a GIS or for ParaView."""
    from gwda_hpc.report.map_files import write_maps

    with _plain_errors():
        print(*(f"wrote {path}" for path in write_maps(folder, out, kind.value, cell_size, force)), sep="\n")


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
    overrides: Overrides = None,
) -> None:
    """Measure a case on several numbers of ranks, project it to thousands, and advise a layout."""
    from gwda_hpc.scaling.cost import Network
    from gwda_hpc.scaling.series import Series, numbers
    from gwda_hpc.scaling.tables import conclude

    with _plain_errors():
        series = Series(
            case, overrides or [], context.obj, out, numbers(ranks), numbers(ranks_per_member), weak
        )
        measured = series.measure(
            launcher, submit, lambda message: print(message, file=sys.stderr, flush=True)
        )
        print("\n".join(conclude(measured, Network(1e-6 * latency, 1e9 * bandwidth), out)))
