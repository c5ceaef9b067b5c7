"""Warnings about settings that are valid alone, but that another one overrules."""

from gwda_hpc.case import schema
from gwda_hpc.errors import warn
from gwda_hpc.flow.model import FlowModel, SteadyStart

OF_FILTERS = ("states", "head_damping", "head_update_every")
OF_ANALYSES = ("normal_score", "localization", "inflation", "relaxation")


def warn_of_idle_settings(spec: schema.CaseFile, model: FlowModel, steady: bool, analyses: int) -> None:
    """Warn of each setting that has no effect in this case."""
    settings = spec.assimilation
    idle = {
        "none": (),  # a case is often run as it stands, without its assimilation
        "esmda": (*OF_FILTERS, "ssc"),
        "ssc": (*OF_FILTERS, *OF_ANALYSES),
    }.get(settings.method, ("iterations", "ssc"))
    keys = [f"assimilation.{key}" for key in settings.given(*idle)]
    if settings.is_calibration:
        for name, parameter in spec.parameters.items():
            keys += [
                f"parameters.{name}.{key}"
                for key in parameter.given("damping", "update_every", "first_updates")
                if parameter.damping
            ]
        keys += ["quality.gate"] * bool(spec.quality.gate)
    for key in keys:
        warn(f'{key} has no effect with method = "{settings.method}"')
    if settings.states != "update":
        for key in settings.given("head_damping", "head_update_every"):
            warn(f'assimilation.{key} has no effect with states = "{settings.states}"')
    if settings.method == "none" and not settings.open_loop:
        warn('assimilation.open_loop = false has no effect: method = "none" is the open loop')
    if spec.parallel.exchange == "reduce" and (settings.given(*OF_ANALYSES) or settings.is_smoother):
        warn('parallel.exchange = "reduce" serves only the plain analysis; this one transposes')
    if spec.twin and (checks := spec.quality.given("missing", "range", "stuck", "spike")):
        warn(f"quality.{checks[0]} has no effect on a twin's readings")
    if spec.given("averaging") and not spec.models:
        warn("[averaging] has no effect without [[models]]")
    if steady and model.is_linear and spec.aquifer.initial_head is not None:
        warn("aquifer.initial_head has no effect in a steady case")
    if spec.twin and spec.twin.known_initial_head and not isinstance(model.initial_head, SteadyStart):
        warn('twin.known_initial_head has no effect unless aquifer.initial_head = "steady"')
    for name, parameter in spec.parameters.items():
        if (
            settings.is_filter
            and not (spec.time and spec.time.persist_after)
            and 0 < analyses < parameter.update_every
        ):
            warn(
                f"parameters.{name} is never updated: update_every is {parameter.update_every}, "
                f"but there are {analyses} analyses"
            )
