"""The hot kernels on transmissivity-mild's 500 members, against the bandwidth of this machine's memory."""

import tempfile
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gwda_hpc.assimilation.moments import shifted_sums
from gwda_hpc.case.case import load_case
from gwda_hpc.examples import write_example
from gwda_hpc.flow.kernels import _lanes
from gwda_hpc.flow.solvers.choice import choose_solver

BATCHES = 63


def speed(work: Callable[[], object], moved: float) -> float:
    """GB/s, at best."""
    return moved / min(timeit.repeat(work, number=1, repeat=7)) / 1e9


def main() -> None:
    threadpool_limits(1)
    with tempfile.TemporaryDirectory() as folder:
        model = load_case(write_example("transmissivity-mild", Path(folder))).model
    solver, cells = choose_solver(model, True), len(model.mesh)
    plan, rhs, solution = solver.pattern.plan, solver.rhs.T, solver.solution.T

    def arrays(items: int) -> list[np.ndarray]:
        return [np.add(each := solver.array(items), 1, out=each).T for _ in range(BATCHES)]

    factors, links, heads = (
        arrays(solver.pattern.factor_length),
        arrays(len(model.mesh.connections)),
        arrays(cells),
    )
    large, ensemble, nothing = np.ones(1 << 27), np.ones((8 * BATCHES, cells)), np.zeros(cells)
    reading = speed(lambda: large @ large, large.nbytes)
    kernels = {
        "factorization": (
            lambda n: _lanes.factorize(plan, links[n], heads[n], factors[n]),
            factors[0].nbytes,
        ),
        "triangular solves": (lambda n: _lanes.solve(plan, factors[n], rhs, solution), factors[0].nbytes),
        "lateral inflow": (
            lambda n: _lanes.add_inflow(plan, links[n], heads[n], rhs),
            links[0].nbytes + heads[0].nbytes,
        ),
        "moments": (lambda n: shifted_sums(ensemble[8 * n : 8 * n + 8], nothing), heads[0].nbytes),
    }
    print(f"one core reads 1 GB at {reading:.1f} GB/s")
    print("| kernel | its arrays, GB/s | of that bandwidth |", "| --- " * 3 + "|", sep="\n")
    for name, (kernel, size) in kernels.items():
        rate = speed(lambda kernel=kernel: [kernel(batch) for batch in range(BATCHES)], BATCHES * size)
        print(f"| {name} | {rate:.1f} | {rate / reading:.0%} |")


if __name__ == "__main__":
    main()
