"""Edits the name files, and takes out of a template all that only writes output."""

from collections import Counter
from collections.abc import Collection, Iterator

from gwda_hpc.case.modflow.rewriting.draft import Draft, Row, as_lines
from gwda_hpc.case.modflow.support import OUTPUT_PACKAGES, PASSIVE_MODELS
from gwda_hpc.case.modflow.syntax.lines import COMMENT_MARKS

# Options that begin so write files or fill the listing.
_OUTPUT = ("print_", "obs6", "list", "netcdf_", "export_array", "memory_print", "profile_", "csv_", "hpc6")


def silence(draft: Draft) -> None:
    """Remove a file's options of output."""
    rows = draft.rows("options")
    kept = [
        row
        for row in rows
        if not row[0].lower().startswith(_OUTPUT) and "fileout" not in map(str.lower, row[1:2])
    ]
    if len(kept) < len(rows):
        draft.replace("options", as_lines(kept))


def write_packages(draft: Draft, left_out: Collection[str], added: list[Row], template: bool) -> None:
    """Leave packages out of a model's name file, and add others. Those that stay keep their names."""
    if left_out or added or template:
        rows = [row for row in named_packages(draft) if row[2].lower() not in left_out]
        rows = [row for row in rows if not (template and row[0].lower() in OUTPUT_PACKAGES)]
        draft.replace("packages", as_lines([*rows, *added]))


def named_packages(draft: Draft) -> Iterator[Row]:
    """The kind, the file and the name of each. One without a name has MODFLOW's default."""
    counts = Counter[str]()
    for kind, file, *rest in draft.rows("packages"):
        counts[kind.lower()] += 1
        is_named = rest and not rest[0].startswith(COMMENT_MARKS)
        yield [kind, file, rest[0] if is_named else f"{kind[:-1]}-{counts[kind.lower()]}"]


def drop_transport(mfsim: Draft) -> None:
    """Leave out the models that do not change the flow, with their exchanges and solutions."""
    models = mfsim.rows("models")
    if not (passive := {row[2].lower() for row in models if row[0].lower() in PASSIVE_MODELS}):
        return
    mfsim.replace("models", as_lines(row for row in models if row[2].lower() not in passive))
    mfsim.replace(
        "exchanges", as_lines(row for row in mfsim.rows("exchanges") if row[0].lower() == "gwf6-gwf6")
    )
    flow = flow_model(mfsim)
    rows = [[*row[:2], flow] for row in solutions(mfsim) if flow in map(str.upper, row[2:])]
    for number, block in enumerate(mfsim.blocks("solutiongroup")):
        mfsim.replace(block, None if number else as_lines(rows))


def flow_model(mfsim: Draft) -> str:
    """Its name in MODFLOW's memory."""
    return next(row[2].upper() for row in mfsim.rows("models") if row[0].lower() == "gwf6")


def solutions(mfsim: Draft) -> list[Row]:
    """Each has its kind, its file and the names of its models."""
    lines = (line for block in mfsim.blocks("solutiongroup") for line in block.lines())
    return [line.words for line in lines if line.key != "mxiter"]
