"""A small MODFLOW 6 simulation as text, for tests that spell its input in many ways."""

import shutil
import subprocess

import numpy as np
import pytest

from gwda_hpc.case.modflow.library import find_library
from gwda_hpc.errors import InputError


def has_library():
    try:
        return bool(find_library())
    except InputError:
        return False


needs_library = pytest.mark.skipif(not has_library(), reason="MODFLOW's library libmf6 is not installed")
needs_mf6 = pytest.mark.skipif(not shutil.which("mf6"), reason="there is no mf6 on the PATH")


def block(name, *lines):
    return "".join(f"{line}\n" for line in (f"BEGIN {name}", *lines, f"END {name.split()[0]}"))


def periods(*blocks):
    """PERIOD blocks from 1 on, each given as its text. None leaves one out."""
    return "".join(block(f"PERIOD {n}", text) for n, text in enumerate(blocks, 1) if text is not None)


def listed(*blocks, options="", sizes=""):
    return block("OPTIONS", options) + block("DIMENSIONS", "MAXBOUND 4", sizes) + periods(*blocks)


def arrays(*blocks, options=""):
    return block("OPTIONS", "READASARRAYS", options) + periods(*blocks)


def dis(top="TOP\nCONSTANT 20", more=""):
    data = (
        "DELR",
        "CONSTANT 100",
        "DELC",
        "CONSTANT 80",
        top,
        "BOTM LAYERED",
        "CONSTANT 10",
        "CONSTANT 0",
        more,
    )
    return block("DIMENSIONS", "NLAY 2", "NROW 2", "NCOL 3") + block("GRIDDATA", *data)


def npf(k="K\nCONSTANT 5", options="", kind=0):
    return block("OPTIONS", options) + block("GRIDDATA", "ICELLTYPE", f"CONSTANT {kind}", k)


def sto(*blocks):
    return block("GRIDDATA", "ICONVERT", "CONSTANT 0", "SS", "CONSTANT 1e-4") + periods(*blocks)


def series(attributes, *rows):
    return block("ATTRIBUTES", attributes) + block("TIMESERIES", *rows)


def array_series(attributes, times):
    return block("ATTRIBUTES", attributes) + "".join(
        block(f"TIME {time}", text) for time, text in times.items()
    )


def exchange(*rows, options=""):
    return block("OPTIONS", options) + block("DIMENSIONS", f"NEXG {len(rows)}") + block("EXCHANGEDATA", *rows)


def binary_array(values, dtype="<f8"):
    header = np.int32([1, 1]).tobytes() + np.ones(2).tobytes() + b"ARRAY".ljust(16)
    return header + np.int32([len(values), 1, 1]).tobytes() + np.array(values, dtype).tobytes()


# Two layers of two rows and three columns, and three periods of two days.
FILES = {
    "tdis": block("DIMENSIONS", "NPER 3") + block("PERIODDATA", *["2 1 1"] * 3),
    "ims": block("NONLINEAR", "OUTER_DVCLOSE 1e-10", "OUTER_MAXIMUM 200")
    + block("LINEAR", "INNER_DVCLOSE 1e-11", "INNER_RCLOSE 1e-9", "LINEAR_ACCELERATION BICGSTAB"),
    "dis": dis(),
    "npf": npf(),
    "ic": block("GRIDDATA", "STRT", "CONSTANT 18"),
    "chd": listed("1 1 1 18"),
    "wel": listed("2 2 3 -40"),
    "oc": block("OPTIONS", "HEAD FILEOUT heads") + periods("SAVE HEAD ALL"),
}
_NOT_PACKAGES = ("tdis", "ims", "exg", "txt", "bin", "ts", "tas", "nam", "mfsim")


def write(folder, model="", simulation="", **changes):
    """Write the simulation with some files changed. Each is named by its kind, and None removes it.

    `model` and `simulation` are the options of the name files. A digit may follow a kind, to have several.
    """
    files = {kind: text for kind, text in (FILES | changes).items() if text is not None}
    packages = [f"{kind.rstrip('12')}6 m.{kind}" for kind in files if kind.rstrip("12") not in _NOT_PACKAGES]
    files.setdefault("nam", block("OPTIONS", model) + block("PACKAGES", *packages))
    folder.mkdir()
    for kind, text in files.items():
        (folder / f"m.{kind}").write_bytes(text if isinstance(text, bytes) else text.encode())
    (folder / "mfsim.nam").write_text(
        block("OPTIONS", simulation)
        + block("TIMING", "TDIS6 m.tdis")
        + block("MODELS", "GWF6 m.nam m")
        + block("EXCHANGES", "GWF6-GWF6 m.exg m m" * ("exg" in files))
        + block("SOLUTIONGROUP 1", "IMS6 m.ims m")
    )
    return {"modflow": {"simulation": f"{folder.name}/mfsim.nam"}}


def modflow_heads(folder, file="heads"):
    """Run mf6, and return all the heads that it saves, in one flat array."""
    run = subprocess.run("mf6", cwd=folder, capture_output=True, text=True, timeout=60)
    assert run.returncode == 0, run.stdout
    size = np.fromfile(folder / file, "<i4", 2, offset=40).prod()
    heads = np.fromfile(folder / file, [("header", "V52"), ("head", "<f8", (size,))])["head"].ravel()
    return np.where(abs(heads) < 1e29, heads, np.nan)
