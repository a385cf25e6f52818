"""Seeded runs whose results a release promises to keep.

Each function gives a dict of tables. To record the runs of a new release, run this file with that
release installed: it writes ``<version>.json`` beside itself, and never replaces a record.
"""

import json
import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import gemspy as gp
from gemspy import study

PATIENTS = Path(__file__).parents[2] / "docs" / "data" / "patients.csv"
RUNS = {}


def run(accuracy):
    """Register a run, with the relative accuracy to which its numbers are promised."""

    def register(function):
        RUNS[function.__name__] = function, accuracy
        return function

    return register


def survival_model(law, **options):
    return gp.Model(["alive", "dead"], [gp.Transition("alive", "dead", law)], **options)


@run(1e-9)
def laws():
    table = gp.LifeTable([0, 5, 10], rates=[0.05, 0.1, 0.4])
    laws = {
        "exponential": gp.Exponential(0.2),
        "weibull": gp.Weibull(1.5, 8),
        "mixture": gp.WeibullMixture([0.3, 0.7], [0.8, 3], [2, 9]),
        "gompertz": gp.Gompertz(0.1, 0.02),
        "log-normal": gp.LogNormal(1, 0.6),
        "log-logistic": gp.LogLogistic(2, 5),
        "gamma": gp.Gamma(2.5, rate=0.5),
        "generalized gamma": gp.GeneralizedGamma(1.2, 0.7, -0.4),
        "piecewise": gp.Piecewise([1, 4], [0.4, 0.1, 0.2]),
        "life table": table,
        "cure": gp.Cure(0.3, gp.Weibull(2, 4)),
        "scipy": stats.invgauss(2, scale=3),
        "sampler": gp.Sampler(lambda rng: rng.gamma(2, 3)),
    }
    return {
        name: survival_model(law).simulate(12, to=40, seed=3, baseline={"age": 1}).stays
        for name, law in laws.items()
    }


@run(1e-6)
def hazard_functions():
    def waning(t, bl):
        if bl["treated"] and t < 2:
            return 0.05
        return 0.2 * math.exp(0.05 * t)

    laws = {
        "branches": gp.Hazard(waning),
        "seasonal": gp.Hazard(lambda t: 0.2 + 0.1 * np.sin(2 * np.pi * t)),
        "cumulative": gp.CumulativeHazard(lambda t: np.log1p(t) + 0.01 * t**2),
    }
    baseline = {"treated": np.arange(20) % 2 == 0}
    return {
        name: survival_model(law).simulate(20, to=30, seed=4, baseline=baseline).stays
        for name, law in laws.items()
    }


@run(1e-9)
def parameter_draws():
    model = survival_model(
        gp.Exponential(lambda rate, share, utility, stages, a: rate * (share + stages[1] + a)),
        parameters={"rate": 0.1, "share": 0.4, "utility": 0.7, "stages": [0.2, 0.5, 0.3], "a": 1},
        uncertainty=[
            {"utility": stats.beta(30, 10)},
            gp.MultivariateNormal(
                ["rate", "share"], [[0.04, 0.01], [0.01, 0.1]], scale=["log", "logit"]
            ),
            gp.Dirichlet("stages", [20, 50, 30]),
            gp.Draws(pd.DataFrame({"a": [1.0, 1.2, 0.7]}), weights=[1, 2, 1]),
        ],
    )
    shared = model.simulate(24, seed=5, draws=6)
    return {
        "draws": shared.draws,
        "people of draws": shared.stays,
        "a draw each": model.simulate(24, seed=5).stays,
    }


@run(1e-9)
def populations():
    people = gp.Population(
        {
            "sex": {"f": 51, "m": 49},
            "age": stats.uniform(40, 30),
            "bmi": stats.lognorm(0.15, scale=26),
            "sbp": lambda bl, rng: rng.normal(100 + 0.6 * bl["age"], 15),
        },
        correlation={("age", "bmi"): 0.3},
    )
    rows = pd.DataFrame({"age": [30, 50, 70], "w": [1.0, 2.0, 5.0]})
    model = gp.models.illness_death()
    return {
        "sampled": people.sample(20, seed=6),
        "resampled": gp.Population(resample=rows, weights="w").sample(20, seed=6),
        "as a baseline": model.simulate(10, to=9, seed=6, baseline=people).baseline,
        "arrivals": gp.arrivals(3, to=5, seed=6),
    }


