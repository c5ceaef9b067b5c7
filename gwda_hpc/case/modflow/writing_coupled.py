"""A member's streams and multi-aquifer wells as MODFLOW 6's SFR and MAW."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.modflow import multi_aquifer_wells, streams
from gwda_hpc.errors import InputError
from gwda_hpc.flow.boundaries.coupled import GIVEN_LEVEL, INACTIVE
from gwda_hpc.flow.boundaries.multi_aquifer_wells import MultiAquiferWells
from gwda_hpc.flow.boundaries.streams import RULES, Streams
from gwda_hpc.flow.forcing import Forcing
from gwda_hpc.flow.model import FlowModel
from gwda_hpc.flow.schedule import Step

Address = tuple[int, ...]
Row = tuple[Any, ...]


def _first(forcing: Forcing, step: Step, size: int) -> Floats:
    """The values of the only member."""
    return np.broadcast_to(np.atleast_2d(forcing.during(step))[0], size)


def _changes(
    steps: Sequence[Step], settings: Callable[[Step], Iterator[tuple[Row, Row]]]
) -> dict[int, list[Row]]:
    """By period, the lines that change a setting. `settings` gives what each sets, and its values."""
    periods, last = {}, dict[Row, Row]()
    for period, step in enumerate(steps):
        now = dict(settings(step))
        if lines := [(*key, *values) for key, values in now.items() if last.get(key) != values]:
            periods[period] = lines
        last |= now
    return periods


def _named(boundnames: Sequence[str], rows: list[Row]) -> dict[str, Any]:
    if not any(boundnames):
        return {"packagedata": rows}
    return {
        "boundnames": True,
        "packagedata": [(*row, name or None) for row, name in zip(rows, boundnames, strict=True)],
    }


def write_streams(
    mf6: Any,
    parent: Any,
    model: FlowModel,
    own: Streams,
    cells: list[Address],
    steps: Sequence[Step],
    **options: Any,
) -> None:
    """Add SFR to FloPy's `parent`. `steps` has one from each period."""
    channels, count, name = own.channels, len(own.cells), options["pname"]
    for reach in np.flatnonzero(own.connected & (own.top - own.thickness <= model.mesh.bottom[own.cells]))[
        :1
    ]:
        raise InputError(
            f"MODFLOW 6 cannot take reach {reach + 1} of '{own.name}', whose bed ends below its cell"
        )
    links: list[list[int]] = [[] for _ in range(count)]
    for source, target in zip(channels.source.tolist(), channels.target.tolist(), strict=True):
        links[target].append(source)
        links[source].append(-float(target))  # FloPy needs a minus zero for the first reach
    outlets = np.flatnonzero(channels.rule)
    diversions = {
        k: (int(channels.source[k]), int(k - channels.outlet_start[channels.source[k]])) for k in outlets
    }
    words = {code: word for word, code in streams.STATUS.items()}

    def settings(step: Step) -> Iterator[tuple[Row, Row]]:
        amounts, shares = own.amounts(step), np.zeros(count)
        shares[channels.target[channels.rule == 0]] = amounts[channels.rule == 0]
        if (shares[channels.target] != amounts)[channels.rule == 0].any():
            shares = _first(own.share, step, count)  # a reach below two forks has one fraction for both
        values = {
            "bedk": np.maximum(_first(own.leakance, step, count), 0) * abs(own.thickness),
            "upstream_fraction": shares,
            **{key: _first(getattr(own, field), step, count) for key, field in streams.FIELDS.items()},
        }
        status, section = (_first(each, step, count).astype(int) for each in (own.status, own.section))
        for reach in range(count):
            yield from (((reach, key), (float(each[reach]),)) for key, each in values.items())
            yield (reach, "status"), (words[status[reach]],)
            if len(channels.sections) > 1:
                yield (reach, "cross_section"), (f"{name}.{section[reach]}.tab",)
        yield from (
            ((reach, "diversion", number), (amounts[k],)) for k, (reach, number) in diversions.items()
        )

    diverted = np.bincount(channels.source[outlets], minlength=count)
    roughness = _first(own.roughness, steps[0], count)
    rows = [
        (
            reach, cells[reach] if own.connected[reach] else (-1,) * len(cells[0]), own.length[reach],
            own.width[reach], own.slope[reach], own.top[reach], own.thickness[reach], 1.0, roughness[reach],
            len(links[reach]), 1.0, diverted[reach],
        )
        for reach in range(count)
    ]  # fmt: skip
    package = mf6.ModflowGwfsfr(
        parent,
        time_conversion=own.unit_factor,
        # With a finer one, MODFLOW's search for the depth in a pointed section runs off to 1e9.
        maximum_depth_change=1e-5 if len(channels.sections) > 1 else 1e-7,
        maximum_iterations=500,
        nreaches=count,
        connectiondata=[(reach, *others) for reach, others in enumerate(links)],
        diversions=[
            (*own_number, channels.target[k], RULES[channels.rule[k]]) for k, own_number in diversions.items()
        ]
        or None,
        perioddata=_changes(steps, settings),
        **_named(options.pop("boundnames"), rows),
        **options,
    )
    for number, section in enumerate(channels.sections if len(channels.sections) > 1 else ()):
        file = f"{name}.{number}.tab"
        mf6.ModflowUtlsfrtab(
            package, nrow=len(section), ncol=3, table=section.tolist(), filename=file, pname=file
        )


