"""The members that a finished run has left, read for a case with the same parameters."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import FIRST_EDITION, FIRST_TOLERANCE, Case
from gwda_hpc.case.parameters import Parameter
from gwda_hpc.case.priors.base import Numbers
from gwda_hpc.case.priors.stored import StoredPrior, stored_prior
from gwda_hpc.case.schema.boundaries import BoundarySections
from gwda_hpc.case.schema.places import Point, Region
from gwda_hpc.errors import InputError, located
from gwda_hpc.results.file import integer, open_results, text
from gwda_hpc.results.history import FilterMemory
from gwda_hpc.results.stored import FINAL_CARRIED, FINAL_LEVELS, StoredParameter, failed_members
from gwda_hpc.results.track import by_name

OF_PLACES = {*Point.model_fields, *Region.model_fields, "line", "screen"} - {"name"}


class Posterior:
    """The parameters and final heads in a run's results. Its rows are the members that were not dropped."""

    def __init__(self, folder: Path, case: Case) -> None:
        self._folder, self._case = folder, case
        with open_results(folder) as file:
            if "model" in file:
                raise InputError(
                    f"{folder} is a mixture; give a case with its [[models]], or name one in {folder / 'models'}"
                )
            if "final/head" not in file:
                raise InputError(f"{folder} holds no ensemble; name the folder of a finished 'gwda run'")
            for name in set(file.get("posterior", ())) - {parameter.name for parameter in case.parameters}:
                raise InputError(f"the run in {folder} has the parameter '{name}', which {case.path} lacks")
            self.names, self.end = list(file.get("posterior", ())), text(file.attrs["end"])
            self.size = len(file["member"])  # with those that were dropped
            self.failed = failed_members(file)
            then = json.loads(text(file.attrs["case"]))
            for parameter in (each for each in case.parameters if each.name in self.names):
                with located(f"parameters.{parameter.name}"):
                    self._require_same_meaning(parameter, then, file)
            self.memory = FilterMemory(**json.loads(text(file.attrs["filter_memory"])))
            self.tolerance = float(np.ravel(file.attrs.get("usual_tolerance", FIRST_TOLERANCE))[0])
            self.edition = integer(file.attrs.get("edition", FIRST_EDITION))
            self.error_sites = file["site"].asstr()[:].tolist() if "final/site_errors" in file else []
            self._levels = {
                path: file[key].asstr()[:].tolist() for key, path in FINAL_LEVELS.items() if path in file
            }
            self._has_carried = FINAL_CARRIED in file
        self._heads = StoredParameter(folder, "final/head")
        self._heads.check_fit(case.domain.axes, case.domain.turn, case.domain.units.length)
        self.numbers = self._heads.members
        self._has_central = then["ensemble"]["central"] and not self._heads.has_lost_first
        self.stored: dict[str, StoredPrior] = {}
        for parameter in (each for each in case.parameters if each.name in self.names):
            with located(f"parameters.{parameter.name}"):
                array = StoredParameter(folder, f"posterior/{parameter.name}")
                array.check_fit(case.domain.axes, case.domain.turn, parameter.units)
                self.stored[parameter.name] = stored_prior(
                    parameter.name,
                    array,
                    str(folder),
                    parameter.layout,
                    parameter.transform,
                    case.domain,
                    len(self.numbers),
                    1,
                )
            self.stored[parameter.name].rows(range(1))  # to refuse now a field that lacks some cells

    def _require_same_meaning(self, parameter: Parameter, run: dict[str, Any], file: h5py.File) -> None:
        """`run` holds the keys of the run's case. A boundary that has only been renamed is the same."""
        case, keys = self._case, run["parameters"][parameter.name]
        knew_no_layers = case.domain.mesh.has_implied_layers and "cell_layer" not in file
        if knew_no_layers and case.spec.parameters[parameter.name].layers:
            raise InputError(
                f"the run in {self._folder} took all nodes of its DISU grid for layer 1, "
                "so its values hold for every layer; remove 'layers'"
            )
        boundary = text(file["posterior"][parameter.name].attrs.get("boundary", keys.get("boundary", "")))
        is_there = boundary in case.model.terms
        own = case.spec.model_dump(mode="json", by_alias=True, exclude_none=True)
        is_renamed = not is_there and _place(run, boundary) == _place(own, parameter.boundary)
        for key, then, now in (
            ("property", keys.get("property", parameter.name), parameter.property),
            ("multiplier", keys["multiplier"], parameter.multiplier),
            ("added", keys.get("added", False), parameter.added),
            ("boundname", keys.get("boundname"), case.spec.parameters[parameter.name].boundname),
            ("boundary", parameter.boundary if is_renamed else boundary, parameter.boundary),
        ):
            if then != now:
                raise InputError(
                    f"{key} is {json.dumps(now)}, but was {json.dumps(then)} in the run in {self._folder}"
                )

    def continued(self, case: Case, with_heads: bool) -> Case:
        """The case, with these members in place of its prior. The first is central only if it was so to the end."""
        if with_heads:
            self.heads(range(1))  # to refuse other cells now
        case = case.with_members(len(self.numbers))
        ensemble = case.spec.ensemble.model_copy(
            update={"central": case.spec.ensemble.central and bool(self._has_central)}
        )
        return replace(
            case,
            spec=case.spec.model_copy(update={"ensemble": ensemble}),
            parameters=[replace(each, start=self.stored.get(each.name)) for each in case.parameters],
            first_heads=self.heads if with_heads else None,
            first_levels=self.levels if with_heads else None,
            first_carried=self.carried if with_heads else None,
            stored_tolerance=self.tolerance if with_heads else None,
        )

    def parameters(self, rows: Numbers) -> dict[str, Floats]:
        """The transformed parameters in these rows. A case may have further parameters, which are not among these."""
        return {name: stored.rows(rows) for name, stored in self.stored.items()}

    def centres(self) -> dict[str, Floats]:
        return {name: stored.centre()[None] for name, stored in self.stored.items()}

    def site_errors(self, members: Indices) -> Floats:
        """For the members of these numbers, the means of the offset and the correlated error of each `error_sites`."""
        with open_results(self._folder) as file:
            rows = [file["final/site_errors"][member] for member in members]
        return np.reshape(rows, (len(members), 2 * len(self.error_sites)))

    def levels(self, rows: range) -> Floats:
        """The levels in the case's wells and lakes at the end of the run. NaN in one that the run did not have."""
        stored = [StoredParameter(self._folder, path)[rows.start : rows.stop] for path in self._levels]
        names = [name for own in self._levels.values() for name in own]
        return by_name(np.hstack([np.empty((len(rows), 0)), *stored]), names, self._case.model.level_names)

    def carried(self, rows: range) -> Floats:
        """What else these members had inside MODFLOW. Nothing, if the native engine ran them."""
        if not self._has_carried:
            return np.zeros((len(rows), 1))
        return StoredParameter(self._folder, FINAL_CARRIED)[rows.start : rows.stop]

    def heads(self, rows: range) -> Floats:
        """The heads in these rows at the end of the run."""
        mesh = self._case.domain.mesh
        stored = self._heads[rows.start : rows.stop]
        if (
            stored.shape[1:] != mesh.shape
            or np.isnan(heads := stored.reshape(len(rows), mesh.cell_at.size)[:, mesh.position]).any()
        ):
            raise InputError(f"the run in {self._folder} has other layers or active cells than this case")
        return np.ascontiguousarray(heads)


def _place(keys: dict[str, Any], boundary: str | None) -> dict[str, Any]:
    """Where a boundary lies, by the keys of its case. Empty for one of a MODFLOW model."""
    for section in BoundarySections.model_fields:
        for entry in given if isinstance(given := keys.get(section, []), list) else [given]:
            if entry.get("name", section) == boundary:
                return {key: entry[key] for key in OF_PLACES & entry.keys()}
    return {}
