"""Runs `gwda` on several ranks, and counts what each reads, writes, holds and opens. It needs Linux.

As a program it is one of those ranks:  python counting.py REPORTS gwda's arguments
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

LIBRARIES = (".py", ".pyc", ".so", "METADATA", "PKG-INFO")


@dataclass(frozen=True)
class Counts:
    """One rank's bytes beyond those of Python and its libraries, and the files that it has opened."""

    read: int
    written: int
    held: int  # at the peak, without the memory that it shares with its node
    shared: int
    opened: dict[str, int]


def counted(ranks: int, *words: object, timeout: float = 3600) -> list[Counts]:
    with tempfile.TemporaryDirectory() as reports:
        launcher = ["mpirun", "-n", str(ranks), sys.executable, __file__, reports]
        # An explicit environment leaves out what MPI may have set in this process.
        command = ["timeout", str(timeout), *launcher, *map(str, words)]
        done = subprocess.run(command, env=dict(os.environ), capture_output=True, text=True)
        if done.returncode not in (0, 75):
            raise RuntimeError(done.stderr)
        return [Counts(**json.loads(Path(reports, str(rank)).read_text())) for rank in range(ranks)]


def _kernel(name: str, *keys: str) -> list[int]:
    lines = dict(line.split(":", 1) for line in Path("/proc/self", name).read_text().splitlines())
    return [int(lines[key].split()[0]) * (1024 if name == "status" else 1) for key in keys]


def _be_a_rank(reports: str) -> None:
    import gwda_hpc.cli
    import gwda_hpc.workflows.cycle
    import gwda_hpc.workflows.run  # the imports count as Python's own
    from gwda_hpc.flow.solvers import petsc
    from gwda_hpc.parallel.communicator import Communicator

    petsc.start([])
    opened, libraries, peaks, rank = Counter[str](), [0], [0, 0], Communicator.world().rank

    def note(event: str, arguments: tuple[object, ...]) -> None:
        if event == "open" and not (name := str(arguments[0])).startswith("/proc"):
            if not name.endswith(LIBRARIES):
                opened[name] += 1
                return
            with suppress(OSError):
                libraries[0] += Path(name).stat().st_size

    def watch() -> None:
        while True:
            peaks[:] = map(max, peaks, _kernel("status", "RssAnon", "RssShmem"))
            time.sleep(0.02)

    threads = f"task/{threading.get_native_id()}/io"  # without the watcher's reading
    before = *_kernel(threads, "rchar", "wchar"), *_kernel("status", "RssAnon", "RssShmem")
    threading.Thread(target=watch, daemon=True).start()
    sys.addaudithook(note)
    try:
        gwda_hpc.cli.main()
    finally:
        read, written = _kernel(threads, "rchar", "wchar")
        grown = (
            max(now - then, 0)
            for now, then in zip((read - libraries[0], written, *peaks), before, strict=True)
        )
        Path(reports, str(rank)).write_text(json.dumps(vars(Counts(*grown, dict(opened)))))


if __name__ == "__main__":
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    _be_a_rank(sys.argv.pop(1))
