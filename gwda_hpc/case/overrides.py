"""Changes the keys of a case file's document, as --set and the plans of a forecast ask."""

import re
import tomllib
from collections.abc import Collection, Sequence
from copy import deepcopy
from itertools import pairwise
from pathlib import Path
from typing import Any

from gwda_hpc.errors import InputError, located, suggest

Document = dict[str, Any]
# "KEY=VALUE" as on the command line, or a key and its value. None removes the key.
Override = str | tuple[str, Any]
Changes = Sequence[tuple[str, Any]]  # the keys of a plan or a model
# The tables and lists from the document down to a value, each with the key or index that leads on.
Trail = list[tuple[Any, Any]]

PART = re.compile(r"""["']([^"']+)["'](?=[.\[\]]|$)|([^.\[\]]+)""")
OF_WHOLE_KEYS = re.compile(r"forecast\.forcing|(forecast\.plans|models)\.\d+\.set")


def apply_overrides(document: Document, overrides: Sequence[Override], path: Path) -> list[str]:
    """Apply the overrides in order and in place. Returns a warning for each --set that a later one undoes."""
    warnings = []
    standing: dict[str, tuple[Trail, Any]] = {}
    for override in overrides:
        if not isinstance(override, str):
            with located(f"{path}: {override[0]}"):
                _assign(_trail(document, override[0]), deepcopy(override[1]))
            standing.clear()  # a plan or a night is meant to overrule the command line
            continue
        with located(f"--set {override}"):
            key, value = _parsed(override)
            _assign(trail := _trail(document, key), value)
        for undone in [text for text, earlier in standing.items() if not _stands(*earlier)]:
            del standing[undone]
            if undone != override:
                warnings.append(f"--set {undone} has no effect, since --set {override} follows it")
        if value is not None:
            standing[override] = trail, value
    return warnings


def check_table(document: Document, changes: Changes) -> list[str]:
    """Apply the keys of one plan or model in place, and refuse one that another undoes. Returns warnings."""
    warnings = []
    standing: dict[str, tuple[Trail, Any]] = {}
    for key, value in deepcopy(changes):
        # TOML reads a dotted key without quotes as a table, which replaces the whole section.
        are_tables = isinstance(value, dict) and isinstance(document.get(key), dict)
        if are_tables and (lost := [f"{key}.{name}" for name in document[key] if name not in value]):
            warnings.append(
                f"the table replaces all of [{key}], and so removes {', '.join(lost)}; "
                f'to change one key, put it in quotes: "{key}.KEY" = VALUE'
            )
        _assign(trail := _trail(document, key), value)
        for undone in (each for each, earlier in standing.items() if not _stands(*earlier)):
            raise InputError(f"{undone} has no effect, since {key} follows it")
        if value is not None:
            standing[key] = trail, value
    return warnings


def key_parts(key: str) -> list[str]:
    """The names and numbers in a key such as "wells[0].rate"."""
    return [quoted or bare for quoted, bare in PART.findall(key.strip())]


def values_along(document: Document, key: str) -> list[Any]:
    """The values that a key of the document leads through, from its section down."""
    return [node[place] for node, place in _trail(document, key)]


def _parsed(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError("write KEY=VALUE, such as ensemble.members=64")
    if not text.strip():
        return key, None
    try:
        lines = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError as error:
        if text.lstrip().startswith(("[", "{")):
            raise InputError(f"the value is not valid TOML: {error}") from None
        return key, text.strip()  # the shell has taken the quotes
    if len(lines) > 1:
        raise InputError("another key follows the value; give each a --set of its own")
    return key, lines["value"]


def _trail(document: Document, key: str) -> Trail:
    """Follow a key down the document, and make the tables that are missing on the way."""
    if not (parts := key_parts(key)):
        raise InputError("write KEY=VALUE, such as ensemble.members=64")
    node: Any = document
    trail: Trail = []
    while True:
        if isinstance(node, dict):
            # In a plan's table, "wells.pump.rate" is one key. Cut up, it would replace all the wells.
            is_whole = OF_WHOLE_KEYS.fullmatch(".".join(str(place) for _, place in trail))
            count = _parts_of_name(parts, node) or (len(parts) if is_whole else 1)
        else:
            count = _parts_of_name(parts, _names(node)) or 1
        name, parts = ".".join(parts[:count]), parts[count:]
        trail.append((node, name if isinstance(node, dict) else _entry(node, name)))
        if not parts:
            return trail
        node = node.setdefault(name, {}) if isinstance(node, dict) else node[trail[-1][1]]
        if not isinstance(node, dict | list):
            raise InputError(f"'{name}' is a single value, and has no keys")


def _parts_of_name(parts: list[str], names: Collection[Any]) -> int:
    """How many of the first parts spell one of the names, which may hold dots. Zero if none do."""
    return next((count for count in range(len(parts), 0, -1) if ".".join(parts[:count]) in names), 0)


def _names(entries: list[Any]) -> list[Any]:
    return [entry.get("name") if isinstance(entry, dict) else None for entry in entries]


def _entry(entries: list[Any], key: str) -> int:
    names = _names(entries)
    if names.count(key) > 1:
        raise InputError(f"{names.count(key)} entries are named '{key}'; give its number, from 0")
    if key in names:
        return names.index(key)
    if key.isdecimal() and int(key) < len(entries):
        return int(key)
    raise InputError(f"no entry '{key}'; " + suggest(key, (str(name or i) for i, name in enumerate(names))))


def _assign(trail: Trail, value: Any) -> None:
    node, place = trail[-1]
    if value is not None:
        node[place] = value
    elif isinstance(node, dict) and place not in node:
        raise InputError(f"no value is given, and there is no '{place}' to remove; {suggest(place, node)}")
    else:
        del node[place]


def _stands(trail: Trail, value: Any) -> bool:
    """Whether the value is still in the document. An entry of a list may have moved up."""
    node, place = trail[-1]
    return (node.get(place) == value if isinstance(node, dict) else value in node) and all(
        any(each is child for each in (parent.values() if isinstance(parent, dict) else parent))
        for (parent, _), (child, _) in pairwise(trail)
    )
