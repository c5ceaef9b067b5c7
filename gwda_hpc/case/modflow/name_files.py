"""The name files, which list a simulation's models and a model's packages."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from gwda_hpc.case.modflow.packages import Package
from gwda_hpc.case.modflow.support import (
    COUPLING_PACKAGES,
    GRIDS,
    OPTIONS,
    OUTPUT_PACKAGES,
    PASSIVE_MODELS,
    UNSUPPORTED_PACKAGES,
    Blockers,
)
from gwda_hpc.case.modflow.syntax.blocks import Block
from gwda_hpc.case.modflow.syntax.folder import Folder
from gwda_hpc.case.modflow.syntax.lines import Line, Text
from gwda_hpc.errors import InputError, suggest, warn

_ONE_TO_A_MODEL = (*GRIDS, "npf6", "sto6", "ic6", "hfb6", "gnc6")
# A case that switches one of these off has it left unread. The others stay as boundaries without a flow.
_LEFT_UNREAD = (*UNSUPPORTED_PACKAGES, "hfb6", "gnc6")
_PACKAGES = [kind for kind in OPTIONS if kind not in ("mfsim", "tdis6", "gwf6", "gwf6-gwf6", "tab6")]


@dataclass(frozen=True, eq=False)
class Model:
    """A flow model's name file, and those of its packages that are understood."""

    file: Package
    packages: list[Package]
    left_out: list[str]  # the names of those that the case has switched off
    takes_transport: bool  # the flow depends on a transport model
    observations: list[Line]  # that name its own OBS files

    @property
    def newton(self) -> bool:
        return "newton" in self.file.options

    def optional(self, *kinds: str) -> Package | None:
        """The first package of one of these kinds, or None."""
        return next((package for package in self.packages if package.kind in kinds), None)

    def required(self, *kinds: str) -> Package:
        """The first package of one of these kinds. It is an input error if there is none."""
        if not (package := self.optional(*kinds)):
            raise InputError(f"{self.file.blocks.path} needs a package {' or '.join(kinds).upper()}")
        return package


@dataclass(frozen=True, eq=False)
class Contents:
    """What a simulation's name file lists."""

    file: Package
    timing: Package
    models: list[Model]
    exchanges: list[Package]  # of a flow model with itself


def read_contents(
    folder: Folder, name: str, blockers: Blockers, without: Collection[str] = (), borrows: bool = False
) -> Contents:
    """Open the name files and every package, and note the blockers among packages and options.

    The packages that are blockers are opened only for a reader who `borrows` MODFLOW's solver.
    """
    file = Package("mfsim", "", Text.read(folder, folder.find(name, ())), blockers)
    if not (timing := file.blocks.optional("timing")):
        raise InputError(f"{file.blocks.path} has no TIMING block; name the mfsim.nam of a simulation")
    tdis = [line for line in timing.lines() if line.key == "tdis6"]
    if len(tdis) != 1:
        raise timing.begin.error(f"the block names {len(tdis)} TDIS6 files, and needs one")

    models, flows, passive = file.blocks.required("models"), [], []
    for line in models.lines():
        if line.key == "gwf6":
            flows.append(line)
        elif line.key in PASSIVE_MODELS:
            passive.append(line.key.upper())
        else:
            blockers.add(line, line.key.upper().removesuffix("6"), f"a {line.key.upper()} model")
    if not flows:
        raise models.begin.error("there is no flow model, GWF6")
    if flows[1:]:
        blockers.add(flows[1], "GWF", f"a simulation of {len(flows)} flow models")

    exchanges = file.blocks.optional("exchanges")
    between_flows = (
        list(_between_flows(exchanges, [line.key for line in models.lines()])) if exchanges else []
    )
    while file.blocks.optional("solutiongroup"):
        pass  # how MODFLOW solves does not change what it solves
    file.blocks.finish()
    timing_file = Package("tdis6", "", tdis[0].open(1), blockers)
    read = [_read_model(line, blockers, without, borrows) for line in flows]
    for kind in () if read[0].takes_transport else passive:
        warn(f"{file.blocks.path}: its {kind} model is left out; it does not change the heads")
    return Contents(
        file,
        timing_file,
        read,
        [each for line in between_flows if (each := _self_exchange(line, flows, blockers))],
    )


def _read_model(named: Line, blockers: Blockers, without: Collection[str], borrows: bool) -> Model:
    file, understood = Package("gwf6", "", named.open(1), blockers), list[tuple[str, Line]]()
    counts, left_out, observations = Counter[str](), [], []
    for line in file.blocks.required("packages").lines():
        counts[kind := line.key] += 1
        name = line.arguments[1] if line.arguments[1:] else f"{kind[:-1]}-{counts[kind]}"
        if kind in _LEFT_UNREAD and name in without:
            left_out.append(name)
        elif kind in UNSUPPORTED_PACKAGES:
            blockers.add(line, kind[:-1].upper(), f"the {kind[:-1].upper()} package")
            understood += [(name, line)] * borrows
        elif kind in _PACKAGES:
            rivals = GRIDS if kind in GRIDS else [kind] * (kind in _ONE_TO_A_MODEL)
            for earlier in (each for _, each in understood if each.key in rivals):
                raise line.error(f"a model has one such package, and line {earlier.number} names another")
            understood.append((name, line))
        elif kind == "obs6":
            observations.append(line)
        elif kind not in OUTPUT_PACKAGES:
            known = [*_PACKAGES, *OUTPUT_PACKAGES, *UNSUPPORTED_PACKAGES]
            raise line.error(f"the package {kind.upper()} is unknown; {suggest(kind, known)}")
    file.blocks.finish()
    packages = [Package(line.key, name, line.open(1), blockers) for name, line in understood]
    takes_transport = any(each.kind in COUPLING_PACKAGES for each in packages)
    return Model(file, packages, left_out, takes_transport, observations)


def _between_flows(exchanges: Block, kinds: list[str]) -> Iterator[Line]:
    """The exchanges between flow models. The others only hand the flow on."""
    known = list(dict.fromkeys(f"{first}-{second}" for first in kinds for second in kinds))
    for line in exchanges.lines():
        if line.key not in known:
            raise line.error(f"these models have no exchange {line.key.upper()}; {suggest(line.key, known)}")
        if line.key == "gwf6-gwf6":
            yield line


def _self_exchange(line: Line, flows: list[Line], blockers: Blockers) -> Package | None:
    known = [name for flow in flows for name in flow.arguments[1:2]]
    names = [line.word(index, "a model's name").lower() for index in (2, 3)]
    for name in (name for name in names if name not in known):
        raise line.error(f"there is no flow model '{name}'; {suggest(name, known)}")
    package = Package(line.key, "", line.open(1), blockers)
    return None if flows[1:] else package
