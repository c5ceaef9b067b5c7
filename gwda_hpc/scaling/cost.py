"""A run's time and traffic on any number of ranks, from runs on a few. docs/performance.md gives the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gwda_hpc.scaling.series import Measurement

MEMBER_PHASES = ("assembly", "factorization", "solve")
# Partly shared out with the members, and partly repeated on every rank.
MIXED_PHASES = ("prior", "analysis", "output", "other")


@dataclass(frozen=True)
class Network:
    """The interconnect that a projection assumes."""

    latency: float  # seconds
    bandwidth: float  # bytes a second, for each rank


def bytes_sent(run: Measurement, ranks: int) -> float:
    """The bytes that each of `ranks` would send, with one rank for each member. `run` may have had any number."""
    summed, dealt = run.counts["update_summed_bytes"], run.counts["update_dealt_bytes"] / ranks
    update = {"reduce": summed, "transpose": dealt, "auto": summed if 2 * summed <= dealt else dealt}[
        run.exchange
    ]
    return (run.counts["summed_bytes"] + run.counts["dealt_bytes"] / ranks + update) * (ranks > 1)


class CostModel:
    """Projects a case's run time from measured runs, which have equal members and a core for each rank."""

    def __init__(self, runs: Sequence[Measurement], network: Network) -> None:
        from scipy.optimize import nnls

        self._network, self._members = network, runs[0].members
        self._largest = {run.ranks_per_member: run for run in sorted(runs, key=lambda run: run.ranks)}
        self.group_sizes = sorted(self._largest)
        plain = [run for run in runs if run.ranks_per_member == 1]
        shares = np.array([[1, 1 / run.ranks] for run in plain])
        # Each phase apart, or the noise of one would cancel what another repeats.
        mixed = [[run.seconds[phase] for run in plain] for phase in MIXED_PHASES]
        # One size cannot tell the two parts apart, and then all counts as repeated.
        parts = [nnls(shares, seconds)[0] if len(plain) > 1 else (seconds[0], 0) for seconds in mixed]
        self._repeated, self._shared = map(float, np.sum(parts, axis=0))
        self._repeated += self._largest[1].seconds["start-up"]

    def seconds(self, ranks: int, ranks_per_member: int) -> float:
        """The projected time of the whole run on so many ranks."""
        run, network = self._largest[ranks_per_member], self._network
        # The ranks of a member share a node, so their messages cost what they did.
        phases = (*MEMBER_PHASES, *(("exchange", "waiting") if ranks_per_member > 1 else ()))
        per_batch = sum(run.seconds[phase] for phase in phases) * run.ranks / self._all_batches(run)
        plain = self._largest[1]
        traffic = 2 * bytes_sent(plain, min(ranks, self._members)) / network.bandwidth
        delay = plain.counts["messages"] / plain.ranks * np.ceil(np.log2(ranks)) * network.latency
        members = per_batch * np.ceil(np.ceil(self._members / (ranks // ranks_per_member)) / run.lanes)
        return float(self._repeated + self._shared / min(ranks, self._members) + members + traffic + delay)

    def _all_batches(self, run: Measurement) -> float:
        """That the ranks of a run have worked on, added up."""
        groups = run.ranks // run.ranks_per_member
        members = (self._members + np.arange(groups)) // groups
        return float(run.ranks_per_member * np.ceil(members / run.lanes).sum())
