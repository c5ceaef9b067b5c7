"""One contract for every forward model. Run as a script under mpirun, it holds the split model to it too.

All models here are the same leaky reservoir, whose implicit steps have a closed form.
"""

import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import modflow_text
from gwda_hpc.case.case import load_case
from gwda_hpc.case.forcing.traces import with_forecast_forcing
from gwda_hpc.ensemble.choice import ModelMaker
from gwda_hpc.ensemble.native import solver_of
from gwda_hpc.ensemble.python_model import PythonModel
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.parallel.ensemble import Ensemble
from modflow_text import has_library, needs_library
from support import ROOT, axis, changed, python

CYCLES, STORAGE, START, OUTSIDE = 4, 0.01, 20.0, (15.0, 25.0)
LEAKANCE = np.linspace(0.002, 0.02, 11)  # by member
CASE = {
    "grid": {"x": axis(0, 60, 10), "y": axis(0, 40, 10), "top": 10, "bottom": [0]},
    "aquifer": {"conductivity": 5, "specific_storage": STORAGE / 10, "initial_head": START},
    "time": {"end": CYCLES, "steps": CYCLES},
    "general_heads": {"name": "outside", "layers": [1], "head": OUTSIDE[0]},
    "parameters": {"leakance": {"transform": "ln", "mean": -5, "variance": 1}},
    "observations": {"sites": [{"name": "A", "x": 22, "y": 17}], "error": 0.1},
    "twin": {},
}
TRACES = {"general_heads.head": {"file": "outside.csv", "ensemble": True}}
# The same reservoir in each cell of an imported model, whose two layers are as thick as the one above.
IMPORTED = changed(
    CASE,
    modflow={"simulation": "model/mfsim.nam", "engine": "modflow"},
    grid=None,
    aquifer={"conductivity": None},
    general_heads={"layers": [1, 2]},
    observations={"sites": [{"name": "A", "x": 122, "y": 17, "layer": 1}]},
)


def write(project):
    project.write(CASE)
    project.file("imported.toml", tomli_w.dumps(IMPORTED))
    modflow_text.write(project.folder / "model", sto=modflow_text.sto("TRANSIENT"), chd=None, wel=None)
    project.file("outside.csv", "time,a,b\n0,{},{}\n".format(*OUTSIDE))


class Groundwater:
    """A subject of the contract: makes a model of some members, and reads and writes their level and leakance."""

    def __init__(self, folder, *overrides, file="case.toml"):
        self.case = with_forecast_forcing(load_case(folder / file, overrides), [])
        self.cycles = self.case.cycles
        solver = None if self.case.domain.engine else solver_of(self.case)
        self._make = ModelMaker(self.case, Communicator.world(), solver, np.inf)

    def close(self):
        self._make.close()

    def make(self, numbers):
        return self._make(self.case, {"leakance": np.log(np.c_[LEAKANCE[numbers]])}, numbers)

    def levels(self, model):
        return model.state["heads"].values

    def outside(self, numbers):
        return np.take(OUTSIDE, numbers % 2) if self.case.traces else np.full(len(numbers), OUTSIDE[0])

    def set_leakance(self, model, leakance):
        model.set_parameters({"leakance": np.log(np.c_[leakance])})


class Reservoir:
    """A user's model, and the subject around it. Its state is the level and the leakance."""

    def close(self):
        pass

    def draw(self, random):
        return [START, 0]

    def forecast(self, states, cycle):
        states[:, 0] = (STORAGE * states[:, 0] + states[:, 1] * OUTSIDE[0]) / (STORAGE + states[:, 1])
        return states

    def observe(self, states, cycle):
        return states[:, :1]

    def make(self, numbers):
        model = PythonModel(self, np.ones((CYCLES, 1), bool), np.zeros((2, 3)), 0, numbers)
        self.cycles = model.cycles
        return model

    def levels(self, model):
        return model.state["states"].values[:, :1]

    def outside(self, numbers):
        return np.full(len(numbers), OUTSIDE[0])

    def set_leakance(self, model, leakance):
        model.state["states"].values[:, 1] = leakance


IN_MODFLOW = {
    "modflow": lambda folder: Groundwater(folder, file="imported.toml"),
    "modflow, own forcing": lambda folder: Groundwater(
        folder, ("forecast.forcing", TRACES), file="imported.toml"
    ),
}
SUBJECTS = {
    "native": Groundwater,
    "native, one by one": lambda folder: Groundwater(folder, ("solver.batch", False)),
    "own forcing": lambda folder: Groundwater(folder, ("forecast.forcing", TRACES)),
    "python": lambda _folder: Reservoir(),
    **IN_MODFLOW,
}
SPLIT = {"split": lambda folder: Groundwater(folder, ("parallel.ranks_per_member", 2))}
ON_RANKS = {
    name: make for name, make in (SUBJECTS | SPLIT).items() if name not in IN_MODFLOW or has_library()
}


def started(subject, numbers):
    model = subject.make(numbers)
    model.start()
    subject.set_leakance(model, LEAKANCE[numbers])
    return model


