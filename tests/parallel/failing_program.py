"""Run under mpirun: gwda, with an exception on chosen ranks. Arguments: RANKS PLACE and gwda's own."""

import sys

from gwda_hpc.cli import main
from gwda_hpc.flow.simulator import Simulator
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.results.file import ResultsWriter

ranks, place = sys.argv.pop(1).split(","), sys.argv.pop(1)


def explode(*_):
    raise ZeroDivisionError("planted")


if str(Communicator.world().rank) in ranks:
    setattr(
        *{"forecast": (Simulator, "properties_changed"), "output": (ResultsWriter, "publish")}[place], explode
    )
main()
