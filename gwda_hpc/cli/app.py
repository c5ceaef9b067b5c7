"""The application, and the options of several commands. A command imports late, so that help starts no MPI."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from gwda_hpc import __version__
from gwda_hpc.cli.console import print_error
from gwda_hpc.errors import GwdaError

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


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Split a command line into our words and PETSc's.

    Our options have two dashes. PETSc's have one, and take the next word unless that is an option.
    """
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
def plain_errors() -> Iterator[None]:
    """Turn a GwdaError raised inside into a printed message and its exit status."""
    try:
        yield
    except GwdaError as error:
        print_error(error)
        raise typer.Exit(error.exit_status) from None
