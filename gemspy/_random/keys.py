"""Keyed random numbers, which give models that share a seed common random numbers.

A number is a hash of four things: the seed, the person, a *label* that says what the number is for,
and an *occurrence* that counts the person's uses of that label. It therefore does not depend on
what else was drawn, or in which block or process.

The hash is the finaliser of SplitMix64 (Steele, Lea and Flood 2014, "Fast splittable pseudorandom
number generators"). It is applied once to the seed and person, which gives the person's *key*, and
once more after adding the label and occurrence.
"""

import functools
import hashlib
import secrets

import numpy as np

from gemspy._basics.arrays import Array, Index, Keys, Value
from gemspy._basics.checks import whole_number

#: In every release, a seed gives the same times to within this relative error.
REPRODUCIBILITY_TOLERANCE = 1e-5
#: SplitMix64's increment, which is 2**64 divided by the golden ratio.
_GOLDEN = 0x9E3779B97F4A7C15
#: Reduces a Python integer modulo 2**64, as NumPy's unsigned arithmetic does by itself.
_MASK = 2**64 - 1
#: The shift and the multiplier of each round of the finaliser, and the shift that ends it.
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)
_LAST_SHIFT = 31
#: A float has 52 bits of fraction, so the other 12 bits of a hash are dropped.
_SPARE_BITS = 12
_BITS_OF_ONE = np.uint64(0x3FF << 52)


def choose_seed(seed: int | None) -> int:
    """Check a seed, or choose one that is short enough to write down."""
    return secrets.randbits(48) if seed is None else whole_number("seed", seed, 0)


@functools.lru_cache(maxsize=4096)
def _digest(text: str) -> int:
    """A 64-bit hash of a text. Unlike ``hash``, it is the same in every process."""
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def _mix(z: Keys) -> Keys:
    """Apply SplitMix64's finaliser to an array, in place."""
    shifted = np.empty_like(z)
    for shift, multiplier in _ROUNDS:
        z ^= np.right_shift(z, shift, out=shifted)
        z *= multiplier
    z ^= np.right_shift(z, np.uint64(_LAST_SHIFT), out=shifted)
    return z


def person_keys(seed: int, people: Array) -> Keys:
    """The random key of each person, from their numbers, which may be as large as 2**63."""
    z = people.astype(np.uint64)
    z *= np.uint64(_GOLDEN)
    z += np.uint64(_digest(f"seed {seed}"))
    return _mix(z)


def uniform(keys: Keys, label: str, occurrence: Value = 0) -> Array:
    """One uniform number strictly between 0 and 1 for each key, with 52 random bits."""
    if isinstance(occurrence, np.ndarray):
        z = occurrence.astype(np.uint64)
        z *= np.uint64(_GOLDEN)
        z += np.uint64(_digest(label))
        z += keys
    else:
        z = keys + np.uint64((_digest(label) + int(occurrence) * _GOLDEN) & _MASK)
    z = _mix(z)
    # The top 52 bits become the fraction of a float in [1, 2). Subtracting a little less than 1
    # centres each of those values in its step, so that neither 0 nor 1 can occur.
    z >>= np.uint64(_SPARE_BITS)
    z |= _BITS_OF_ONE
    u = z.view(np.float64)
    u -= 1 - 2.0**-53
    return u


def uniform_of_one(key: int, label: str, occurrence: int) -> float:
    """The number that `uniform` gives for one key, without the cost of arrays."""
    z = (key + _digest(label) + occurrence * _GOLDEN) & _MASK
    for shift, multiplier in _ROUNDS:
        z ^= z >> int(shift)
        z = (z * int(multiplier)) & _MASK
    z ^= z >> _LAST_SHIFT
    return (z >> _SPARE_BITS) * 2.0**-52 + 2.0**-53


def exponential(keys: Keys, label: str, occurrence: Value = 0) -> Array:
    """One standard exponential number for each key, by inversion of its uniform number."""
    u = uniform(keys, label, occurrence)
    np.log(u, out=u)
    np.negative(u, out=u)
    return u


def key_shift(label: str, other: str) -> np.uint64:
    """What to add to people's keys so that ``label`` gives them the numbers of ``other``."""
    return np.uint64((_digest(other) - _digest(label)) & _MASK)


def group_of(first: int, n: int, groups: int) -> Index:
    """Assign ``n`` people, numbered from ``first``, to groups of equal size.

    Each round of ``groups`` consecutive people gives one to every group, starting at a group that
    is random for that round. A person's group thus depends neither on the cohort's size nor on a
    periodic pattern in the baseline.
    """
    first_round, skipped = divmod(first, groups)
    rounds = np.arange(first_round, (first + n - 1) // groups + 1)
    first_group = (uniform(person_keys(0, rounds), "groups") * groups).astype(np.intp)
    group = (first_group[:, None] + np.arange(groups)).ravel()[skipped : skipped + n]
    # This is the remainder after division by the number of groups, but faster.
    group -= groups * (group >= groups)
    return group