@run(1e-9)
def random_numbers():
    variables = {
        "random": lambda rng: rng.random(),
        "uniform": lambda rng: rng.uniform(2, 5),
        "integers": lambda rng: rng.integers(1, 100),
        "choice": lambda rng: rng.choice([1, 5, 9], p=[0.2, 0.3, 0.5]),
        "normal": lambda rng: rng.normal(1, 2) + rng.standard_normal(),
        "lognormal": lambda rng: rng.lognormal(0, 0.5),
        "logistic": lambda rng: rng.logistic(1, 2),
        "gumbel": lambda rng: rng.gumbel(1, 2),
        "student": lambda rng: rng.standard_t(4),
        "exponential": lambda rng: rng.exponential(3) + rng.standard_exponential(),
        "weibull": lambda rng: rng.weibull(1.5),
        "pareto": lambda rng: rng.pareto(3),
        "gamma": lambda rng: rng.gamma(2, 3) + rng.standard_gamma(0.5),
        "chisquare": lambda rng: rng.chisquare(3),
        "beta": lambda rng: rng.beta(2, 5),
        "triangular": lambda rng: rng.triangular(0, 1, 4),
        "binomial": lambda rng: rng.binomial(20, 0.3),
        "poisson": lambda rng: rng.poisson(4),
        "geometric": lambda rng: rng.geometric(0.2),
        "negative_binomial": lambda rng: rng.negative_binomial(3, 0.4),
        "several": lambda rng: sum(rng.normal(size=3)),
        "branching": lambda rng: rng.normal() if rng.random() < 0.5 else rng.exponential(),
    }
    model = survival_model(gp.Fixed(1), variables=variables)
    return {"variables": model.simulate(8, seed=7).variables}


@run(1e-9)
def events():
    def drift(status, rng):
        return {"sbp": status["sbp"] + rng.normal(1, 2)}

    def treat(status):
        return {"sbp": status["sbp"] - 15 if status["sbp"] > 150 else status["sbp"]}

    def risk(status):
        return np.exp(0.02 * (status["sbp"] - 140))

    model = gp.Model(
        ["well", "stroke"],
        [gp.Transition("well", "stroke", gp.Exponential(0.08), hazard_ratio=risk)],
        events=[
            gp.Event("drift", "well", gp.Every(1), drift),
            gp.Event("check", "well", gp.Exponential(0.3), treat),
        ],
        variables={"sbp": lambda rng: rng.normal(140, 15)},
    )
    cohort = model.simulate(20, to=20, seed=8)
    yearly = gp.discrete_model(
        ["well", "ill", "dead"],
        [["rest", 0.1, lambda age: 0.0004 * age], [0.2, "rest", gp.Weibull(1.5, 6)], [0, 0, 1]],
    )
    starts = gp.Shares({"well": 0.7, "ill": 0.3})
    cycles = yearly.simulate(12, to=15, seed=8, baseline={"age": 50}, initial_state=starts)
    return {"stays": cohort.stays, "variables": cohort.variables, "cycles": cycles.stays}


@run(1e-9)
def interventions():
    usual = gp.models.illness_death()
    scenarios = {
        "usual": usual,
        "prevention": usual.intervene(hazard_ratios={"well -> ill": 0.5}, start=2, stop=9, who=0.8),
        "cure": usual.intervene(add=gp.Transition("ill", "well", gp.Exponential(0.2))),
        "no deaths when well": usual.intervene(remove="well -> dead"),
        "later onset": usual.intervene(parameters={"onset_scale": 12}, start=3),
    }
    comparison = gp.compare(scenarios, 15, to=30, seed=9)
    outcomes = comparison.outcomes(years=gp.Rewards({"well": 1, "ill": 0.6}), discount=0.03)
    stays = {name: comparison[name].stays for name in scenarios}
    return {**stays, "differences": outcomes.differences}


