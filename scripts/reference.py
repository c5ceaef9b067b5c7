"""Writes docs/reference.md from the schema of the case file."""

import ast
import inspect
import json
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from gwda_hpc.case.schema import CaseFile, forms
from gwda_hpc.formats import options

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
PREFACE = """# Case-file reference

Every key. [The case file](case-file.md) explains maps, forcings, times and durations. A key in bold is required.
`scripts/reference.py` writes this page from the schema.
"""
NAMED = {
    "map": forms.Map,
    "forcing": forms.Forced,
    "time": options.Time,
    "duration": forms.Duration,
    "map of one layer": forms.LayerMap,
}
PLAIN = {float: "number", int: "whole number", str: "text", bool: "true or false", Any: "value"}


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, options.Section)


def spelt(kind: Any, met: list[type]) -> str:
    """In words. Adds the sections that it names to `met`."""
    origin, parts = get_origin(kind), [part for part in get_args(kind) if part is not type(None)]
    if kind == forms.Pair or (origin is Annotated and kind.__metadata__ == forms.Pair.__metadata__):
        return "two numbers"
    if origin is Annotated:
        return spelt(parts[0], met)
    if origin in (Union, UnionType):
        words = []
        for name, alias in NAMED.items():
            if all(each in parts for each in get_args(alias)):
                words.append(name)
                parts = [part for part in parts if part not in get_args(alias)]
        return ", or ".join(dict.fromkeys([*words, *(spelt(part, met) for part in parts)]))
    if origin is Literal:
        return ", ".join(f"`{json.dumps(value)}`" for value in parts)
    if origin in (list, dict):
        return f"{'list' if origin is list else 'table'} of {spelt(parts[-1], met)}"
    if is_section(kind):
        met += [kind] * (kind not in met)
        return f"[{kind.__name__}](#{kind.__name__.lower()})"
    return PLAIN[kind]


def table(section: type[options.Section], met: list[type]) -> Iterator[str]:
    # Several bases are only the parts of one section, which users never meet by name.
    if len(bases := section.__bases__) > 1:
        parent, parts = options.Section, [*reversed(bases), section]
    else:
        parent, parts = bases[0], [section]
    meanings = {
        key.target.id: " ".join(after.value.value.split())
        for part in parts
        for key, after in pairwise(ast.parse(inspect.getsource(part)).body[0].body)
        if isinstance(key, ast.AnnAssign) and isinstance(after, ast.Expr)
    }
    inherited = f"It has the keys of {spelt(parent, met)} too." if parent is not options.Section else ""
    intro = " ".join(f"{section.__doc__ or ''} {inherited}".split())
    yield from [f"## {section.__name__}", "", *[intro, ""] * bool(intro)]
    yield from ["| key | form | default | |", "| --- | --- | --- | --- |"]
    for name, kind in (each for part in parts for each in inspect.get_annotations(part).items()):
        field = section.model_fields[name]
        key, default = (
            f"`{field.alias or name}`",
            None if field.is_required() else field.get_default(call_default_factory=True),
        )
        shown = (
            "" if default in (None, "", [], {}) or is_section(type(default)) else f"`{json.dumps(default)}`"
        )
        cells = [
            f"**{key}**" if field.is_required() else key,
            spelt(kind, met),
            shown,
            meanings.get(name, ""),
        ]
        yield f"| {' | '.join(cells)} |"
    yield ""


def page() -> str:
    met: list[type] = [CaseFile]
    lines = [line for section in met for line in table(section, met)]  # the list grows meanwhile
    for section in forms.MapTable, forms.Series:
        lines += table(section, met)
    return "\n".join([PREFACE, *lines])


if __name__ == "__main__":
    Path(*sys.argv[1:] or [PAGE]).write_text(page())
