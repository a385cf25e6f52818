import numpy as np
import pytest
from scipy import stats

from gemspy._random.keys import group_of, person_keys, uniform

N = 2**18


def numbers(seed=1, label="a", occurrence=0, first=0):
    return uniform(person_keys(seed, np.arange(first, first + N)), label, occurrence)


@pytest.mark.parametrize("seed", [0, 1, 2**70])
def test_uniform_across_people(seed):
    u = numbers(seed)
    assert 0 < u.min() < u.max() < 1
    assert stats.kstest(u, "uniform").pvalue > 1e-4
    assert stats.kstest(u * 2**40 % 1, "uniform").pvalue > 1e-4


def test_uniform_across_occurrences_and_seeds():
    one = person_keys(1, np.zeros(N, int))
    assert stats.kstest(uniform(one, "a", np.arange(N)), "uniform").pvalue > 1e-4
    first = [uniform(person_keys(seed, np.arange(1)), "a")[0] for seed in range(3000)]
    assert stats.kstest(first, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(
    "other",
    [
        {"first": 1},
        {"first": 2},
        {"first": 1024},
        {"first": 2**32},
        {"seed": 2},
        {"seed": 0},
        {"seed": 2, "first": 1},
        {"label": "b"},
        {"occurrence": 1},
        {"occurrence": 1, "first": 1},
    ],
)
def test_independent(other):
    u, v = numbers(), numbers(**other)
    cells = np.bincount((u * 32).astype(int) * 32 + (v * 32).astype(int), minlength=1024)
    assert 1e-4 < stats.chisquare(cells).pvalue < 1 - 1e-4
    assert abs(np.corrcoef(u, v)[0, 1]) < 4.5 / np.sqrt(N)


def test_people_beyond_32_bits_have_streams_of_their_own():
    assert not np.intersect1d(numbers(), numbers(first=2**32)).size


def test_groups_are_equal_stable_and_unpatterned():
    groups = group_of(0, 10_000, 10)
    assert np.bincount(groups).tolist() == [1000] * 10
    np.testing.assert_array_equal(group_of(123, 456, 10), groups[123:579])
    assert stats.chisquare(np.bincount(groups[::10])).pvalue > 1e-4
