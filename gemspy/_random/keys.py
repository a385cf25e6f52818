"""Keyed random numbers.

A number is a hash of (seed, person, label, occurrence), so it does not depend on what else
was drawn, or where. The hash is the finaliser of SplitMix64 (Steele, Lea and Flood 2014):
once over seed and person, and once more after adding label and occurrence.
"""

import functools
import hashlib
import secrets

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Value
from gemspy._basics.checks import whole_number

#: In every release, a seed gives the same times to within this share.
REPRODUCIBLE = 1e-5
_GOLDEN = 0x9E3779B97F4A7C15
_MASK = 2**64 - 1
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)


def choose_seed(seed: int | None) -> int:
    """Check a seed, or choose one that is short enough to write down."""
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, 0)


@functools.lru_cache(maxsize=4096)
def _digest(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def _mix(z: Keys) -> Keys:
    spare = np.empty_like(z)
    for shift, factor in _ROUNDS:
        z ^= np.right_shift(z, shift, out=spare)
        z *= factor
    z ^= np.right_shift(z, np.uint64(31), out=spare)
    return z


def person_keys(seed: int, people: Array) -> Keys:
    """The key of each person number, which may be as large as 2**63."""
    z = people.astype(np.uint64)
    z *= np.uint64(_GOLDEN)
    z += np.uint64(_digest(f"seed {seed}"))
    return _mix(z)


def uniform(keys: Keys, label: str, occurrence: Value = 0) -> Array:
    """One number strictly between 0 and 1 for each key."""
    if isinstance(occurrence, np.ndarray):
        z = occurrence.astype(np.uint64)
        z *= np.uint64(_GOLDEN)
        z += np.uint64(_digest(label))
        z += keys
    else:
        z = keys + np.uint64((_digest(label) + int(occurrence) * _GOLDEN) & _MASK)
    z = _mix(z)
    # The top 52 bits become the fraction of a float in [1, 2).
    z >>= np.uint64(12)
    z |= np.uint64(0x3FF << 52)
    u = z.view(np.float64)
    u -= 1 - 2.0**-53
    return u


def uniform_of_one(key: int, label: str, occurrence: int) -> float:
    """`uniform` for one key, without the cost of arrays."""
    z = (key + _digest(label) + occurrence * _GOLDEN) & _MASK
    for shift, factor in _ROUNDS:
        z = (z ^ z >> int(shift)) * int(factor) & _MASK
    return ((z ^ z >> 31) >> 12) * 2.0**-52 + 2.0**-53


def exponential(keys: Keys, label: str, occurrence: Value = 0) -> Array:
    """One standard exponential number for each key."""
    u = uniform(keys, label, occurrence)
    np.log(u, out=u)
    np.negative(u, out=u)
    return u


def key_shift(label: str, other: str) -> np.uint64:
    """What to add to keys so that one label gives the numbers of another."""
    return np.uint64((_digest(other) - _digest(label)) & _MASK)


def group_of(first: int, n: int, groups: int) -> Index:
    """Deal people ``first`` to ``first + n`` into equal groups.

    Each run of ``groups`` people gives one to every group, starting at a keyed place. So a
    person's group does not depend on the cohort's size, nor on a pattern in the baseline.
    """
    row, skip = divmod(first, groups)
    rows = np.arange(row, (first + n - 1) // groups + 1)
    turn = (uniform(person_keys(0, rows), "groups") * groups).astype(np.intp)
    dealt = (turn[:, None] + np.arange(groups)).ravel()[skip : skip + n]
    dealt -= groups * (dealt >= groups)
    return dealt