def write_wells(
    mf6: Any,
    parent: Any,
    model: FlowModel,
    own: MultiAquiferWells,
    cells: list[Address],
    steps: Sequence[Step],
    levels: Floats,
    **options: Any,
) -> None:
    """Add MAW to FloPy's `parent`, with the member's conductances. A screen that fills no cell needs MEAN for that."""
    screens, mesh, count = own.screens, model.mesh, len(own.names)
    conductance, radius = _first(own.conductance, steps[0], len(own.cells)), own.radius[screens.well]
    is_whole = (screens.top == mesh.top[own.cells]) & (screens.bottom == mesh.bottom[own.cells])
    is_specified = np.logical_and.reduceat(is_whole, screens.start[:-1])
    lasting = model.aquifer.lasting_saturation
    length = (screens.top - screens.bottom) * (
        1 if lasting is None else np.where(is_whole, lasting[own.cells], 1)
    )
    # With a skin as thick as the radius, MEAN's conductance is 3 pi times the length and the skin's conductivity.
    skin = np.where(is_specified[screens.well], conductance, conductance / (3 * np.pi * length))
    words = {code: word for word, code in multi_aquifer_wells.STATUS.items()}
    spills = bool((own.spill_conductance.values * own.spill_conductance.pattern).any())

    def settings(step: Step) -> Iterator[tuple[Row, Row]]:
        rate, status, level, limit, *rest = (_first(each, step, count).tolist() for each in own.settings)
        for well, (eased_from, eased_over, *spill) in enumerate(zip(*rest, strict=True)):
            yield (well, "rate"), (rate[well],)
            yield (well, "status"), (words[int(status[well])],)
            yield (well, "head_limit"), ("OFF" if np.isnan(limit[well]) else repr(limit[well]),)
            if status[well] == GIVEN_LEVEL:
                yield (well, "well_head"), (level[well],)
            if not np.isnan(eased_over):  # MODFLOW would ease injection too, unless that were far away
                is_free = rate[well] >= 0 and not own.eases_injection
                yield (well, "rate_scaling"), (eased_from + 1e9 * is_free, eased_over)
            if spills and status[well] != INACTIVE:
                yield (well, "flowing_well"), tuple(spill)

    equations = np.where(is_specified, "specified", "mean")
    bottom = np.minimum(own.bottom, levels)  # MODFLOW takes no start below it
    rows = list(
        zip(range(count), own.radius, bottom, levels, equations.tolist(), np.diff(screens.start), strict=True)
    )
    numbers = np.arange(len(cells)) - screens.start[screens.well]
    mf6.ModflowGwfmaw(
        parent,
        no_well_storage=not own.stores or None,
        flow_correction=own.cascades or None,
        flowing_wells=spills or None,
        nmawwells=count,
        connectiondata=list(
            zip(screens.well, numbers, cells, screens.top, screens.bottom, skin, 2 * radius, strict=True)
        ),
        perioddata=_changes(steps, settings),
        **_named(np.take(options.pop("boundnames"), screens.start[:-1]).tolist(), rows),
        **options,
    )