@run(1e-9)
def studies():
    people = gp.Population({"sex": {"f": 1, "m": 1}, "age": stats.uniform(40, 30)})
    model = gp.models.illness_death()
    cohort = model.simulate(60, to=20, seed=10, baseline=people)
    seen = cohort.observe(
        study.eligible(lambda bl: bl["age"] < 67),
        study.invite({"f": 15, "m": 10}, by="sex"),
        study.participate(0.8),
        study.dropout(gp.Exponential(0.05)),
        study.censor(10),
        study.mismeasure("age", stats.norm(0, 2)),
        study.missing("sex", 0.2),
    )
    panel = cohort.observe(
        study.invite(8),
        study.visits([2, 4, 6], jitter=0.3, attendance=0.8),
        study.misclassify({"ill": {"well": 0.3}}),
    )
    replicates = gp.replicate(
        model,
        analyze=lambda seen: {"dead": (seen.time_to_state["dead"].notna().mean(), 0.1)},
        observe=[study.dropout(gp.Exponential(0.15))],
        truth={"dead": 0.3},
        n=40,
        to=5,
        seed=10,
        replicates=5,
    )
    return {
        "stays": seen.stays,
        "baseline": seen.baseline,
        "visits": panel.visits,
        "replicates": replicates.estimates,
    }


@run(1e-9)
def screening():
    stool = gp.ScreeningTest({"lesion": 0.4, "cancer": 0.9}, specificity=0.84)
    scope = gp.ScreeningTest({"lesion": 0.75, "cancer": 0.99})
    programme = gp.Screening(
        test=stool,
        confirm=scope,
        start=50,
        stop=71,
        every=2,
        after_negative_confirm=10,
        surveillance={1: 7, 3: 3},
        attendance=0.7,
    )
    screened = programme.apply(gp.models.cancer(lesions=True).simulate(1000, seed=11))
    own = gp.Model(
        ["healthy", "hidden", "diagnosed", "dead"],
        [
            gp.Transition("healthy", "hidden", gp.Exponential(0.04)),
            gp.Transition("hidden", "diagnosed", gp.Exponential(0.3)),
            gp.Transition("diagnosed", "dead", gp.Exponential(0.1)),
            gp.Transition(["healthy", "hidden"], "dead", gp.Gompertz(0.09, 5e-5), clock="age"),
        ],
    )
    biennial = gp.Screening(
        gp.ScreeningTest(0.8), start=50, stop=70, every=2, detect={"hidden": "diagnosed"}
    )
    return {
        "measures": screened.summary().loc[:"lifetime_risk_of_diagnosis"],
        "library": screened.cohort.stays,
        "own": biennial.apply(own.simulate(30, seed=11, baseline={"age": 40})).cohort.stays,
    }


@run(1e-5)
def fitted_models():
    patients = gp.read_histories(PATIENTS, unit="years")
    man = {"age": 60, "sex": "male"}
    found = {}
    for family in ["exponential", "weibull", "gompertz", "royston_parmar", "cox"]:
        fitted = gp.fit(patients, family, formula="I(age / 10) + sex")
        found[f"{family} estimates"] = fitted.estimates
        found[f"{family} people"] = fitted.model.simulate(12, to=12, seed=12, baseline=man).stays
    found["synthetic"] = gp.fit(patients, formula="sex").synthesize(15, seed=12).stays
    return found


@run(1e-5)
def panel_fit():
    cohort = gp.models.illness_death().simulate(200, to=8, seed=13)
    visits = cohort.observe(study.visits(np.arange(1, 9))).visits
    moves = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
    fitted = gp.fit_panel(visits, moves, exact=["dead"])
    return {
        "estimates": fitted.estimates,
        "people": fitted.model.simulate(12, to=12, seed=13).stays,
        "synthetic": fitted.synthesize(6, seed=13).visits,
    }


@run(1e-6)
def calibration():
    def summarize(cohort):
        shares = cohort.transition_probabilities([5, 10]).probabilities
        return {"ill": shares["ill"][5], "dead": shares["dead"][10]}

    targets = pd.DataFrame({"value": [0.23, 0.66], "se": [0.03, 0.03]}, index=["ill", "dead"])
    priors = {"onset_scale": stats.uniform(4, 10), "death_ill_scale": stats.lognorm(0.5, scale=4)}
    model = gp.models.illness_death()
    options = {"n": 500, "to": 10, "seed": 14, "simulations": 100}
    return {
        method: gp.calibrate(model, targets, summarize, priors, method=method, **options).estimates
        for method in ["abc", "optimize"]
    }


