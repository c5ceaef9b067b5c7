"""`gwda run`: the assimilation, of one model or of several rivals."""

from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError
from gwda_hpc.methods.choice import stages_of
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.mixture import run_models
from gwda_hpc.runtime.run import run_stages
from gwda_hpc.runtime.session import Destination


def run(case: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
    """Condition the case's ensemble on its readings, and write the results. Collective."""

    def rival(_name: str, own: Case, out: Destination, comm: Communicator, reporter: Reporter) -> None:
        run_stages(own, stages_of(own), out, comm, reporter, mixture=case)

    if not case.spec.models:
        return run_stages(case, stages_of(case), out, comm, reporter)
    if case.spec.quality.gate:
        raise InputError("quality.gate would show each model other readings; leave it out with [[models]]")
    if case.spec.assimilation.method == "ssc" and case.spec.averaging.weights == "evidence":
        raise InputError(
            'self-calibration has no innovations to give an evidence; set averaging.weights = "likelihood"'
        )
    return run_models(case, rival, None, out, comm, reporter)
