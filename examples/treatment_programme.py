"""An invented programme for tuberculosis, with 16 states, ported line by line from a gems script.

Run it with ``python examples/treatment_programme.py``. It writes ``treatment_programme.png``. The
figures are made up, and time is in years.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import gemspy as gp

STATES = [
    "symptoms", "tested", "missed", "diagnosed", "intensive phase", "continuation", "interrupted",
    "traced", "failed", "resistance test", "second line", "cured", "relapsed", "retreated",
    "died of TB", "died of other causes",
]  # fmt: skip
YEARS = 10
number = gp.auxcounter(len(STATES))

# Deaths per year, by sex and year of age.
MORTALITY = np.outer([1.0, 1.3], 0.002 + 0.00008 * np.exp(0.08 * np.arange(101)))
SENSITIVITY = {"clinic": 0.65, "hospital": 0.9}


def seek_care(t, bl, rate):
    h = np.repeat(rate, len(t))
    h[t > 0.25] = 2 * rate
    if bl["site"] == "clinic" and bl["distance"] > 10:
        h = h * 0.6
    return h


def result(bl, rng, delay):
    if rng.random() < SENSITIVITY[bl["site"]] - 0.15 * bl["hiv"]:
        return delay * rng.uniform(0.5, 1.5)
    return 999


def come_back(bl, rng, gap):
    wait = gap
    while rng.random() > 0.5 - 0.01 * min(bl["distance"], 25):
        wait += gap
    return wait


def interrupt(t, bl, history, rate):
    if history[number[3, 4]] > 0:
        rate = rate * 1.5
    return rate * math.exp(0.03 * bl["distance"]) * np.where(t < 1 / 12, 2, 1)


def trace(bl, rng, success):
    for attempt in range(1, 4):
        if rng.random() < success / attempt:
            return attempt / 12
    return 999


def fail(t, bl, history, rate):
    if bl["resistant"] == 1:
        return np.repeat(12 * rate, len(t))
    return rate * (1 + 4 * history[number[7, 8]]) + 0 * t


def relapse(t, bl, history, rate):
    interrupted = any(history[[number[5, 7], number[6, 7]]] > 0)
    return rate * (2.5 if interrupted or bl["hiv"] else 1) * np.exp(-0.7 * t)


def tb_death(t, bl, rate, decline):
    if bl["hiv"] == 1:
        rate = 3 * rate
    return rate * (0.3 + 0.7 * np.exp(-decline * t))


def other_death(t, bl, history):
    age = np.floor(bl["age"] + sum(history) + t).astype(int)
    return MORTALITY[bl["sex"], np.minimum(age, 100)] + 0.015 * bl["hiv"]


cells = {
    (1, 2): (seek_care, [2.0]),
    (2, 3): (gp.Fixed(0.1), None),
    (2, 4): (result, [0.03]),
    (3, 4): (come_back, [0.25]),
    (4, 5): ("Exponential", [25]),
    (5, 6): (gp.Fixed(2 / 12), None),
    (5, 7): (interrupt, [0.3]),
    (6, 7): (interrupt, [0.15]),
    (6, 9): (fail, [0.12]),
    (6, 12): (gp.Fixed(4 / 12), None),
    (7, 8): (trace, [0.5]),
    (7, 13): ("Weibull", [1.3, 1.5]),
    (8, 9): (fail, [0.15]),
    (8, 12): (gp.Fixed(0.5), None),
    (9, 10): ("Exponential", [6]),
    (10, 11): ("Weibull", [2, 0.15]),
    (11, 12): (gp.Fixed(1.5), None),
    (12, 13): (relapse, [0.06]),
    (13, 14): ("Exponential", [1.5]),
}
for state in (1, 2, 3, 4, 7, 9, 10, 13):
    cells[state, 15] = tb_death, [0.15, 0.0]
for state in (5, 6, 8, 11, 14):
    cells[state, 15] = tb_death, [0.04, 3.0]
for state in range(1, 15):
    cells[state, 16] = other_death, None

hf = gp.generateHazardMatrix(STATES)
mu = gp.generateParameterMatrix(hf)
for cell, (hazard, values) in cells.items():
    hf[cell], mu[cell] = hazard, values
cov = gp.generateParameterCovarianceMatrix(mu)
cov[7, 13] = np.diag([0.01, 0.04])


def people(n):
    draw = np.random.default_rng(1)
    return {
        "age": draw.uniform(15, 70, n),
        "sex": draw.binomial(1, 0.6, n),
        "hiv": draw.binomial(1, 0.2, n),
        "resistant": draw.binomial(1, 0.08, n),
        "site": draw.choice(["clinic", "hospital"], n, p=[0.7, 0.3]),
        "distance": draw.gamma(2, 4, n),
    }


def simulate(baseline, **options):
    return gp.simulateCohort(
        hf,
        mu,
        cohortSize=len(baseline["age"]),
        parameterCovariances=cov,
        timeToTransition=[(2, 4), (3, 4), (7, 8)],
        baseline=baseline,
        to=YEARS,
        seed=1,
        **options,
    )


if __name__ == "__main__":
    cohort = simulate(people(20_000))
    print(cohort.model.explain()["route"].value_counts().to_string())

    times = np.linspace(0, YEARS, 201)
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
    gp.transitionProbabilities(cohort, times[:61]).plot(states=[1, 3, 5, 6, 7, 12], ax=left)
    gp.cumulativeIncidence(cohort, times).plot(states=[4, 9, 12, 13, 15, 16], ax=right)
    figure.savefig("treatment_programme.png", dpi=110)
