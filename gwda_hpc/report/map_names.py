"""Names for the files and arrays of maps, no two of which are the same."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from math import inf

LONGEST = 240  # bytes; file systems allow 255, and a draft's name is longer

Label = tuple[str, str]  # a quantity's name, and what follows it, such as "final mean_layer2.asc"


def file_names(labels: Sequence[Label]) -> list[str]:
    """A name for each map's file. They differ also where a file system ignores letter case and accents' encoding."""
    return _distinct(labels, lambda name: unicodedata.normalize("NFD", name).casefold(), LONGEST)


def array_names(labels: Sequence[Label]) -> list[str]:
    """A name for each map's array in a VTK file."""
    return _distinct(labels, str, inf)


def _distinct(labels: Sequence[Label], fold: Callable[[str], str], longest: float) -> list[str]:
    """Spell each name as plainly as it can be told from the others, whatever their order."""
    names = [_plain("_".join(label)) for label in labels]
    for spell in _spelled_out(r"[^\w.-]"), _spelled_out(r"[^a-z0-9_.-]"), _digested:
        counts = Counter(map(fold, names))
        names = [
            name if counts[fold(name)] == 1 and len(name.encode()) <= longest else spell(label)
            for name, label in zip(names, labels, strict=True)
        ]
    return names


def _plain(name: str) -> str:
    return re.sub(r"[^\w.-]+", "_", name)


def _spelled_out(characters: str) -> Callable[[Label], str]:
    """Write these characters of the user's name as in a URL. The blank in "capture NAME" is not the user's."""

    def spell(label: Label) -> str:
        name = re.sub(
            characters, lambda found: "%" + found[0].encode().hex("%").upper(), label[0].replace(" ", "_", 1)
        )
        return f"{name}_{_plain(label[1])}"

    return spell


def _digested(label: Label) -> str:
    return f"{_plain(label[0])[:40]}~{hashlib.sha256(label[0].encode()).hexdigest()[:12]}_{_plain(label[1])}"
