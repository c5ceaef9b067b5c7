"""The contract of a boundary, for every kind that has a file in flow/boundaries."""

import pkgutil
from dataclasses import MISSING, fields, replace
from importlib import import_module
from itertools import product
from typing import get_args, get_origin, get_type_hints

import numpy as np
import pytest

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow.writing import write_simulation
from gwda_hpc.errors import InputError
from gwda_hpc.flow import boundaries
from gwda_hpc.flow.boundaries import Boundary, Given
from gwda_hpc.flow.boundaries.base import Factors, Flux, Summary
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.partition import Part
from gwda_hpc.flow.schedule import Step
from gwda_hpc.workflows.check import check
from support import PLAIN, changed

KINDS = [
    kind
    for module in pkgutil.iter_modules(boundaries.__path__, f"{boundaries.__name__}.")
    for kind in vars(import_module(module.name)).values()
    if isinstance(kind, type) and Boundary in kind.__mro__[1:] and kind.__module__ == module.name
]
CELLS = np.array([14, 15, 40, 77])
STEP = Step(0.0, 1.0, 1.0)
HEADS = np.random.default_rng(1).uniform(-1.5, 2.5, (200, len(CELLS)))  # below, among and above all levels

each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)


def examples(kind):
    """Boundaries with values between 0 and 1: with and without optional fields, with a rate of each sign."""
    random, types = np.random.default_rng(0), get_type_hints(kind)

    def invented(form):
        if form is Forcing:
            return Forcing.constant(random.uniform(0.1, 0.9, len(CELLS)))
        if form == Floats:
            return random.uniform(0.1, 0.9, len(CELLS))
        if get_origin(form) is tuple:
            return (invented(get_args(form)[0]),)
        return invented(get_args(form)[0]) if get_args(form) else {float: 0.5, int: 2}[form]

    own = [each for each in fields(kind) if each.name not in ("name", "cells")]
    switches = [each.name for each in own if types[each.name] is bool]
    for optional, sign, *settings in product([False, True], [1, -1], *[[False, True]] * len(switches)):
        values = dict(zip(switches, settings, strict=True))
        for each in own:
            if each.name not in switches and (optional or each.default is MISSING):
                values[each.name] = invented(types[each.name])
        if "rate" in values:
            values["rate"] = values["rate"].scaled(np.array([sign]))
        yield kind("example", CELLS, **values)


def flux_of(boundary, heads):
    rate, slope = boundary.during(STEP)(heads)
    return rate + 0 * heads, (0 if slope is None else slope) + 0 * heads


@pytest.fixture
def case(project):
    return project.load(changed(PLAIN, wells=None))


def with_boundary(case, boundary):
    return replace(case, model=replace(case.model, boundaries=[boundary]))


def export(case, boundary, folder):
    start = case.model.initial_head
    write_simulation(with_boundary(case, boundary), case.typical_properties(), start, folder)


def test_a_basins_map_gives_each_cells_rate(project):
    rates = project.file("rates.npy", np.full((8, 12), 0.5))
    results = project.simulate(PLAIN | {"basins": {"edge": "east", "rate": rates}})
    assert results["budget/inflow"][0, results["term"].tolist().index(b"basins")] == pytest.approx(8 * 0.5)


def test_the_kinds_are_found():
    assert {"Drain", "River", "SpecifiedFlow"} < {kind.__name__ for kind in KINDS}


@each_kind
def test_the_slope_is_the_derivative_of_the_rate(kind):
    for boundary in examples(kind):
        rate, slope = flux_of(boundary, HEADS)
        above, below = (flux_of(boundary, HEADS + nudge)[0] for nudge in (1e-7, -1e-7))
        assert rate.any()
        np.testing.assert_allclose(slope, (above - below) / 2e-7, rtol=1e-5, atol=1e-6, equal_nan=False)


@each_kind
def test_what_it_says_of_its_flux_is_true(kind):
    for boundary in examples(kind):
        rate, slope = flux_of(boundary, HEADS)
        if boundary.is_linear:
            assert (slope == slope[0]).all()
        if boundary.given_rate:
            assert isinstance(boundary.during(STEP), Given)
            assert (rate == boundary.given_rate.during(STEP)).all()


@each_kind
def test_a_part_of_a_split_member_has_its_share_of_the_flux(kind, case):
    owned = np.arange(len(case.model.mesh)) > CELLS[1]
    for boundary in examples(kind):
        model = with_boundary(case, boundary).model
        (part,) = Part.of(model, owned).model(model).boundaries
        np.testing.assert_array_equal(flux_of(part, HEADS[:, 2:])[0], flux_of(boundary, HEADS)[0][:, 2:])


@each_kind
def test_check_shows_a_level_or_a_total_rate(kind, case):
    boundary = next(examples(kind))
    forcing, level = boundary.summary()
    assert any(each is forcing for each in boundary.forcings)
    values = forcing.during(STEP)
    shown = f"{level} {values.min():.6g} to {values.max():.6g} m" if level else f"{values.sum():.6g} m3/d"
    assert ("example", f"4 cells; {shown}") in check(with_boundary(case, boundary), 1)


@each_kind
def test_it_is_exported_with_a_members_factor_or_refused_by_name(kind, case, tmp_path):
    for number, boundary in enumerate(examples(kind)):
        try:
            export(case, boundary, folder := tmp_path / str(number))
        except InputError as refusal:
            assert "'example'" in str(refusal)
            continue
        plain, doubled = (
            boundary.modflow_package(STEP, case.model.mesh, Factors(np.array([scale]))) for scale in (1, 2)
        )
        assert f"example.{plain.kind}" in (folder / "model.nam").read_text()
        assert any(
            np.array_equal(2 * one, two) for one, two in zip(plain.columns, doubled.columns, strict=True)
        )


def test_a_kind_needs_no_more_than_its_flux_and_its_summary(case, tmp_path):
    class Leak(Boundary):
        is_linear = True

        def during(self, step):
            return lambda head: Flux(-head, -np.ones(1))

        def summary(self):
            return Summary(Forcing.constant(0), "head")

    leak = Leak("leak", CELLS)
    assert replace(case.model, boundaries=[leak], fixed_heads=[]).floating_cell(STEP, frozenset()) is None
    with pytest.raises(InputError, match="no package to export the boundary 'leak'"):
        export(case, leak, tmp_path)


def test_the_budget_has_its_terms_in_the_order_of_the_first_release(project):
    east = {"edge": "east", "conductance": 1}
    sections = {
        "recharge": {"rate": 1e-3},
        "basins": {"edge": "east", "rate": 1},
        "fluxes": {"edge": "east", "rate": 1},
        "general_heads": east | {"head": 20},
        "rivers": east | {"stage": 20, "bottom": 19},
        "drains": east | {"elevation": 20},
        "evapotranspiration": {"rate": 1e-3, "depth": 2},
    }
    terms = project.simulate(changed(PLAIN, **dict(sorted(sections.items()))))["term"]
    assert [term.decode() for term in terms] == ["storage", "lake", "pump", *sections]
