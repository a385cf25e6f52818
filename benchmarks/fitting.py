"""The time of fits, in millions of units: ``python benchmarks/fitting.py``."""

import numpy as np
import pandas as pd
from harness import best

import gemspy as gp

#: The family, the number of people, whether they enter late, and the target.
FITS = [
    ("cox", 100_000, False, 40),
    ("cox", 1_000_000, False, None),
    ("cox", 20_000, True, 10),
    ("cox", 200_000, True, None),
    ("weibull", 10_000, True, None),
    ("weibull", 100_000, True, None),
    ("royston_parmar", 10_000, False, None),
]


def people(n, late):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    entry = rng.uniform(0, 2, n) * late
    life = (entry**1.5 + rng.exponential(10, n) / np.exp(table @ [0.5, -0.3, 0.1])) ** (1 / 1.5)
    end = entry + rng.uniform(0, 10, n)
    return gp.read_histories(
        table.assign(entry=entry, time=np.minimum(life, end), status=life < end)
    )


def main():
    for family, n, late, target in FITS:
        seen = people(n, late)
        spent, unit = best(lambda s=seen, f=family: gp.fit(s, f, "forward", "a + b + c"))
        about = f"{family}, {n:,} people" + ", late entry" * late
        print(f"{about:40}{spent / unit / 1e6:7.1f}  target {target or '-':>2}  {spent:.2f} s")


if __name__ == "__main__":
    main()
