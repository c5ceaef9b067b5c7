"""From an aquifer's properties to conductances and storage, as MODFLOW 6 forms them."""

from dataclasses import dataclass, field

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.flow.mesh import Mesh


@dataclass(frozen=True, eq=False)
class Properties:
    """Each array is (members, cells), or (1, cells) where all members agree."""

    conductivity: Floats  # along x
    horizontal_anisotropy: Floats  # Ky / Kx
    vertical_anisotropy: Floats  # Kz / Kx
    specific_storage: Floats
    # A factor on the flux of the named boundaries, over each one's own cells.
    boundary_scale: dict[str, Floats] = field(default_factory=dict)


def conductances(mesh: Mesh, properties: Properties) -> Floats:
    """(members or 1, connections): the two half cells of each connection in series."""
    anisotropies = np.ones(1), properties.horizontal_anisotropy, properties.vertical_anisotropy
    members = np.broadcast(properties.conductivity, *anisotropies).shape[0]
    resistivities = np.empty((3, len(mesh), members))
    for axis, anisotropy in enumerate(anisotropies):
        np.divide(1 / anisotropy, properties.conductivity, out=resistivities[axis].T)
    return 1 / (mesh.resistance @ resistivities.reshape(-1, members)).T


def capacities(mesh: Mesh, properties: Properties) -> Floats:
    """(members or 1, cells): the volume released when the head falls by one."""
    return properties.specific_storage * mesh.volume
