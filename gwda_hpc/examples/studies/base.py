"""What a study is."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gwda_hpc.errors import InputError, suggest


@dataclass(frozen=True)
class Scenario:
    name: str
    example: str
    overrides: tuple[str, ...] = ()  # as for --set


@dataclass(frozen=True)
class Study:
    summary: str
    scenarios: Sequence[Scenario]
    table: Callable[[Mapping[str, Path]], str]  # Markdown, from the folders of the finished scenarios
    quick_scenarios: Sequence[str]
    quick_overrides: tuple[str, ...]

    def choose(self, names: Sequence[str], quick: bool) -> list[Scenario]:
        known = {scenario.name: scenario for scenario in self.scenarios}
        for name in names:
            if name not in known:
                raise InputError(f"no scenario '{name}'; {suggest(name, known)}")
        chosen = [known[name] for name in dict.fromkeys(names or (self.quick_scenarios if quick else known))]
        return [replace(each, overrides=each.overrides + self.quick_overrides * quick) for each in chosen]


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headings, ["---"] * len(headings), *rows])
