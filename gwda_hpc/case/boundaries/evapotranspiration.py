"""Reads `[evapotranspiration]`."""

from gwda_hpc.case.boundaries.collected import Scalable
from gwda_hpc.case.boundaries.reader import Reader, is_negative
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema import boundaries as schema
from gwda_hpc.errors import InputError
from gwda_hpc.flow.boundaries.evapotranspiration import Evapotranspiration
from gwda_hpc.flow.forcing import Forcing


def read(reader: Reader, key: str, name: str, spec: schema.Evapotranspiration) -> None:
    """Add a loss from the highest cells of a region."""
    cells = reader.mesh.uppermost(select(spec, reader.domain, default_all=True))
    rate = reader.rate(spec.rate, cells, name, "evapotranspiration").scaled(reader.mesh.area[cells])
    if spec.surface is None:
        surface = Forcing.constant(reader.mesh.top[cells])
    else:
        surface = reader.level(spec, "surface", cells, name)
    depth = reader.level(spec, "depth", cells, name)
    if is_negative(rate) or is_negative(depth):
        raise InputError("'rate' and 'depth' cannot be negative; the rate is what leaves")
    depths, rates = (tuple(Forcing.constant(point[side]) for point in spec.segments) for side in (0, 1))
    reader.add(
        Evapotranspiration(name, cells, rate, surface, depth, depths, rates, sinks=True),
        Scalable(key, cells, "evapotranspiration", spec.rate is not None),
    )
