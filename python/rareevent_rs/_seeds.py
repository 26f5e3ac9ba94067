"""From a user's `rng` to the keys of the random streams."""

import hashlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from ._checks import entries, shown

Rng: TypeAlias = (
    "int | np.integer[Any] | Sequence[int] | np.random.SeedSequence"
    " | np.random.BitGenerator | np.random.Generator | None"
)
_SEED_BITS = 1024


def draw_seed(rng: Rng) -> int:
    """An integer is its own seed, so that a recorded seed repeats its run."""
    wanted = "rng must be None, an integer from 0 up, or a NumPy Generator or SeedSequence"
    if isinstance(rng, int | np.integer):
        if rng < 0:
            raise ValueError(f"{wanted}, not {shown(rng)}")
        if int(rng).bit_length() <= _SEED_BITS:
            return int(rng)
    try:
        generator = np.random.default_rng(entries("rng", rng) if isinstance(rng, range) else rng)
    except (TypeError, ValueError):
        raise TypeError(f"{wanted}, not {shown(rng)}") from None
    return int(generator.integers(2**63))


def stream_key(seed: int, purpose: str) -> bytes:
    """Streams for different purposes, such as a pilot and the estimate, are independent."""
    return hashlib.sha256(f"{seed}/{purpose}".encode()).digest()
