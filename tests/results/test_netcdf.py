"""The results' writer lays a file out as h5netcdf does."""

import h5netcdf
import h5py
import numpy as np

from gwda_hpc.results.file import ResultsWriter

ATTRIBUTES = {"title": "Grundwasser für alle", "count": 3, "origin": [1.0, 2.0], "none": np.array([], int)}
DIMENSIONS = {"edge": 2, "loss": 0}
COORDINATES = {"x": np.arange(3.0), "site": np.array(["A", "Süd"])}
VARIABLES = {
    "x_bounds": (("x", "edge"), np.ones((3, 2))),
    "statistics/head/count": (("site",), np.array([1, 2])),
    "sites/kind": (("site",), np.array(["head", "drawdown"])),
    "truth/rate": ((), np.array(2.0)),
    "losses/cycle": (("loss",), np.empty(0)),
}


def layout(path):
    """All that HDF5 holds, with names in place of references."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset):
            scales = [[scale.name for scale in axis.values()] for axis in item.dims]
            found[name] = repr((item[()], item.dtype, item.maxshape, scales))
        else:
            found[name] = list(item)  # in the order of their making
        for key in item.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties"}:
            found[name, key] = repr(item.attrs[key])

    with h5py.File(path) as file:
        note("/", file)
        file.visititems(note)
    return found


def test_the_layout_is_that_of_h5netcdf(tmp_path):
    writer = ResultsWriter(tmp_path)
    with h5netcdf.File(tmp_path / "peer.nc", "w") as peer:

        def add_to_peer(path, dimensions, values):
            dtype = h5py.string_dtype() if values.dtype.kind == "U" else values.dtype
            peer.create_variable(path, dimensions, dtype, values.astype(dtype)).attrs.update(ATTRIBUTES)

        writer.describe(ATTRIBUTES)
        peer.attrs.update({"Conventions": "CF-1.8", "format_version": 1} | ATTRIBUTES)
        for name, size in DIMENSIONS.items():
            writer.dimension(name, size)
            peer.dimensions[name] = size
        for name, values in COORDINATES.items():
            writer.coordinate(name, values, **ATTRIBUTES)
            peer.dimensions[name] = len(values)
            add_to_peer(name, (name,), values)
        for path, (dimensions, values) in VARIABLES.items():
            writer.put(path, dimensions, values, **ATTRIBUTES)
            add_to_peer(path, dimensions, values)
    writer.publish()
    assert layout(writer.path) == layout(tmp_path / "peer.nc")
