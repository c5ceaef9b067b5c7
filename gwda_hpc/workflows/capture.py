"""`gwda capture`: the probability that a cell's water reaches each well, and does so in time."""

from functools import partial
from pathlib import Path

from gwda_hpc.case.case import Case
from gwda_hpc.methods.capture import Capture, require_trackable
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.report.capture_zones import write_zones
from gwda_hpc.reporter import Reporter
from gwda_hpc.runtime.prediction import predict
from gwda_hpc.runtime.session import Destination


def capture(
    case: Case, source: Path | None, out: Destination, comm: Communicator, reporter: Reporter
) -> None:
    """Write the capture zones of the members in `source`, or of the prior. Collective."""
    predict(case, source, Capture, require_trackable, out, comm, reporter)
    comm.on_root(partial(write_zones, out.folder))
    reporter.say(f"wrote {out.folder / 'capture.png'} and {out.folder / 'capture.geojson'}")
