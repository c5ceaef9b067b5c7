"""Reads a case file, applies overrides, and words what the schema objects to."""

import re
import tomllib
from collections.abc import Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gwda_hpc.case.overrides import Document, Override, apply_overrides
from gwda_hpc.case.schema import CaseFile
from gwda_hpc.errors import InputError, warn
from gwda_hpc.formats.text import read_text

__all__ = ["Document", "Override", "problems", "read_case_file"]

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


def read_case_file(
    path: Path, overrides: Sequence[Override] = (), document: Document | None = None, warns: bool = False
) -> CaseFile:
    """Read a case file, or a MODFLOW 6 name file, and check its keys with the overrides applied.

    It `warns` of a --set that a later one undoes.
    """
    document = edited_document(path, overrides, document, warns)
    try:
        return CaseFile.model_validate(document)
    except ValidationError as error:
        found = problems(error.errors(), document)
        raise InputError("\n".join(f"{path}: {problem}" for problem in found)) from None


def edited_document(
    path: Path, overrides: Sequence[Override], document: Document | None, warns: bool = False
) -> Document:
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
    for warning in apply_overrides(document, overrides, path):
        if warns:
            warn(warning)
    return document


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