def exact(subject, numbers, steps=CYCLES, start=START, leakance=LEAKANCE):
    """The levels after each step, (members, steps)."""
    outside, kept = np.c_[subject.outside(numbers)], np.c_[STORAGE / (STORAGE + leakance[numbers])]
    return outside + (start - outside) * kept ** np.arange(1, steps + 1)


def assert_close(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def it_simulates_the_readings_and_the_sites(subject, numbers):
    model = started(subject, numbers)
    readings, at_sites = model.advance(subject.cycles)
    assert_close(readings, exact(subject, numbers))
    assert_close(at_sites, np.repeat(readings[..., None], model.at_sites().shape[1], axis=2))
    assert_close(model.at_sites(), at_sites[:, -1])
    assert (model.failures, model.retried_steps) == ({}, 0)


def it_goes_on_from_call_to_call_and_starts_again(subject, numbers):
    model = started(subject, numbers)
    for _ in range(2):
        assert_close(
            np.hstack([model.advance([each]).readings for each in subject.cycles]), exact(subject, numbers)
        )
        model.start()
        subject.set_leakance(model, LEAKANCE[numbers])


def it_starts_from_a_given_state(subject, numbers):
    source, model = started(subject, numbers), started(subject, numbers)
    subject.levels(source)[:] = 30
    model.start(next(iter(source.state.values())).values)
    assert_close(model.advance(subject.cycles).readings, exact(subject, numbers, start=30))


def what_is_written_to_the_state_and_the_parameters_takes_effect(subject, numbers):
    model = started(subject, numbers)
    model.advance(subject.cycles[:1])
    assert all(values.shape == (len(numbers), len(points)) for values, points in model.state.values())
    subject.levels(model)[:] = 30
    subject.set_leakance(model, 3 * LEAKANCE[numbers])
    assert_close(
        model.advance(subject.cycles[1:]).readings, exact(subject, numbers, CYCLES - 1, 30, 3 * LEAKANCE)
    )


def another_model_goes_on_from_what_it_saved_even_with_fewer_members(subject, numbers):
    model, kept = started(subject, numbers), numbers % 3 > 0
    model.advance(subject.cycles[:2])
    other = subject.make(numbers)
    other.restore({name: values[kept] for name, values in model.save().items()})
    subject.set_leakance(other, LEAKANCE[numbers[kept]])
    assert_close(other.advance(subject.cycles[2:]).readings, exact(subject, numbers[kept])[:, 2:])


def a_watcher_sees_every_member_after_every_step(subject, numbers):
    model, seen = started(subject, numbers), np.zeros((len(numbers), CYCLES))

    def watch(rows, step, heads):
        seen[rows, step] += heads[:, 0]

    for cycles in subject.cycles[:1], subject.cycles[1:]:
        model.advance(cycles, watch)
    assert_close(seen, exact(subject, numbers))


def a_member_that_fails_is_named_and_spares_the_others(subject, numbers):
    model, expected, fails = started(subject, numbers), exact(subject, numbers), numbers == 1
    model.advance(subject.cycles[:1])
    subject.levels(model)[fails] = expected[fails] = np.nan
    assert_close(model.advance(subject.cycles[1:]).readings, expected[:, 1:])
    assert {row: failure.time for row, failure in model.failures.items()} == dict.fromkeys(
        np.flatnonzero(fails), 2
    )
    model.failures.clear()
    subject.levels(model)[:] = START
    subject.set_leakance(model, LEAKANCE[numbers])
    assert_close(model.advance(subject.cycles[:1]).readings, exact(subject, numbers, 1))


CONTRACT = [
    it_simulates_the_readings_and_the_sites,
    it_goes_on_from_call_to_call_and_starts_again,
    it_starts_from_a_given_state,
    what_is_written_to_the_state_and_the_parameters_takes_effect,
    another_model_goes_on_from_what_it_saved_even_with_fewer_members,
    a_watcher_sees_every_member_after_every_step,
    a_member_that_fails_is_named_and_spares_the_others,
]


@pytest.mark.parametrize("clause", CONTRACT, ids=lambda clause: clause.__name__)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[needs_library] * (name in IN_MODFLOW)) for name in SUBJECTS]
)
def test_the_contract(project, name, clause):
    write(project)
    with closing(SUBJECTS[name](project.folder)) as subject:
        clause(subject, np.arange(len(LEAKANCE)))


def test_the_contract_on_four_ranks_of_which_one_may_have_no_member(project):
    write(project)
    paths = ":".join([str(ROOT), str(ROOT / "tests")])
    done = python("-m", "mpi4py", __file__, project.folder, ranks=4, timeout=240, PYTHONPATH=paths)
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [*ON_RANKS]


if __name__ == "__main__":
    world = Communicator.world()
    for name, make in ON_RANKS.items():
        for size in len(LEAKANCE), 3:
            for clause in CONTRACT:
                with closing(make(Path(sys.argv[1]))) as subject:
                    clause(subject, Ensemble(world, size).members)
        if world.is_root:
            print(name, flush=True)
