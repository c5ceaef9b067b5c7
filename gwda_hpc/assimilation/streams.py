"""Random numbers that do not depend on how members are spread over ranks."""

from zlib import crc32

import numpy as np


def stream(seed: int, purpose: str, *, cycle: int = 0, member: int = 0) -> np.random.Generator:
    """The random generator that belongs to a seed, purpose, cycle and member, on whichever rank."""
    key = crc32(purpose.encode()), cycle, member
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key)))
