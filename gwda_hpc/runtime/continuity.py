"""What may not change from one night of a daily operation to the next."""

import json
from typing import Any

from gwda_hpc.case import schema
from gwda_hpc.case.case import Case
from gwda_hpc.case.keys import all_settings, differences, lies_in, setting_of
from gwda_hpc.case.operation import Calendar
from gwda_hpc.case.posterior import Posterior
from gwda_hpc.case.unread_keys import Origin, why_settled
from gwda_hpc.errors import InputError
from gwda_hpc.flow.schedule import SAME_TIME
from gwda_hpc.results.file import open_results, text
from gwda_hpc.results.nights import Night
from gwda_hpc.runtime.fingerprint import fingerprint, moved_parameters, with_samples

# The members' numbers and random streams, and the numbering of the cycles, rest on these.
FIXED = ("ensemble.seed", "ensemble.central", "assimilation.steps_per_cycle")
OF_THE_CLOCK = ("time.start", "modflow.start", "units.time")


class Continuity:
    """Compares a case with that of a stored night."""

    def __init__(self, night: Night, spec: schema.CaseFile, calendar: Calendar) -> None:
        self._night, self._calendar = night, calendar
        self._then, self._now = all_settings(night.folder), all_settings(spec)
        self._changed = differences(self._then, self._now)
        with open_results(night.folder) as file:
            self._inputs, self._parameters = json.loads(text(file.attrs["inputs"])), list(file["posterior"])
            self._end, self._length = text(file.attrs["end"]), text(file["top"].attrs["units"])

    def require_same_clock(self) -> None:
        """Refuse a case in which the stored nights' times would mean something else. No replay can mend that."""
        clock = self._calendar.clock
        try:
            start = clock.time(self._then["time.start"])
        except InputError:  # it had dates or a time zone, and has none now
            start = None
        if start != self._calendar.start or self._end != clock.show(self._night.end):
            key = next((key for key in OF_THE_CLOCK if key in self._changed), None)
            change = self._change(key) if key else "the simulation's start or unit of time has changed"
            raise InputError(
                f"{change}; this cannot change between nights. Change it back, or choose another --out"
            )

    def require_same_ensemble(self, case: Case) -> list[str]:
        """Refuse a change that the night's members cannot go on under, or that cannot reach them.

        Returns a warning for each file whose new content cannot reach them, and for each parameter that has moved.
        """
        if self._length != case.domain.units.length:
            raise self._refusal(f"units.length was {self._length}, and is now {case.domain.units.length}")
        steps = [case.domain.clock.duration(each["time.step"]) for each in (self._then, self._now)]
        if abs(steps[0] - steps[1]) > SAME_TIME * steps[1]:
            raise self._refusal(self._change("time.step"))
        for key in (key for key in FIXED if key in self._changed):
            raise self._refusal(self._change(key))
        self._require_same_size()
        try:
            Posterior(self._night.folder, case).heads(range(1))
        except InputError as misfit:
            keys = [setting_of(key) for key in self._changed if lies_in(key, "grid", "modflow")]
            raise self._refusal(": ".join([*keys[:1], str(misfit)])) from None

        # A new transform needs the prior in its own terms.
        kept = [name for name in self._parameters if f"parameters.{name}.transform" not in self._changed]
        origin, warnings = Origin(kept, heads=True), moved_parameters(self._night.folder, case)
        for key in differences(with_samples(self._inputs, now := fingerprint(case)), now):
            if key != "ensemble.members" and (reason := why_settled(key, case, origin)):
                setting = setting_of(key)
                for changed in (each for each in self._changed if lies_in(each, setting)):
                    raise self._refusal(f"{self._change(changed)}, but {reason}")
                warnings.append(f"{setting}: the new data in its file have no effect, since {reason}")
        return warnings

    def _require_same_size(self) -> None:
        stored, wanted = self._then["ensemble.members"], self._now["ensemble.members"]
        # The first release numbered the members anew after a drop, and did not record how many there had been.
        may_have_shrunk = self._night.members is None and self._then["ensemble.on_failure"] == "drop"
        if wanted not in (stored, self._night.members) and not (may_have_shrunk and wanted > stored):
            raise self._refusal(f"ensemble.members was {self._night.members or stored}, and is now {wanted}")

    def _change(self, key: str) -> str:
        return f"{key} was {_shown(self._then.get(key))}, and is now {_shown(self._now.get(key))}"

    def _refusal(self, change: str) -> InputError:
        start = self._calendar.clock.show(self._calendar.start)
        return InputError(
            f"{change}; this cannot change between nights. Change it back, or begin anew with --from '{start}'"
        )


def _shown(value: Any) -> str:
    return "unset" if value is None else f"{json.dumps(value):.60}"
