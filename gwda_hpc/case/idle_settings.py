"""Warnings about settings that are valid alone, but that another one overrules."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case import schema
from gwda_hpc.case.idle_assimilation import idle_in_assimilation
from gwda_hpc.case.schema.forms import Series
from gwda_hpc.errors import warn
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.model import FlowModel, SteadyStart
from gwda_hpc.formats.options import Section


def warn_of_idle_settings(spec: schema.CaseFile, model: FlowModel, steady: bool, analyses: int) -> None:
    """Warn of each setting that has no effect in this case."""
    for message in chain(
        idle_in_assimilation(spec, analyses),
        _of_grid(spec, model.mesh),
        _of_time(spec, model, steady),
        _of_series(spec, ""),
        _of_covariances(spec, model.mesh),
        _of_observations(spec),
        _of_twin(spec, model),
        _of_averaging(spec),
    ):
        warn(message)


def _of_grid(spec: schema.CaseFile, mesh: Mesh) -> Iterator[str]:
    for name, axis in (("x", spec.grid.x), ("y", spec.grid.y)) if spec.grid else ():
        if isinstance(axis, schema.Axis) and axis.given("growth") and axis.fine == [axis.start, axis.to]:
            yield f"grid.{name}.growth has no effect, since 'fine' spans the whole axis"

    is_row = spec.grid is not None and mesh.shape[1] == 1
    for property, is_idle, cause in (
        ("vertical_anisotropy", not mesh.connections.vertical.any(), "where no cell lies above another"),
        ("horizontal_anisotropy", is_row, "in a grid of one row"),
    ):
        keys = [f"aquifer.{key}" for key in spec.aquifer.given(property)] + [
            f"parameters.{name}"
            for name, each in spec.parameters.items()
            if (each.property or name) == property
        ]
        yield from (f"{key} has no effect {cause}" for key in keys if is_idle)

    reach = spec.assimilation.localization
    is_on = spec.assimilation.method != "none"
    if is_on and isinstance(reach, schema.Reach) and reach.vertical and _is_level(mesh.centres[:, 2]):
        yield "assimilation.localization.vertical has no effect, since all cells lie at one elevation"


def _of_time(spec: schema.CaseFile, model: FlowModel, steady: bool) -> Iterator[str]:
    if spec.time and spec.time.steps == 1 and not spec.time.step:
        if spec.time.given("growth"):
            yield "time.growth has no effect with one step"
        if spec.budget.every:
            yield "budget.every has no effect with one step"
        if spec.assimilation.steps_per_cycle > 1 and spec.assimilation.method != "none":
            yield "assimilation.steps_per_cycle has no effect with one step"
    if not steady:
        return
    # A nonlinear model's iterations begin at the initial head, which can decide the cells that fall dry.
    if model.is_linear and spec.aquifer.initial_head is not None:
        yield "aquifer.initial_head has no effect in a steady case"
    if spec.aquifer.steady_without:
        yield "aquifer.steady_without has no effect in a steady case"
    if spec.solver.given("halvings"):
        yield "solver.halvings has no effect in a steady case"


def _of_series(value: object, key: str) -> Iterator[str]:
    """The idle keys of every series at or below `key`."""
    if isinstance(value, Series):
        if value.time_unit and value.times and not any(isinstance(time, int | float) for time in value.times):
            yield f"{key}.time_unit has no effect, since none of the 'times' is a plain number"
    elif isinstance(value, Section):
        for name, each in value:
            yield from _of_series(each, f"{key}.{name}".removeprefix("."))
    elif isinstance(value, list):
        for index, each in enumerate(value):
            yield from _of_series(each, f"{key}.{getattr(each, 'name', None) or index}")


def _of_covariances(spec: schema.CaseFile, mesh: Mesh) -> Iterator[str]:
    for name, parameter in spec.parameters.items():
        if not (covariance := parameter.covariance):
            continue
        key, stated = f"parameters.{name}.covariance", "range" if covariance.range else "length"
        variances = parameter.variance if isinstance(parameter.variance, list) else [parameter.variance]
        if parameter.facies and not any(variances):
            yield f"{key} has no effect, since the variance in every facies is zero"
            continue
        lengths = np.atleast_1d(getattr(covariance, stated))
        if not np.ptp(lengths if covariance.dip else lengths[:2]):
            turned = [f"{key}.{each}" for each in ("angle", "dip") if getattr(covariance, each)]
            if parameter.per_member and parameter.per_member.angle:
                turned.append(f"parameters.{name}.per_member.angle")
            yield from (
                f"{each} has no effect, since the {stated} is the same along and across" for each in turned
            )
        covered = np.isin(mesh.layer + 1, parameter.layers) if parameter.layers else slice(None)
        if (
            len(lengths) == 3
            and not (covariance.dip or covariance.fine)
            and _is_level(mesh.centres[covered, 2])
        ):
            yield f"{key}.{stated}: the third has no effect, since the field's cells all lie at one elevation"


def _is_level(elevations: Floats) -> bool:
    return bool((elevations == elevations[0]).all())


def _of_observations(spec: schema.CaseFile) -> Iterator[str]:
    if not (observations := spec.observations):
        return
    has_differences = any(each.readings for each in observations.head_differences)
    if spec.quality.range and has_differences and not (observations.heads or observations.drawdowns):
        yield "quality.range has no effect on head differences, and there are no other readings"
    if observations.gauges and not (observations.sites or observations.modflow):
        if spec.quality.range:
            yield "quality.range has no effect on gauges; give each a 'range' of its own"
        if spec.quality.spike and all(each.reads != "stage" for each in observations.gauges):
            yield "quality.spike has no effect on flows; give each gauge a 'spike' of its own"


def _of_twin(spec: schema.CaseFile, model: FlowModel) -> Iterator[str]:
    if not (twin := spec.twin):
        return
    for key in spec.quality.given("missing", "range", "stuck", "spike"):
        yield f"quality.{key} has no effect on a twin's readings"
    if twin.known_initial_head and not isinstance(model.initial_head, SteadyStart):
        yield 'twin.known_initial_head has no effect unless the case is transient, with aquifer.initial_head = "steady"'
    if twin.given("seed") and not twin.noise and twin.truth.keys() == spec.parameters.keys():
        yield "twin.seed has no effect, since twin.truth gives every parameter and the readings have no noise"


def _of_averaging(spec: schema.CaseFile) -> Iterator[str]:
    if not spec.models:
        if spec.given("averaging"):
            yield "[averaging] has no effect without [[models]]"
    elif spec.averaging.given("exponent") and spec.averaging.weights == "evidence":
        yield (
            'averaging.exponent has no effect on the mixture with weights = "evidence"; '
            "it changes only the weights by likelihood, which are stored for comparison"
        )
