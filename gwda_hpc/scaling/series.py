"""The runs of a scaling study. Each is an ordinary `gwda run`, in a folder of its own."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gwda_hpc.case.case import load_case
from gwda_hpc.ensemble.native import MOST_LONE, is_lone
from gwda_hpc.errors import InputError, RunError
from gwda_hpc.parallel.launcher import RANK_SETTINGS
from gwda_hpc.results.file import FILE_NAME, open_results, text
from gwda_hpc.results.publishing import publish
from gwda_hpc.results.scores import read_scores
from gwda_hpc.runtime.fingerprint import fingerprint, first_difference
from gwda_hpc.timing import PHASES, TRAFFIC


@dataclass(frozen=True)
class Point:
    """The size of one run of a scaling study."""

    series: str  # "strong", "weak", or "lone": with so few members that a rank solves them one by one
    ranks: int
    ranks_per_member: int  # ranks for each member
    members: int

    @property
    def name(self) -> str:
        return f"ranks-{self.ranks}-per-member-{self.ranks_per_member}-members-{self.members}"


@dataclass(frozen=True)
class Measurement(Point):
    """A finished run of a scaling study, with its times and counts."""

    seconds: dict[
        str, float
    ]  # by phase, the mean over the ranks; with the start-up, they add up to the whole
    counts: dict[str, Any]  # the scores' `performance`
    lanes: int
    exchange: str
    oversubscribed: bool

    @property
    def elapsed(self) -> float:
        return sum(self.seconds.values())


def numbers(words: str) -> list[int]:
    """Parse a list such as "1,2,4" into ascending whole numbers above zero."""
    if not all(word.strip().isdecimal() and int(word) for word in words.split(",")):
        raise InputError(f"'{words}' should be whole numbers above zero, with commas between: 1,2,4")
    return sorted({int(word) for word in words.split(",")})


@dataclass(frozen=True)
class Series:
    """A scaling study: one case, to be run on several numbers of ranks."""

    case: Path
    overrides: list[str]
    petsc_options: list[str]
    out: Path
    ranks: list[int]
    group_sizes: list[int]
    weak: bool

    def measure(
        self, launcher: str | None, submit: Path | None, say: Callable[[str], None]
    ) -> list[Measurement]:
        """Run or queue the runs that are missing, and return the measurements of those that have finished."""
        if any(name in os.environ for name in RANK_SETTINGS):
            raise InputError("gwda scaling starts its own runs; call it without mpirun")
        if (launcher and submit) or "{ranks}" not in (launcher := launcher or "mpirun -n {ranks}"):
            raise InputError("give --submit, or a --launcher with {ranks} in it")
        points = list(self._points())
        for point in points:
            if (folder := self.out / point.name).joinpath(FILE_NAME).exists():
                continue
            words = [
                *(word for each in self._settings(point) for word in ("--set", each)),
                *self.petsc_options,
            ]
            if not submit:
                say(f"running {point.name}")
                start = shlex.split(launcher.replace("{ranks}", str(point.ranks)))
                _call(
                    [
                        *start,
                        sys.executable,
                        "-m",
                        "gwda_hpc",
                        "run",
                        self.case,
                        "--out",
                        folder,
                        "--force",
                        *words,
                    ]
                )
            elif (folder / "submitted").exists():
                say(
                    f"{point.name} has been submitted, and has not finished; remove {folder} to submit it again"
                )
            else:
                answer = _call(
                    [
                        submit.absolute(),
                        f"--ntasks={point.ranks}",
                        "run",
                        self.case.absolute(),
                        folder.absolute(),
                        *words,
                    ]
                )
                publish(folder / "submitted", answer.encode())
                say(f"{point.name}: {answer.strip()}")
        return [self._read(point) for point in points if (self.out / point.name / FILE_NAME).exists()]

    def _settings(self, point: Point) -> list[str]:
        return [
            *self.overrides,
            f"ensemble.members={point.members}",
            f"parallel.ranks_per_member={point.ranks_per_member}",
            *["ensemble.min_members=2"] * (point.series == "lone"),
        ]

    def _points(self) -> Iterator[Point]:
        case = load_case(self.case, self.overrides)
        case.require_ensemble()
        if case.spec.models:
            raise InputError("a scaling study takes one model; add --set models=")
        if 1 not in self.group_sizes or any(
            all(ranks % size for ranks in self.ranks) for size in self.group_sizes
        ):
            raise InputError(
                "--ranks-per-member needs a 1 to compare with, and each must divide one of --ranks"
            )
        members = case.spec.ensemble.members
        for ranks_per_member in self.group_sizes:
            for ranks in (ranks for ranks in self.ranks if ranks % ranks_per_member == 0):
                yield Point("strong", ranks, ranks_per_member, members)
                if self.weak:
                    yield Point("weak", ranks, ranks_per_member, members * ranks // self.ranks[0])
        if is_lone(case, 1) and not case.domain.engine and members > (few := MOST_LONE * self.ranks[0]):
            yield Point("lone", self.ranks[0], 1, few)

    def _read(self, point: Point) -> Measurement:
        folder, case = self.out / point.name, load_case(self.case, self._settings(point))
        with open_results(folder) as file:
            if difference := first_difference(json.loads(text(file.attrs["inputs"])), fingerprint(case)):
                raise InputError(f"{folder} is a run of another case: {difference}; choose another --out")
            lanes = 8 if "eight members" in text(file.attrs["solver"]) else 1
        counts = read_scores(folder)["performance"]
        if counts["ranks"] != point.ranks:
            raise RunError(f"{folder} ran on {counts['ranks']} ranks; check the launcher")
        counts = dict.fromkeys(TRAFFIC, 0.0) | counts  # the first release counted less, and had fewer phases
        seconds = (
            dict.fromkeys(PHASES, 0.0)
            | counts["seconds"]
            | {"start-up": counts["elapsed"] - sum(counts["seconds"].values())}
        )
        return Measurement(
            **vars(point),
            seconds=seconds,
            counts=counts,
            lanes=lanes,
            exchange=case.spec.parallel.exchange,
            oversubscribed=counts["oversubscribed"] > 0,
        )


def _call(words: list[Any]) -> str:
    try:
        done = subprocess.run(list(map(str, words)), capture_output=True, text=True, stdin=subprocess.DEVNULL)
    except OSError as error:
        raise InputError(f"cannot start {words[0]}: {error.strerror}") from None
    if done.returncode:
        raise RunError(f"{shlex.join(map(str, words))} has failed:\n{done.stderr[-2000:].strip()}")
    return done.stdout
