"""Writes variables with a row for each member into the results: by every rank where that is safe, or by the root."""

import os
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from gwda_hpc.arrays import Floats, blocks
from gwda_hpc.errors import RunError
from gwda_hpc.parallel.communicator import PIECE
from gwda_hpc.parallel.ensemble import Ensemble
from gwda_hpc.parallel.machine import file_system
from gwda_hpc.reporter import Reporter
from gwda_hpc.results.file import ResultsWriter
from gwda_hpc.results.rows import Rows
from gwda_hpc.timing import STOPWATCH

NARROW = 512  # values in a row. Less than a page is quicker sent to the root than written
# These keep apart what several nodes write to one file. NFS, for one, may lose what falls into the same page.
PARALLEL = {"lustre", "gpfs", "beegfs", "ceph", "panfs", "pvfs2", "wekafs"}


class MemberOutput:
    """Writes an ensemble's variables, as `parallel.output` chooses. Collective; only the root has a writer."""

    def __init__(
        self, ensemble: Ensemble, choice: Literal["auto", "ranks", "root"], reporter: Reporter
    ) -> None:
        self._ensemble, self._choice, self._reporter = ensemble, choice, reporter
        # Whether every rank writes. None until that has been tried.
        self._is_direct: bool | None = False if choice == "root" or ensemble.comm.size == 1 else None
        with ensemble.comm.on_node() as node:
            self._spans_nodes = node.size < ensemble.comm.size

    def write(
        self,
        writer: ResultsWriter | None,
        path: str,
        dimensions: tuple[str, ...],
        variable: Floats,
        convert: Callable[[Floats], Floats],
        attributes: dict[str, str],
    ) -> None:
        """Write this rank's rows of `variable`, as `convert` lays some of them out. Dropped members get NaN."""
        ensemble, comm, dimensions = self._ensemble, self._ensemble.comm, ("member", *dimensions)
        STOPWATCH.counts["written_bytes"] += 8 * ensemble.size * (width := variable.shape[1])
        if self._is_direct is False or width < (1 if self._choice == "ranks" else NARROW):
            if writer:
                writer.reserve(path, dimensions, **attributes)
            return self._through_root(writer, path, variable, convert)

        rows = comm.from_root(lambda: writer and writer.reserve_rows(path, dimensions, **attributes))
        assert rows
        if not self._can_all_write(rows):
            return self._through_root(writer, path, variable, convert)
        some = blocks(len(variable), PIECE // rows.width)
        pieces = ((ensemble.members[each], convert(variable[each])) for each in some)
        dropped = np.setdiff1d(ensemble.share, ensemble.living).astype(int)
        # The root's own sync reaches only its node's pages.
        return comm.together(partial(rows.write, pieces, dropped, durable=self._spans_nodes))

    def _through_root(
        self, writer: ResultsWriter | None, path: str, variable: Floats, convert: Callable[[Floats], Floats]
    ) -> None:
        ensemble = self._ensemble
        for numbers, piece in ensemble.stream_to_root(variable):
            if writer:
                unbroken = numbers[-1] - numbers[0] == len(numbers) - 1
                writer.fill(path, slice(numbers[0], numbers[-1] + 1) if unbroken else numbers, convert(piece))
        if writer:
            for dropped in np.setdiff1d(ensemble.revived().living, ensemble.living):
                writer.fill(path, dropped, np.nan)

    def _can_all_write(self, rows: Rows) -> bool:
        if self._is_direct is None:
            obstacle = self._obstacle(rows)
            if obstacle and self._choice == "ranks":
                raise RunError(f'parallel.output is "ranks", but {obstacle}')
            if obstacle:
                self._reporter.say(f"rank 0 writes all members, since {obstacle}; see parallel.output")
            self._is_direct = not obstacle
        return self._is_direct

    def _obstacle(self, rows: Rows) -> str | None:
        comm, folder = self._ensemble.comm, rows.path.parent
        if self._spans_nodes and self._choice == "auto":
            kind = comm.from_root(partial(file_system, folder))
            if kind not in PARALLEL:
                return f"the file system of {folder} ({kind}) may not keep several nodes' writes apart"
        # A folder on each node's own disk may hold a file of this name, from an earlier run.
        mark = comm.from_root(lambda: rows.mark(os.urandom(8)))
        if comm.largest([not rows.is_marked(mark)])[0]:
            return f"not all ranks see the same {folder}"
        return None
