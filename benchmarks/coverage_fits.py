"""How often the 95% intervals of fitted models hold the exact truth.

Run it as ``python benchmarks/coverage_fits.py``. Each study returns its `Replicates`.
"""

import numpy as np
from scipy import stats

import gemspy as gp
from gemspy import study

REPLICATES = 1000


def recurrent_fits(replicates=REPLICATES):
    """Infections of 500 people with a gamma frailty of variance 1, by Cox and exponential fits."""
    rate = gp.Exponential(lambda bl: 0.5 * bl["frailty"] * np.exp(-0.4 * bl["x"]))

    def analyze(seen):
        cox, constant = (gp.fit(seen, f, "forward", "x").estimates for f in ("cox", "exponential"))
        return {"Cox": cox.iloc[1], "exponential": constant.iloc[1], "rate": constant.iloc[0]}

    return gp.replicate(
        gp.Model(["well"], [gp.Transition("well", "well", rate)]),
        analyze,
        {"Cox": -0.4, "exponential": -0.4, "rate": 0.5},
        500,
        observe=[study.dropout(gp.Exponential(0.1))],
        baseline=gp.Population({"frailty": stats.gamma(1), "x": stats.bernoulli(0.5)}),
        replicates=replicates,
        to=8,
        seed=3,
    )


def cox_bands(replicates=REPLICATES):
    """Survival at x = 1 from 500 draws of a Cox fit to 300 people, after 5% and 85% have died."""
    death = gp.Transition(1, 2, gp.Weibull(1.5, 8), hazard_ratio=lambda bl: np.exp(0.5 * bl["x"]))
    times = {"early": 1.0, "late": 12.0}

    def analyze(seen):
        model = gp.fit(seen, "cox", formula="x").model
        solved = model.solve(list(times.values()), baseline={"x": 1}, draws=500, seed=1).to_frame()
        alive = solved[solved["state"] == "alive"].set_index("time")
        return {name: alive.loc[time] for name, time in times.items()}

    return gp.replicate(
        gp.Model(["alive", "dead"], [death]),
        analyze,
        {name: np.exp(-((time / 8) ** 1.5) * np.exp(0.5)) for name, time in times.items()},
        300,
        observe=[study.dropout(gp.Exponential(0.03))],
        baseline=gp.Population({"x": stats.norm()}),
        replicates=replicates,
        to=15,
        seed=4,
    )


if __name__ == "__main__":
    for one in (recurrent_fits, cox_bands):
        print(one.__doc__, one().summary.to_string(), sep="\n")
