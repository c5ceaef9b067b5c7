"""Reads a case file, applies overrides, and words what the schema objects to."""

import re
import tomllib
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gwda_hpc.case.schema import CaseFile
from gwda_hpc.errors import InputError, located, suggest
from gwda_hpc.formats.text import read_text

EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
    "date_type": "a date",
    "datetime_type": "a date",
}


Document = dict[str, Any]
# "KEY=VALUE" as on the command line, or a key and its value. None removes the key.
Override = str | tuple[str, Any]


def read_case_file(
    path: Path, overrides: Sequence[Override] = (), document: Document | None = None
) -> CaseFile:
    """Read a case file, or a MODFLOW 6 name file, and check its keys with the overrides applied."""
    document = edited_document(path, overrides, document)
    try:
        return CaseFile.model_validate(document)
    except ValidationError as error:
        found = problems(error.errors(), document)
        raise InputError("\n".join(f"{path}: {problem}" for problem in found)) from None


def edited_document(path: Path, overrides: Sequence[Override], document: Document | None) -> Document:
    """The keys of a case file, or a copy of `document`, with the overrides applied but not yet checked."""
    if document is not None:
        document = deepcopy(document)
    elif path.suffix.lower() == ".nam":
        document = {"modflow": {"simulation": path.name}}
    else:
        try:
            document = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from None
    for override in overrides:
        apply_override(document, override, path)
    return document


def apply_override(document: Document, override: Override, path: Path) -> None:
    with located(f"--set {override}" if isinstance(override, str) else f"{path}: {override[0]}"):
        _override(document, *(_parsed(override) if isinstance(override, str) else override))


def key_parts(key: str) -> list[str]:
    """The names and numbers in a key such as "wells[0].rate"."""
    return [part for part in re.split(r"[.\[\]]", key.strip()) if part]


def values_along(document: Document, key: str) -> list[Any]:
    """The value of each part of a key that the document has, from its section down."""
    values: list[Any] = [document]
    for part in key_parts(key):
        values.append(values[-1][part if isinstance(values[-1], dict) else _entry(values[-1], part)])
    return values[1:]


def _parsed(override: str) -> tuple[str, Any]:
    key, equals, text = override.partition("=")
    if not equals:
        raise InputError("write KEY=VALUE, such as ensemble.members=64")
    try:
        return key, tomllib.loads(f"value = {text}")["value"] if text.strip() else None
    except tomllib.TOMLDecodeError as error:
        if text.lstrip().startswith(("[", "{")):
            raise InputError(f"the value is not valid TOML: {error}") from None
        return key, text.strip()  # the shell has taken the quotes


def _override(document: Document, key: str, value: Any) -> None:
    *parents, last = key_parts(key) or [""]
    if not last:
        raise InputError("write KEY=VALUE, such as ensemble.members=64")
    node: Any = document
    for part in parents:
        node = node.setdefault(part, {}) if isinstance(node, dict) else node[_entry(node, part)]
        if not isinstance(node, dict | list):
            raise InputError(f"'{part}' is a single value, and has no keys")
    place = last if isinstance(node, dict) else _entry(node, last)
    if value is not None:
        node[place] = deepcopy(value)
    elif isinstance(node, dict) and place not in node:
        raise InputError(f"no value is given, and there is no '{last}' to remove; {suggest(last, node)}")
    else:
        del node[place]


def _entry(entries: list[Any], key: str) -> int:
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    if key in names:
        return names.index(key)
    if key.isdecimal() and int(key) < len(entries):
        return int(key)
    raise InputError(f"no entry '{key}'; " + suggest(key, (str(name or i) for i, name in enumerate(names))))


def problems(errors: list[ErrorDetails], document: dict[str, Any]) -> list[str]:
    """Word the schema's objections, one line a key. Of a value's several forms, only the one that was meant counts."""
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        by_key.setdefault(_key(error, document), []).append(error)

    found = []
    for key, failures in by_key.items():
        if telling := [failure for failure in failures if failure["type"] not in EXPECTED]:
            found.append(f"{key}: {_wording(telling[0])}".removeprefix(": "))
        elif not any(other.startswith((f"{key}.", f"{key}[")) for other in by_key):
            forms = " or ".join(dict.fromkeys(EXPECTED[failure["type"]] for failure in failures))
            found.append(f"{key}: should be {forms}, not {failures[0]['input']!r:.60}")
    return found


def _key(error: ErrorDetails, document: dict[str, Any]) -> str:
    """Pydantic's location, less its labels for the forms of a value."""
    key = ""
    node: Any = document
    for part in error["loc"]:
        if isinstance(node, dict) and part in node:
            key, node = f"{key}.{part}", node[part]
        elif isinstance(node, list) and isinstance(part, int):
            key, node = f"{key}[{part}]", node[part]
    if error["type"] == "missing":
        key += f".{error['loc'][-1]}"
    elif error["type"] == "unknown_key":
        key += f".{error['ctx']['key']}"
    return key.removeprefix(".")


def _wording(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "this key is required"
    if error["type"] in ("unknown_key", "value_error"):
        return error["msg"].removeprefix("Value error, ")
    message = re.sub(r"^(Input|List|String) | after validation", "", error["msg"])
    return message if ", not " in message else f"{message}, not {error['input']!r:.60}"
