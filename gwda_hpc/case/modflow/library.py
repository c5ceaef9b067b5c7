"""Finds the user's MODFLOW 6 library."""

import os
import shutil
import sys
from pathlib import Path

from gwda_hpc.errors import InputError

VARIABLE = "GWDA_LIBMF6"
NAME = "libmf6.dylib" if sys.platform == "darwin" else "libmf6.so"
HOW_TO_GET = (
    "Get it with 'get-modflow :flopy' or 'conda install -c conda-forge modflow6', "
    f"or name its file in modflow.library or {VARIABLE}"
)


def find_library(named: Path | None = None) -> Path:
    """The library that is `named`, or that the variable names, or else the first in the usual folders."""
    key = "library" if named else VARIABLE
    if path := named or (os.environ.get(VARIABLE) and Path(os.environ[VARIABLE])):
        if not (path := path / NAME if path.is_dir() else path).is_file():
            raise InputError(f"{key} names {path}, which does not exist. {HOW_TO_GET}")
        return path.absolute()
    for path in (folder / NAME for folder in _usual_folders()):
        if path.is_file():
            return path.absolute()
    raise InputError(
        f"MODFLOW's library {NAME} is neither beside an mf6 on the PATH nor in FloPy's folder. {HOW_TO_GET}"
    )


def _usual_folders() -> list[Path]:
    """Beside mf6, as in the USGS's releases; in ../lib, as with conda; and where FloPy's get-modflow puts it."""
    programs = [Path(found), Path(found).resolve()] if (found := shutil.which("mf6")) else []
    beside = [folder for each in programs for folder in (each.parent, each.parent.parent / "lib")]
    return [*beside, Path("~/.local/share/flopy/bin").expanduser(), Path(sys.executable).parent]
