"""Follows all the names in a simulation's files, and copies those files into a folder that needs no other."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path, PureWindowsPath

from gwda_hpc.case.modflow.rewriting.draft import Draft, quoted
from gwda_hpc.case.modflow.support import PASSIVE_MODELS
from gwda_hpc.case.modflow.syntax.folder import Folder
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS, Text, split
from gwda_hpc.formats.text import read_bytes

NAME_FILE = "mfsim.nam"
MODELS = ("gwf6", *PASSIVE_MODELS)
_FILE = rb"""[ \t,]+('[^'\n]*'|"[^"\n]*"|[^\s,]+)"""
_NAMED = re.compile(rb"(open/close|filein|fileout)" + _FILE)
_LISTED = re.compile(
    rb"(open/close|filein|fileout|(?<![^\s,])(?:list|[\w-]+6(?![ \t,]+file(?:in|out)\b)))" + _FILE
)


class Copy:
    """A copy of the simulation of a name file. `edit` sees each file but those with bare data, before it is written.

    Files keep their names, unless they lie outside the simulation's folder. Without a `target`, nothing is written.
    """

    def __init__(self, source: Path, target: Path | None, edit: Callable[[Draft], None]) -> None:
        self._folder, self._target, self._edit = Folder(source.parent), target, edit
        self._names, self._mentions = {source: NAME_FILE}, 0
        self._copy(source, "mfsim", "", "")

    @property
    def files(self) -> list[Path]:
        """The user's files that the copy is made of."""
        return list(self._names)

    def _copy(self, path: Path, kind: str, name: str, owner: str) -> None:
        data = read_bytes(path)
        if kind:
            self._edit(draft := Draft(Text.read(self._folder, path, self._mention()), kind, name, owner))
            data = draft.render().encode(errors="surrogateescape") if draft.is_edited else data
        if kind or b"\0" not in data:
            data = b"".join(self._followed(data, kind, name, kind if kind in MODELS else owner))
        if self._target:
            self._place(self._names[path]).write_bytes(data)

    def _followed(self, data: bytes, kind: str, name: str, owner: str) -> Iterator[bytes]:
        """Copy the files that `data` names, and give its pieces with the names that they have in the copy."""
        done, counts = 0, Counter[str]()
        for match in (_LISTED if kind in ("mfsim", *MODELS) else _NAMED).finditer(data.lower()):
            line = data[data.rfind(b"\n", 0, match.start()) + 1 : match.start()]
            before = split(line.decode(errors="replace").lower())
            if any(word.startswith(COMMENT_MARKS) for word in before):
                continue
            key, (given,) = match[1].decode(), split(os.fsdecode(data[slice(*match.span(2))]))
            if key in ("fileout", "list"):
                own = self._output(given)
            elif key in ("open/close", "filein"):
                own = self._input(given, "".join(before[-1:]) * (key == "filein"), name, owner)
            elif not before:
                counts[key] += 1
                after = split(data[match.end() : data.find(b"\n", match.end())].decode(errors="replace"))
                named = [word.lower() for word in after[:1] if not word.startswith(COMMENT_MARKS)]
                own = self._input(given, key, "".join(named) or f"{key[:-1]}-{counts[key]}", owner)
            else:
                continue
            if own != given:
                yield from (data[done : match.start(2)], os.fsencode(quoted(own)))
                done = match.end()
        yield data[done:]

    def _input(self, given: str, kind: str, name: str, owner: str) -> str:
        """A file that is missing keeps its name, and MODFLOW says so if it needs it."""
        if not (path := self._folder.find(given, self._mention())).is_file():
            return given
        if path not in self._names:
            inside = os.path.relpath(path, self._folder.path)
            self._names[path] = f"external/{len(self._names)}-{path.name}" if inside[:3] == "../" else inside
            self._copy(path, kind if kind.endswith("6") else "", name, owner)
        return self._names[path]

    def _output(self, given: str) -> str:
        """Output stays inside the copy, in folders that exist."""
        path = PureWindowsPath(given)
        own = path.name if path.anchor or ".." in path.parts else path.as_posix()
        if self._target:
            self._place(own)
        return own

    def _place(self, name: str) -> Path:
        assert self._target
        (path := self._target / name).parent.mkdir(parents=True, exist_ok=True)
        return path

    def _mention(self) -> tuple[int]:
        self._mentions += 1
        return (self._mentions,)
