"""Which series a forecast knows in advance. After `time.persist_after`, all others hold their last value."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gwda_hpc.case.document import edited_document
from gwda_hpc.case.overrides import Document, Override, apply_overrides, values_along
from gwda_hpc.case.schema.boundaries import BoundarySections

# The files that count in full, by a boundary's section and its position there.
Foreseen = Mapping[tuple[str, int], set[str]]


class Planned(NamedTuple):
    """An override by a forecast's forcing or by a plan. The series that it sets or edits is known in advance."""

    key: str
    value: Any


def foreseen_files(path: Path, overrides: Sequence[Override], document: Document | None) -> Foreseen:
    """Find the files of the planned series. Another boundary that reads one of them does not see its future."""
    if not any(isinstance(override, Planned) for override in overrides):
        return {}
    document, touched = edited_document(path, (), document), list[tuple[Any, set[str]]]()
    for override in overrides:
        apply_overrides(document, [override], path)
        if isinstance(override, Planned) and override.value is not None:
            touched += _touched(document, override.key)
    # By identity, since a later override may have moved an entry, or replaced it.
    return {
        (section, index): {file for own, files in touched if own is entry for file in files}
        for section in BoundarySections.model_fields
        for index, entry in enumerate(_entries(document.get(section, [])))
    }


def _touched(document: Document, key: str) -> list[tuple[Any, set[str]]]:
    """Each entry of a section that the key has changed, with the texts in the changed series."""
    values = values_along(document, key)
    if len(values) == 1:
        return [(entry, set(_texts(entry))) for entry in _entries(values[0])]
    series = next((value for value in values if isinstance(value, dict) and "file" in value), values[-1])
    return [(values[isinstance(values[0], list)], set(_texts(series)))]


def _entries(section: Any) -> list[Any]:
    return section if isinstance(section, list) else [section]


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts(inner)
