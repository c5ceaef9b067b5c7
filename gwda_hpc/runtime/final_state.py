"""The state in which a finished run has left its members, for a later one to go on from."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gwda_hpc.arrays import Floats, Indices
from gwda_hpc.case.case import Case
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.ensemble.groundwater import CARRIED, LEVELS
from gwda_hpc.ensemble.members import PARAMETER, SITE_ERRORS
from gwda_hpc.ensemble.prior import draw_prior
from gwda_hpc.formats.reading_once import digest
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint
from gwda_hpc.results.file import FILE_NAME
from gwda_hpc.runtime.session import verified
from gwda_hpc.runtime.state import layout_digests


class FinalState:
    """The checkpoint that a run has kept of its end, read for a case that may have changed since.

    The run's results hold the same members, in physical values and on the grid. They stand in for a checkpoint that
    is damaged, or absent as in the first release, and for a variable that the case now lays out or transforms anew.
    """

    def __init__(self, folder: Path, case: Case, comm: Communicator, reporter: Reporter) -> None:
        """Refuses a case that the members do not fit. Collective."""
        self.folder, self._case, self._kept = folder, case, None
        self._results = results = comm.shared(lambda: Posterior(folder, case), case.bulk)
        self.size = results.size  # of the ensemble, with the members that it has dropped
        if comm.from_root((folder / checkpoint.FINAL).exists):
            try:
                kept = verified(folder / checkpoint.FINAL, comm)
                if (end := kept.progress["end"]) != results.end:
                    raise checkpoint.DamagedError(
                        f"{kept.folder} is the state of {end}, not of {results.end}"
                    )
                self._kept = kept
            except checkpoint.DamagedError as error:
                reporter.warn(f"{error}; going on from {folder / FILE_NAME}")
        source = self._kept.folder / checkpoint.MANIFEST if self._kept else folder / FILE_NAME
        self.identity = comm.from_root(lambda: digest(source))
        dropped = np.setdiff1d(np.arange(self.size), results.numbers)
        self.progress: dict[str, Any] = (
            self._kept.progress
            if self._kept
            else {
                "usual_tolerance": results.tolerance,
                "edition": results.edition,
                "memory": asdict(results.memory),
                "losses": [],
                "failed_earlier": np.union1d(dropped, results.failed).tolist(),
                "layouts": {},
                "error_sites": results.error_sites,
            }
        )
        self._changed = {
            name for name, now in layout_digests(case).items() if now != self.progress["layouts"].get(name)
        }

    def common(self) -> dict[str, NDArray[Any]]:
        """The arrays that all ranks share. The earlier run's statistics are not among them."""
        return {"living": self._results.numbers}

    def rows(self, name: str, members: Indices) -> Floats:
        """The rows of these members in one variable, within the bounds that the case sets now."""
        values = self._stored(name, members)
        for parameter in (each for each in self._case.parameters if PARAMETER + each.name == name):
            parameter.keep_in_bounds(values)
        return values

    def _stored(self, name: str, members: Indices) -> Floats:
        if self._kept and name not in self._changed:
            return self._kept.rows(name, members)
        first = int(np.searchsorted(self._results.numbers, members[0])) if len(members) else 0
        rows = range(first, first + len(members))
        if name == "heads":
            return self._results.heads(rows)
        if name == LEVELS:
            self._case.model.rest(self._results.heads(rows), levels := self._results.levels(rows))
            return levels
        if name == CARRIED:
            return self._results.carried(rows)
        if name == SITE_ERRORS:
            return self._results.site_errors(members)
        if (name := name.removeprefix(PARAMETER)) in self._results.stored:
            return self._results.stored[name].rows(rows)
        added = [each for each in self._case.parameters if each.name == name]
        return draw_prior(replace(self._case, parameters=added), members)[name]
