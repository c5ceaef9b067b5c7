"""`gwda study`: a paper's scenarios, each an ordinary run in its own folder."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from gwda_hpc.examples import EXAMPLES, write_files
from gwda_hpc.examples.studies.base import Scenario, Study
from gwda_hpc.formats.reading_once import reading_once
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.results.publishing import publish
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.runtime.loading import load_on_all
from gwda_hpc.workflows.capture import capture
from gwda_hpc.workflows.forecast import forecast
from gwda_hpc.workflows.run import run
from gwda_hpc.workflows.simulate import simulate

TABLE = "table.md"


def run_study(
    study: Study,
    scenarios: Sequence[Scenario],
    overrides: Sequence[str],
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
) -> str | None:
    """Run the scenarios. The root gets the table of all that have finished in `out`, by any job. Collective."""
    for scenario in scenarios:
        settings = [
            *scenario.overrides,
            *["assimilation.safeguards=false"] * (scenario.job == "run" and not study.safeguards),
            *(overrides if scenario.job != "simulate" else ()),
            *scenario.changes,
        ]
        own = replace(out, folder=out.folder / scenario.name)
        reporter.say(
            f"{scenario.name}: example {scenario.example}" + "".join(f" --set {s}" for s in settings)
        )
        if scenario.job == "simulate" and out.resume and comm.from_root((own.folder / FILE_NAME).exists):
            continue
        source = out.folder / scenario.after if scenario.after else None
        with reading_once():
            case = load_on_all(comm.from_root(partial(_write, scenario, out)), settings, comm, reporter)
            if scenario.job == "simulate":
                simulate(case, own, comm, reporter)
            elif scenario.job == "run":
                run(case, own, comm, reporter)
            else:
                (forecast if scenario.job == "forecast" else capture)(case, source, own, comm, reporter)
    return comm.on_root(partial(_tabulate, study, out.folder))


def _write(scenario: Scenario, out: Destination) -> Path:
    files = EXAMPLES[scenario.example].make() | (
        scenario.more_files(out.folder) if scenario.more_files else {}
    )
    return write_files(files, out.folder / scenario.name, out.force)


def _tabulate(study: Study, folder: Path) -> str:
    def finished() -> dict[str, Path]:
        folders = {scenario.name: folder / scenario.name for scenario in study.scenarios}
        return {name: each for name, each in folders.items() if (each / FILE_NAME).exists()}

    # Other tasks of a job array may finish meanwhile, and write their table before we write ours.
    shown, table = None, ""
    while shown != (now := finished()):
        shown, table = now, study.table(now)
        publish(folder / TABLE, f"{table}\n".encode(), shared=True)
        if study.picture:
            publish(folder / "picture.png", study.picture(now), shared=True)
    return table
