"""What an aquifer is like: the laws that all members share, and the properties in which they differ."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gwda_hpc.arrays import Floats, Indices, Mask
from gwda_hpc.flow.ghost_nodes import GhostNodes

# How a cell that is not full conducts. The middle two are MODFLOW 6's formulations.
Law = Literal["confined", "standard", "newton", "richards"]
Averaging = Literal["harmonic", "logarithmic", "amt-lmk", "amt-hmk"]


@dataclass(frozen=True, eq=False)
class Soil:
    """van Genuchten's parameters, for each cell."""

    alpha: Floats
    n: Floats


@dataclass(frozen=True, eq=False)
class Barriers:
    """Horizontal flow barriers, as in MODFLOW's HFB: the connections that they lie on, and their leakances."""

    connections: Indices  # one may appear more than once
    leakance: Floats  # conductivity over thickness; below zero, minus a factor on the conductance


@dataclass(frozen=True, eq=False)
class Aquifer:
    """The flow law and options that all members share.

    Arrays have a value for each cell. The fields after `soil` are options of MODFLOW 6.
    """

    law: Law
    convertible: Mask  # conducts in its saturated part only
    drainable: Mask  # has a specific yield
    soil: Soil | None = None
    averaging: Averaging = "harmonic"
    variable_vertical: Literal["no", "upper", "both"] = (
        "no"  # the half cells that shrink with the water table
    )
    perched: bool = False
    elastic_when_full: bool = False  # a drainable cell has specific storage only while it is confined
    axis: Floats | None = None  # of `conductivity`, in radians from the grid's x axis
    lasting_saturation: Floats | None = None  # the share of a confined cell's thickness that conducts
    barriers: Barriers | None = None
    ghost_nodes: GhostNodes | None = None
    by_highest_cell: bool = False  # under Newton, a face is wet only above the higher of its cells' bottoms


class Adjustment(NamedTuple):
    """The members' change to a level or a rate: it is multiplied by `factor`, and then `shift` is added."""

    factor: Floats
    shift: Floats


@dataclass(frozen=True, eq=False)
class BoundaryFactors:
    """The members' factors on uncertain boundaries, by name. Each is (members, that boundary's cells)."""

    scale: dict[str, Floats] = field(default_factory=dict)  # on the flux
    amplitude: dict[str, Floats] = field(default_factory=dict)  # on a given flux's swing about its mean
    # By boundary, and by the field that each changes.
    adjustments: dict[str, dict[str, Adjustment]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Properties:
    """The hydraulic properties of some members. Each array is (members, cells), or (1, cells) where all agree."""

    conductivity: Floats  # along x
    horizontal_anisotropy: Floats  # Ky / Kx
    vertical_anisotropy: Floats  # Kz / Kx
    specific_storage: Floats
    specific_yield: Floats
    boundaries: BoundaryFactors = field(default_factory=BoundaryFactors)
