"""How often the 95% intervals of non-parametric estimates hold the exact truth.

Run it as ``python benchmarks/coverage_curves.py``. Each study returns its `Replicates`.
"""

import numpy as np
from scipy import integrate, stats

import gemspy as gp
from gemspy import study

REPLICATES = 1000
#: People fall sick at this rate times a gamma frailty of mean and variance 1, and recover.
ONSET, RECOVERY = 0.5, 1.0


def late_entry(replicates=REPLICATES):
    """Aalen–Johansen in an illness–death model: 70% of 500 enter late, and some drop out."""
    onset, death, fatality, times = 0.15, 0.05, 0.3, [2.0, 5.0, 8.0]
    rates = {("well", "ill"): onset, ("well", "dead"): death, ("ill", "dead"): fatality}
    model = gp.Model(
        ["well", "ill", "dead"],
        [gp.Transition(*move, gp.Exponential(rate)) for move, rate in rates.items()],
    )
    truth = {}
    for time in times:
        well = np.exp(-(onset + death) * time)
        ill = onset * (well - np.exp(-fatality * time)) / (fatality - onset - death)
        truth |= {(time, "well"): well, (time, "ill"): ill, (time, "dead"): 1 - well - ill}
    entry = study.enter(lambda rng: np.maximum(rng.uniform(-1.8, 4.2), 0))
    return gp.replicate(
        model,
        lambda seen: seen.transition_probabilities(times),
        truth,
        500,
        observe=[entry, study.dropout(gp.Exponential(0.05))],
        replicates=replicates,
        to=10,
        seed=1,
    )


def _sick(time, power=0):
    """The mean over frailty of the chance of being sick, times a power of the frailty."""

    def given(frailty):
        total = ONSET * frailty + RECOVERY
        return (
            frailty**power * ONSET * frailty / total * -np.expm1(-total * time) * np.exp(-frailty)
        )

    return integrate.quad(given, 0, np.inf)[0]


def recurrent_events(replicates=REPLICATES):
    """Nelson–Aalen, length of stay, occupancy and the rate, for 500 people of mixed frailty."""
    model = gp.Model(
        ["well", "sick"],
        [
            gp.Transition("well", "sick", gp.Exponential(lambda bl: ONSET * bl["frailty"])),
            gp.Transition("sick", "well", gp.Exponential(RECOVERY)),
        ],
    )
    truth = {}
    for time in (2.0, 8.0):
        # The hazard is the mean rate among those who are well.
        truth[f"hazard at {time:g}"] = integrate.quad(
            lambda t: ONSET * (1 - _sick(t, 1)) / (1 - _sick(t)), 0, time
        )[0]
        truth[f"time sick to {time:g}"] = integrate.quad(_sick, 0, time)[0]
        truth[f"share sick at {time:g}"] = _sick(time)
    onsets, time_well = (
        integrate.quad(lambda t, k=k: (1 - _sick(t, k)) * np.exp(-0.1 * t), 0, 8)[0] for k in (1, 0)
    )
    truth["rate"] = ONSET * onsets / time_well

    def analyze(seen):
        hazards = seen.cumulative_hazard([2, 8]).loc["well -> sick"]
        shares = seen.transition_probabilities([2, 8]).to_frame().set_index(["state", "time"])
        rows = {"rate": seen.incidence_rates("sick").iloc[0]}
        for time in (2.0, 8.0):
            rows[f"hazard at {time:g}"] = hazards.loc[time]
            rows[f"time sick to {time:g}"] = seen.length_of_stay(time).loc["sick"]
            rows[f"share sick at {time:g}"] = shares.loc["sick", time]
        return rows

    return gp.replicate(
        model,
        analyze,
        truth,
        500,
        observe=[study.dropout(gp.Exponential(0.1))],
        baseline=gp.Population({"frailty": stats.gamma(1)}),
        replicates=replicates,
        to=8,
        seed=2,
    )


if __name__ == "__main__":
    for one in (late_entry, recurrent_events):
        print(one.__doc__, one().summary.to_string(), sep="\n")
