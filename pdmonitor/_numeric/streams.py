"""Random streams addressed by key and position.

A draw is a hash of its stream's key and its position (the SplitMix64 generator of
Steele, Lea and Flood, 2014), so it does not depend on what was drawn before, on
neighbouring series or on the NumPy version. Saved monitors rely on these values.
"""

import hashlib
from typing import Any

import numpy as np

from pdmonitor._base.types import Floats, Keys

_INCREMENT = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def key_of(text: str) -> int:
    """Return a 64-bit key that is the same in every process."""
    encoded = text.encode("utf-8", "surrogatepass")
    return int.from_bytes(hashlib.blake2b(encoded, digest_size=8).digest(), "little")


def derive(keys: Any, positions: Any) -> Any:
    """Return the 64 bits at each position of each stream.

    The arguments are uint64 arrays that broadcast; ``keys`` may also be one integer.
    """
    bits = keys + positions * _INCREMENT
    for shift, multiplier in _ROUNDS:
        bits ^= bits >> shift
        bits *= multiplier
    return bits ^ (bits >> 31)


def family(name: str, count: int) -> Keys:
    """Return the keys of ``count`` independent streams."""
    root = np.array([key_of(name)], dtype=np.uint64)
    return np.asarray(derive(root, np.arange(count, dtype=np.uint64)))


def uniforms(keys: Keys, positions: Keys) -> Floats:
    """Return draws strictly inside (0, 1), for arguments as in `derive`."""
    top_52_bits = derive(keys, positions) >> 12
    # Signed integers convert to floats faster than unsigned ones.
    return np.asarray((top_52_bits.view(np.int64) + 0.5) * 2.0**-52)
