"""`gwda run`: the assimilation, of one model or of several rivals."""

from functools import partial

from gwda_hpc.case.case import Case
from gwda_hpc.case.rivals import rival_models
from gwda_hpc.methods.choice import require_weighable, stages_of
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.destination import Destination
from gwda_hpc.runtime.mixture import Mixture
from gwda_hpc.runtime.run import run_stages


def run(case: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
    """Condition the case's ensemble on its readings, and write the results. Collective."""
    if not case.spec.models:
        return run_stages(case, stages_of(case), out, comm, reporter)
    models = comm.shared(partial(rival_models, case), case.bulk)
    require_weighable(case, models)
    for name, own in models.items():
        for warning in (each for each in own.warnings if each not in case.warnings):
            reporter.warn(f"{name}: {warning}")
    (mixture := Mixture(case, models)).require_runnable(comm)
    return mixture.run(stages_of, out, comm, reporter)
