"""Runs one stage without updates on the members of a finished run, for forecasts and capture zones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gwda_hpc.case.case import Case
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.errors import InputError
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.averaging import MODELS
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.runtime.mixture import as_one_model, run_models
from gwda_hpc.runtime.run import run_stages
from gwda_hpc.runtime.session import Destination
from gwda_hpc.runtime.stage import Stage


def predict(
    case: Case,
    source: Path | None,
    stage: type[Stage],
    prepare: Callable[[Case], Case],
    out: Destination,
    comm: Communicator,
    reporter: Reporter,
) -> None:
    """Run `stage` on the members in `source`, or on the prior. `prepare` sees each model's case first. Collective."""

    def one(name: str, own: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
        own = as_one_model(comm.together(partial(prepare, own)))
        started = comm.together(
            lambda: _from_posterior(own, source and (source / MODELS / name if name else source), reporter)
        )
        run_stages(started, [stage], out, comm, reporter, mixture=case if name else None)

    if source and source.resolve() in (out.folder.resolve(), (out.folder / FILE_NAME).resolve()):
        raise InputError("--out is the run that --from names, and would replace it; choose another")
    if case.spec.models:
        run_models(case, one, source, out, comm, reporter)
    else:
        one("", case, out, comm, reporter)


def _from_posterior(case: Case, source: Path | None, reporter: Reporter) -> Case:
    """The case, with the members of the run in `source` in place of its prior. Nothing is assimilated."""
    settings = case.spec.assimilation.model_copy(update={"method": "none"})
    case = replace(case, spec=case.spec.model_copy(update={"assimilation": settings}))
    case = replace(case, readings=replace(case.readings, assimilated=np.zeros(len(case.readings), bool)))
    if not source:
        if case.spec.forecast.heads == "final":
            raise InputError('forecast.heads = "final" needs --from, the run whose heads to take')
        return case

    posterior, start = Posterior(source, case), case.domain.clock.show(case.steps[0].start)
    wanted = case.spec.forecast.heads
    follows = wanted == "final" or (wanted == "auto" and posterior.end == start and not case.domain.steady)
    if follows and case.spec.twin:
        raise InputError(
            'a twin\'s truth begins at aquifer.initial_head; set forecast.heads = "initial", or remove [twin]'
        )
    if wanted == "auto" and not follows and not case.domain.steady:
        reporter.warn(
            f"the run ended at {posterior.end}, and this case starts at {start}, so the heads begin at "
            'aquifer.initial_head; set forecast.heads = "initial" or "final" to choose'
        )
    return posterior.continued(case, follows)
