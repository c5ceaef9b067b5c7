"""Which stages a case's method consists of."""

from gwda_hpc.case.case import Case
from gwda_hpc.methods.filter import Filter
from gwda_hpc.methods.open_loop import FinalRun, OpenLoop
from gwda_hpc.methods.self_calibration import SelfCalibration, require_calibratable
from gwda_hpc.methods.smoother import Smoother
from gwda_hpc.runtime.stage import Stage

# The methods that change only the parameters. A final run then gives their heads.
CALIBRATIONS: dict[str, type[Stage]] = {"esmda": Smoother, "ssc": SelfCalibration}


def stages_of(case: Case) -> list[type[Stage]]:
    """The stages of `gwda run`, in order. Refuses a case that its method cannot take."""
    case.require_ensemble()
    settings = case.spec.assimilation
    if settings.method == "none":
        return [OpenLoop]
    if settings.method == "ssc":
        require_calibratable(case)
    own: list[type[Stage]] = [Filter] if settings.is_filter else [CALIBRATIONS[settings.method], FinalRun]
    return [OpenLoop, *own] if settings.open_loop else own
