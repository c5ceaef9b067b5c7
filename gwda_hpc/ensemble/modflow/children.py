"""A rank's side of its child processes: starting them, giving them orders, and finding out why one has failed."""

import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import weakref
from array import array
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from gwda_hpc.ensemble.modflow import server
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.heartbeat import HEARTBEAT

Order = tuple[Any, ...]  # the name of a method of `server.Server`, and its arguments
PROMPT = 300.0  # seconds for an order that does not make MODFLOW work
MOST_CHARACTERS = 600  # of MODFLOW's message
# A child that saw these would take itself for a rank, if its library has MPI.
_OF_LAUNCHERS = ("OMPI_", "PMI_", "PMIX_", "I_MPI_", "HYDRA_", "MV2_")
_SETTINGS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}


class ChildError(Exception):
    """A child has reported an error, ended or hung. The message says which, in MODFLOW's words if there are any."""


class Child:
    """A process that carries out orders. As a context, it is killed at the end."""

    def __init__(self, line: socket.socket, parent: "Child | None", folder: Path) -> None:
        self._line, self._parent, self.folder = line, parent, folder

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def ask(
        self, *orders: Order, patience: float = PROMPT, doing: Callable[[], str] | None = None
    ) -> list[Any]:
        """The result of each order. After `patience` seconds the child counts as hung."""
        return self._exchange(lambda: server.send(self._line, orders), patience, doing)

    def get(self, *addresses: str) -> list[Any]:
        return self.ask(*(("get", address) for address in addresses))

    def fork(self) -> "Child":
        """A copy of this process. There is one at a time."""
        ours, theirs = socket.socketpair()

        def order() -> None:
            server.send(self._line, [("fork",)])
            handle = socket.SOL_SOCKET, socket.SCM_RIGHTS, array("i", [theirs.fileno()])
            self._line.sendmsg([b"."], [handle], server.NO_SIGPIPE)

        with theirs:
            self._exchange(order, PROMPT, None)
        with suppress(OSError):
            os.truncate(self.folder / server.LOG, 0)
        return Child(ours, self, self.folder)

    def close(self) -> int | None:
        """Kill the process, and give its exit code if that is known."""
        if self._line.fileno() < 0:
            return None
        try:
            return self._parent.ask(("end",))[0] if self._parent else None
        except ChildError:  # it has gone with its parent
            return None
        finally:
            self._line.close()

    def _exchange(
        self, order: Callable[[], None], patience: float, doing: Callable[[], str] | None
    ) -> list[Any]:
        try:
            self._line.settimeout(max(patience, 1.0))
            order()
            self._wait(patience, doing)
            answer = server.receive(self._line)
        except TimeoutError:
            self.close()
            raise ChildError(
                f"MODFLOW hung: it gave no answer in {patience:.3g} s; if it is only slow, raise modflow.timeout"
            ) from None
        except (EOFError, OSError):
            raise ChildError(self._obituary(self.close())) from None
        if isinstance(answer, str):
            said = re.search(r"Message from .*?'(?:BMI Error, )?(.*?)'", answer)
            raise ChildError(f"MODFLOW says: {said[1]}" if said else answer)
        return answer

    def _wait(self, patience: float, doing: Callable[[], str] | None) -> None:
        """Counts in seconds of waiting and not by the clock, which goes on while a job is suspended."""
        (poll := select.poll()).register(self._line, select.POLLIN)
        while not poll.poll(1000 * min(patience, 1)):
            if (patience := patience - 1) <= 0:
                raise TimeoutError
            if doing:
                HEARTBEAT.beat(doing)

    def _obituary(self, code: int | None) -> str:
        text = ""
        with suppress(OSError):
            text = (self.folder / server.LOG).read_text(errors="replace")
        if report := re.search(r"ERROR REPORT:(.*)|((?:Fortran runtime error|forrtl).*)", text, re.DOTALL):
            return "MODFLOW stopped: " + " ".join((report[1] or report[2]).split())[:MOST_CHARACTERS]
        how = (
            "MODFLOW's process was killed"
            if code is None
            else f"MODFLOW crashed with {signal.Signals(-code).name}"
            if code < 0
            else f"MODFLOW stopped with status {code}"
        )
        last = " ".join(" ".join(text.strip().splitlines()[-2:]).split())[-MOST_CHARACTERS:]
        return how + f"; its last words were '{last}'" * bool(last)


class Keeper(Child):
    """The child of which the others are forks. Its `folder` and all of them go when it is closed, or the rank ends.

    It is a new program, started without fork, in a session of its own: MPI's memory is not copied, and a launcher
    that kills the rank's process group leaves the keeper to clear up.
    """

    def __init__(self) -> None:
        scratch = Path(os.environ.get("SLURM_TMPDIR") or tempfile.gettempdir())
        kept = {name: value for name, value in os.environ.items() if not name.startswith(_OF_LAUNCHERS)}
        ours, theirs = socket.socketpair()
        with theirs, tempfile.TemporaryFile() as complaints:
            process = subprocess.Popen(
                [sys.executable, "-P", server.__file__, str(theirs.fileno()), scratch],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=complaints,
                env=kept | _SETTINGS,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
            theirs.close()
            super().__init__(ours, None, scratch)
            made: list[Path] = []
            self._finish = weakref.finalize(self, _finish, ours, process, made)
            try:
                self.folder = Path(*self.ask(("folder",)))
            except ChildError:
                complaints.seek(0)
                cause = complaints.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise RunError(f"cannot start a process for MODFLOW in {scratch}: {cause}") from None
            made.append(self.folder)

    def close(self) -> None:
        self._finish()


def _finish(line: socket.socket, process: subprocess.Popen[bytes], folders: list[Path]) -> None:
    line.close()
    try:
        process.wait(30)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
    for folder in folders:  # in case the keeper was killed
        shutil.rmtree(folder, ignore_errors=True)


def library_version(library: Path) -> str:
    """Load a library in a child, and ask for its version."""
    with Keeper() as keeper, keeper.fork() as child:
        try:
            return child.ask(("version", str(library)))[0]
        except ChildError as error:
            raise InputError(f"cannot load {library} as MODFLOW's library: {error}") from None
