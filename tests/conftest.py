import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy starts its threads

import pytest

pytest.register_assert_rewrite("support", "small_field")

# These go first, so that the workers end on short files, and together.
LONGEST = (
    "test_combinations.py",
    "test_survival.py",
    "test_every_key.py",
    "test_nights.py",
    "test_cycle.py",
    "test_manual.py",
    "test_commands.py",
    "test_mpirun.py",
    "test_methods.py",
    "test_large_members.py",
    "test_report.py",
    "test_operation_model.py",
    "test_automatic.py",
    "test_predictions.py",
    "test_stream_depletion.py",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would order the files by their number of tests
    if worker := getattr(config, "workerinput", None):
        keep_to_one_cpu(int(worker["workerid"].removeprefix("gw")), worker["workercount"])


def keep_to_one_cpu(number, workers):
    """Where the workers fill the machine, keep this one and all its ranks on one CPU, on which they take turns.

    A rank spins while it waits. If its partner queues behind another worker, each message costs a time slice.
    """
    if hasattr(os, "sched_getaffinity") and len(cpus := sorted(os.sched_getaffinity(0))) == workers:
        os.sched_setaffinity(0, {cpus[number % workers]})
        os.environ.update(OMPI_MCA_mpi_yield_when_idle="1", OMPI_MCA_hwloc_base_binding_policy="none")


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(LONGEST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


@pytest.fixture
def project(tmp_path):
    from support import Project

    return Project(tmp_path)


@pytest.fixture
def field(project):
    from small_field import Field

    return Field(project)
