"""The effect of fewer bleeds on mortality after a heart valve implantation (TAVI).

The study of Blaser et al. (2015), Journal of Statistical Software 64(10). Its data are the table
``tavi`` of the R package gems; save it with write.csv, and run ``python examples/tavi.py FILE``.
"""

import sys

import numpy as np

import gemspy as gp

HORIZON = 1081

if len(sys.argv) != 2:
    sys.exit(__doc__)
patients = gp.read_histories(sys.argv[1], states=["TAVI", "kidney", "bleeding", "death"])
fitted = gp.fit(patients, family="piecewise", cuts=np.arange(30, HORIZON, 30))

# Most pieces rest on one event, so the study takes the rates as they are estimated.
model = fitted.model.with_uncertainty(None)
scenarios = {
    "as fitted": model,
    "a fifth of the bleeding": model.intervene(hazard_ratios={"TAVI -> bleeding": 1 / 5}),
}
cohorts = gp.compare(scenarios, 200_000, to=HORIZON, seed=1)
for name, scenario in scenarios.items():
    simulated = cohorts[name].transition_probabilities(HORIZON).probabilities["death"].item()
    solved = scenario.solve(HORIZON).probabilities["death"].item()
    print(f"Mortality at day {HORIZON}, {name}: {simulated:.2%} simulated, {solved:.2%} solved")

curves = cohorts.transition_probabilities(np.linspace(0, HORIZON, 200))
curves.plot(states="death", kind="lines").figure.savefig("tavi.png", dpi=150)
