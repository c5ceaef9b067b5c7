"""One attempt at a run, in its folder. Every method checkpoints, stops and resumes through this."""

import json
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from gwda_hpc.case import schema
from gwda_hpc.errors import GwdaError, InputError, RunError, StoppedError
from gwda_hpc.parallel import signals
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.reporter import Reporter
from gwda_hpc.results import checkpoint
from gwda_hpc.results.checkpoint import Checkpoint, DamagedError, Snapshot
from gwda_hpc.results.file import FILE_NAME, ResultsWriter, open_results, text
from gwda_hpc.results.lock import FolderLock
from gwda_hpc.results.status import write_status
from gwda_hpc.runtime.checkpoint_schedule import Action, CheckpointSchedule
from gwda_hpc.runtime.fingerprint import Fingerprint, first_difference
from gwda_hpc.timing import timed

INTERIM_SECONDS = 20.0  # the least time between two writings of the results so far


@dataclass(frozen=True)
class Destination:
    """Where results go, and what may happen to what is there."""

    folder: Path
    force: bool = False
    resume: bool = False
    keeps_state: bool = (
        False  # the finished run leaves a checkpoint of its end, for a later one to go on from
    )

    def require_room(self) -> None:
        """Refuse to start afresh in a folder that holds a run, unless forced."""
        if self.force:
            return
        if checkpoint.published(self.folder):
            raise InputError(
                f"{self.folder} holds an unfinished run; go on with 'gwda run --resume', "
                "discard it with --force, or choose another --out"
            )
        if (path := self.folder / FILE_NAME).exists():
            raise InputError(f"{path} exists; choose another --out, or replace it with --force")


