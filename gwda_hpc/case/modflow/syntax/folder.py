"""The folder of a simulation, in which all the names of its files are looked up."""

import re
from pathlib import Path

from gwda_hpc.case.progress import Progress

# Where a file is named: the offset of that line, after the mention of the file that holds the line.
Mention = tuple[int, ...]


class Folder:
    """Finds a simulation's files, and remembers them."""

    def __init__(self, path: Path) -> None:
        self.path, self.progress = path, Progress()
        self._named: dict[Mention, Path] = {}
        self._listings: dict[Path, dict[str, list[Path]]] = {}

    @property
    def files(self) -> list[Path]:
        """Each file as often as it is named, in the order of a reader who follows every name at once.

        Checkpoints know the files by this order.
        """
        return [self._named[mention] for mention in sorted(self._named)]

    def find(self, name: str, mention: Mention) -> Path:
        """Find a file as Windows would, by either slash and in any letter case. It need not exist."""
        if mention in self._named:
            return self._named[mention]
        path = Path("/") if name.startswith("/") else self.path
        for part in filter(None, re.split(r"[\\/]", name)):
            alike = self._listing(path).get(part.lower(), [])
            path = alike[0] if len(alike) == 1 else path / part
        try:
            self.progress.expect(path.stat().st_size)
        except OSError:
            return path  # the reader reports it, if it is needed
        self._named[mention] = path
        return path

    def _listing(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for entry in folder.iterdir():
                    listing.setdefault(entry.name.lower(), []).append(entry)
            except OSError:
                pass  # the name is then taken as it is written
        return self._listings[folder]
