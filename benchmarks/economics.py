"""The speed and memory of solved cost-effectiveness analyses.

Usage: python benchmarks/economics.py [psa] [weibull] [million]. The first also times heormodel, if
it can be imported.
"""

import importlib.util
import subprocess
import sys

import numpy as np
import pandas as pd
from harness import best, seconds
from scipy import stats

import gemspy as gp

# The Sick-Sicker model of Alarid-Escudero et al. (2023).
CYCLES, STATES = 75, ["healthy", "sick", "sicker", "dead"]
STRATEGIES = {"usual": (0, 0), "A": (1, 0), "B": (0, 1), "AB": (1, 1)}
WEIGHTS = np.array([1 / 3, *[2 / 3, 4 / 3] * 37, 1 / 3])
INPUTS = {
    "r_die": stats.gamma(20, scale=1 / 10_000),
    "r_sicken": stats.gamma(30, scale=1 / 200),
    "r_recover": stats.gamma(60, scale=1 / 120),
    "r_worsen": stats.gamma(84, scale=1 / 800),
    "hr_sick": stats.lognorm(0.01, scale=3),
    "hr_sicker": stats.lognorm(0.02, scale=10),
    "hr_b": stats.lognorm(0.02, scale=0.6),
    "c_healthy": stats.gamma(100, scale=20),
    "c_sick": stats.gamma(177.8, scale=22.5),
    "c_sicker": stats.gamma(225, scale=66.7),
    "c_a": stats.gamma(73.5, scale=163.3),
    "c_b": stats.gamma(86.2, scale=150.8),
    "u_healthy": stats.beta(200, 3),
    "u_sick": stats.beta(130, 45),
    "u_sicker": stats.beta(230, 230),
    "u_a": stats.beta(300, 15),
}


def risk(rate):
    return 1 - np.exp(-rate)


def strategy(a, b):
    def sicken(r_die, r_sicken):
        return np.exp(-r_die) * risk(r_sicken)

    def recover(r_die, hr_sick, r_recover):
        return np.exp(-r_die * hr_sick) * risk(r_recover)

    def worsen(r_die, hr_sick, r_worsen, hr_b):
        return np.exp(-r_die * hr_sick) * risk(r_worsen * hr_b**b)

    matrix = [
        ["rest", sicken, 0, lambda r_die: risk(r_die)],
        [recover, "rest", worsen, lambda r_die, hr_sick: risk(r_die * hr_sick)],
        [0, 0, "rest", lambda r_die, hr_sicker: risk(r_die * hr_sicker)],
        [0, 0, 0, 1],
    ]
    cost = {
        "healthy": "c_healthy",
        "sick": lambda c_sick, c_a, c_b: c_sick + a * c_a + b * c_b,
        "sicker": lambda c_sicker, c_a, c_b: c_sicker + a * c_a + b * c_b,
    }
    qaly = {"healthy": "u_healthy", "sick": "u_a" if a else "u_sick", "sicker": "u_sicker"}
    rewards = {
        "cost": gp.Rewards(cost, cycle=1, weights=WEIGHTS),
        "qaly": gp.Rewards(qaly, cycle=1, weights=WEIGHTS),
    }
    return gp.discrete_model(STATES, matrix, uncertainty=INPUTS, rewards=rewards)


def analysis(draws):
    models = {name: strategy(*given) for name, given in STRATEGIES.items()}
    return lambda: gp.solve_comparison(models, to=CYCLES, draws=draws, seed=1).outcomes(
        discount=0.03
    )


def sampled(draws):
    rng = np.random.default_rng(1)
    return {name: law.rvs(draws, random_state=rng) for name, law in INPUTS.items()}


def by_hand(p, a, b):
    """The matrix among the living, and their costs and utilities; any draws are the last axis."""
    lives = [np.exp(-p["r_die"] * ratio) for ratio in (1, p["hr_sick"], p["hr_sicker"])]
    sicken, recover = risk(p["r_sicken"]), risk(p["r_recover"])
    worsen, drugs = risk(p["r_worsen"] * p["hr_b"] ** b), a * p["c_a"] + b * p["c_b"]
    matrix = np.zeros((3, 3, *np.shape(sicken)))
    matrix[0, :2] = lives[0] * np.array([1 - sicken, sicken])
    matrix[1] = lives[1] * np.array([recover, 1 - recover - worsen, worsen])
    matrix[2, 2] = lives[2]
    costs = [p["c_healthy"], p["c_sick"] + drugs, p["c_sicker"] + drugs]
    return matrix, costs, [p["u_healthy"], p["u_a" if a else "u_sick"], p["u_sicker"]]


