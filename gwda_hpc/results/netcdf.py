"""Lays NetCDF-4 out in an HDF5 file, as far as the results need it: dimensions at the root, variables in groups.

h5netcdf writes the same, but looks every dimension up anew for each variable, which takes most of a short run's time.
"""

from collections.abc import Mapping
from typing import IO, Any

import h5py
import numpy as np

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable."


class NetcdfFile:
    """A file that is being written. A dimension is an HDF5 scale with a number, and one of length zero is unlimited."""

    def __init__(self, stream: IO[bytes], is_new: bool = True) -> None:
        self._scales: dict[str, tuple[int, int, h5py.Dataset]] = {}  # with its number and length
        if is_new:
            self._root = h5py.File(stream, "w", track_order=True)  # the NetCDF library needs the order
            self._root.attrs["_NCProperties"] = np.bytes_(f"version=2,hdf5={h5py.version.hdf5_version}")
            return
        self._root = h5py.File(stream, "r+")
        for name, item in self._root.items():
            if "_Netcdf4Dimid" in item.attrs:
                self._scales[name] = int(item.attrs["_Netcdf4Dimid"]), len(item), item

    def describe(self, attributes: Mapping[str, Any]) -> None:
        _describe(self._root, attributes)

    def dimension(self, name: str, size: int) -> None:
        """Add a dimension without values."""
        self._make_scale(name, self._dataset(name, (size,), ">f4"), f"{BARE_DIMENSION}{size:10}")

    def coordinate(self, name: str, size: int, dtype: Any, attributes: Mapping[str, Any]) -> None:
        """Add a dimension, and the variable of its name."""
        self._make_scale(name, dataset := self._dataset(name, (size,), dtype), name)
        dataset.attrs["_Netcdf4Coordinates"] = np.array([self._scales[name][0]], np.int32)
        _describe(dataset, attributes)

    def variable(
        self,
        path: str,
        dimensions: tuple[str, ...],
        dtype: Any,
        attributes: Mapping[str, Any],
        placed: bool = False,
    ) -> h5py.Dataset:
        """Add a variable. One that is `placed` has its room in the file at once, and HDF5 writes nothing there."""
        scales = [self._scales[name] for name in dimensions]
        dataset = self._dataset(path, tuple(size for _, size, _ in scales), dtype, placed)
        for axis, (_, _, scale) in enumerate(scales):
            dataset.dims[axis].attach_scale(scale)
        if scales:
            dataset.attrs["_Netcdf4Coordinates"] = np.array([number for number, _, _ in scales], np.int32)
        _describe(dataset, attributes)
        return dataset

    def fill(self, path: str, where: Any, values: Any) -> None:
        self._root[path][where] = values

    def close(self) -> None:
        self._root.close()

    def _dataset(self, path: str, shape: tuple[int, ...], dtype: Any, placed: bool = False) -> h5py.Dataset:
        *groups, name = path.split("/")
        parent = self._root
        for group in groups:
            parent = parent[group] if group in parent else parent.create_group(group, track_order=True)
        limits = tuple(size or None for size in shape) if 0 in shape else None
        creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE) if placed else None
        if creation:
            creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        return parent.create_dataset(name, shape, dtype, maxshape=limits, track_order=True, dcpl=creation)

    def _make_scale(self, name: str, dataset: h5py.Dataset, label: str) -> None:
        dataset.attrs["_Netcdf4Dimid"] = np.int32(number := len(self._scales))
        dataset.make_scale(label)
        self._scales[name] = number, len(dataset), dataset


def _describe(item: h5py.HLObject, attributes: Mapping[str, Any]) -> None:
    """NetCDF stores a single number as an array of one."""
    for key, value in attributes.items():
        item.attrs[key] = value if isinstance(value, str | bytes | list) else np.atleast_1d(value)
