from dataclasses import replace

import numpy as np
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


def test_input_is_paid_once_and_the_disk_bounds_the_output():
    counts = {"messages": 0, "spread_bytes": 1e9, "written_bytes": 4e9}
    runs = [measured(ranks, {"start-up": 1, "input": 3, "output": 8 / ranks}, **counts) for ranks in (1, 2)]
    model = CostModel(runs, Network(latency=0, bandwidth=1e9, disk=4e9), members=1024)
    found = [model.terms(ranks, 1) for ranks in (1, 4, 1024)]
    assert [(each["input"], each["output"]) for each in found] == [
        pytest.approx(each) for each in [(3, 16), (5, 4), (5, 2)]
    ]


def test_uneven_members_cost_what_the_slowest_rank_of_a_simulated_machine_does():
    def machine(ranks):
        """The mean rank's seconds and the slowest's, for batches of 1 s with a deviation of 0.2."""
        seconds = np.random.default_rng(0).normal(1, 0.2, (4000, ranks, 64 // ranks)).sum(axis=2)
        return seconds.mean(), seconds.max(axis=1).mean()

    usual, slowest = machine(2)
    run = measured(2, {"start-up": 0, "solve": usual, "waiting": slowest - usual}, messages=0)
    model = CostModel([run], Network(latency=0, bandwidth=1e9))
    for ranks in 16, 64:
        assert model.seconds(ranks, 1) == pytest.approx(machine(ranks)[1], rel=0.03)


def test_a_rank_with_one_member_is_projected_from_the_run_that_had_no_lanes():
    run = measured(1, {"start-up": 0, "solve": 64}, messages=0, member_steps=512 * 30)
    lone = replace(measured(1, {"solve": 0.2}, member_steps=2 * 10), members=2, lanes=1)
    model = CostModel([run], Network(latency=0, bandwidth=1e9), lone=lone)
    assert [model.seconds(ranks, 1) for ranks in (128, 256, 512, 4096)] == pytest.approx([1, 0.6, 0.3, 0.3])