@run(1e-9)
def library():
    models = {
        "illness_death": gp.models.illness_death(),
        "simple_person": gp.models.simple_person(),
        "cure_and_frailty": gp.models.cure_and_frailty(zsd=1),
        "sick_sicker": gp.models.sick_sicker(),
        "sick_sicker in cycles": gp.models.sick_sicker(treated=True, cycles=True),
        "cancer": gp.models.cancer(),
        "cancer with lesions": gp.models.cancer(lesions=True),
    }
    found = {name: model.simulate(40, to=90, seed=15).stays for name, model in models.items()}
    people = gp.models.stroke_population(300, seed=15)
    strokes = gp.models.stroke_diabetes().simulate(300, to=10, seed=15, baseline=people)
    return {**found, "stroke_population": people, "stroke_diabetes": strokes.stays}


@run(1e-9)
def screening_library():
    test = gp.ScreeningTest(0.8, specificity=0.9)
    programme = gp.Screening(test, at=[52, 58, 66], attendance=0.8)
    models = {
        "preclinical": gp.models.preclinical(onset=0.02, indolent=0.2),
        "breast": gp.models.breast(),
        "bowel": gp.models.bowel(),
    }
    return {
        name: programme.add_to(model).simulate(300, seed=16).stays for name, model in models.items()
    }


@run(1e-5)
def stratified_fit():
    patients = gp.read_histories(PATIENTS, unit="years")
    fitted = gp.fit(patients, "cox", formula="age", strata="sex")
    people = fitted.model.simulate(12, to=12, seed=17, baseline={"age": 60, "sex": "male"})
    return {"estimates": fitted.estimates, "people": people.stays}


@run(1e-4)
def synthesizer():
    return {"table": gp.Synthesizer(PATIENTS).sample(30, seed=18)}


@run(1e-6)
def gems_script():
    hazards = gp.generateHazardMatrix(3)
    hazards[1, 2] = lambda t, early, late: np.where(t <= 1, early, late)
    hazards[1, 3] = "Exponential"
    hazards[2, 3] = lambda t, history, rate: rate * np.exp(-0.1 * sum(history)) + 0 * t
    mu = gp.generateParameterMatrix(hazards)
    mu[1, 2] = {"early": 0.4, "late": 0.1}
    mu[1, 3] = [0.05]
    mu[2, 3] = [0.3]
    covariance = gp.generateParameterCovarianceMatrix(mu)
    covariance[1, 2] = np.diag([0.001, 0.0001])
    cohort = gp.simulateCohort(hazards, mu, 20, parameterCovariances=covariance, to=10, seed=16)
    return {"entries": cohort.time_to_state}


def digest(table):
    """By column, its first values and totals that change with any later one."""
    table = pd.DataFrame(table)
    rank = np.arange(1, len(table) + 1)
    found = {}
    for name, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            values = np.nan_to_num(column.to_numpy(float), nan=-1, posinf=-2, neginf=-3)
            found[str(name)] = [*values[:12].tolist(), float(values @ rank), len(values)]
        else:
            labels = column.astype(object).where(column.notna(), "").map(str)
            ranks = pd.Series(rank).groupby(labels.to_numpy()).sum()
            found[str(name)] = {label: int(total) for label, total in ranks.items()}
    return found


def digests(name):
    function, _ = RUNS[name]
    with warnings.catch_warnings():
        # The runs are too small to be of use, and some say so.
        warnings.simplefilter("ignore", gp.GemspyWarning)
        return {part: digest(table) for part, table in function().items()}


if __name__ == "__main__":
    lines = [
        f" {json.dumps(f'{name}: {part}')}: {json.dumps(columns)}"
        for name in RUNS
        for part, columns in digests(name).items()
    ]
    with Path(__file__).with_name(f"{gp.__version__}.json").open("x") as record:
        record.write("{\n" + ",\n".join(lines) + "\n}\n")
