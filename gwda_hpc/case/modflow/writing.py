"""One member of a case with a grid of its own, as a MODFLOW 6 simulation. rewriting/ takes imported models."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.simulation import UNITS
from gwda_hpc.case.modflow.writing_stresses import package_names, write_stresses
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.polygons import GraphGrid
from gwda_hpc.flow.schedule import Step

UNIT_NAMES = {unit: name for name, unit in UNITS.items()}


def write_simulation(
    case: Case,
    properties: Properties,
    start: Floats,
    folder: Path,
    closure: float = 1e-7,
    levels: Floats | None = None,
) -> None:
    """Write one member into `folder` as a MODFLOW 6 simulation, with the case's steps and time from its start.

    `start` are its heads then, and `levels` those in its multi-aquifer wells.
    """
    from flopy import mf6

    aquifer, domain = case.model.aquifer, case.domain
    if aquifer.soil:
        raise InputError("MODFLOW 6 has no variably saturated flow to export this case to")
    newton = aquifer.law == "newton" or any(each.needs_newton for each in case.model.boundaries)
    with warnings.catch_warnings(action="ignore"):
        simulation = _empty_simulation(mf6, folder)
        model = mf6.ModflowGwf(
            simulation, "model", newtonoptions="newton under_relaxation" if newton else None
        )
        periods = _periods(case)
        timing = [
            (sum(step.length for step in case.steps[steps]), steps.stop - steps.start, growth)
            for steps, growth in periods
        ]
        epoch = domain.clock.epoch and domain.clock.show(domain.times[0]).replace(" ", "T")
        mf6.ModflowTdis(
            simulation,
            nper=len(timing),
            perioddata=timing,
            time_units=UNIT_NAMES[domain.units.time],
            start_date_time=epoch,
        )
        mf6.ModflowIms(simulation, **_solver_settings(case, newton, closure))
        _write_grid(mf6, model, case)
        _write_aquifer(mf6, model, case, properties, start, [steps.start for steps, _ in periods])
        firsts = [case.steps[steps.start] for steps, _ in periods]
        write_stresses(mf6, model, case, properties, package_names(case.model.terms), firsts, levels)
        mf6.ModflowGwfoc(model, head_filerecord="model.hds", saverecord=[("head", "last")])
        simulation.write_simulation(silent=True)


def write_coupled_packages(
    case: Case,
    properties: Properties,
    names: Mapping[str, str],
    steps: Sequence[Step],
    levels: Floats,
    folder: Path,
) -> None:
    """Write only the files of some streams and wells, by these `names`. `steps` has one from each period."""
    from flopy import mf6

    with warnings.catch_warnings(action="ignore"):
        simulation = _empty_simulation(mf6, folder)
        simulation.simulation_data.verify_data = False
        mf6.ModflowTdis(simulation, nper=len(steps), perioddata=[(1.0, 1, 1.0)] * len(steps))
        model, shape = mf6.ModflowGwf(simulation, "model"), case.domain.mesh.shape
        # FloPy needs a grid only to know the form of a cell's id.
        if isinstance(case.domain.grid, GraphGrid):
            mf6.ModflowGwfdisu(model, nodes=shape[1])
        elif len(shape) == 2:
            mf6.ModflowGwfdisv(model, nlay=shape[0], ncpl=shape[1])
        else:
            mf6.ModflowGwfdis(model, nlay=shape[0], nrow=shape[1], ncol=shape[2])
        write_stresses(mf6, model, case, properties, names, steps, levels)
        for package in model.packagelist[1:]:
            package.write()


def _empty_simulation(mf6: Any, folder: Path) -> Any:
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0, write_headers=False, use_pandas=False)
    simulation.simulation_data.float_precision, simulation.simulation_data.float_characters = 15, 23
    simulation.simulation_data.set_sci_note_upper_thres(0)
    return simulation


def _solver_settings(case: Case, newton: bool, closure: float) -> dict[str, Any]:
    """MODFLOW iterates on streams and wells with the heads held. That needs damping, and closes less tightly."""
    model = case.model
    closure *= 10 if model.coupled else 1
    damping = {"under_relaxation": "dbd", "under_relaxation_theta": 0.7, "under_relaxation_kappa": 0.001}
    return {
        "outer_dvclose": closure,
        "inner_dvclose": closure / 10,
        "outer_maximum": 500,
        "inner_maximum": 500,
        "complexity": "moderate" if newton else "simple",
        "linear_acceleration": "bicgstab" if newton or model.coupled else "cg",
        **(damping if model.coupled else {}),
    }


def _periods(case: Case) -> list[tuple[slice, float]]:
    """Stretches of steps with one forcing, and the ratio of each of their steps to the one before."""
    model, steps = case.model, case.steps
    forcings = [each for boundary in model.terms.values() for each in boundary.forcings]
    periods, last = list[tuple[slice, float]](), None
    for index, step in enumerate(steps):
        now = [step.steady, *(each.during(step).tobytes() for each in forcings if len(each.times) > 1)]
        growth = step.length / steps[index - 1].length
        if now == last and (periods[-1][0].start == index - 1 or abs(growth / periods[-1][1] - 1) < 1e-9):
            periods[-1] = slice(periods[-1][0].start, index + 1), growth
        else:
            periods.append((slice(index, index + 1), 1.0))
        last = now
    return periods


def _array(mesh: Mesh, values: Any) -> Any:
    full = np.nan_to_num(mesh.expand(np.ravel(values) * np.ones(len(mesh))), nan=1.0)
    return full.astype(np.asarray(values).dtype if np.asarray(values).dtype.kind == "i" else float)


def _write_grid(mf6: Any, model: Any, case: Case) -> None:
    grid, (layers, rows, columns) = case.domain.grid, case.domain.mesh.shape
    assert isinstance(grid, Grid)
    surfaces = np.nan_to_num(grid.surfaces)
    mf6.ModflowGwfdis(
        model,
        xorigin=grid.x_edges[0],
        yorigin=grid.y_edges[-1],
        length_units=UNIT_NAMES.get(case.domain.units.length),
        nlay=layers,
        nrow=rows,
        ncol=columns,
        delr=np.diff(grid.x_edges),
        delc=-np.diff(grid.y_edges),
        top=surfaces[0],
        botm=surfaces[1:],
        idomain=grid.active.astype(int),
    )


def _write_aquifer(
    mf6: Any, model: Any, case: Case, properties: Properties, start: Floats, first_steps: list[int]
) -> None:
    mesh, aquifer = case.domain.mesh, case.model.aquifer

    def array(values: Any) -> Any:
        full = _array(mesh, values)
        return full.flat[0].item() if (full == full.flat[0]).all() else full

    isotropic = (properties.horizontal_anisotropy == 1).all()
    mf6.ModflowGwfic(model, strt=array(start))
    mf6.ModflowGwfnpf(
        model,
        icelltype=array(aquifer.convertible.astype(int)),
        k=array(properties.conductivity),
        k22=None if isotropic else array(properties.conductivity * properties.horizontal_anisotropy),
        k33=array(properties.conductivity * properties.vertical_anisotropy),
    )
    if not case.domain.steady:
        steady = [case.steps[index].steady for index in first_steps]
        changes = [
            period for period in range(len(steady)) if not period or steady[period] != steady[period - 1]
        ]
        mf6.ModflowGwfsto(
            model,
            iconvert=array(aquifer.drainable.astype(int)),
            ss=array(properties.specific_storage),
            sy=array(properties.specific_yield),
            steady_state={period: True for period in changes if steady[period]} or None,
            transient={period: True for period in changes if not steady[period]},
        )
