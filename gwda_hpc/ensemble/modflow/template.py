"""MODFLOW with a case's simulation loaded, standing before one step. Members are run in forks of it."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

from gwda_hpc.case.case import Case
from gwda_hpc.case.modflow.rewriting.simulation import Rewritten
from gwda_hpc.ensemble.modflow import staging
from gwda_hpc.ensemble.modflow.children import Child, ChildError, Keeper, Order, library_version
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.parallel.communicator import Communicator

T = TypeVar("T")
FOLDER = "simulation"
PREPARE: Order = "call", "prepare_time_step", 0.0
UNTRIED = 7200.0  # seconds for the loading, and for a step that no member has yet finished


class Template:
    """The template only reads its input, and never solves. Move it only while it has no fork, whose files it shares."""

    def __init__(self, case: Case) -> None:
        assert case.domain.engine
        self._case, self._library = case, case.domain.engine.library
        self._keeper: Keeper | None = None
        self._process: Child | None = None
        self._position = 0  # the step of the timetable that comes next
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._sought: set[str] = set()
        self._output: set[Path] = set()

    @cached_property
    def written(self) -> Rewritten:
        return self._stage()

    def stage_together(self, comm: Communicator) -> None:
        """Have the root write the simulation, and each node keep one copy that its ranks link to. Collective."""
        if comm.size == 1:
            return

        def pack() -> tuple[Rewritten, staging.Files]:
            return self.written, staging.packed(self._folder)

        self.written, files = comm.shared(pack, self._case.bulk)
        self._keeper = comm.together(lambda: self._keeper or Keeper())
        with comm.on_node() as node:
            first = node.from_root(lambda: self._folder)
        for is_my_turn in first == self._folder and not comm.is_root, first != self._folder:
            comm.together(partial(self._unpack, files if is_my_turn else {}, first))

    def _unpack(self, files: staging.Files, linked: Path) -> None:
        with self._writing():
            staging.unpack(files, self._folder, linked)

    @property
    def _folder(self) -> Path:
        assert self._keeper
        return self._keeper.folder / FOLDER

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write MODFLOW's files to {self._folder.parent}: {error.strerror}; TMPDIR chooses the place"
            ) from None

    def address(self, package: str, variable: str) -> str:
        """Of a variable of the flow model. The package is a boundary by its name, one such as "NPF", or none."""
        written = self.written
        return "/".join(filter(None, [written.flow_model, written.packages.get(package, package), variable]))

    def shapes(self, addresses: Iterable[str]) -> dict[str, tuple[int, ...]]:
        """The shapes of those of some variables that hold anything. Members find these without a search."""
        if new := set(wanted := list(addresses)) - self._sought:
            self._sought |= new
            self._shapes |= self._surely(self._position, lambda process: process.ask(("shapes", new)))[0]
        return {address: self._shapes[address] for address in wanted if all(self._shapes.get(address, [0]))}

    def require(self, addresses: Iterable[str]) -> None:
        """Refuse a library that has other names for these variables."""
        self.shapes(wanted := list(addresses))
        for address in (address for address in wanted if address not in self._shapes):
            raise InputError(
                f"{self._library} has no variable {address}; gwda knows those of MODFLOW 6.6 and 6.7"
            )

    def get(self, package: str, *variables: str) -> list[Any]:
        """Variables as they are in the template."""
        addresses = [self.address(package, variable) for variable in variables]
        return self._surely(self._position, lambda process: process.get(*addresses))

    def discard_output(self) -> None:
        """Empty the listings, which would grow with every member's step. Their writers keep their places."""
        for path in self._output:
            with suppress(OSError):
                os.truncate(path, 0)

    def fork(self, index: int) -> Child:
        """A process that stands before this step of the timetable."""
        return self._surely(index, Child.fork)

    def close(self) -> None:
        self._forget()
        if self._keeper:
            self._keeper.close()
        self._keeper = None

    def _forget(self) -> None:
        if self._process:
            self._process.close()
        self._process, self._position = None, 0

    def _stage(self) -> Rewritten:
        """Write the simulation into the folder of a new keeper."""
        self.close()
        self._keeper = Keeper()
        with self._writing():
            self._folder.mkdir()
            return Rewritten(self._case, self._case.typical_properties(), self._folder, template=True)

    def _surely(self, index: int, action: Callable[[Child], T]) -> T:
        """Act on the template before a step. If something has killed it, all is done again, once."""
        assert self.written
        if not self._keeper:
            self._stage()
        try:
            return action(self._at(index))
        except ChildError:
            library_version(self._library)  # blames the library, if it is that
            self._stage()
        try:
            return action(self._at(index))
        except ChildError as error:
            self.close()
            raise InputError(f"{self._case.path}: {self._library} cannot read the model: {error}") from None

    def _at(self, index: int) -> Child:
        if index < self._position:
            self._forget()
        if not self._process:
            assert self._keeper
            self._process = self._keeper.fork()
            inputs = set((folder := self._folder).rglob("*")) - self._output
            load = "load", str(self._library), str(folder)
            self._process.ask(
                load, ("shapes", self._sought), patience=UNTRIED, doing=lambda: "MODFLOW is loading"
            )
            self._output = set(folder.rglob("*")) - inputs
        process = self._process
        for step in range(self._position, index):
            process.ask(PREPARE, patience=UNTRIED)
            # MODFLOW's next step is as long as its last, within the limits of ATS.
            while self.written.timetable.is_adaptive(step) and (left := time_left(process)):
                process.ask(("set", "TDIS/DELT", left), PREPARE)
        self._position = index
        return process


def time_left(process: Child) -> float:
    """In the period at which a process stands."""
    (period,), (passed,), lengths = process.get("TDIS/KPER", "TDIS/PERTIM", "TDIS/PERLEN")
    return float(lengths[period - 1] - passed)
