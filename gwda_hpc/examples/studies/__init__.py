"""The papers' experiments: which examples to run, and how to set their scores beside the published ones."""

from gwda_hpc.errors import InputError, suggest
from gwda_hpc.examples.studies import channels, multimodel, recharge, river_well_field, transmissivity
from gwda_hpc.examples.studies.base import Study

STUDIES = {
    "transmissivity": transmissivity.STUDY,
    "recharge": recharge.STUDY,
    "channels": channels.STUDY,
    "river-well-field": river_well_field.STUDY,
    "multimodel": multimodel.STUDY,
}


def find_study(name: str) -> Study:
    if name not in STUDIES:
        raise InputError(f"no study '{name}'; {suggest(name, STUDIES)}")
    return STUDIES[name]
