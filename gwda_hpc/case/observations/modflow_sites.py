"""The sites that `observations.modflow` takes from an imported model's OBS files."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Indices
from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import Boundaries
from gwda_hpc.case.domain import Domain
from gwda_hpc.case.modflow.observations import ObservationFile
from gwda_hpc.case.modflow.settings import item_of
from gwda_hpc.case.modflow.syntax.lines import Line
from gwda_hpc.case.modflow.syntax.numbers import number
from gwda_hpc.case.names import matching
from gwda_hpc.case.observations.gauges import gauge_site
from gwda_hpc.case.observations.probes import Gauge, LakeStage, WellLevel
from gwda_hpc.case.observations.site_list import Site
from gwda_hpc.errors import InputError, located, suggest, warn
from gwda_hpc.flow.boundaries.coupled import CoupledBoundary
from gwda_hpc.flow.boundaries.streams import Streams
from gwda_hpc.flow.boundary_flows import EXCHANGE, UNMOVED
from gwda_hpc.flow.model import FlowModel

# By the kind of package and the type: the output, and the factor that gives it MODFLOW's sign.
OUTPUTS = {
    **{
        (f"{kind}6", kind): (EXCHANGE, 1) for kind in ("chd", "wel", "rch", "evt", "ghb", "riv", "drn", "sfr")
    },
    **{("sfr6", word): ("stage", 1) for word in ("stage", "depth")},
    **{("sfr6", word): ("from_upstream", 1) for word in ("inflow", "upstream-flow")},
    **{("sfr6", word): ("discharge", -1) for word in ("downstream-flow", "outflow", "ext-outflow")},
    ("sfr6", "ext-inflow"): ("inflow", 1),
    ("sfr6", "runoff"): ("runoff", 1),
    ("sfr6", "evaporation"): ("evaporation", 1),
    ("maw6", "head"): ("level", 1),
    ("maw6", "maw"): (EXCHANGE, -1),
    ("maw6", "rate"): ("rate", 1),
    ("maw6", "fw-rate"): ("spill", 1),
    ("maw6", "storage"): ("storage", 1),
    ("maw6", "constant"): ("supply", 1),
    ("lak6", "stage"): ("level", 1),
    ("lak6", "lak"): (EXCHANGE, 1),
    ("uzf6", "uzf-gwrch"): ("recharge", 1),
    ("uzf6", "uzf-gwet"): ("evapotranspiration", -1),
}
# What takes their place in a package that has a mover. None cannot be read.
WITH_MOVER: dict[tuple[str, str], tuple[str, int] | None] = {
    **{(f"{kind}6", kind): (UNMOVED, 1) for kind in ("wel", "ghb", "riv", "drn")},
    ("sfr6", "upstream-flow"): ("entering", 1),
    ("sfr6", "ext-outflow"): ("leaving", -1),
    ("sfr6", "from-mvr"): ("from_mover", 1),
    ("sfr6", "to-mvr"): ("to_mover", -1),
    **dict.fromkeys([("maw6", "rate"), ("maw6", "fw-rate")]),
}
OF_THE_MODEL = ("head", "drawdown")
SIGNS = {"discharge": -1, "from_upstream": 1}


def modflow_sites(
    spec: schema.Observations, domain: Domain, model: FlowModel, found: Boundaries
) -> list[Site]:
    """The chosen observations, in the order of their files."""
    if not spec.modflow:
        return []
    with located("observations.modflow"):
        if not domain.modflow:
            raise InputError("it takes names from an imported model, and this case has no [modflow]")
        if not (listed := [(file, line) for file in domain.modflow.observations for line in file.lines()]):
            raise InputError("the model has no observations")
        for file in sorted(set(domain.modflow.observations) - {file for file, _ in listed}):
            warn(f"observations.modflow: {file.name} lists nothing in a block CONTINUOUS")
        names, chosen = [line.key.casefold() for _, line in listed], set[int]()
        patterns = ["*"] if spec.modflow is True else spec.modflow
        for pattern in patterns:
            if not (matched := matching(pattern, names)):
                raise InputError(
                    f"the model has no observation '{pattern}'; {suggest(pattern.casefold(), names)}"
                )
            chosen.update(matched)

        sites, left_out = list[Site](), list[str]()
        for file, line in map(listed.__getitem__, sorted(chosen)):
            word = line.word(1, "the type").lower()
            if not file.package and word in OF_THE_MODEL:
                cell = domain.modflow.cells.named(line, 2)
                sites.append(Site.in_cell(line.words[0], cell, domain.mesh))
            elif _output(file, word, domain) and file.package in found.terms:
                with located(line):
                    sites.append(_site(file, line, word, domain, model, found))
            elif line.key.casefold() in map(str.casefold, patterns):
                raise line.error(f"the type {word.upper()} cannot be read")
            else:
                left_out.append(f"{line.words[0]} ({word.upper()})")
    if left_out:
        listing = ", ".join(left_out[:10]) + ", ..." * (len(left_out) > 10)
        warn(f"observations.modflow: these are of types that cannot be read, and are left out: {listing}")
    return sites


def _output(file: ObservationFile, word: str, domain: Domain) -> tuple[str, int] | None:
    """The output that a type reads, and its factor."""
    assert domain.modflow
    has_mover = "mvr6" in domain.modflow.options and "mover" in domain.modflow.options.get(file.package, ())
    return (OUTPUTS | WITH_MOVER if has_mover else OUTPUTS).get((file.kind, word))


def _site(
    file: ObservationFile, line: Line, word: str, domain: Domain, model: FlowModel, found: Boundaries
) -> Site:
    meant = _output(file, word, domain)
    assert meant
    (output, factor), boundary, name = meant, found.terms[file.package], line.words[0]
    entries = _entries(file, line, output, domain, found)
    is_by_item = isinstance(boundary, CoupledBoundary) and output != EXCHANGE
    items = np.unique(boundary.item_of[entries]) if is_by_item else entries  # type: ignore[attr-defined]
    definition = f"{word.upper()} of {file.package}, {' '.join(line.arguments[1:])}"
    if output in ("stage", "level") and len(items) > 1:
        raise InputError(f"a {word} needs one reach, well or lake, and this name has {len(items)}")
    if output == "level":
        probe = (LakeStage if file.kind == "lak6" else WellLevel)(
            model.level_places[boundary.name].start + int(items[0])
        )
        return Site.in_cell(name, boundary.cells[entries[0]], domain.mesh, probe=probe, definition=definition)
    gauge = Gauge(
        boundary.name, output, items, float(factor), sign=-1 if word == "drn" else SIGNS.get(output, 0)
    )
    if isinstance(boundary, Streams) and word == "depth":
        gauge = replace(gauge, offset=-float(boundary.top[items[0]]))
    elif isinstance(boundary, Streams) and word in ("outflow", "ext-outflow"):
        feeds = np.isin(items, boundary.channels.source)
        gauge = replace(gauge, weights=factor * 1.0 * (feeds == (word == "outflow")))
    return gauge_site(name, gauge, boundary.cells[entries], domain.mesh, definition)


def _entries(file: ObservationFile, line: Line, output: str, domain: Domain, found: Boundaries) -> Indices:
    """The boundary's entries that an observation names: by a boundname, a reach, a well, a screen or a cell."""
    assert domain.modflow
    boundary, word = found.terms[file.package], line.word(2, "the place")
    if number(word) is None:
        return found.entries(file.package, [word])
    if not isinstance(boundary, CoupledBoundary):
        if not len(entries := np.flatnonzero(boundary.cells == domain.modflow.cells.named(line, 2))):
            raise InputError(f"{file.package} never lists this cell")
        return entries
    entries = np.flatnonzero(boundary.item_of == item_of(line, 2, boundary.item_of[-1] + 1, boundary.item))
    is_screen = file.kind in ("maw6", "lak6") and output == EXCHANGE
    return entries[[item_of(line, 3, len(entries), "connection")]] if is_screen else entries
