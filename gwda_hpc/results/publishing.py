"""Writes a file beside its name and then renames it, so that a reader finds it whole or not at all."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from gwda_hpc.errors import RunError


def publish(path: Path, content: bytes, *, durable: bool = False, shared: bool = False) -> None:
    """Give `path` this content. A file that has it already is left alone.

    A `durable` file outlasts a power cut. A `shared` one may be published by several processes at once.
    """
    draft = draft_of(path, f".{os.uname().nodename}.{os.getpid()}" * shared)
    try:
        if path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content:
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        put_in_place(draft, path, durable)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def link(source: Path, path: Path) -> None:
    """Give a large file a second name, without reading it. A file system without hard links gets a copy."""
    draft = draft_of(path)
    try:
        if path.is_file() and path.samefile(source):
            return
        draft.unlink(missing_ok=True)
        try:
            draft.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, draft)
        put_in_place(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise RunError(f"cannot write {path}: {error.strerror}") from None


def draft_of(path: Path, mark: str = "") -> Path:
    """The name under which a file is written before it takes its own."""
    return path.with_name(f"{path.name}{mark}.partial")


def put_in_place(draft: Path, path: Path, durable: bool = False) -> None:
    """The second half of `publish`, for a draft that a library has written."""
    if durable:
        sync(draft)
    draft.replace(path)
    if durable:
        sync(path.parent)


def sync(path: Path) -> None:
    """Return when a file, or a folder's names, would outlast a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError:
        if not path.is_dir():  # some network file systems cannot do it for folders, and need not
            raise
    finally:
        os.close(descriptor)
