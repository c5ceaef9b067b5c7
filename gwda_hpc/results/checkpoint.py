"""Checkpoints on disk. docs/cluster.md gives the format.

A checkpoint is a numbered folder. It counts from the moment that its manifest has its name.
"""

import hashlib
import io
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.results.publishing import draft_of, publish, sync

FOLDER = "checkpoints"
FINAL = "state"  # a checkpoint of a finished run's end, which a later run goes on from
INTERIM = ".interim"  # holds a results file without the members; hidden, so never a run of the user's
BEGUN = ".begun"  # holds what all checkpoints share: the results as far as the prior, and a twin's truth
MANIFEST = "manifest.json"
COMMON = "common.npz"
FORMAT_VERSION = 1
VALUE = np.dtype("<f8")

Entry = dict[str, Any]  # one file's part of the manifest


class DamagedError(RunError):
    """A checkpoint is not as it was written."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that a method needs in order to go on, as one rank holds it."""

    where: str  # for people: "filter cycle 12 of 120"
    progress: dict[str, Any]  # JSON; the same on every rank
    common: Mapping[str, NDArray[Any]]  # the same on every rank
    by_member: Mapping[str, tuple[Indices, Floats]]  # this rank's member numbers, and a row for each


def numbered(out: Path) -> list[Path]:
    """A run's checkpoints, whole or not, newest first."""
    return sorted((path for path in (out / FOLDER).glob("[0-9]" * 8) if path.is_dir()), reverse=True)


def published(out: Path) -> list[Path]:
    """A run's checkpoints that have their manifest, newest first."""
    return [folder for folder in numbered(out) if (folder / MANIFEST).exists()]


def next_folder(out: Path) -> Path:
    last = max((int(folder.name) for folder in numbered(out)), default=0)
    return out / FOLDER / f"{last + 1:08}"


def remove(folders: Iterable[Path]) -> None:
    """Remove these checkpoints. A file of the user's stays, and with it its folder."""
    for folder in folders:
        (folder / MANIFEST).unlink(missing_ok=True)  # first, so that a half-removed one does not count
        with suppress(OSError):
            for path in draft_of(folder / MANIFEST), folder / COMMON, *folder.glob("rank-*.bin"):
                path.unlink(missing_ok=True)
            folder.rmdir()


def remove_all(out: Path) -> None:
    remove(reversed(numbered(out)))
    with suppress(OSError):
        (out / FOLDER).rmdir()
    for name in INTERIM, BEGUN:
        shutil.rmtree(out / name, ignore_errors=True)


def write_rank(folder: Path, rank: int, snapshot: Snapshot) -> Entry:
    """Write one rank's members, and return what the manifest must say of them."""
    arrays, pieces, offset = {}, [], 0
    for name, (members, values) in snapshot.by_member.items():
        arrays[name] = {"members": members.tolist(), "width": values.shape[1], "offset": offset}
        pieces.append(np.ascontiguousarray(values, VALUE).reshape(-1).view(np.uint8).data)
        offset += values.size * VALUE.itemsize
    return _write(folder / f"rank-{rank:05}.bin", pieces) | {"arrays": arrays}


def write_manifest(folder: Path, snapshot: Snapshot, ranks: list[Entry], inputs: dict[str, Any]) -> None:
    """Complete a checkpoint. `inputs` describe the case, for a later run to compare its own with."""
    files = [*ranks, write_arrays(folder / COMMON, snapshot.common)]
    content = {"where": snapshot.where, "progress": snapshot.progress, "inputs": inputs, "files": files}
    manifest = {"format_version": FORMAT_VERSION, "sha256": _digest_of(content), "content": content}
    publish(folder / MANIFEST, json.dumps(manifest).encode(), durable=True)
    try:
        sync(folder.parent)
    except OSError as error:
        raise RunError(f"cannot publish {folder}: {error.strerror}") from None


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]]) -> Entry:
    """Write arrays by name, and return what a manifest must say of the file."""
    np.savez(packed := io.BytesIO(), **arrays)
    return _write(path, [packed.getbuffer()])


def read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    with np.load(path) as arrays:
        return dict(arrays)


def verify(folder: Path, entry: Entry) -> None:
    """Check that a file is as its entry says."""
    path = folder / entry["name"]
    try:
        if (size := path.stat().st_size) != entry["bytes"]:
            raise DamagedError(f"{path} has {size} bytes, not {entry['bytes']}")
        with path.open("rb") as file:
            if hashlib.file_digest(file, "sha256").hexdigest() != entry["sha256"]:
                raise DamagedError(f"{path} does not match its checksum")
    except OSError as error:
        raise DamagedError(f"{path} cannot be read: {error.strerror}") from None


def _write(path: Path, pieces: Iterable[bytes | memoryview]) -> Entry:
    digest, size = hashlib.sha256(), 0
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            for piece in pieces:
                digest.update(piece)
                size += file.write(piece)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
    return {"name": path.name, "bytes": size, "sha256": digest.hexdigest()}


def _digest_of(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Checkpoint:
    """A published checkpoint, which any number of ranks can read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            manifest = json.loads((folder / MANIFEST).read_bytes())
            if (version := manifest["format_version"]) > FORMAT_VERSION:
                raise InputError(f"{folder} has format {version}, from a later gwda_hpc; upgrade to read it")
            content = manifest["content"]
            whole = manifest["sha256"] == _digest_of(content)
        except (OSError, ValueError, KeyError, TypeError):
            whole = False
        if not whole:
            raise DamagedError(f"{folder / MANIFEST} is damaged")
        self.where: str = content["where"]
        self.progress: dict[str, Any] = content["progress"]
        self.inputs: dict[str, Any] = content["inputs"]
        self._files: list[Entry] = content["files"]

    def verify(self, part: int = 0, parts: int = 1) -> None:
        """Check one share of the files."""
        for entry in self._files[part::parts]:
            verify(self.folder, entry)

    def common(self) -> dict[str, NDArray[Any]]:
        return read_arrays(self.folder / COMMON)

    def rows(self, name: str, members: Indices) -> Floats:
        """The rows of these members, which ascend, from whichever files hold them."""
        holding = [(entry["name"], entry["arrays"][name]) for entry in self._files if "arrays" in entry]
        values = np.empty((len(members), holding[0][1]["width"]), VALUE)
        own = set(members.tolist())
        for file_name, array in (each for each in holding if not own.isdisjoint(each[1]["members"])):
            _, wanted, stored = np.intersect1d(members, array["members"], return_indices=True)
            with (self.folder / file_name).open("rb") as file:
                for row, place in zip(wanted, stored, strict=True):
                    file.seek(array["offset"] + place * values[row].nbytes)
                    file.readinto(values[row].data)
        return values
