"""Names as a case gives them: in any letter case, and with a star for any text."""

from collections.abc import Sequence
from fnmatch import fnmatchcase


def matching(pattern: str, names: Sequence[str]) -> list[int]:
    """The positions of the case-folded names that fit. Only a star is special, and not in a name that has one."""
    if (pattern := pattern.casefold()) in names:
        return [number for number, name in enumerate(names) if name == pattern]
    plain = pattern.replace("[", "[[]").replace("?", "[?]")
    return [number for number, name in enumerate(names) if name and fnmatchcase(name, plain)]
