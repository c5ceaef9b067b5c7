import pandas as pd
import pytest

from gwda_hpc.scaling.cost import CostModel, Network
from gwda_hpc.scaling.series import Measurement
from gwda_hpc.timing import PHASES, TRAFFIC
from support import TWIN, changed, gwda


def test_memory_falls_with_the_ranks_and_the_counted_bytes_are_the_models(project):
    # Three readings and eight members: one and two ranks reduce, and four transpose.
    case = project.write(changed(TWIN, ensemble={"members": 8}))
    printed = gwda("scaling", case, "--out", project.out, "--ranks", "1,2,4").stdout
    table = pd.read_csv(project.out / "scaling.csv")
    assert (table.ensemble_memory * table.ranks).nunique() == 1
    assert table.bytes_sent[1:].min() > 1e4
    assert table.modelled_bytes_sent.tolist() == pytest.approx(table.bytes_sent.tolist(), rel=1e-9)
    assert table.filter(like="_seconds").sum(axis=1).tolist() == pytest.approx(table.seconds.tolist())
    assert "projected, not measured" in printed
    refused = gwda("scaling", case, "--out", project.out, "--ranks", "1", "--set", "twin.seed=4", status=2)
    assert "another case: twin.seed" in refused.stderr


def test_submitted_runs_are_queued_once_and_collected_later(project):
    submit = project.folder / project.file("submit", f'#!/bin/sh\necho "$@" >> {project.folder}/queue\n')
    submit.chmod(0o755)
    words = "scaling", project.write(TWIN), "--out", project.out, "--submit", submit, "--weak"
    for _ in range(2):
        assert "call this again" in gwda(*words).stdout
    jobs = [line.split() for line in (project.folder / "queue").read_text().splitlines()]
    assert [(job[0], job[5]) for job in jobs] == [
        ("--ntasks=1", "ensemble.members=21"),
        ("--ntasks=2", "ensemble.members=21"),
        ("--ntasks=2", "ensemble.members=42"),
    ]
    gwda("run", jobs[0][2], "--out", *jobs[0][3:])
    gwda(*words)
    assert pd.read_csv(project.out / "scaling.csv").ranks.tolist() == [1, 1]


def measured(ranks, seconds, **counts):
    phases = dict.fromkeys(PHASES, 0) | seconds
    return Measurement("strong", ranks, 1, 512, phases, dict.fromkeys(TRAFFIC, 0) | counts, 8, "auto", False)


def test_the_cost_model_finds_a_known_law():
    def law(ranks):
        return {"solve": 0.5 * -(-512 // (8 * ranks)), "analysis": 1 + 6 / min(ranks, 512), "start-up": 2}

    runs = [measured(ranks, law(ranks), summed_bytes=5e8, messages=1000 * ranks) for ranks in (1, 2, 4)]
    model = CostModel(runs, Network(latency=1e-4, bandwidth=1e9))
    for ranks, rounds in (16, 4), (64, 6), (1024, 10):
        assert model.seconds(ranks, 1) == pytest.approx(sum(law(ranks).values()) + 1 + 0.1 * rounds)


def test_a_phase_that_happens_to_run_faster_does_not_hide_what_every_rank_repeats():
    runs = [
        measured(ranks, {"start-up": 1, "output": 0.5, "other": other}, messages=0)
        for ranks, other in [(1, 8), (2, 2)]
    ]
    assert CostModel(runs, Network(latency=0, bandwidth=1e9)).seconds(512, 1) == pytest.approx(1.5, abs=0.02)
