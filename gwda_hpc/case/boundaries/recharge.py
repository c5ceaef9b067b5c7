"""Reads `[recharge]`."""

from dataclasses import replace

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.case.boundaries.collected import Scalable
from gwda_hpc.case.boundaries.reader import Reader
from gwda_hpc.case.forcing.weather import read_weather
from gwda_hpc.case.regions import select
from gwda_hpc.case.schema.boundaries import Recharge
from gwda_hpc.errors import located
from gwda_hpc.flow.boundaries.specified_flow import SpecifiedFlow
from gwda_hpc.flow.forcing import Forcing


def read(reader: Reader, key: str, name: str, spec: Recharge) -> None:
    """Add recharge to the highest cells of a region, from a rate or from the weather."""
    cells = reader.mesh.uppermost(select(spec, reader.domain, default_all=True))
    if spec.weather:
        with located("weather"):
            rate = read_weather(spec.weather, reader.domain)
    else:
        rate = reader.rate(spec.rate, cells, name, "recharge")
    area, given = reader.mesh.area[cells], bool(spec.given("rate", "weather"))
    if given:
        reader.recharges[name] = _mean_over(area, rate)
    if spec.weather:
        rate = rate.scaled(np.array([1 - spec.weather.sealed]))
    recharge = SpecifiedFlow(name, cells, rate.scaled(area), sinks=True)
    reader.add(recharge, Scalable(key, cells, "recharge", given))


def implied(reader: Reader) -> list[Recharge]:
    """Recharge everywhere, if a parameter sets recharge and no imported package has any."""
    is_uncertain = any((each.property or name) == "recharge" for name, each in reader.parameters.items())
    is_imported = any(
        each.property in ("recharge", "infiltration") for each in reader.found.scalable.values()
    )
    return [Recharge()] if is_uncertain and not is_imported else []


def _mean_over(area: Floats, rate: Forcing) -> Forcing:
    if rate.values.shape[1] > 1:
        mean = (rate.values * rate.pattern * area).sum(axis=1, keepdims=True) / area.sum()
    else:
        mean = rate.values * np.average(rate.pattern * np.ones(len(area)), weights=area)
    return replace(rate, values=mean, pattern=np.ones(1))
