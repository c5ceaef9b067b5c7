"""Run under mpirun: gwda, hindered. Arguments: HINDRANCE and gwda's own.

slow:SECONDS      every forecast takes so much longer
retry:SECONDS     every second try at a step takes so much longer, and a SIGTERM waits only so long for it
clean:SECONDS     removing the unfinished results takes so much longer
kill:NAME:COUNT   the process that writes a checkpoint's file NAME for the COUNTth time dies halfway through
"""

import os
import signal
import sys
import time

from gwda_hpc.cli import main, watch
from gwda_hpc.ensemble.members import Members
from gwda_hpc.flow.simulator import Simulator
from gwda_hpc.results import checkpoint, publishing
from gwda_hpc.results.file import ResultsWriter

kind, *settings = sys.argv.pop(1).split(":")
forecast, write, written = Members.forecast, checkpoint._write, []
retry, put_in_place, discard = Simulator._retry, publishing.put_in_place, ResultsWriter.discard


def slow_forecast(*arguments, **options):
    time.sleep(float(settings[0]))
    return forecast(*arguments, **options)


def slow_retry(*arguments):
    time.sleep(float(settings[0]))
    return retry(*arguments)


def slow_discard(writer):
    if writer.path.parent.name != checkpoint.INTERIM:
        time.sleep(float(settings[0]))
    discard(writer)


def die_halfway_through(path):
    written.append(path.name)
    if written.count(settings[0]) == int(settings[1]):
        os.truncate(path, path.stat().st_size // 2)
        os.kill(os.getpid(), signal.SIGKILL)


def fatal_write(path, pieces):
    entry = write(path, pieces)
    die_halfway_through(path)
    return entry


def fatal_rename(draft, *arguments):
    die_halfway_through(draft)
    put_in_place(draft, *arguments)


if kind == "slow":
    Members.forecast = slow_forecast
elif kind == "clean":
    ResultsWriter.discard = slow_discard
elif kind == "retry":
    Simulator._retry, watch.GRACE_SECONDS = slow_retry, float(settings[0])
else:
    checkpoint._write, publishing.put_in_place = fatal_write, fatal_rename
main()
