"""The program of a rank's child processes, which carry out orders on MODFLOW's library.

The library holds one simulation, cannot go back in time, and ends its process on an error. So there are three:

- the keeper, which the rank starts. It owns the scratch folder, and clears up when the rank's socket closes;
- the template, a fork of the keeper. It loads the simulation, and reads on through the periods without solving;
- the worker, a fork of the template. It solves, until it fails or would have to go back, and is then killed.

This file is run by its path. It imports nothing of gwda_hpc, so that no child loads MPI or PETSc.
"""

import ctypes
import fcntl
import os
import pickle
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

LOG = "modflow.log"
HEADER = 8  # bytes, which give a message's length
NO_SIGPIPE = getattr(socket, "MSG_NOSIGNAL", 0)  # PETSc would end the rank that writes to a dead child
SET_PDEATHSIG, SET_CHILD_SUBREAPER = 1, 36


def send(line: socket.socket, message: object) -> None:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    line.sendall(len(data).to_bytes(HEADER, "little") + data, NO_SIGPIPE)


def receive(line: socket.socket) -> Any:
    """Raises an EOFError if the other end has gone."""
    return pickle.loads(_read(line, int.from_bytes(_read(line, HEADER), "little")))


def _read(line: socket.socket, size: int) -> bytearray:
    left = memoryview(data := bytearray(size))
    while left:
        if not (count := line.recv_into(left)):
            raise EOFError
        left = left[count:]
    return data


class Server:
    """Its public methods are the orders. A message is a list of them, and is answered with a list of results."""

    def __init__(self, line: socket.socket, wrapper: Any) -> None:
        self._line, self._wrapper = line, wrapper
        self._modflow: Any = None
        self._arrays: dict[str, Any] = {}
        self._child, self._offsets = 0, dict[int, int]()

    def serve(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                orders = receive(self._line)
                try:
                    answer: object = [getattr(self, name)(*arguments) for name, *arguments in orders]
                except Exception as error:
                    answer = str(error) or repr(error)
                send(self._line, answer)

    def folder(self) -> str:
        return str(Path.cwd())

    def load(self, library: str, folder: str) -> None:
        self._modflow = self._wrapper(library, working_directory=folder)
        self._modflow.set_int("ISTDOUTTOFILE", 0)  # so that its messages reach our log
        self._modflow.initialize()

    def version(self, library: str) -> str:
        return self._wrapper(library).get_version()

    def call(self, function: str, *arguments: object) -> None:
        getattr(self._modflow, function)(*arguments)

    def shapes(self, addresses: Collection[str]) -> dict[str, tuple[int, ...]]:
        """Of those of the variables that exist. Forks inherit the pointers that this looks up."""
        known, shapes = set(self._modflow.get_input_var_names()), dict[str, tuple[int, ...]]()
        for address in known.intersection(addresses):
            if self._modflow.get_var_nbytes(address):
                self._arrays[address] = self._modflow.get_value_ptr(address)
            shapes[address] = self._arrays[address].shape if address in self._arrays else (0,)
        return shapes

    def get(self, address: str, index: Any = slice(None)) -> Any:
        return self._array(address)[index].copy()

    def set(self, address: str, values: Any, index: Any = slice(None)) -> None:
        self._array(address)[index] = values

    def _array(self, address: str) -> Any:
        if address not in self._arrays:
            self._arrays[address] = self._modflow.get_value_ptr(address)
        return self._arrays[address].reshape(-1)

    def fork(self) -> None:
        """Start a child, which serves the socket that follows this order."""
        _, (handle,), *_ = socket.recv_fds(self._line, 1, 1)
        parent, self._offsets = os.getpid(), _file_offsets()
        if child := os.fork():
            self._child = child
            os.close(handle)
        else:
            self._serve_as_child(parent, handle)

    def _serve_as_child(self, parent: int, handle: int) -> NoReturn:
        try:
            _prctl(SET_PDEATHSIG, signal.SIGKILL)
            self._line.close()
            self._line = socket.socket(fileno=handle)
            if os.getppid() == parent:
                self.serve()
        finally:
            os._exit(0)

    def end(self) -> int:
        """Kill the child, and give its exit code. It has shared our files, which are wound back."""
        os.kill(self._child, signal.SIGKILL)
        _, status = os.waitpid(self._child, 0)
        self._child = 0
        for handle, offset in self._offsets.items():
            os.lseek(handle, offset, os.SEEK_SET)
        return os.waitstatus_to_exitcode(status)

    def end_all(self) -> None:
        with suppress(OSError):  # until no child is left
            if self._child:
                self.end()
            while True:
                os.wait()


def _file_offsets() -> dict[int, int]:
    offsets = {}
    for handle in (int(each.name) for each in Path("/dev/fd").iterdir()):
        with suppress(OSError):  # a socket has none
            offsets[handle] = os.lseek(handle, 0, os.SEEK_CUR)
    return offsets


def _prctl(option: int, value: int) -> None:
    """Elsewhere than on Linux, a child ends when it next finds its socket closed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0)))


def _scratch_folder(parent: Path) -> Path:
    """Make a folder that is locked while this process lives, and remove those whose keeper was killed."""
    prefix = f"gwda-modflow-{socket.gethostname()}-"
    for other in parent.glob(f"{prefix}*"):
        with suppress(OSError):
            handle = os.open(other, os.O_RDONLY | os.O_NOFOLLOW)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(other)
            finally:
                os.close(handle)
    new = Path(tempfile.mkdtemp(prefix=".", dir=parent))
    with suppress(OSError):  # where there are no locks, no folder is taken for abandoned
        fcntl.flock(os.open(new, os.O_RDONLY), fcntl.LOCK_EX)
    return new.rename(parent / f"{prefix}{os.getpid()}{new.name}")


def keep(handle: int, scratch: Path) -> None:
    # A batch system signals every process of a job. The rank decides when to stop, and needs its children till then.
    for number in signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    _prctl(SET_CHILD_SUBREAPER, 1)
    from xmipy import XmiWrapper

    server, folder = Server(socket.socket(fileno=handle), XmiWrapper), _scratch_folder(scratch)
    try:
        os.chdir(folder)
        for stream in 1, 2:
            os.dup2(os.open(LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
        server.serve()
    finally:
        server.end_all()
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), Path(sys.argv[2]))
    os._exit(0)
