"""The sections and keys of a case file. Their docstrings become docs/reference.md."""

from gwda_hpc.case.schema.boundaries import (
    Drains,
    Evapotranspiration,
    FixedHeads,
    Fluxes,
    Gauge,
    GeneralHeads,
    Inflow,
    Leaky,
    Recharge,
    Rivers,
    Weather,
    Well,
)
from gwda_hpc.case.schema.domain import Aquifer, Axis, Grid, Modflow, Period, Units
from gwda_hpc.case.schema.machine import Checkpoint
from gwda_hpc.case.schema.methods import Analysis, Assimilation, Reach, Twin
from gwda_hpc.case.schema.observations import (
    Gauging,
    Group,
    HeadDifference,
    Observations,
    Quality,
    ReadingsFile,
    Site,
)
from gwda_hpc.case.schema.parameters import (
    Covariance,
    Facies,
    FaciesPoint,
    Measurement,
    Parameter,
    StoredEnsemble,
)
from gwda_hpc.case.schema.places import Box, Point, Region
from gwda_hpc.case.schema.predictions import Correction
from gwda_hpc.case.schema.top_level import CaseFile

__all__ = [
    "Analysis",
    "Aquifer",
    "Assimilation",
    "Axis",
    "Box",
    "CaseFile",
    "Checkpoint",
    "Correction",
    "Covariance",
    "Drains",
    "Evapotranspiration",
    "Facies",
    "FaciesPoint",
    "FixedHeads",
    "Fluxes",
    "Gauge",
    "Gauging",
    "GeneralHeads",
    "Grid",
    "Group",
    "HeadDifference",
    "Inflow",
    "Leaky",
    "Measurement",
    "Modflow",
    "Observations",
    "Parameter",
    "Period",
    "Point",
    "Quality",
    "Reach",
    "ReadingsFile",
    "Recharge",
    "Region",
    "Rivers",
    "Site",
    "StoredEnsemble",
    "Twin",
    "Units",
    "Weather",
    "Well",
]
