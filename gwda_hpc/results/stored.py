"""A parameter's ensemble in an earlier run's results, or in any NetCDF-4 file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

import h5py
import numpy as np

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError, suggest
from gwda_hpc.results.file import integer, open_netcdf, open_results, text

# The members' last levels, by the dimension that names the wells or lakes, and the rest of their state in MODFLOW.
FINAL_LEVELS = {"real_well": "final/well_level", "lake": "final/lake_stage"}
FINAL_CARRIED = "final/modflow_state"


class EnsembleArray(Protocol):
    """An array with a row for each member, which is read a slice of rows at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Floats: ...


class StoredParameter:
    """A variable of a NetCDF-4 file as an EnsembleArray. Members that its run dropped are left out."""

    def __init__(self, path: Path, variable: str) -> None:
        self._path, self._variable = path, variable
        with open_netcdf(path) as file:
            self._is_ours = "format_version" in file.attrs
            self.generation = integer(file.attrs.get("generation", 1)) if self._is_ours else 1
            if not isinstance(file.get(variable), h5py.Dataset):
                names: list[str] = []
                file.visit(names.append)
                arrays = [name for name in names if getattr(file[name], "ndim", 0)]
                raise InputError(f"{path} has no '{variable}'; {suggest(variable, arrays)} (set 'variable')")
            self.shape: tuple[int, ...] = file[variable].shape
            numbers = f"{variable.rpartition('/')[2]}_zone"
            self.zones: list[int] | None = file[numbers][:].tolist() if numbers in file else None
            self._rows, self.has_lost_first = None, False  # member 0, which may have been the central one
            if self._is_ours and variable.startswith(("posterior/", "final/")) and "dropped" in file:
                self.has_lost_first = bool(file["dropped"][0] or 0 in failed_members(file))
                self._rows = np.flatnonzero(file["dropped"][:] == 0)
                self.shape = len(self._rows), *self.shape[1:]

    @property
    def members(self) -> Indices:
        """The number that each row had in its run."""
        return np.arange(self.shape[0]) if self._rows is None else self._rows

    def __getitem__(self, rows: slice) -> Floats:
        with open_netcdf(self._path) as file:
            array = file[self._variable]
            values = np.array(array[rows if self._rows is None else self._rows[rows]], dtype=float)
            return np.where(values == array.attrs.get("_FillValue", np.nan), np.nan, values)

    def check_fit(self, axes: Mapping[str, Floats], turn: Sequence[float], units: str) -> None:
        """Refuse the file if what it says of its grid or units disagrees with the case.

        `turn` is the origin and the rotation of the axes.
        """
        with (open_results if self._is_ours else open_netcdf)(self._path) as file:
            stated = text(file[self._variable].attrs.get("units", units))
            if self._is_ours and stated != units:
                raise InputError(f"{self._path} gives it in '{stated}', but this case needs '{units}'")
            if len(self.shape) > 2 and (misfit := self._misfit(file, axes, turn)):
                raise InputError(f"{self._path} is on another grid: {misfit}")

    def _misfit(self, file: h5py.File, axes: Mapping[str, Floats], turn: Sequence[float]) -> str | None:
        own = np.append(file.attrs.get("origin", (0, 0)), file.attrs.get("rotation", 0))
        if self._is_ours and not np.allclose(own, turn, rtol=1e-7):
            return f"it is {_turned(own.tolist())}, and the case's is {_turned(turn)}"
        for axis, centres in axes.items():
            theirs = file[axis][:] if axis in file else centres
            if theirs.shape != centres.shape:
                return f"its {axis} is {_extent(theirs)}, and the case's {_extent(centres)}"
            for at in np.flatnonzero(~np.isclose(theirs, centres, rtol=1e-7, equal_nan=True))[:1]:
                return f"its {axis} number {at + 1} is {theirs[at]:.10g}, and the case's {centres[at]:.10g}"
        return None


def failed_members(file: h5py.File) -> Indices:
    """The members that failed in a run, or in the nights before it. An open loop beside it does not count."""
    earlier = np.ravel(file.attrs.get("failed_earlier", ())).astype(int)
    if "losses" not in file:
        return earlier
    return np.union1d(
        earlier, file["losses/member_number"][:][file["losses/stage"].asstr()[:] != "open loop"]
    )


def _extent(centres: Floats) -> str:
    return f"{len(centres)} cells centred from {centres[0]:.10g} to {centres[-1]:.10g}"


def _turned(turn: Sequence[float]) -> str:
    x, y, angle = turn
    return f"turned by {angle:g} degrees about ({x:.10g}, {y:.10g})" if angle else "not turned"
