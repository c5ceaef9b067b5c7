"""Which stages a case's method consists of."""

from collections.abc import Mapping

from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError, located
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


def require_weighable(case: Case, models: Mapping[str, Case]) -> None:
    """Refuse rival models of which one cannot be run, or which the case's method cannot weigh."""
    if case.spec.quality.gate:
        raise InputError("quality.gate would show each model other readings; leave it out with [[models]]")
    if case.spec.assimilation.method == "ssc" and case.spec.averaging.weights == "evidence":
        raise InputError(
            'self-calibration has no innovations to give an evidence; set averaging.weights = "likelihood"'
        )
    for name, own in models.items():
        with located(f"models.{name}"):
            stages_of(own)
