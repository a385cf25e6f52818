"""Calibrate the cancer model's 13 parameters: ``python benchmarks/calibration.py FOLDER``.

FOLDER holds DESCIPHR's targets.csv, priors.csv, life_table.csv and relative_survival.csv.
"""

import sys
import time
from pathlib import Path

import numpy as np

import gemspy as gp

if len(sys.argv) != 2:
    sys.exit(__doc__)
folder = Path(sys.argv[1])
targets = gp.read_table(folder / "targets.csv").set_index("name")
model = gp.models.cancer(
    True, folder / "life_table.csv", folder / "relative_survival.csv", survival_tail="uniform"
).with_parameters({f"p{k}": targets["value"][f"stage_{k}"] for k in range(1, 5)})

began = time.perf_counter()
result = gp.calibrate(
    model, targets, gp.models.cancer_targets, folder / "priors.csv", n=200_000, seed=1
)
print(f"{result}\n\nTook {time.perf_counter() - began:.0f} s")

runs = [
    gp.models.cancer_targets(model.with_parameters(row).simulate(300_000, seed=10**6 + k))[
        "estimate"
    ]
    for k, row in result.posterior.tail(50).iterrows()
]
z = (np.median([run[targets.index] for run in runs], axis=0) - targets["value"]) / targets["se"]
print(
    f"Targets within 2 standard errors at the median of 50 fresh draws: {np.sum(abs(z) <= 2)} of 23"
)
print(f"h3: mean {result.posterior['h3'].mean():.3f}, sd {result.posterior['h3'].std():.3f}")
print("    its prior: mean 1.350, sd 0.375")
