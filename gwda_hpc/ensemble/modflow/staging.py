"""Carries a folder of MODFLOW's files from the root to the other ranks."""

from pathlib import Path

import numpy as np

from gwda_hpc.parallel.node import Bytes

Files = dict[Path, Bytes | None]  # by relative path, parents first; a folder has no content


def packed(folder: Path) -> Files:
    return {
        path.relative_to(folder): np.fromfile(path, np.uint8) if path.is_file() else None
        for path in (folder, *sorted(folder.rglob("*")))
    }


def unpack(files: Files, folder: Path, linked: Path) -> None:
    """Make the files in `folder`: as hard links to those in `linked`, where these exist and the disk allows it."""
    for name, content in files.items():
        if content is None:
            (folder / name).mkdir()
            continue
        try:
            (folder / name).hardlink_to(linked / name)
        except OSError:
            (folder / name).write_bytes(content.data)
