"""One analysis of a million parameters on one rank, beside iterative_ensemble_smoother (the extra 'bench')."""

import multiprocessing
import time
from collections.abc import Callable

import numpy as np

from gwda_hpc.timing import peak_memory

PARAMETERS, MEMBERS, READINGS = 1_000_000, 100, 1000
Analysis = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # members are rows


def ours() -> tuple[Analysis, str]:
    from gwda_hpc.assimilation.enkf import stochastic_analysis
    from gwda_hpc.assimilation.innovations import Innovations
    from gwda_hpc.parallel.communicator import Communicator
    from gwda_hpc.parallel.ensemble import Ensemble

    ensemble = Ensemble(Communicator.alone(), MEMBERS)

    def analyse(values: np.ndarray, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        analysis = stochastic_analysis(Innovations.of(predicted, np.ones(READINGS), np.ones(READINGS), noise))
        ensemble.update(values, analysis.left, analysis.right)
        return values

    return analyse, "C"


def peer() -> tuple[Analysis, str]:
    from iterative_ensemble_smoother import ESMDA

    def analyse(values: np.ndarray, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        smoother = ESMDA(np.ones(READINGS), np.ones(READINGS), alpha=1)
        smoother.prepare_assimilation(Y=predicted.T, truncation=1.0, observation_perturbations=noise.T)
        return smoother.assimilate_batch(X=values.T, overwrite=True).T

    return analyse, "F"  # its members are columns


def measure(make: Callable[[], tuple[Analysis, str]]) -> tuple[float, float, np.ndarray]:
    from threadpoolctl import threadpool_limits

    (analyse, order), random = make(), np.random.default_rng(0)
    threadpool_limits(1)
    values = np.empty((MEMBERS, PARAMETERS), order=order)
    for start in range(0, PARAMETERS, 1000):
        values[:, start : start + 1000] = random.standard_normal((MEMBERS, 1000))
    predicted, noise = (
        values[:, :: PARAMETERS // READINGS].copy(),
        random.standard_normal((MEMBERS, READINGS)),
    )
    began = time.process_time()
    result = analyse(values, predicted, noise - noise.mean(axis=0))
    return time.process_time() - began, peak_memory() / values.nbytes, result[:, ::997].copy()


def main() -> None:
    found = {}
    for name, make in ("gwda_hpc", ours), ("iterative_ensemble_smoother", peer):
        with multiprocessing.get_context("spawn").Pool(1) as pool:  # so that each has its own peak
            seconds, memory, found[name] = pool.apply(measure, [make])
        print(f"{name}: {seconds:.2f} CPU s; the process's peak is {memory:.2f} times the ensemble")
    print(f"the results differ by at most {abs(np.subtract(*found.values())).max():.0e}")


if __name__ == "__main__":
    main()
