"""A run's time and traffic on any number of ranks, from runs on a few. docs/performance.md gives the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from gwda_hpc.arrays import Floats
from gwda_hpc.ensemble.native import MOST_LONE
from gwda_hpc.scaling.series import Measurement

MEMBER_PHASES = ("assembly", "factorization", "solve")
# Partly shared out with the members, and partly repeated on every rank.
MIXED_PHASES = ("prior", "analysis", "other")


@dataclass(frozen=True)
class Network:
    """The interconnect and the file system that a projection assumes."""

    latency: float  # seconds
    bandwidth: float  # bytes a second, for each rank
    disk: float = np.inf  # bytes a second, for all ranks together


def bytes_sent(run: Measurement, ranks: int, growth: float = 1.0) -> float:
    """The bytes that each of `ranks` would send, with one rank for each member, and `growth` times the members.

    `run` may have had any number of ranks.
    """
    summed, dealt = run.counts["update_summed_bytes"], growth * run.counts["update_dealt_bytes"] / ranks
    update = {"reduce": summed, "transpose": dealt, "auto": summed if 2 * summed <= dealt else dealt}[
        run.exchange
    ]
    return (run.counts["summed_bytes"] + growth * run.counts["dealt_bytes"] / ranks + update) * (ranks > 1)


def expected_largest(count: int) -> float:
    """The mean of the largest of so many standard normal draws (Blom, 1958)."""
    from scipy.special import ndtri

    return float(ndtri((count - 0.375) / (count + 0.25)))


class CostModel:
    """Projects a case's run time from measured runs, which have equal members and a core for each rank."""

    def __init__(
        self,
        runs: Sequence[Measurement],
        network: Network,
        members: int | None = None,
        lone: Measurement | None = None,
    ) -> None:
        """It projects to so many `members`. `lone` is a run whose ranks had too few members for their lanes."""
        self._network, self._lone, self.members = network, lone, members or runs[0].members
        self._growth = self.members / runs[0].members
        self._largest = {run.ranks_per_member: run for run in sorted(runs, key=lambda run: run.ranks)}
        self.group_sizes = sorted(self._largest)
        self._plain = [run for run in runs if run.ranks_per_member == 1]
        # Each phase apart, or the noise of one would cancel what another repeats.
        self._repeated, self._shared = np.sum([self._parts(phase) for phase in MIXED_PHASES], axis=0).tolist()
        self._output = self._parts("output")

    def seconds(self, ranks: int, ranks_per_member: int) -> float:
        """The projected time of the whole run on so many ranks."""
        return sum(self.terms(ranks, ranks_per_member).values())

    def terms(self, ranks: int, ranks_per_member: int) -> dict[str, float]:
        """The parts of that time."""
        plain, network = self._largest[1], self._network
        homes, groups = min(ranks, self.members), min(ranks // ranks_per_member, self.members)
        batches, seconds = self._batches(ceil(self.members / groups), ranks_per_member)
        sent = 2 / network.bandwidth * (ranks > 1)  # for each byte
        hops = plain.counts["messages"] / plain.ranks * np.ceil(np.log2(ranks))
        writing = max(self._output[1] / homes, plain.counts["written_bytes"] / network.disk)
        return {
            "start-up": plain.seconds["start-up"],
            "input": plain.seconds["input"] + sent * plain.counts["spread_bytes"],
            "truth": plain.seconds["truth"],
            "members": batches * seconds,
            "uneven": self._unevenness() * seconds * np.sqrt(batches) * expected_largest(groups),
            "repeated": self._repeated,
            "shared": self._growth * self._shared / homes,
            "exchange": sent * bytes_sent(plain, homes, self._growth) + hops * network.latency,
            "output": self._output[0] + self._growth * writing,
        }

    def _parts(self, phase: str) -> list[float]:
        """The seconds of a phase that every rank takes, and those that the ranks share."""
        from scipy.optimize import nnls

        seconds = [run.seconds[phase] for run in self._plain]
        if len(seconds) == 1:  # one size cannot tell the two apart
            return [seconds[0], 0.0]
        return nnls(np.array([[1, 1 / run.ranks] for run in self._plain]), seconds)[0].tolist()

    def _batches(self, members: int, ranks_per_member: int) -> tuple[int, float]:
        """How many batches a rank or group with so many members has, and the seconds of each."""
        run = self._largest[ranks_per_member]
        if (lone := self._lone) and ranks_per_member == 1 and members <= MOST_LONE:
            steps = (
                run.counts["member_steps"] / run.members
            )  # a smoother may take more of them than `lone` did
            return members, _batch_seconds(lone) * steps / (lone.counts["member_steps"] / lone.members)
        return ceil(members / run.lanes), _batch_seconds(run)

    def _unevenness(self) -> float:
        """The standard deviation of a batch's time over its mean, from how long the largest run's ranks waited."""
        run = self._largest[1]
        batches, seconds = _batches_by_rank(run), _batch_seconds(run)
        if run.ranks == 1 or not seconds:
            return 0.0
        by_chance = run.seconds["waiting"] / seconds - (batches.max() - batches.mean())
        return max(float(by_chance / np.sqrt(batches.max()) / expected_largest(run.ranks)), 0.0)


def _batches_by_rank(run: Measurement) -> Floats:
    """How many batches each rank of a run had, or each group."""
    groups = run.ranks // run.ranks_per_member
    return np.ceil((run.members + np.arange(groups)) // groups / run.lanes)


def _batch_seconds(run: Measurement) -> float:
    # The ranks of a member share a node, so their messages cost what they did.
    phases = (*MEMBER_PHASES, *(("exchange", "waiting") if run.ranks_per_member > 1 else ()))
    return float(sum(run.seconds[phase] for phase in phases) / _batches_by_rank(run).mean())
