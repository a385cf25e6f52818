"""A synthetic table of any size, made a batch of people at a time."""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError
from gemspy._synthesis.form import TableForm
from gemspy._synthesis.generator import Generator
from gemspy._workers.parallel import Progress

_BATCH = 25_000
#: A batch has so many spare people, for those who are left out.
_SPARE = 50


def random_order(n: int, seed: int = 0) -> Array:
    """The positions of n people, shuffled. The seed is fixed, so that a fit can be repeated."""
    return np.random.default_rng(seed).permutation(n)


def sample_table(generator: Generator, form: TableForm, n: int, seed: int) -> pd.DataFrame:
    """A table of n new people."""
    seeds = np.random.default_rng(seed)
    tables = []
    n_made = 0
    with Progress(n, "people", None) as progress:
        while n_made < n:
            batch = generator.draw(min(n - n_made + _SPARE, _BATCH), int(seeds.integers(2**62)))
            if not batch.part.n:
                raise GemspyError("The fitted model gives nobody a follow-up like the real ones.")
            batch = batch.select(np.arange(batch.part.n) < n - n_made)
            tables.append(form.write(batch, n_made))
            n_made += batch.part.n
            progress.add(batch.part.n)
    return form.in_real_types(pd.concat(tables, ignore_index=True))
