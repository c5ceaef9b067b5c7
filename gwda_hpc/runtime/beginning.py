"""What a run makes once and keeps beside its checkpoints, so that a resumed run need not make it again."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gwda_hpc import __version__
from gwda_hpc.arrays import Floats
from gwda_hpc.errors import GwdaError
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint
from gwda_hpc.results.file import ResultsWriter, open_results

RESULTS, TRUTH = "prior.nc", "truth.npz"


class Beginning:
    """A twin's truth, and the results file as far as the prior. Only the root has one.

    Both follow from the seeds, so one that is missing or damaged costs time, and nothing else.
    """

    def __init__(self, out: Path, progress: Mapping[str, Any], reporter: Reporter) -> None:
        """`progress` is that of the checkpoint from which the run goes on, or empty."""
        self._folder = out / checkpoint.BEGUN
        self._noted: dict[str, Any] = dict(progress.get("beginning", {}))
        self.output_seconds: float = self._noted.get("output_seconds", 0.0)  # that the rest should take
        self.truth: Mapping[str, Floats] | None = None  # as it was kept, or as it is to be kept
        if entry := self._noted.get("truth"):
            try:
                checkpoint.verify(self._folder, entry)
                self.truth = checkpoint.read_arrays(self._folder / TRUTH)
            except checkpoint.DamagedError as error:
                reporter.warn(f"{error}; running the truth again")
                self._noted = {}
        self.results = self._folder / RESULTS if self._has_results() else None
        if "results" in self._noted and not self.results:
            reporter.say(
                f"{self._folder / RESULTS} is missing, damaged or of another version; writing the prior again"
            )

    def keep(self, writer: ResultsWriter) -> dict[str, Any]:
        """Write what has not been kept yet. Returns what a checkpoint must note of both."""
        if self.truth and "truth" not in self._noted:
            self._noted["truth"] = checkpoint.write_arrays(self._folder / TRUTH, self.truth)
        writer.set_aside(begun := self._folder / RESULTS)
        self._noted["results"] = _description(begun)
        return {"beginning": self._noted | {"output_seconds": self.output_seconds}}

    def _has_results(self) -> bool:
        """They are missing if a run was killed while it wrote the rest of them."""
        begun = self._folder / RESULTS
        try:
            with open_results(begun):
                return self._noted.get("results") == _description(begun)
        except (OSError, GwdaError):
            return False


def _description(results: Path) -> dict[str, Any]:
    return {"bytes": results.stat().st_size, "version": __version__}