def in_numpy(p):
    """Strategies by cost and QALYs by draws."""
    results = []
    for given in STRATEGIES.values():
        matrix, *amounts = by_hand(p, *given)
        shares, years = np.zeros((2, *matrix.shape[1:]))
        shares[0] = 1
        for weight in WEIGHTS * 1.03 ** -np.arange(CYCLES + 1.0):
            years += weight * shares
            shares = np.einsum("id,ijd->jd", shares, matrix)
        results.append([(years * amount).sum(axis=0) for amount in amounts])
    return np.array(results)


def in_heormodel(p):
    from heormodel.models.markov import CohortSpec, MarkovModel

    def one(values, name):
        living, costs, utilities = by_hand(values, *STRATEGIES[name])
        matrix = np.eye(4)
        matrix[:3] = np.column_stack([living, 1 - living.sum(axis=1)])
        return CohortSpec(matrix, np.append(costs, 0), np.append(utilities, 0))

    model = MarkovModel(
        states=STATES, interventions=list(STRATEGIES), transitions_and_rewards=one, n_cycles=CYCLES
    )
    return model.evaluate(pd.DataFrame(p).rename_axis("iteration"))


def psa(draws=10_000):
    table = analysis(draws)().per_draw
    drawn = {name: table[name].to_numpy()[:draws] for name in INPUTS}
    np.testing.assert_allclose(table[["cost", "qaly"]].T, np.hstack(in_numpy(drawn)), rtol=1e-9)
    ours, plain = best(analysis(draws))[0], best(lambda: in_numpy(sampled(draws)))[0]
    print(f"Sick-Sicker, 4 strategies, {draws:,} draws: {ours:.3f} s; NumPy by hand {plain:.3f} s")
    print(f"  {ours / plain:.1f} times NumPy; the target is at most 10")
    if importlib.util.find_spec("heormodel"):
        theirs = in_heormodel({name: values[:5] for name, values in drawn.items()}).data
        np.testing.assert_allclose(theirs["cost"].loc["usual"], table["cost"][:5], rtol=1e-9)
        peer = seconds(lambda: in_heormodel(sampled(draws)))
        print(f"  heormodel takes {peer:.1f} s, which is {peer / ours:.0f} times as long")


def weibull(draws=500):
    moves = [
        gp.Transition("well", "ill", gp.Weibull("shape_1", "scale_1")),
        gp.Transition("well", "dead", gp.Weibull("shape_2", "scale_2")),
        gp.Transition("ill", "dead", gp.Weibull("shape_3", "scale_3")),
    ]
    qaly = gp.Rewards({"well": 0.9, "ill": 0.6})
    for shapes in ([1.5, 1.2, 1.3], [0.7, 1.2, 0.8]):
        values = {f"shape_{k}": shape for k, shape in enumerate(shapes, 1)}
        values |= {"scale_1": 8, "scale_2": 20, "scale_3": 4}
        spread = {name: stats.lognorm(0.1, scale=value) for name, value in values.items()}
        model = gp.Model(["well", "ill", "dead"], moves, values, spread)

        def work(model=model):
            return model.solve([30], draws=draws, seed=1).outcomes(qaly=qaly, discount=0.03)

        spent, unit = best(work)
        print(f"Illness-death, Weibull shapes {shapes}, curves and QALYs of {draws} draws:")
        print(
            f"  {spent:.2f} s, or {spent / unit / draws:,.0f} units a draw; the target is 150,000"
        )


def million():
    code = (
        "import economics, resource, time; began = time.perf_counter();"
        "economics.analysis(1_000_000)().icer_table(); peak = resource.getrusage(0).ru_maxrss;"
        "print(f'A million draws: {time.perf_counter() - began:.1f} s, and a peak of"
        " {peak / 1024:.0f} MB on Linux; the target is 1,024')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=sys.path[0], check=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["psa", "weibull", "million"]:
        {"psa": psa, "weibull": weibull, "million": million}[name]()
