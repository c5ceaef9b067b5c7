"""A stretch of a case's time, as a case of its own."""

from dataclasses import replace

import numpy as np

from gwda_hpc.case.case import Case
from gwda_hpc.errors import InputError
from gwda_hpc.flow.schedule import SAME_TIME


def after(case: Case, time: float) -> Case:
    """The case from `time` on. Its cycles keep their numbers, and so their random streams."""
    starts = np.array([case.steps[cycle.steps.start].start for cycle in case.cycles])
    first = case.cycles[int(abs(starts - time).argmin())]
    if abs(starts[first.index] - time) > SAME_TIME * (first.end - starts[first.index]):
        raise InputError(
            f"no cycle begins at {case.domain.clock.show(time)}, where the stored ensemble stands; "
            "time.start, time.step and assimilation.steps_per_cycle must stay as they were"
        )
    step, reading = first.steps.start, first.readings.start
    readings = case.readings[reading:]
    cycles = [
        replace(
            cycle,
            index=cycle.index - first.index,
            steps=slice(cycle.steps.start - step, cycle.steps.stop - step),
            readings=slice(cycle.readings.start - reading, cycle.readings.stop - reading),
        )
        for cycle in case.cycles[first.index :]
    ]
    return replace(
        case, steps=case.steps[step:], readings=replace(readings, step=readings.step - step), cycles=cycles
    )


def cut_at(case: Case, time: float) -> Case:
    """Cut off the earlier part of the cycle that holds `time`. Only what comes `after` it is then of use."""
    number = next(n for n, step in enumerate(case.steps) if step.end - time > SAME_TIME * step.length)
    step = case.steps[number]
    slack, cycle = SAME_TIME * step.length, next(each for each in case.cycles if each.steps.stop > number)
    if time - case.steps[cycle.steps.start].start <= slack:
        return case
    step = replace(step, start=time, length=step.end - time)
    readings, first = case.readings, int(np.searchsorted(case.readings.time, time + slack))
    progress = np.clip((readings.time - time) / step.length, 0, 1)
    cut = replace(cycle, steps=slice(number, cycle.steps.stop), readings=slice(first, cycle.readings.stop))
    return replace(
        case,
        steps=[*case.steps[:number], step, *case.steps[number + 1 :]],
        readings=replace(readings, progress=np.where(readings.step == number, progress, readings.progress)),
        cycles=[cut if each is cycle else each for each in case.cycles],
    )
