"""Random streams addressed by key and position.

A draw is a hash of its stream's key and its position (the SplitMix64 generator of
Steele, Lea and Flood, 2014), so it does not depend on what was drawn before, on
neighbouring series or on the NumPy version. Saved monitors rely on these values.
"""

import hashlib

import numpy as np

from pdmonitor._types import Floats, Keys

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)
_LAST_SHIFT = np.uint64(31)
_SPARE_BITS = np.uint64(12)


def key_of(text: str) -> int:
    """Return a 64-bit key that is the same in every process."""
    encoded = text.encode("utf-8", "surrogatepass")
    return int.from_bytes(hashlib.blake2b(encoded, digest_size=8).digest(), "little")


def derive(keys: Keys, positions: Keys) -> Keys:
    """Return the 64 bits at each position of each stream; the two broadcast."""
    bits = keys + positions * _INCREMENT
    for shift, multiplier in _ROUNDS:
        bits ^= bits >> shift
        bits *= multiplier
    bits ^= bits >> _LAST_SHIFT
    return bits


def family(name: str, count: int) -> Keys:
    """Return the keys of ``count`` independent streams."""
    root = np.array([key_of(name)], dtype=np.uint64)
    return derive(root, np.arange(count, dtype=np.uint64))


def uniforms(keys: Keys, positions: Keys) -> Floats:
    """Return draws strictly inside (0, 1)."""
    draws = (derive(keys, positions) >> _SPARE_BITS).view(np.int64) + 0.5
    draws *= 2.0**-52
    return draws
