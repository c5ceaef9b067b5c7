"""What a study and its scenarios consist of."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from gwda_hpc.errors import InputError, suggest


@dataclass(frozen=True)
class Scenario:
    """One job of a study: an example, with overrides, and the command that runs it."""

    name: str
    example: str
    overrides: tuple[str, ...] = ()  # as for --set
    job: Literal["run", "simulate", "forecast", "capture"] = "run"
    after: str | None = None  # the earlier scenario whose results it takes
    more_files: Callable[[Path], dict[str, bytes]] | None = None  # from the study's folder
    changes: tuple[str, ...] = ()  # what makes a prediction of the case; no override undoes these


@dataclass(frozen=True)
class Study:
    """A paper's experiments: the scenarios to run, and how to make a table and a picture of their results."""

    summary: str
    scenarios: Sequence[Scenario]
    table: Callable[[Mapping[str, Path]], str]  # Markdown, from the folders of the finished scenarios
    quick_scenarios: Sequence[str]
    quick_overrides: tuple[str, ...]
    picture: Callable[[Mapping[str, Path]], bytes] | None = None  # PNG
    # Some papers show what a wrong prior does to a filter that nothing holds back.
    safeguards: bool = True

    def choose(self, names: Sequence[str], quick: bool) -> list[Scenario]:
        """The named scenarios (or else all, or the quick ones), with those that they need or that need them."""
        known = {scenario.name: scenario for scenario in self.scenarios}
        for name in names:
            if name not in known:
                raise InputError(f"no scenario '{name}'; {suggest(name, known)}")
        wanted = list(names or (self.quick_scenarios if quick else known))
        # A scenario brings those that it needs, and those that need it: so jobs never wait for each other.
        roots = {self.root(known[name]) for name in wanted}
        chosen = [each for each in self.scenarios if self.root(each) in roots]
        return [self._shortened(each) if quick and each.job != "simulate" else each for each in chosen]

    def _shortened(self, scenario: Scenario) -> Scenario:
        """The scenario with the quick overrides, in place of its own for the same keys."""
        keys = {each.partition("=")[0] for each in self.quick_overrides}
        kept = (each for each in scenario.overrides if each.partition("=")[0] not in keys)
        return replace(scenario, overrides=(*kept, *self.quick_overrides))

    def root(self, scenario: Scenario) -> str:
        """The name of the scenario that begins the chain of `after` which leads to this one."""
        return (
            self.root(next(each for each in self.scenarios if each.name == scenario.after))
            if scenario.after
            else scenario.name
        )


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table."""
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])
