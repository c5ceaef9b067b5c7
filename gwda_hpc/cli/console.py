"""Prints labelled lines and error messages."""

import sys
import traceback

from gwda_hpc.errors import GwdaError, StoppedError


def print_labelled(lines: list[tuple[str, str]]) -> None:
    """Print pairs of a label and a text in two aligned columns."""
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:<{width}}  {text}" for label, text in lines), flush=True)


def print_error(error: BaseException, rank: int | None = None) -> None:
    """Print an error to standard error: its message, or a traceback if it was not foreseen."""
    where = "" if rank is None else f" on rank {rank}"
    if isinstance(error, GwdaError):
        message = str(error)
    elif isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = f"out of memory{where}; use more nodes or fewer members, or lower solver.memory_gb"
    else:
        message = f"unexpected failure{where}; please report it with this traceback\n"
        message += "".join(traceback.format_exception(error)).rstrip()
    kind = "stopped" if isinstance(error, StoppedError) else "error"
    print(f"{kind}: {message}", file=sys.__stderr__, flush=True)  # also on ranks that are kept quiet
