"""The commands that show a run's results, a table's variogram, or the installation."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated
from warnings import catch_warnings

import typer

from gwda_hpc.cli.app import (
    Force,
    RunFolder,
    app,
    plain_errors,
)
from gwda_hpc.cli.console import print_labelled
from gwda_hpc.errors import InputError, InputWarning


class MapFormat(StrEnum):
    asc = "asc"
    vtk = "vtk"


class Transform(StrEnum):
    ln = "ln"
    log10 = "log10"
    none = "none"


@app.command()
def score(
    folder: RunFolder,
    as_json: Annotated[bool, typer.Option("--json", help="For programs.")] = False,
) -> None:
    """The scores of a run."""
    from gwda_hpc.cli.score_table import format_scores
    from gwda_hpc.results.scores import read_scores

    with plain_errors():
        scores = read_scores(folder)
    print(json.dumps(scores, indent=2) if as_json else format_scores(scores))


@app.command()
def report(
    folder: RunFolder,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="In place of DIR/report.html.")] = None,
) -> None:
    """One HTML page with a verdict, maps and hydrographs. The run need not have finished."""
    from gwda_hpc.report.page import write_report

    with plain_errors():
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

    with plain_errors(), catch_warnings(record=True, action="always", category=InputWarning) as caught:
        print(*(f"wrote {path}" for path in write_maps(folder, out, kind.value, cell_size, force)), sep="\n")
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)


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

    with plain_errors():
        if plot.exists() and not force:
            raise InputError(f"{plot} exists; choose another --plot, or replace it with --force")
        selection = select(points, column, layer, transform.value, nugget)
        selection.plot(plot)
    print("\n".join(selection.lines()), flush=True)
    print(
        *(f"warning: {warning}" for warning in selection.warnings), f"wrote {plot}", sep="\n", file=sys.stderr
    )


@app.command()
def doctor() -> None:
    """Check the installation. Start it as you would a run, with mpirun or srun."""
    from gwda_hpc.parallel.communicator import Communicator
    from gwda_hpc.workflows.doctor import doctor

    comm = Communicator.world()
    with plain_errors():
        lines, problems = doctor(comm)
    verdict = [("problem", problem) for problem in problems] or [("verdict", "no problems found")]
    comm.on_root(lambda: print_labelled([*lines, *verdict]))
    raise typer.Exit(int(bool(problems)))
