"""Small models, written both ways. Their answers are in exact_answers.py."""

import numpy as np

import gemspy as gp


def weibull_hazard(t, shape, scale):
    return shape / scale * (t / scale) ** (shape - 1)


def since_start(t, history, shape, scale):
    return weibull_hazard(t + sum(history), shape, scale)


BENCHMARK = {
    (1, 2): ("Weibull", [1.5, 8]),
    (1, 3): ("Weibull", [1.2, 20]),
    (2, 3): ("Weibull", [0.8, 4]),
}
THREE = {
    (1, 2): (lambda t, mean: 1 / mean, [3.1]),
    (1, 3): ("Exponential", [0.3]),
    (2, 3): (weibull_hazard, [3, 3]),
}
GEMS = {
    "benchmark": BENCHMARK,
    "benchmark_forward": BENCHMARK | {(2, 3): (since_start, [0.8, 4])},
    "step_hazard": {
        (1, 2): (lambda t, r1, r2: np.where(t <= 2, r1, r2), [0.33, 0.03]),
        (2, 3): ("weibull", {"scale": 0.84, "shape": 1}),
    },
    "three_state": THREE,
    "three_state_history": THREE | {(2, 3): (since_start, [3, 3])},
    "three_state_baseline": THREE
    | {(1, 2): (lambda bl, rate, t: rate[bl["sex"]] * 1.02 ** (bl["age"] - 20), [[0.2, 0.3]])},
    "three_state_fixed_time": THREE | {(1, 3): (lambda wait: wait, 3)},
    "entry_time": {
        (1, 2): ("Exponential", 0.2),
        (2, 3): (lambda t, history: 0.1 * np.exp(0.1 * history[1]), []),
    },
    "singular": {(1, 2): (weibull_hazard, [0.5, 1])},
    "mixture": {(1, 2): ("multWeibull", [[0.3], [0.7, 4], [1, 6]])},
    "uncertain_rate": {
        (1, 2): (lambda t, b: np.full(len(t), 1.0) * np.exp(b), [np.log(0.1)]),
        (2, 3): ("Exponential", 0.1),
    },
}
NAMES = list(GEMS)


def through_gems(name, n, **run):
    hf = gp.generateHazardMatrix(3)
    for cell, (hazard, _) in GEMS[name].items():
        hf[cell] = hazard
    mu = gp.generateParameterMatrix(hf)
    for cell, (_, values) in GEMS[name].items():
        mu[cell] = values
    cov = gp.generateParameterCovarianceMatrix(mu)
    if name == "uncertain_rate":
        cov[1, 2] = 0.25
    waiting = [(1, 3)] if name == "three_state_fixed_time" else None
    return gp.simulateCohort(hf, mu, n, cov, waiting, **run)


def model(name):
    move, weibull, rate = gp.Transition, gp.Weibull, gp.Exponential
    benchmark = [move(1, 2, weibull(1.5, 8)), move(1, 3, weibull(1.2, 20))]
    onset, death, late = move(1, 2, rate(1 / 3.1)), move(1, 3, rate(0.3)), move(2, 3, weibull(3, 3))
    transitions = {
        "benchmark": [*benchmark, move(2, 3, weibull(0.8, 4))],
        "benchmark_forward": [*benchmark, move(2, 3, weibull(0.8, 4), clock="forward")],
        "step_hazard": [move(1, 2, gp.Piecewise([2], [0.33, 0.03])), move(2, 3, weibull(1, 0.84))],
        "three_state": [onset, death, late],
        "three_state_history": [
            onset,
            death,
            move(2, 3, gp.Hazard(lambda t, history: since_start(t, history, 3, 3))),
        ],
        "three_state_baseline": [
            move(
                1,
                2,
                rate(lambda bl, rate: rate[bl["sex"]]),
                hazard_ratio=lambda bl: 1.02 ** (bl["age"] - 20),
            ),
            death,
            late,
        ],
        "three_state_fixed_time": [onset, move(1, 3, gp.Fixed(3)), late],
        "entry_time": [
            move(1, 2, rate(0.2)),
            move(2, 3, gp.Hazard(lambda t, history: 0.1 * np.exp(0.1 * history.entry(2)))),
        ],
        "singular": [move(1, 2, gp.Hazard(lambda t: 0.5 / np.sqrt(t)))],
        "mixture": [move(1, 2, gp.WeibullMixture([0.3], [0.7, 4], [1, 6]))],
        "uncertain_rate": [move(1, 2, rate(lambda b: np.exp(b))), move(2, 3, rate(0.1))],
    }[name]
    uncertainty = [gp.MultivariateNormal(["b"], [[0.25]])] * (name == "uncertain_rate")
    return gp.Model(3, transitions, {"rate": [0.2, 0.3], "b": np.log(0.1)}, uncertainty)


def people(n):
    rng = np.random.default_rng(5)
    return {"sex": rng.integers(0, 2, n), "age": rng.uniform(20, 50, n)}
