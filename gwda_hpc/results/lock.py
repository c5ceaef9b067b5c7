"""Keeps two runs out of one folder, also where the file system has no locks.

The owner holds the highest numbered file `.claim.N`, and rewrites it every few seconds. Whoever finds the
owner dead creates the next number, which only one can do.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from gwda_hpc.errors import InputError, RunError

BEAT = 3.0  # seconds between an owner's signs of life
SILENCE = 45.0  # after which an owner on another machine counts as dead
DYING = 2.0  # for the ranks of a killed launcher to follow it


class FolderLock:
    """Holds a folder from its making until `release`. Making it fails if a living run holds the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            last = _last_number(folder)
            if last and (owner := _living_owner(folder / f".claim.{last}")) is not None:
                raise self._taken(owner)
            self._number, self._path = last + 1, folder / f".claim.{last + 1}"
            self._path.touch(exist_ok=False)
        except FileExistsError as error:
            raise (self._taken({}) if folder.is_dir() else self._unwritable(error)) from None
        except OSError as error:
            raise self._unwritable(error) from None
        self._released = threading.Event()
        self._owner = {"host": socket.gethostname(), "pid": os.getpid(), "process": _process(os.getpid())}
        self._owner |= {"machine": _machine(), "job": os.environ.get("SLURM_JOB_ID")}
        self._beat()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def confirm(self) -> None:
        """Check that the folder is still ours, before publishing: a suspended run may have been taken for dead."""
        if not self.is_ours():
            raise RunError(f"another run has taken over {self._folder}; this one leaves it as it is")

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        for number in range(1, self._number + 1) if self.is_ours() else ():
            (self._folder / f".claim.{number}").unlink(missing_ok=True)

    def is_ours(self) -> bool:
        return _last_number(self._folder) == self._number

    def _keep_beating(self) -> None:
        while not self._released.wait(BEAT):
            self._beat()

    def _beat(self) -> None:
        # In place and of one length, so that it works on a full disk and never recreates the file.
        with suppress(OSError), self._path.open("r+") as file:
            file.write(json.dumps(self._owner | {"beat": f"{time.time():020.3f}"}))

    def _taken(self, owner: dict[str, Any]) -> InputError:
        who = f" (process {owner['pid']} on {owner['host']}" if owner else ""
        who += f", SLURM job {owner['job']})" if owner.get("job") else ")" * bool(owner)
        return InputError(f"another run is using {self._folder}{who}; wait for it, or choose another --out")

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(f"cannot write to {self._folder}: {error.strerror}; choose another --out")


def _last_number(folder: Path) -> int:
    suffixes = (path.suffix[1:] for path in folder.glob(".claim.*"))
    return max((int(suffix) for suffix in suffixes if suffix.isdecimal()), default=0)


def _living_owner(path: Path) -> dict[str, Any] | None:
    """On this machine the process can be looked up. From elsewhere, only its beat shows."""
    first, began = _read(path), time.monotonic()
    while (owner := _read(path)) is not None:
        waited = time.monotonic() - began
        if owner.get("machine") and owner["machine"] == _machine():
            if _process(owner["pid"]) != owner["process"]:
                return None
            if waited > DYING:
                return owner
        elif owner != first:
            return owner
        elif waited > SILENCE:
            return None
        time.sleep(0.1)
    return None


def _read(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValueError:
        return {}  # not yet written


def _machine() -> str | None:
    """Equal for processes that can see each other."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()} {os.getuid()}"
    except OSError:
        return None


def _process(pid: int) -> str | None:
    """When a living process began, which tells it from a later one with its number."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    return None if state == "Z" else fields[18]
