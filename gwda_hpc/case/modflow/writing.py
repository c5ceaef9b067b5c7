"""One member of a case as a MODFLOW 6 simulation."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.simulation import UNITS
from gwda_hpc.case.modflow.writing_stresses import addresses, package_names, write_stresses
from gwda_hpc.errors import InputError
from gwda_hpc.flow.aquifer import Properties
from gwda_hpc.flow.grid import Grid
from gwda_hpc.flow.mesh import Mesh
from gwda_hpc.flow.polygons import GraphGrid, Plan, VertexGrid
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
    if aquifer.by_highest_cell:
        raise InputError("MODFLOW 6.6 has no HIGHEST_CELL_SATURATION, so this case cannot be exported")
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
        _write_periodic(mf6, simulation, case, newton)
        _write_aquifer(mf6, model, case, properties, start, [steps.start for steps, _ in periods])
        _write_ghost_nodes(mf6, model, case)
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
        mf6.ModflowTdis(simulation, nper=len(steps), perioddata=[(1.0, 1, 1.0)] * len(steps))
        _write_grid(mf6, model := mf6.ModflowGwf(simulation, "model"), case)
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
    model, aquifer = case.model, case.model.aquifer
    closure *= 10 if model.coupled else 1
    damping = {"under_relaxation": "dbd", "under_relaxation_theta": 0.7, "under_relaxation_kappa": 0.001}
    return {
        "outer_dvclose": closure,
        "inner_dvclose": closure / 10,
        "outer_maximum": 500,
        "inner_maximum": 500,
        "complexity": "moderate" if newton else "simple",
        "linear_acceleration": "bicgstab" if newton or aquifer.perched or model.wirings else "cg",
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


def _array(mesh: Mesh, values: Any, elsewhere: float = 1.0) -> Any:
    full = np.nan_to_num(mesh.expand(np.ravel(values) * np.ones(len(mesh))), nan=elsewhere)
    return full.astype(np.asarray(values).dtype if np.asarray(values).dtype.kind == "i" else float)


def _write_grid(mf6: Any, model: Any, case: Case) -> None:
    grid, mesh = case.domain.grid, case.domain.mesh
    origin = (
        grid.placement.to_world(grid.x_edges[0], grid.y_edges[-1])
        if isinstance(grid, Grid)
        else (grid.placement.x, grid.placement.y)
    )
    common = {
        "xorigin": origin[0],
        "yorigin": origin[1],
        "angrot": grid.placement.angle,
        "length_units": UNIT_NAMES.get(case.domain.units.length),
    }
    if isinstance(grid, GraphGrid):
        mf6.ModflowGwfdisu(model, **common, **_graph(mesh), **(_polygons(grid.plan) if grid.plan else {}))
        return
    assert isinstance(grid, Grid | VertexGrid)
    surfaces = np.nan_to_num(grid.surfaces)
    passing = 0 if grid.passing is None else grid.passing.astype(int)
    common |= {
        "nlay": mesh.shape[0],
        "top": surfaces[0],
        "botm": surfaces[1:],
        "idomain": grid.active - np.int32(0) - passing,
    }
    if isinstance(grid, Grid):
        mf6.ModflowGwfdis(
            model,
            nrow=mesh.shape[1],
            ncol=mesh.shape[2],
            delr=np.diff(grid.x_edges),
            delc=-np.diff(grid.y_edges),
            **common,
        )
    else:
        mf6.ModflowGwfdisv(model, ncpl=mesh.shape[1], **common, **_polygons(grid.plan))


def _write_periodic(mf6: Any, simulation: Any, case: Case, newton: bool) -> None:
    """Write periodic boundaries as an exchange of the model with itself. DISU has them among its connections."""
    if not (links := case.domain.grid.periodic) or isinstance(case.domain.grid, GraphGrid):
        return
    ends = addresses(case, links.first), addresses(case, links.second)
    columns = (
        1 + links.staggered,
        links.first_length,
        links.second_length,
        links.width,
        np.degrees(links.direction),
    )
    mf6.ModflowGwfgwf(
        simulation,
        exgmnamea="model",
        exgmnameb="model",
        auxiliary=["angldegx"],
        cell_averaging=case.model.aquifer.averaging,
        newton=newton or None,
        nexg=len(links),
        exchangedata=list(zip(*ends, *(column.tolist() for column in columns), strict=True)),
    )


def _write_ghost_nodes(mf6: Any, model: Any, case: Case) -> None:
    if ghosts := case.model.aquifer.ghost_nodes:
        cells = (addresses(case, each) for each in (ghosts.cells, ghosts.beyond, *ghosts.contributors.T))
        rows = list(zip(*cells, *ghosts.shares.T.tolist(), strict=True))
        mf6.ModflowGwfgnc(model, numgnc=len(rows), numalphaj=ghosts.shares.shape[1], gncdata=rows)


def _polygons(plan: Plan) -> dict[str, Any]:
    rings = [list(dict.fromkeys(corners)) for corners in plan.corners.tolist()]
    return {
        "nvert": len(plan.vertices),
        "vertices": [[number, *point] for number, point in enumerate(plan.vertices.tolist())],
        "cell2d": [[number, *plan.centres[number], len(ring), *ring] for number, ring in enumerate(rings)],
    }


def _graph(mesh: Mesh) -> dict[str, Any]:
    links, nodes = mesh.connections, np.arange(mesh.shape[1])
    first, second = mesh.position[links.first], mesh.position[links.second]
    row, column = np.concatenate([nodes, first, second]), np.concatenate([nodes, second, first])
    order = np.lexsort((column, row != column, row))
    kind, angle = np.where(links.vertical, 0, 1 + links.staggered), np.degrees(links.direction)

    def both(forward: Any, back: Any) -> Any:
        return np.concatenate([0 * nodes, forward, back])[order]

    return {
        "nodes": len(nodes),
        "nja": len(row),
        "top": _array(mesh, mesh.top)[0],
        "bot": _array(mesh, mesh.bottom, 0)[0],
        "area": _array(mesh, mesh.area)[0],
        "idomain": (mesh.cell_at[0] >= 0).astype(int),
        "vertical_offset_tolerance": float(
            (mesh.top[links.second] - mesh.bottom[links.first])[links.vertical].max(initial=0) * 1.01
        ),
        "iac": np.bincount(row),
        "ja": column[order],
        "ihc": both(kind, kind),
        "cl12": both(links.first_length, links.second_length),
        "hwva": both(links.width, links.width),
        "angldegx": both(angle % 360, (angle + 180) % 360),
    }


def _write_aquifer(
    mf6: Any, model: Any, case: Case, properties: Properties, start: Floats, first_steps: list[int]
) -> None:
    mesh, aquifer = case.domain.mesh, case.model.aquifer

    def array(values: Any) -> Any:
        full = _array(mesh, values)
        return (
            full.flat[0].item()
            if (full == full.flat[0]).all()
            else full[0]
            if isinstance(case.domain.grid, GraphGrid)
            else full
        )

    kind, lasting = aquifer.convertible.astype(int), aquifer.lasting_saturation
    if lasting is not None:
        if not np.allclose((mesh.bottom + lasting * mesh.thickness)[lasting < 1], start[lasting < 1]):
            raise InputError(
                "THICKSTRT takes its thickness from the initial heads, which this case has changed"
            )
        kind = np.where(lasting < 1, -1, kind)
    isotropic = (properties.horizontal_anisotropy == 1).all()
    mf6.ModflowGwfic(model, strt=array(start))
    mf6.ModflowGwfnpf(
        model,
        icelltype=array(kind),
        k=array(properties.conductivity),
        k22=None if isotropic else array(properties.conductivity * properties.horizontal_anisotropy),
        k33=array(properties.conductivity * properties.vertical_anisotropy),
        angle1=None if isotropic or aquifer.axis is None else array(np.degrees(aquifer.axis)),
        alternative_cell_averaging=None if aquifer.averaging == "harmonic" else aquifer.averaging,
        cvoptions={"no": None, "upper": [(True, None)], "both": [(True, "dewatered")]}[
            aquifer.variable_vertical
        ],
        perched=aquifer.perched or None,
        thickstrt=lasting is not None or None,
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
            ss_confined_only=aquifer.elastic_when_full or None,
            steady_state={period: True for period in changes if steady[period]} or None,
            transient={period: True for period in changes if not steady[period]},
        )
    if barriers := aquifer.barriers:
        links = mesh.connections.pick(barriers.connections)
        rows = zip(
            addresses(case, links.first), addresses(case, links.second), barriers.leakance, strict=True
        )
        mf6.ModflowGwfhfb(model, stress_period_data={0: list(rows)})
