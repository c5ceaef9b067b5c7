"""Lets the variants of a case, such as a night's forecast and its plans, share what has been read for it.

They then cost little, and all see the same content even while a logger is writing to a file.
"""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")

_kept: ContextVar[dict[object, Any] | None] = ContextVar("kept", default=None)


@contextmanager
def reading_once() -> Iterator[None]:
    """Keep what is read inside this block, until the outermost such block ends."""
    token = _kept.set({} if (kept := _kept.get()) is None else kept)
    try:
        yield
    finally:
        _kept.reset(token)


def once(read: Callable[[], T], *key: object) -> T:
    """Call `read`, unless that has been done for an equal `key` inside `reading_once`. Its warnings are repeated.

    The key is all that the result depends on, and is compared by its `repr`: give arrays as lists.
    The result is shared, so it must not be changed.
    """
    if (kept := _kept.get()) is None:
        return read()
    if (name := repr(key)) not in kept:
        with warnings.catch_warnings(record=True, action="always") as caught:
            kept[name] = read(), caught
    result, caught = kept[name]
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return result


def forget_content() -> None:
    """Free what has been kept inside `reading_once`, but for the digests. Call this when all input has been read."""
    kept = _kept.get() or {}
    for name in [name for name in kept if not isinstance(name, Path)]:
        del kept[name]


def note_content(path: Path, content: bytes) -> None:
    """Keep the digest of a file as it has just been read."""
    if (kept := _kept.get()) is not None:
        kept[path] = hashlib.sha256(content).hexdigest()


def digest(path: Path) -> str:
    """The SHA-256 of a file. Inside `reading_once`, that of the content that was read."""
    kept = {} if (found := _kept.get()) is None else found
    if path not in kept:
        with path.open("rb") as file:
            kept[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return kept[path]
