"""Reads the flow law that [aquifer] chooses: confined, water table or variably saturated."""

import numpy as np

from gwda_hpc.case import schema
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.aquifer import Aquifer, Soil


def read_aquifer(spec: schema.Aquifer, domain: Domain) -> Aquifer:
    none = np.zeros(len(domain.mesh), bool)
    if spec.type == "confined":
        return Aquifer("confined", none, none)
    if curves := spec.van_genuchten:
        with located("aquifer.van_genuchten"):
            soil = Soil(domain.map(curves.alpha), domain.map(curves.n))
            domain.maps.require(soil.alpha > 0, domain.mesh.position, "alpha is not above zero")
            domain.maps.require(
                (soil.n > 1) & (soil.n <= 20), domain.mesh.position, "n is not between 1 and 20"
            )
        return Aquifer("richards", none, ~none, soil)
    with located("aquifer.convertible"):
        if not (convertible := domain.map(spec.convertible) > 0).any():
            raise InputError('no cell is above zero; for that, set type = "confined"')
    return Aquifer(spec.formulation, convertible, convertible)