class Session:
    """One attempt at a run: its checkpoints, and its results file while that is being written.

    All methods are collective. Only the root has a `writer`.
    """

    def __init__(
        self,
        out: Destination,
        inputs: Fingerprint,
        comm: Communicator,
        reporter: Reporter,
        lock: FolderLock | None,
    ) -> None:
        self._out, self._inputs, self._comm, self._reporter, self._lock = out, inputs, comm, reporter, lock
        self.writer: ResultsWriter | None = None
        self._next_interim = time.monotonic() + INTERIM_SECONDS
        self.saved = self._newest_whole() if out.resume else None
        self._last = (self.saved.folder, self.saved.where) if self.saved else None
        self.is_finished = not self.saved and out.resume and comm.from_root(self._has_finished)
        if self.saved:
            self._require_same_case(self.saved.inputs, "to be resumed")
            reporter.say(f"resuming after {self.saved.where}")
        elif not self.is_finished:
            comm.on_root(out.require_room)
            if out.resume:
                reporter.say(f"no checkpoint in {out.folder}; starting afresh")

    def begin(self, settings: schema.Checkpoint) -> None:
        """Start the clock, and open the results file."""
        self._schedule = self._comm.on_root(lambda: CheckpointSchedule(settings, self._reporter))
        self.writer = self._comm.on_root(self._open)

    def offer(
        self, snapshot: Callable[[], Snapshot], interim: Callable[[], Callable[[ResultsWriter], None]]
    ) -> None:
        """Write a checkpoint if one is due, and end the run if it must stop. Call this between rounds."""
        own = signals.received(), self._schedule.next_action() if self._schedule else 0
        number, action = self._comm.largest(own)
        if not (number or action):
            return
        began = time.monotonic()
        self._save(state := snapshot())
        if self._comm.from_root(lambda: bool(number) or action == Action.STOP or began > self._next_interim):
            self._comm.on_root(partial(self._write_interim, interim(), state.where))
        if self._schedule:
            self._schedule.saved(time.monotonic() - began)
        if number or action == Action.STOP:
            cause = signal.Signals(number).name if number else "time limit"
            raise StoppedError(f"{cause}, after {state.where}; go on with --resume", cause)

    def fallback(self) -> str:
        """Say where --resume would go on from, for the message of a stop that cannot write a checkpoint."""
        return f"--resume goes on after {self._last[1]}" if self._last else "--resume starts afresh"

    @timed("output")
    def keep(self, snapshot: Callable[[], Snapshot]) -> None:
        """Write the run's final state, if it is to be kept. Call this before `publish`."""
        if self._out.keeps_state:
            self._comm.on_root(partial(self._clear, folder := self._out.folder / checkpoint.FINAL))
            self._write(folder, snapshot())

    def publish(self) -> None:
        """Give the results their name, and remove the checkpoints."""

        def publish() -> None:
            if self.writer and self._lock:
                self._lock.confirm()
                self.writer.publish()
                checkpoint.remove_all(self._out.folder)

        self._comm.on_root(publish)

    def _open(self) -> ResultsWriter:
        folder = self._out.folder
        whole = checkpoint.published(folder) if self.saved else []
        checkpoint.remove(each for each in checkpoint.numbered(folder) if each not in whole)
        if not self.saved:
            checkpoint.remove_interim(folder)
        writer = ResultsWriter(folder)
        writer.describe({"inputs": json.dumps(self._inputs)})
        write_status(folder, "running", checkpoint=self._last and self._last[1])
        return writer

    @timed("output")
    def _save(self, state: Snapshot) -> None:
        comm, out = self._comm, self._out.folder

        def remove_older() -> None:
            kept = folder, self._last and self._last[0]
            checkpoint.remove(each for each in checkpoint.numbered(out) if each not in kept)
            write_status(out, "running", checkpoint=state.where)

        folder = comm.from_root(lambda: self._clear(checkpoint.next_folder(out)))
        self._write(folder, state)
        comm.on_root(remove_older)
        self._last = folder, state.where
        self._reporter.note(f"checkpoint after {state.where}")

    def _clear(self, folder: Path) -> Path:
        """Make room for a checkpoint, while the run's folder is still ours."""
        if self._lock:
            self._lock.confirm()
        checkpoint.remove([folder])
        return folder

    def _write(self, folder: Path, state: Snapshot) -> None:
        comm = self._comm
        try:
            entries = comm.collect(comm.together(lambda: checkpoint.write_rank(folder, comm.rank, state)))
            comm.on_root(lambda: checkpoint.write_manifest(folder, state, entries, self._inputs))
        except RunError as error:
            comm.on_root(lambda: checkpoint.remove([folder]))
            raise RunError(f"no checkpoint after {state.where}: {error}; {self.fallback()}") from None

    def _write_interim(self, write: Callable[[ResultsWriter], None], where: str) -> None:
        """The results so far, without the members. They are not worth ending the run for."""
        self._next_interim = time.monotonic() + INTERIM_SECONDS
        try:
            (folder := self._out.folder / checkpoint.INTERIM).mkdir(exist_ok=True)
            with ExitStack() as stack:
                stack.callback((writer := ResultsWriter(folder)).discard)
                write(writer)
                writer.describe({"unfinished": where})
                writer.publish()
        except (GwdaError, OSError) as error:
            self._reporter.warn(f"{error}; a report will not show this checkpoint")

    def _newest_whole(self) -> Checkpoint | None:
        comm, out = self._comm, self._out.folder
        folders = comm.from_root(lambda: checkpoint.published(out))
        for folder in folders:
            try:
                return verified(folder, comm)
            except DamagedError as error:
                self._reporter.warn(f"{error}; passing over this checkpoint")
        if folders:
            raise RunError(
                f"every checkpoint in {out} is damaged; start afresh with --force, without --resume"
            )
        return None

    def _has_finished(self) -> bool:
        """Whether this very run has its results: a requeued job must not fail on them."""
        if self._out.force or not (self._out.folder / FILE_NAME).exists():
            return False
        with open_results(self._out.folder) as file:
            if "inputs" not in file.attrs:
                return False
            self._require_same_case(json.loads(text(file.attrs["inputs"])), "that has finished")
        return True

    def _require_same_case(self, then: Fingerprint, which: str) -> None:
        if difference := first_difference(then, self._inputs):
            raise InputError(
                f"this is not the case of the run {which} in {self._out.folder}: {difference}. "
                "Change it back, choose another --out, or start afresh with --force, without --resume"
            )


def verified(folder: Path, comm: Communicator) -> Checkpoint:
    """Open a checkpoint, of whose files each rank checks a share. Collective."""

    def share() -> Checkpoint:
        found = Checkpoint(folder)
        found.verify(comm.rank, comm.size)
        return found

    return comm.together(share)


@contextmanager
def open_session(
    out: Destination, inputs: Fingerprint, settings: schema.Checkpoint, comm: Communicator, reporter: Reporter
) -> Iterator[Session]:
    """Lock the folder for one attempt, and leave in its status file how that ended. Collective."""
    lock = comm.on_root(lambda: FolderLock(out.folder))
    session = None
    try:
        session = Session(out, inputs, comm, reporter, lock)
        if not session.is_finished:
            session.begin(settings)
        yield session
        if lock:
            write_status(out.folder, "finished")
    except BaseException as error:
        if session and session.writer and lock and lock.is_ours():
            session.writer.discard()
            if isinstance(error, StoppedError):
                write_status(out.folder, "stopped", cause=error.cause, message=str(error))
            else:
                write_status(out.folder, "failed", message=str(error) or type(error).__name__)
        raise
    finally:
        if lock:
            lock.release()
