"""What a scaling study has measured and what it projects, as tables, a picture and advice."""

from pathlib import Path
from typing import Any

from gwda_hpc.report.drawing import legend_below, new_figure, png
from gwda_hpc.results.csv_files import write_csv
from gwda_hpc.results.publishing import publish
from gwda_hpc.scaling.cost import CostModel, Network, bytes_sent
from gwda_hpc.scaling.series import Measurement

PROJECTED_RANKS = [2**power for power in range(14)]
LEAST_EFFICIENCY = 0.7
COLOURS = (*(f"C{number}" for number in range(10)), "black", "silver")  # of the phases and the start-up

Record = dict[str, Any]


def conclude(runs: list[Measurement], network: Network, out: Path, members: int | None = None) -> list[str]:
    """Write a study's tables and picture into `out`, projected to so many `members`. Returns the lines to print."""
    if not (plain := [run for run in runs if run.series == "strong" and run.ranks_per_member == 1]):
        return ["nothing to show yet; call this again when the jobs have finished"]
    base = plain[0]
    measured = [_measured(run, base, runs) for run in runs]
    _write(out / "scaling.csv", measured)
    lines = [
        "measured",
        "series  ranks  per member  members   seconds  efficiency  MB sent a rank   MB a rank",
    ]
    for row in measured:
        efficiency = "no cores" if row["oversubscribed"] else f"{row['efficiency']:.0%}"
        lines.append(
            f"{row['series']:<7}{row['ranks']:>6}{row['ranks_per_member']:>12}{row['members']:>9}{row['seconds']:>10.1f}"
            f"{efficiency:>12}{row['bytes_sent'] / 1e6:>16.1f}{row['peak_memory'] / 1e6:>12.0f}"
        )
    if base.oversubscribed:
        return [*lines, "no projection: even the smallest run had more ranks than cores"]
    strong = [run for run in runs if run.series == "strong" and not run.oversubscribed]
    model = CostModel(strong, network, members, next((run for run in runs if run.series == "lone"), None))
    projected = [
        _projected(model, ranks, base)
        for ranks in sorted({base.ranks, *PROJECTED_RANKS})
        if ranks >= base.ranks
    ]
    _write(out / "projection.csv", projected)
    publish(out / "scaling.png", png(_picture(measured, projected)))
    advised = [row for row in projected if row["projected_efficiency"] >= LEAST_EFFICIENCY][-1]
    least = min(row["projected_seconds"] for row in projected)
    fastest = next(row for row in projected if row["projected_seconds"] < 1.05 * least)
    lines += [
        "",
        f"projected, not measured, for {model.members} members, with {1e6 * network.latency:g} microseconds, "
        f"{network.bandwidth / 1e9:g} GB/s for each rank and {network.disk / 1e9:g} GB/s to the disk",
    ]
    for label, row in ("advised", advised), ("fastest", fastest):
        lines.append(
            f"{label}: {row['ranks']} rank{'s' * (row['ranks'] > 1)} "
            f"with parallel.ranks_per_member = {row['ranks_per_member']}; "
            f"{row['projected_seconds']:.1f} s, {row['projected_efficiency']:.0%} efficient"
        )
    return [*lines, f"wrote scaling.csv, projection.csv and scaling.png in {out}"]


def _measured(run: Measurement, base: Measurement, runs: list[Measurement]) -> Record:
    alike = next(other for other in runs if other.members == run.members)
    return {
        "series": run.series,
        "ranks": run.ranks,
        "ranks_per_member": run.ranks_per_member,
        "members": run.members,
        "oversubscribed": int(run.oversubscribed),
        "seconds": run.elapsed,
        "efficiency": base.elapsed * base.ranks / base.members / (run.elapsed * run.ranks / run.members),
        **{f"{phase}_seconds": value for phase, value in run.seconds.items()},
        "bytes_sent": run.counts["bytes_sent"] / run.ranks,
        "modelled_bytes_sent": bytes_sent(alike, run.ranks) if run.ranks_per_member == 1 else "",
        **{
            name: run.counts[name]
            for name in ("peak_memory", "ensemble_memory", "newton_iterations", "linear_iterations")
        },
    }


def _projected(model: CostModel, ranks: int, base: Measurement) -> Record:
    seconds, ranks_per_member = min(
        (model.seconds(ranks, ranks_per_member), ranks_per_member)
        for ranks_per_member in model.group_sizes
        if ranks % ranks_per_member == 0
    )
    efficiency = model.seconds(base.ranks, 1) * base.ranks / (seconds * ranks)
    return {
        "ranks": ranks,
        "ranks_per_member": ranks_per_member,
        "projected_seconds": seconds,
        "projected_efficiency": efficiency,
        "members": model.members,
    } | {f"{term}_seconds": value for term, value in model.terms(ranks, ranks_per_member).items()}


def _write(path: Path, records: list[Record]) -> None:
    write_csv(path, list(records[0]), [list(record.values()) for record in records])


def _label(row: Record) -> str:
    size = f"{row['members']} members" if row["series"] == "strong" else "weak"
    return f"measured: {size}" + f", each on {row['ranks_per_member']} ranks" * (row["ranks_per_member"] > 1)


def _picture(measured: list[Record], projected: list[Record]) -> Any:
    figure, panels = new_figure(3)
    lines: dict[str, list[Record]] = {}
    for row in (row for row in measured if not row["oversubscribed"] and row["series"] != "lone"):
        lines.setdefault(_label(row), []).append(row)
    for axes, key, unit in zip(
        panels, ("seconds", "efficiency"), ("time (s)", "efficiency (-)"), strict=False
    ):
        axes.plot(
            *zip(*((row["ranks"], row[f"projected_{key}"]) for row in projected), strict=True),
            "k--",
            lw=1,
            label=f"projected: {projected[0]['members']} members",
        )
        for label, rows in lines.items():
            axes.plot(*zip(*((row["ranks"], row[key]) for row in rows), strict=True), "o-", label=label)
        axes.set(xscale="log", xlabel="ranks", ylabel=unit)
    panels[0].set_yscale("log")
    panels[1].set_ylim(0, None)
    rows = next(iter(lines.values()))
    left = [0.0] * len(rows)
    for key, colour in zip((key for key in rows[0] if key.endswith("_seconds")), COLOURS, strict=True):
        seconds = [row[key] * row["ranks"] for row in rows]
        panels[2].bar(
            [str(row["ranks"]) for row in rows],
            seconds,
            bottom=left,
            color=colour,
            label=key.removesuffix("_seconds"),
        )
        left = [before + more for before, more in zip(left, seconds, strict=True)]
    panels[2].set(xlabel="ranks", ylabel="time of all ranks (s)")
    panels[2].legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7, frameon=False, reverse=True)
    legend_below(figure, panels[0])
    return figure
