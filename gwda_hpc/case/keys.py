"""The keys of a case in one spelling, so that two cases can be compared however they were written."""

import json
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from gwda_hpc.case import schema
from gwda_hpc.case.case import Case
from gwda_hpc.case.document import edited_document
from gwda_hpc.case.overrides import key_parts
from gwda_hpc.results.file import open_results, text

Settings = dict[str, Any]  # by keys such as "wells.pump.rate"


def entries(value: Any) -> list[tuple[str, Any]]:
    """What a table, or a list of tables, holds. An entry of a list goes by its name if a key can contain that."""
    if isinstance(value, dict):
        return list(value.items())
    if not (isinstance(value, list) and any(isinstance(entry, dict) for entry in value)):
        return []
    names = (entry.get("name") if isinstance(entry, dict) else None for entry in value)
    return [
        (name if isinstance(name, str) and re.fullmatch(r"[^.\[\]]+", name) else str(index), value[index])
        for index, name in enumerate(names)
    ]


def flattened(table: dict[str, Any]) -> Settings:
    """Each value in nested tables, by its whole key."""

    def leaves(key: str, value: Any) -> Iterator[tuple[str, Any]]:
        for name, inner in entries(value):
            yield from leaves(f"{key}.{name}", inner)
        if not entries(value):
            yield key, value

    return {key: leaf for name, value in table.items() for key, leaf in leaves(name, value)}


def settings(spec: schema.CaseFile) -> Settings:
    """The keys of a checked case that are not at their defaults."""
    found = flattened(spec.model_dump(mode="json", by_alias=True, exclude_defaults=True))
    return {key: value for key, value in found.items() if value != {} or key == "twin"}


def all_settings(source: schema.CaseFile | Path) -> Settings:
    """The keys of a case, or of the run in a folder, with their defaults."""
    if isinstance(source, Path):
        with open_results(source) as file:
            return flattened(json.loads(text(file.attrs["case"])))
    return flattened(source.model_dump(mode="json", by_alias=True, exclude_none=True))


def differences(before: Settings, after: Settings) -> Settings:
    """The keys that differ, with their later values. One that has gone has None."""
    return {key: after.get(key) for key in after | before if before.get(key) != after.get(key)}


def overridden(case: Case) -> list[str]:
    """The keys to which the case's overrides give a value other than the file's. Emptied ones do not count."""
    if not case.overrides:
        return []
    before, after = (
        flattened(edited_document(case.path, each, case.document)) for each in ((), case.overrides)
    )
    return [key for key, value in differences(before, after).items() if value not in (None, [], {})]


def setting_of(key: str) -> str:
    """The key of a section, or of a parameter, that holds this one: "parameters.k.covariance" for its length."""
    return ".".join(key_parts(key)[: 2 + key.startswith("parameters.")])


def lies_in(key: str, *patterns: str) -> bool:
    """Whether a key is one of these, or lies inside one. A star stands for any name."""
    return any(fnmatchcase(key, pattern) or fnmatchcase(key, f"{pattern}[.[]*") for pattern in patterns)
