"""Keeps the maps or exports in a folder to those of one run, by a list of the files that gwda wrote there."""

import hashlib
import json
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gwda_hpc.errors import InputError, RunError
from gwda_hpc.results.publishing import publish


class Inventory:
    """The files of one kind, "maps" or "export", that gwda has written into a folder, and the run that they are of.

    A file counts as gwda's own only while it has the content with which it was written. No other is ever removed.
    """

    def __init__(self, folder: Path, kind: str, run: str) -> None:
        """`run` identifies the run whose files are about to be written."""
        self._folder, self._kind, self._run = folder, kind, run
        self._path = folder / f".gwda-{kind}.json"
        self._digests: dict[Path, str | None] = {}
        self._is_same_run = True
        if not self._path.exists():
            return
        try:
            stored = json.loads(self._path.read_bytes())
            self._is_same_run = stored["run"] == run
            listed = {folder / name: digest for name, digest in stored["files"].items()}
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            raise InputError(
                f"{self._path}, the list of the files that gwda wrote, cannot be read; empty that folder, "
                "or choose another --out"
            ) from None
        self._digests = {
            path: digest
            for path, digest in listed.items()
            if path.parent.resolve().is_relative_to(folder.resolve()) and path.is_file()
        }

    @property
    def own(self) -> list[Path]:
        """The files that are still as gwda wrote them."""
        return [path for path, digest in self._digests.items() if _digest(path) == digest]

    def stale(self) -> list[Path]:
        """The files that gwda wrote for another run."""
        return [] if self._is_same_run else self.own

    def strangers(self, lookalikes: Iterable[Path]) -> list[Path]:
        """Those of some files that are not known to be of this run."""
        return sorted(path for path in lookalikes if not (self._is_same_run and path in self._digests))

    def require_room(self, targets: Iterable[Path], lookalikes: Iterable[Path]) -> None:
        """Refuse to replace any of `targets`, or to write beside the files of another run."""
        advice = "choose another --out, or replace it with --force"
        for path in (path for path in targets if path.exists()):
            raise InputError(f"{path} exists; {advice}")
        for path in self.stale():
            raise InputError(f"{path} is of another run; {advice}")
        for path in self.strangers(lookalikes):
            raise InputError(
                f"{path} seems to be of another run; move it, choose another --out, or add --force"
            )

    @contextmanager
    def replacing(self, obsolete: Collection[Path]) -> Iterator[list[Path]]:
        """Remove the `obsolete` files. Yields a list, to which the caller adds each file that it has written."""
        try:
            for path in obsolete:
                path.unlink()
        except OSError as error:
            raise RunError(f"cannot remove {error.filename}: {error.strerror}") from None
        for folder in {path.parent for path in obsolete} - {self._folder}:
            with suppress(OSError):  # it holds other files
                folder.rmdir()
        kept = {path: digest for path, digest in self._digests.items() if self._is_same_run and path.exists()}
        written: list[Path] = []
        try:
            yield written
        finally:
            self._digests, self._is_same_run = kept | {path: _digest(path) for path in written}, True
            files = {path.relative_to(self._folder).as_posix(): each for path, each in self._digests.items()}
            publish(self._path, json.dumps({"run": self._run, "files": files}, indent=1).encode())

    def remove_all(self) -> None:
        """Remove the files that are still as gwda wrote them, and their list."""
        for path in *self.own, self._path:
            path.unlink(missing_ok=True)

    def left_over(self, lookalikes: Iterable[Path]) -> str | None:
        """A warning about the files that look like another run's, but may be the user's."""
        if not (names := [str(path.relative_to(self._folder)) for path in self.strangers(lookalikes)]):
            return None
        listed = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
        return (
            f"{self._folder} holds files that are not of this run's {self._kind}; they stay, since gwda has no "
            f"record of writing them as they are: {listed}"
        )


def _digest(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None
