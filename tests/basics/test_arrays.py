import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gemspy._basics.arrays import count_below
from gemspy._basics.times import merge_near_ties


@given(st.integers(0, 10**6), st.sampled_from([0.01, 1, 30]), st.booleans(), st.booleans())
def test_counting_edges_is_a_search(seed, scatter, with_zero, with_infinity):
    rng = np.random.default_rng(seed)
    edges = np.sort([*np.exp(scatter * rng.normal(size=60)), *[0.0] * with_zero])
    edges = np.append(edges, [np.inf] * with_infinity)
    near = [edges, np.nextafter(edges, 0), np.nextafter(edges, np.inf), [-1, -0.0, 0, 1e-320]]
    x = np.concatenate([*near, np.exp(2 * scatter * rng.normal(size=5000))])
    assert count_below(edges, x).tolist() == np.searchsorted(edges, x).tolist()


def test_times_that_tie_become_the_least_of_them():
    first, second = merge_near_ties(
        np.array([0.1 + 0.2, 1, np.inf]), np.array([0.3, 0.3 + 1e-13, 1 + 1e-9, 0])
    )
    assert (first.tolist(), second.tolist()) == ([0.3, 1, np.inf], [0.3, 0.3, 1 + 1e-9, 0])
