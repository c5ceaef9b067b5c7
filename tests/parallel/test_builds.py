"""Which builds of PETSc and MPI are accepted."""

import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from gwda_hpc.errors import RunError
from gwda_hpc.flow.solvers import petsc
from gwda_hpc.parallel import linking
from gwda_hpc.parallel.communicator import Communicator
from gwda_hpc.workflows.doctor import doctor
from support import TWIN, python

MPI = "".join(f"int {name}(void) {{ return 0; }}\n" for name in ("MPI_Init", "PMPI_Init", "PMPI_Get_version"))
PROFILER = "int PMPI_Init(void); int MPI_Init(void) { return PMPI_Init(); }"
GREEDY_PROFILER = "int PMPI_Init(void) { return 0; } int MPI_Init(void) { return 0; }"
USER = "int MPI_Init(void); int use(void) { return MPI_Init(); }"


@pytest.fixture
def library(tmp_path):
    def compile_(name, source, *links):
        path = tmp_path / f"lib{name}.so"
        words = ["cc", "-shared", "-fPIC", "-o", path, "-Wl,--no-as-needed", *links, "-x", "c", "-"]
        subprocess.run(words, input=source, text=True, check=True)
        return str(path)

    return compile_


@pytest.mark.parametrize("source", [PROFILER, GREEDY_PROFILER], ids=["MPI_Init", "PMPI_Init too"])
def test_a_profiler_is_not_another_mpi(library, source):
    ours = linking.mpi_file()
    linking.require_same_mpi(library("petsc", USER, library("profiler", source, ours), ours))


def test_a_profiler_does_not_hide_another_mpi(library):
    profiler, other = library("profiler", PROFILER), library("other", MPI)
    theirs = library("petsc", USER, profiler, other)
    assert linking.mpi_file(library("mpi4py", USER, profiler, linking.mpi_file())) == linking.mpi_file()
    with pytest.raises(RunError, match=f"PETSc uses {other}"):
        linking.require_same_mpi(theirs)


def test_a_preloaded_profiler_is_not_another_mpi_and_hides_none(library):
    ours = linking.mpi_file()
    profiler = library("profiler", PROFILER, ours)
    modules = library("a", USER, ours), library("b", USER, profiler, ours)
    foreign = library("c", USER, other := library("other", MPI))
    program = (
        "import sys, mpi4py; mpi4py.rc.initialize = False; from gwda_hpc.parallel.linking import mpi_file;"
        "print(mpi_file(), *map(mpi_file, sys.argv[1:]))"
    )
    done = python("-c", program, *modules, foreign, LD_PRELOAD=profiler)
    assert done.stdout.split() == [ours, ours, ours, other], done.stderr


@pytest.mark.parametrize(
    ("scalar", "real", "named"),
    [
        (np.complex128, np.float64, "complex numbers"),
        (np.complex64, np.float32, "complex numbers in single precision"),
        (np.float32, np.float32, "single precision"),
        (np.longdouble, np.longdouble, "quad precision"),
    ],
)
def test_a_petsc_without_real_doubles_is_refused_by_name(monkeypatch, scalar, real, named):
    build = SimpleNamespace(__file__=petsc.extension_file(), ScalarType=scalar, RealType=real)
    monkeypatch.setattr("petsc4py.lib.ImportPETSc", lambda *_: build)
    (problem,) = doctor(Communicator.world())[1]
    assert problem.startswith(f"PETSc was built for {named} (")
    with pytest.raises(RunError, match=named):
        petsc.library.__wrapped__()  # the first start, which the Python interface meets too


def test_a_run_refuses_a_complex_petsc_before_it_writes(project):
    program = (
        "import petsc4py.lib; petsc4py.lib.ImportPETSc().ScalarType = complex;"
        "from gwda_hpc.cli import main; main()"
    )
    done = python("-c", program, "run", project.write(TWIN), "--out", project.out)
    assert done.returncode == 1
    assert done.stderr.startswith("error: PETSc was built for complex numbers")
    assert not project.out.exists()
