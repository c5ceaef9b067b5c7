"""Run under mpirun: the distributed ensemble against plain NumPy, in pieces small enough to need several."""

import numpy as np

from gwda_hpc.parallel import communicator
from gwda_hpc.parallel import ensemble as ensemble_module

communicator.PIECE = ensemble_module.PIECE = 50
comm = communicator.Communicator.world()
random = np.random.default_rng(0)
checks = 0

for size in 2, 7, 11:
    for width in 1, 2, 61:
        whole = random.normal(size=(size, width))
        for exchange in "reduce", "transpose", "auto":
            ensemble = ensemble_module.Ensemble(comm, size, exchange)
            for left in random.normal(size=(size, 3)), None:
                right = random.normal(size=(size if left is None else 3, size))
                mine = whole[ensemble.members].copy()
                ensemble.update(mine, left, right, 0.5)
                expected = whole + 0.5 * (right if left is None else left @ right) @ whole
                np.testing.assert_allclose(ensemble.gather(mine), expected, atol=1e-12)
                checks += 1

        pieces = list(ensemble.stream_to_root(whole[ensemble.members]))
        assert sum(len(piece) for _, piece in pieces) == (size if comm.is_root else 0)
        for rows, piece in pieces:
            assert (piece == whole[rows]).all()
            assert piece.size <= max(50, width)

if comm.is_root:
    print(checks, "checks")
