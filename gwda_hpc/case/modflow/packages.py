"""A package's file, with its options and dimensions."""

from collections.abc import Collection
from dataclasses import replace

from gwda_hpc.case.modflow.support import HARMLESS, OPTIONS, UNSUPPORTED_OPTIONS, Blockers
from gwda_hpc.case.modflow.syntax.blocks import Blocks
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS, Line, Text
from gwda_hpc.errors import suggest

# After these, the next word on the line is an option too.
_CHAINED = ("newton", "under_relaxation", "variablecv", "dewatered")
_REPEATABLE = ("ts6", "tas6")


class Package:
    """A file of which the OPTIONS have been read. Its other `blocks` are left to the reader of its kind.

    The options of a package that only MODFLOW solves are for MODFLOW to judge.
    """

    def __init__(self, kind: str, name: str, text: Text, blockers: Blockers) -> None:
        self.kind, self.name = kind, name  # the kind is as in the name file: "wel6"
        self.blocks, self.blockers = Blocks(text), blockers
        self.options: dict[str, Line] = {}
        self._inputs: list[Line] = []
        if block := self.blocks.optional("options"):
            for line in block.lines():
                self._add_option(line)

    @property
    def auxiliary(self) -> list[str]:
        return line.arguments if (line := self.options.get("auxiliary")) else []

    def auxiliary_for(self, option: str) -> str | None:
        """The auxiliary variable that an option such as AUXMULTNAME names."""
        return self.choice(option, self.auxiliary, "auxiliary variable")

    def choice(self, option: str, known: Collection[str], meaning: str) -> str | None:
        """The word after an option, which must be a known one. None without the option."""
        if not (line := self.options.get(option)):
            return None
        if (word := line.word(1, f"the {meaning}").lower()) not in known:
            raise line.error(f"there is no {meaning} {word.upper()}; {suggest(word, known)}")
        return word

    def real(self, option: str) -> float:
        """The number after an option. Zero without the option."""
        return line.real(1, option.upper()) if (line := self.options.get(option)) else 0.0

    def inputs(self, option: str) -> list[Text]:
        """Read the files that an option such as TS6 names."""
        return [line.open(2) for line in self._inputs if line.key == option]

    def dimensions(self, *required: str, **optional: int) -> dict[str, int]:
        """Read the block DIMENSIONS. `optional` holds the defaults of those that may be left out."""
        block, found, known = self.blocks.required("dimensions"), dict(optional), [*required, *optional]
        for line in block.lines():
            if line.key not in known:
                raise line.error(f"there is no dimension '{line.key}' here; {suggest(line.key, known)}")
            found[line.key] = line.integer(1, line.key.upper())
            if found[line.key] < (least := optional.get(line.key, 1)):
                raise line.error(f"{line.key.upper()} must be at least {least}")
        if missing := [name.upper() for name in required if name not in found]:
            raise block.begin.error(f"the block DIMENSIONS lacks {' and '.join(missing)}")
        return found

    def _add_option(self, line: Line) -> None:
        key = "auxiliary" if line.key == "aux" else line.key
        if key in UNSUPPORTED_OPTIONS.get(self.kind, ()):
            self.blockers.add(line, key.upper().removesuffix("6"), f"the option {key.upper()}")
        elif self.kind in OPTIONS and key not in OPTIONS[self.kind] and key not in HARMLESS:
            advice = suggest(key, sorted(OPTIONS[self.kind] | HARMLESS))
            raise line.error(
                f"the option {key.upper()} is unknown here" + f"; {advice}" * advice.startswith("did")
            )
        elif key in _REPEATABLE:
            if line.arguments[:1] != ["filein"]:
                raise line.error(f"FILEIN must follow {key.upper()}")
            self._inputs.append(line)
        elif key in OPTIONS.get(self.kind, ()) and self.options.get(key, line).arguments != line.arguments:
            earlier = self.options[key]
            raise line.error(f"{key.upper()} is given twice, first on line {earlier.number}")
        self.options[key] = line
        if key in _CHAINED and line.words[1:] and not line.words[1].startswith(COMMENT_MARKS):
            self._add_option(replace(line, words=line.words[1:]))
