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
    links = mesh.connections
    # Cells first: a gather then moves all members of a cell at once.
    resistivity = np.ascontiguousarray(1 / properties.conductivity.T)
    vertical, northness = links.vertical[:, None], links.northness[:, None]

    resistances = []
    for cells, length in (links.first, links.first_length), (links.second, links.second_length):
        face = (links.width * np.where(links.vertical, 1, mesh.thickness.take(cells)))[:, None]
        directional = np.where(
            vertical,
            1 / properties.vertical_anisotropy.T.take(cells, axis=0),
            1 - northness + northness / properties.horizontal_anisotropy.T.take(cells, axis=0),
        )
        resistances.append(resistivity.take(cells, axis=0) * (directional * length[:, None] / face))
    return (1 / (resistances[0] + resistances[1])).T


def capacities(mesh: Mesh, properties: Properties) -> Floats:
    """(members or 1, cells): the volume released when the head falls by one."""
    return properties.specific_storage * mesh.volume
