"""Time the panel fit: ``python benchmarks/panel.py [CAV.csv]``.

Times are in millions of units, each one NumPy Weibull variate. The file is msm's ``cav``, with the
columns ``person``, ``time`` and ``state``. Simulated panels of its model show how the time grows.
"""

import sys

import numpy as np
import pandas as pd
from harness import best

import gemspy as gp

RATES = {
    **{(1, 2): 0.13, (1, 4): 0.04, (2, 1): 0.23, (2, 3): 0.34},
    **{(2, 4): 0.1, (3, 2): 0.13, (3, 4): 0.31},
}


def simulated(n):
    """Visits are jittered, so that no two intervals are alike."""
    model = gp.Model(4, [gp.Transition(*move, gp.Exponential(q)) for move, q in RATES.items()])
    visits = gp.study.visits(np.arange(1, 6), jitter=0.3)
    return model.simulate(n, to=5, seed=1).observe(visits).visits


def main(files):
    tables = [(f"{file} (target: 20)", pd.read_csv(file)) for file in files]
    tables += [(f"{n:,} simulated people", simulated(n)) for n in (600, 6_000, 60_000)]
    print(f"{'rows':>9}{'M units':>9}{'seconds':>9}")
    for name, table in tables:
        spent, unit = best(lambda table=table: gp.fit_panel(table, list(RATES), exact=4))
        print(f"{len(table):>9,}{spent / unit / 1e6:>9.1f}{spent:>9.2f}  {name}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
