"""Finds the settings that a case's method, or its schedule of updates, leaves without effect."""

from collections.abc import Iterator

from gwda_hpc.case import schema

OF_FILTERS = ("states", "head_damping", "head_update_every")
OF_ANALYSES = ("normal_score", "localization", "inflation", "relaxation")
OF_SCHEDULES = ("update_every", "first_updates", "then_every")


def idle_in_assimilation(spec: schema.CaseFile, analyses: int) -> Iterator[str]:
    """A warning for each such setting. `analyses` is the number of cycles with readings to assimilate."""
    settings = spec.assimilation
    if settings.method == "none":  # a case is often run as it stands, without its assimilation
        if not settings.open_loop:
            yield 'assimilation.open_loop = false has no effect: method = "none" is the open loop'
        return
    yield from (f'{key} has no effect with method = "{settings.method}"' for key in _unread_by_method(spec))
    yield from _without_a_subject(spec)
    if settings.is_filter:
        for name, parameter in spec.parameters.items():
            yield from _overruled_in_schedule(f"parameters.{name}", parameter)
        yield from _of_states(settings)
        # In daily operation, more analyses are to come.
        if analyses and not (spec.time and spec.time.persist_after):
            yield from _never_reached(spec, analyses)
    if spec.parallel.exchange == "reduce" and (settings.given(*OF_ANALYSES) or settings.is_smoother):
        yield 'parallel.exchange = "reduce" serves only the plain analysis; this one transposes'


def _unread_by_method(spec: schema.CaseFile) -> Iterator[str]:
    settings = spec.assimilation
    unread = {"esmda": OF_FILTERS, "ssc": (*OF_FILTERS, *OF_ANALYSES, "safeguards")}
    for key in settings.given(*unread.get(settings.method, ["iterations"])):
        yield f"assimilation.{key}"
    if settings.is_calibration:
        for name, parameter in spec.parameters.items():
            # A damping of zero holds a parameter under every method.
            for key in parameter.given(*["damping"] * bool(parameter.damping), *OF_SCHEDULES):
                yield f"parameters.{name}.{key}"
        yield from (f"quality.{key}" for key in spec.quality.given("gate", "patience"))
    if settings.method == "ssc":
        yield from (f"ensemble.{key}" for key in spec.ensemble.given("on_failure"))
    else:
        yield from (f"assimilation.ssc.{key}" for key in sorted(settings.ssc.model_fields_set))


def _without_a_subject(spec: schema.CaseFile) -> Iterator[str]:
    """Settings for a kind of variable, or of random draw, that the case does not have."""
    settings, parameters = spec.assimilation, spec.parameters.values()
    updated = [each for each in parameters if each.damping]
    # Only its file says whether a stored ensemble is a field.
    has_field = any(
        each.covariance or each.facies or (each.ensemble and each.zones is None) for each in updated
    )
    if settings.method == "ssc":
        if settings.ssc.given("master_blocks") and not has_field:
            yield "assimilation.ssc.master_blocks has no effect, since no field is calibrated"
        return
    if settings.localization == "auto" and settings.given("relaxation") and not settings.relaxation:
        yield 'assimilation.relaxation = 0 has no effect with localization = "auto", which chooses its own'
    has_places = has_field or any(each.zones is not None for each in updated)
    is_distance = not isinstance(settings.localization, str | None)
    if is_distance and not (has_places or (settings.is_filter and settings.states == "update")):
        yield 'assimilation.localization acts as "correlation", since only single values are updated'
    is_random = not settings.is_deterministic or settings.rotate or settings.normal_score
    is_stored = bool(parameters) and all(each.ensemble for each in parameters)
    if spec.ensemble.given("seed") and is_stored and not is_random:
        yield (
            "ensemble.seed has no effect unless a member is replaced: "
            f'all parameters are stored, and method = "{settings.method}" draws nothing'
        )


def _overruled_in_schedule(key: str, parameter: schema.Parameter) -> Iterator[str]:
    if not parameter.damping:
        idle, cause = parameter.given(*OF_SCHEDULES), "damping = 0"
    elif parameter.first_updates == 0:
        idle = parameter.given("update_every", *["damping"] * (not parameter.then_every))
        cause = "first_updates = 0"
    else:
        return
    yield from (f"{key}.{each} has no effect with {cause}" for each in idle)


def _of_states(settings: schema.Assimilation) -> Iterator[str]:
    if settings.states != "update":
        for key in settings.given("head_damping", "head_update_every"):
            yield f'assimilation.{key} has no effect with states = "{settings.states}"'
    elif settings.given("head_update_every") and not settings.head_damping and settings.inflation == 1:
        yield "assimilation.head_update_every has no effect with head_damping = 0"


def _never_reached(spec: schema.CaseFile, analyses: int) -> Iterator[str]:
    """Settings that count more analyses than there are."""
    settings = spec.assimilation
    there_are = f"there are {analyses} analyses" if analyses > 1 else "there is one analysis"
    if settings.states == "update" and analyses < settings.head_update_every:
        yield (
            "the heads are never updated: "
            f"assimilation.head_update_every is {settings.head_update_every}, but {there_are}"
        )
    if spec.quality.given("patience") and analyses <= spec.quality.patience:
        yield f"quality.patience has no effect: it is {spec.quality.patience}, but {there_are}"
    for name, parameter in spec.parameters.items():
        key, every, first = f"parameters.{name}", parameter.update_every, parameter.first_updates
        if not parameter.damping:
            continue
        if first != 0 and analyses < every:
            yield f"{key} is never updated: update_every is {every}, but {there_are}"
        elif first is None:
            continue
        elif (then := parameter.then_every) and analyses < first * every + then:
            yield f"{key}.then_every has no effect: it begins at analysis {first * every + then}, but {there_are}"
        elif not then and first and analyses < (first + 1) * every:
            yield f"{key}.first_updates has no effect: it allows {first}, and {analyses // every} are due"
