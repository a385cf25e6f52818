"""From a known truth, through targets and calibration, to the choice of a screening strategy.

Run ``python examples/cancer_screening.py [PEOPLE]``; each calibration run has that many people.
"""

import sys

from scipy import stats

import gemspy as gp

n = int(float(sys.argv[1])) if len(sys.argv) > 1 else 100_000

# A registry and a survey of the true population give the targets.
truth = gp.models.cancer(lesions=True)
seen = gp.models.cancer_targets(truth.simulate(n // 2, seed=1))
targets = seen[seen["se"] > 0].rename(columns={"estimate": "value"})

# Four parameters are taken as unknown.
priors = {
    "onset_scale": stats.uniform(70, 70),
    "dwell_scale": stats.uniform(35, 35),
    "lesion_rate": stats.uniform(0.03, 0.07),
    "r1": stats.uniform(0.15, 0.4),
}
fitted = gp.calibrate(
    truth, targets, gp.models.cancer_targets, priors, n=n, simulations=200, seed=2
)
print(fitted.estimates.assign(truth=[truth.parameters[name] for name in priors]).round(3))
fitted.plot("fit").figure.savefig("targets.png", dpi=150)
fitted.plot("posterior")[0].figure.savefig("posterior.png", dpi=150)

# The tests' accuracy is uncertain too.
stool = gp.ScreeningTest(
    {"lesion": stats.beta(8, 12), "cancer": 0.9}, stats.beta(84, 16), name="stool"
)
scope = gp.ScreeningTest({"lesion": stats.beta(15, 5), "cancer": 0.99}, name="scope")
plan = {"start": 50, "stop": 71, "after_negative_confirm": 10, "surveillance": {1: 7, 3: 3}}
strategies = {
    "none": fitted.model,
    **{f"stool every {k}": gp.Screening(stool, scope, every=k, **plan) for k in (1, 3, 10)},
    "scope every 10": gp.Screening(scope, every=10, **plan),
}
compared = gp.compare(strategies, 10 * n, seed=3, draws=20).screening()
table = compared.icer_table()
print(table.round(2).to_string())
compared.plot().figure.savefig("frontier.png", dpi=150)

affordable = table[(table["status"] == "frontier") & ~(table["icer"] > 15)]
print(f"At up to 15 confirmatory tests for a life year, choose: {affordable.index[-1]}")
