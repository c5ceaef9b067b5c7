"""A case in daily operation: what it must have, and at which times a night can end."""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path
from typing import Self

import numpy as np

from gwda_hpc.case import schema
from gwda_hpc.case.boundaries import entry_named
from gwda_hpc.case.case import Case
from gwda_hpc.case.domain import Domain
from gwda_hpc.errors import InputError, located
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.formats.units import Clock

MOST_INTERVALS = 24  # of observations.average, before one ends with a cycle


@dataclass(frozen=True)
class Calendar:
    """The times at which a night can end: where a cycle does, and no mean of readings is incomplete."""

    clock: Clock
    start: float
    cycle: float  # its length
    cycles_a_night: int  # the fewest
    limit: float  # time.end, which ends the last cycle and mean as it does in one run

    @classmethod
    def of(cls, spec: schema.CaseFile, folder: Path) -> Self:
        """Refuses a case that daily operation cannot take, as far as its keys show."""
        if not (spec.time and spec.time.step and not spec.time.steady):
            raise InputError("daily operation needs a transient [time] with a 'step'")
        method = spec.assimilation
        if spec.twin or spec.models or not method.is_filter or method.states == "rerun":
            raise InputError(
                "daily operation takes one model and a filter as assimilation.method: "
                'no [twin], [[models]] or states = "rerun"'
            )
        if not (spec.observations and spec.parameters):
            raise InputError("daily operation needs [parameters], and [observations]")
        clock = Domain.clock_of(spec, folder)
        with located("time"):
            start, cycle = (
                clock.time(spec.time.start),
                method.steps_per_cycle * clock.duration(spec.time.step),
            )
            limit = clock.time(spec.time.end) if spec.time.given("end") else np.inf
        with located("observations.average"):
            average = spec.observations.average
            cycles = (
                1 if average is None or average == "step" else _cycles_in(clock.duration(average) / cycle)
            )
        return cls(clock, start, cycle, cycles, limit)

    @property
    def slack(self) -> float:
        return SAME_TIME * self.cycle

    def wanted(self, until: str | None) -> float:
        """The time that a call is to reach: `until`, or now."""
        clock = self.clock
        if until is None and not clock.epoch:
            raise InputError("give it, since this case has no dates")
        time = (
            clock.parse(until)
            if until
            else clock.time(datetime.now(clock.epoch.tzinfo if clock.epoch else None))
        )
        if time > self.limit + self.cycle:
            raise InputError(f"{clock.show(time)} is beyond time.end; remove that key for an open end")
        if time < (first := min(self.start + self.cycle, self.limit)) - self.slack:
            raise InputError(f"the first cycle ends at {clock.show(first)}")
        return min(time, self.limit)

    def last_end(self, time: float) -> float:
        """The last end of a night up to `time`, or else the start."""
        if time > self.limit - self.slack:
            return self.limit
        cycles = np.floor((time - self.start) / self.cycle + SAME_TIME)
        return float(self.start + (cycles - cycles % self.cycles_a_night) * self.cycle)

    def is_end(self, time: float) -> bool:
        return abs(self.last_end(time) - time) <= self.slack

    def next_end(self, time: float) -> float:
        return min(self.last_end(time) + self.cycles_a_night * self.cycle, self.limit)

    def label(self, end: float) -> str:
        """The name of the folder of the night that ends then."""
        if not self.clock.epoch:
            return f"{end:.12g}"
        return self.clock.show(end).replace(" 00:00:00", "").replace(":", "").replace(" ", "T")


def _cycles_in(interval: float) -> int:
    """After how many cycles an interval of so many cycles first ends together with one."""
    if abs(1 / interval - round(1 / interval)) < SAME_TIME and interval <= 1:
        return 1
    if abs((ratio := Fraction(interval).limit_denominator(MOST_INTERVALS)) - interval) > SAME_TIME:
        raise InputError(
            "a night ends where a cycle and a mean both do; make one a whole multiple of the other"
        )
    return ratio.numerator


def require_operable(case: Case) -> None:
    """Refuse a case whose nights would not equal one run."""
    case.require_ensemble(needs_readings=False)
    with located(case.path):
        for quantity in (each for each in case.sites.quantities if each.uses_initial_head):
            raise InputError(f"daily operation cannot take observations.{quantity.key}; give heads")
        for parameter in (each for each in case.parameters if each.property == "amplitude"):
            entry = entry_named(case.spec, parameter.boundary)
            if entry and not getattr(entry.rate, "times", None):
                raise InputError(
                    f"parameters.{parameter.name}: daily operation cannot take the amplitude of a series in a "
                    "file, whose mean moves as the file grows; use a multiplier"
                )
