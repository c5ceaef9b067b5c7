"""The memory that MODFLOW's engine needs, estimated without starting it."""

from gwda_hpc.case.case import Case

PYTHON_BYTES = 40e6  # of the keeper. Its forks share most of that
# In the template. A worker shares its pages, and then writes to about half of them.
BYTES_PER_CELL, BYTES_PER_CONNECTION, BYTES_PER_WAVE = 450, 190, 32
XT3D_FACTOR = 4  # its matrix couples a cell to its neighbours' neighbours
USUAL_WAVES = 30  # in use in a column of the unsaturated zone


def children_bytes(case: Case) -> float:
    """Of a rank's three child processes."""
    assert case.domain.modflow
    model, mesh = case.domain.modflow, case.domain.mesh
    connections = len(mesh.connections) * (XT3D_FACTOR if "XT3D" in model.blockers.features else 1)
    entries = sum(len(each.cells) for each in case.model.terms.values())
    grid = BYTES_PER_CELL * (len(mesh) + entries / 3) + BYTES_PER_CONNECTION * connections
    return PYTHON_BYTES + 1.5 * grid * (1 + model.takes_transport) + 2 * BYTES_PER_WAVE * model.waves


def carried_bytes(case: Case) -> float:
    """Of one member's state in the rank, besides its heads."""
    assert case.domain.modflow
    model, cells = case.domain.modflow, len(case.domain.mesh)
    coupled = sum(len(each.cells) for each in case.model.coupled)
    columns = sum(len(each.cells) for kind, each in model.boundaries if kind == "uzf6")
    by_cell = 1 + model.takes_transport + 8 * ("CSUB" in model.blockers.features)
    return 8.0 * (by_cell * cells + 14 * coupled) + BYTES_PER_WAVE * min(model.waves, USUAL_WAVES * columns)
