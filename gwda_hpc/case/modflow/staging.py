"""A clean copy of a simulation for FloPy: files found as Windows would find them, and nothing unsupported."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from gwda_hpc.case.modflow.support import HARMLESS, OPTIONS, OUTPUT_PACKAGES, PASSIVE_MODELS
from gwda_hpc.case.text import require_file
from gwda_hpc.errors import InputError, located, warn

WORD = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
MODEL = "model"


@dataclass
class Package:
    kind: str  # as in the name file: "wel6"
    name: str
    source: Path
    copy: str = ""
    options: dict[str, list[str]] = field(default_factory=dict)  # in lower case
    periods: dict[int, list[str]] = field(default_factory=dict)  # from 0, with the first word of each line


class Staging:
    """Writes the copy into `target`. In it, package n of `packages` is named pn."""

    def __init__(self, name_file: Path, target: Path) -> None:
        self._root, self._target = name_file.parent, target
        self.files: list[Path] = []
        self.packages: list[Package] = []
        simulation = self._read(Package("mfsim", "", name_file))
        timing = [
            words[1]
            for block, words in simulation
            if block == "timing" and words[0].lower() == "tdis6" and words[1:]
        ]
        models = [
            words
            for block, words in simulation
            if block == "models" and words[0].lower() not in ("begin", "end")
        ]
        flows = [words for words in models if words[0].lower() == "gwf6" and len(words) > 1]
        if len(flows) != 1 or not timing:
            raise InputError(
                f"{name_file} has {len(flows)} flow models and {len(timing)} TDIS files; "
                "name the mfsim.nam of a simulation with one of each"
            )
        for kind, *_ in (words for words in models if words not in flows):
            if kind.lower() not in PASSIVE_MODELS:
                raise InputError(f"{name_file}: {kind.upper()} models are not supported")
            warn(f"{name_file}: its {kind.upper()} model is left out; it does not change the heads")

        self.timing, self.model = (
            Package("tdis6", "", self._find(timing[0])),
            Package("gwf6", "", self._find(flows[0][1])),
        )
        blocks = {
            "options": "",
            "timing": f"tdis6 {self._copy(self.timing)}",
            "models": f"gwf6 {self._write_model()} {MODEL}",
            "exchanges": "",
            "solutiongroup 1": f"ims6 unused.ims {MODEL}",
        }
        (target / "unused.ims").write_text("begin options\nend options\n")
        (target / "mfsim.nam").write_text(
            "".join(f"begin {name}\n{line}\nend {name}\n" for name, line in blocks.items())
        )

    def _write_model(self) -> str:
        lines = ["begin options", "end options", "begin packages"]
        for block, (kind, *rest) in self._read(self.model):
            if block != "packages" or (kind := kind.lower()) in ("begin", "end", *OUTPUT_PACKAGES):
                continue
            if kind not in OPTIONS or not rest:
                raise InputError(
                    f"{self.model.source}: the {kind.upper().removesuffix('6')} package is not supported, "
                    "and the heads would be wrong without it"
                )
            number = 1 + sum(package.kind == kind for package in self.packages)
            package = Package(
                kind, rest[1].lower() if rest[1:] else f"{kind[:-1]}-{number}", self._find(rest[0])
            )
            package.copy = self._copy(package)
            lines.append(f"{kind} {package.copy} p{len(self.packages)}")
            self.packages.append(package)
        (self._target / "model.nam").write_text("\n".join([*lines, "end packages", ""]))
        return "model.nam"

    def _copy(self, package: Package) -> str:
        lines = []
        for block, words in self._read(package):
            lower = [word.lower() for word in words[:2]]
            # The periods of STO are known already, and FloPy stumbles over empty ones.
            if (block == "options" and lower[0] in HARMLESS) or (block, package.kind) == ("period", "sto6"):
                continue
            if lower[1:] == ["filein"] and words[2:]:
                words[2] = self._copy(Package(lower[0], "", self._find(words[2], package.source)))
            elif lower[0] == "open/close" and words[1:]:
                words[1] = self._copy_data(
                    self._find(words[1], package.source), "(binary)" in " ".join(words).lower()
                )
            lines.append(" ".join(f"'{word}'" if " " in word else word for word in words))
        return self._store(package.source, "\n".join([*lines, ""]).encode(), package.kind[:-1])

    def _copy_data(self, path: Path, binary: bool) -> str:
        if binary:
            self.files.append(path)
            return self._store(path, path.read_bytes(), "bin")
        return self._store(
            path, "".join(" ".join(words) + "\n" for words in self._lines(path)).encode(), "txt"
        )

    def _store(self, source: Path, content: bytes, suffix: str) -> str:
        name = f"{len(self.files)}_{re.sub(r'[^a-z0-9]', '_', source.name.lower())}.{suffix}"
        (self._target / name).write_bytes(content)
        return name

    def _read(self, package: Package) -> list[tuple[str, list[str]]]:
        """The words of each line, after the name of its block. Notes the package's options and periods."""
        found, block, period = [], "", list[str]()
        for words in self._lines(package.source):
            first = words[0].lower()
            if first == "begin" and words[1:]:
                block = words[1].lower()
                if block == "period":
                    if not (words[2:] and words[2].isdecimal()):
                        raise InputError(f"{package.source}: BEGIN PERIOD needs the period's number")
                    period = package.periods[int(words[2]) - 1] = []
            elif block == "options" and first != "end":
                if first not in HARMLESS and first not in OPTIONS.get(package.kind, ()):
                    raise InputError(f"{package.source}: the option {first.upper()} is not supported")
                package.options[first] = [word.lower() for word in words[1:]]
            elif block == "period" and first != "end":
                period.append(first)
            if block:
                found.append((block, words))
            block = "" if first == "end" else block
        if block:
            raise InputError(f"{package.source}: the block {block.upper()} has no END")
        return found

    def _lines(self, path: Path) -> list[list[str]]:
        require_file(path)
        self.files.append(path)
        raw = path.read_bytes()
        try:
            text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except UnicodeDecodeError:
            text = raw.decode("cp1252", errors="replace")
        # Fortran's own spellings of numbers: 1.5D-3, and 20*1.5 for a repeat.
        text = re.sub(
            r"(?<![^\s,*])([-+]?(?:\d+\.?\d*|\.\d+))[dD]([-+]?\d+)(?![^\s,])",
            r"\1e\2",
            text.replace("\x1a", ""),
        )
        text = re.sub(r"(?<![^\s,])(\d+)\*([-+.\deE]+)", lambda match: f"{match[2]} " * int(match[1]), text)
        lines = (re.split(r"(?:^|\s)(?:#|!|//)", line, maxsplit=1)[0] for line in text.splitlines())
        return [words for line in lines if (words := ["".join(word) for word in WORD.findall(line)])]

    def _find(self, name: str, named_in: Path | None = None) -> Path:
        """Windows takes either slash, and any letter case."""
        path = Path("/") if name.startswith("/") else self._root
        for part in filter(None, re.split(r"[\\/]", name)):
            alike = (
                [each for each in path.iterdir() if each.name.lower() == part.lower()]
                if path.is_dir()
                else []
            )
            path = alike[0] if len(alike) == 1 else path / part
        with located(named_in or self._root):
            require_file(path)
        return path
