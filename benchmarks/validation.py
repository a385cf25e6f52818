"""Print the tables of docs/validation.md: ``python benchmarks/validation.py FOLDER``.

FOLDER holds the reference answers. The models and strategies are those of the tests.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm

import gemspy as gp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "screening"))
import cases
from helpers import EBMT3, survival_model
from test_screening import STRATEGIES

N = 1_000_000


def table(title, header, rows):
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def pair(value, se):
    digits = max(0, 1 - int(np.floor(np.log10(se))))
    return f"{value:,.{digits}f} ± {se:,.{digits}f}"


def mean(values, scale=1):
    return pair(scale * np.mean(values), scale * np.std(values) / len(values) ** 0.5)


def gap(ours, theirs):
    return f"{np.abs(np.asarray(ours) - theirs).max():.0e}"


def exact(folder):
    ages = 35 + 15 * np.polynomial.legendre.leggauss(2)[0] / 6 + np.arange(-12.5, 15, 5)[:, None]
    grid = {"sex": np.repeat([0, 1], ages.size), "age": np.tile(ages.ravel(), 2)}
    for name, case in json.loads((folder / "exact.json").read_text()).items():
        model, times, truth = cases.model(name), case["times"], np.array(case["probabilities"])
        cohort = model.simulate(N, to=max(times), seed=1, baseline=cases.people(N))
        miss = cohort.transition_probabilities(times).probabilities.to_numpy() - truth
        z = np.abs(miss) / np.sqrt(np.maximum(truth * (1 - truth), 1 / N) / N)
        solved = gap(model.solve(times, baseline=grid).probabilities, truth)
        yield f"`{name}`", f"{z.max():.1f}", "–" if model.uncertainty else solved


def life_courses():
    cohort = gp.models.simple_person().simulate(N, seed=1)
    years = cohort.length_of_stay()[["estimate", "se"]]
    yield "Simple person: ever cancer", "0.505643", mean(cohort["cancer"].notna())
    yield "Simple person: cancer death", "0.199330", mean(cohort["cancer death"].notna())
    yield "Simple person: years healthy", "67.49983", pair(*years.loc["healthy"])
    yield "Simple person: years with cancer", "8.21131", pair(*years.loc["cancer"])
    for zsd, truth in ((0, "0.405368"), (1, "0.408481")):
        cohort = gp.models.cure_and_frailty(zsd=zsd).simulate(N, seed=1)
        yield f"Cure and frailty, `zsd={zsd}`: ever cancer", truth, mean(cohort["cancer"].notna())
    cohort = survival_model(gp.Weibull(0.8, 4)).simulate(N, to=3, seed=1, elapsed=2)
    yield "Weibull(0.8, 4): 3 more years after 2", "0.537358", mean(cohort["dead"].isna())
    cohort = survival_model(gp.Gompertz(-0.05, 0.04)).simulate(N, seed=1)
    yield "Gompertz(−0.05, 0.04): never leaving", "0.449329", mean(cohort["dead"].isna())


def sick_sicker():
    figures = {
        (False, False): ("91,690.38", "14.195519"),
        (False, True): ("170,438.10", "14.692441"),
        (True, False): ("75,976.15", "15.838848"),
        (True, True): ("141,623.03", "16.400406"),
    }
    for (cycles, treated), (cost, qaly) in figures.items():
        cohort = gp.models.sick_sicker(treated, cycles=cycles).simulate(N, to=31, seed=1)
        ours = cohort.outcomes(discount=0.03).summary[["estimate", "se"]]
        name = f"{'Cycles' if cycles else 'Continuous'}, {'treated' if treated else 'untreated'}"
        yield name, cost, pair(*ours.loc["cost"]), qaly, pair(*ours.loc["qaly"])


def observed(folder):
    truth = json.loads((folder / "expected.json").read_text())
    ebmt3 = gp.read_histories(folder / "ebmt3.csv", **EBMT3)
    prothr = gp.read_histories(
        folder / "prothr.csv", states=truth["prothr"]["states"], zero_length="drop"
    )
    for name, histories in (("ebmt3", ebmt3), ("prothr", prothr)):
        ours, theirs = [], truth[name]["aalen_johansen"]
        for case in theirs:
            given = {"start": case["start_time"], "given": case["start_state"]}
            ours.append(histories.transition_probabilities(case["times"], **given))
        for label, own, key in (
            ("", "probabilities", "probabilities"),
            (" errors", "se", "greenwood_se"),
        ):
            stacked = np.vstack([getattr(curves, own) for curves in ours])
            yield name, f"Aalen–Johansen{label}", gap(stacked, np.vstack([c[key] for c in theirs]))
    case = truth["aidssi"]
    curves = gp.read_histories(folder / "aidssi.csv").transition_probabilities(case["times"])
    yield "aidssi", "Aalen–Johansen", gap(curves.probabilities, case["probabilities"])
    yield "aidssi", "Aalen–Johansen errors", gap(curves.se, case["se"])
    values = gp.fit(ebmt3).model.parameters
    ratios = [
        values[f"{name}_{move[0]}_{move[-1]}"] / fit[name]
        for move, fit in truth["ebmt3"]["weibull_clock_reset"].items()
        for name in ("shape", "scale")
    ]
    yield "ebmt3", "Weibull shapes and scales, relative", gap(ratios, 1)
    case, formula = truth["ebmt3"]["cox_2_to_3_clock_forward"], "I(tcd == 'TCD') + I(age == '>40')"
    cox = gp.fit(ebmt3, "cox", "forward", {(2, 3): formula}).model
    hazard = cox.transitions[2].timing.cumulative_hazard(case["times"])
    yield "ebmt3", "Cox coefficients, late entry", gap(cox.parameters["beta_2_3"], case["coef"])
    breslow = case["breslow_cumulative_hazard_at_zero_covariates"]
    yield "ebmt3", "Cox baseline, Efron's against Breslow's", gap(hazard, breslow)


def cancer(folder):
    scenarios = json.loads((folder / "expected.json").read_text())["scenarios"]
    for name, scenario in scenarios.items():
        survival = folder / "relative_survival.csv" if scenario["survival"] == "table" else None
        cohort = gp.models.cancer(
            scenario["lesions"], folder / "life_table.csv", survival, survival_tail="uniform"
        ).simulate(N, seed=1)
        ours = {"targets": gp.models.cancer_targets(cohort)}
        ours |= {
            k: v.apply(cohort).summary() for k, v in STRATEGIES.items() if k in scenario["results"]
        }
        for part, estimates in ours.items():
            both = estimates.join(
                pd.DataFrame(scenario["results"][part]).T.rename(columns={"se": "se_"}), how="inner"
            )
            z = (both["estimate"] - both["value"]) / np.hypot(both["se"], both["se_"])
            row = both.loc["incidence_70_80" if part == "targets" else "lyg_per_1000"]
            shown = [
                pair(*row[k]) if row[k[1]] else "0" for k in (["value", "se_"], ["estimate", "se"])
            ]
            yield f"`{name}`", f"`{part}`", *shown, f"{z.abs().max():.1f} of {len(z)}"


def stroke(folder):
    n, truth = 3_600_000, json.loads((folder / "expected.json").read_text())
    published, rerun = truth["published"], truth["our_continuous_time_run"]
    tables = {name: folder / f"{name}.csv" for name in ("age_structure", "risk_factors")}
    paper, salt = rerun["variant_paper"], rerun["variant_paper_salt_paired"]
    outside = {
        "Strokes per 100,000 a year": (
            published["incidence_per_100000_per_year"]["C"],
            paper["ten_years"]["incidence_all_eligible"],
        ),
        "Fatal strokes, % of first-year deaths": (
            published["stroke_pct_of_deaths"]["simulated"],
            paper["days_364"]["fatal_stroke_pct_of_deaths"],
        ),
        "Strokes averted: less salt in food": ("–", salt["averted_by_industry"]),
        "Strokes averted: advice": ("–", salt["averted_by_advice"]),
    }
    for number, sex in ((2, "men"), (3, "women")):
        for risk, figure in paper["odds_ratios_all_eligible"][sex].items():
            printed = published[f"table{number}_odds_ratios_{sex}"][risk]["C"][0]
            outside[f"Odds ratio, {sex}: {risk}"] = f"{printed:.2f}", figure
    risks = list(paper["odds_ratios_all_eligible"]["men"])
    ours = [
        stroke_figures(gp.models.stroke_population(n, seed=1, **t), risks) for t in (tables, {})
    ]
    for (name, (printed, figure)), *own in zip(outside.items(), *ours, strict=True):
        yield name, str(printed), pair(*figure), *own


def stroke_figures(people, risks):
    def run(model):
        cohort = model.simulate(len(people), to=10, seed=1, baseline=people)
        stays = cohort.stays
        return cohort, 1 * people.index.isin(stays["person"][stays["event"] == "stroke"])

    model, eligible = gp.models.stroke_diabetes(), ~people["earlier_stroke"]
    cohort, struck = run(model)
    yield mean(struck[eligible], 1e4)
    deaths = cohort.stays.query("next == 'dead' and exit <= 364 / 365")
    yield mean(deaths["event"] == "fatal stroke", 100)
    for lower, who in ((0.97, None), (2, lambda bl: 0.5 * (bl["sbp"] >= 140))):
        changed = model.intervene(force={"sbp": lambda bl, lower=lower: bl["sbp"] - lower}, who=who)
        yield mean(struck - run(changed)[1], len(people))
    for sex in (0, 1):
        rows = eligible & (people["sex"] == sex)
        fit = sm.Logit(struck[rows], sm.add_constant(people.loc[rows, risks])).fit(disp=False)
        yield from (pair(np.exp(fit.params[k]), np.exp(fit.params[k]) * fit.bse[k]) for k in risks)


def main(folder):
    warnings.filterwarnings("ignore", "Nobody is at risk")
    table("Exact models", ["Model", "Simulated: largest z", "Solved: largest error"], exact(folder))
    table("Life courses", ["Figure", "Exact", "gemspy"], life_courses())
    table("Sick-Sicker", ["Form", "Exact cost", "gemspy", "Exact QALYs", "gemspy"], sick_sicker())
    table("Real data", ["Data", "Estimate", "Largest difference"], observed(folder / "observed"))
    header = ["Model", "Result", "DESCIPHR", "gemspy", "Largest z"]
    table("Cancer screening", header, cancer(folder / "cancer"))
    header = ["Figure", "Published", "Rerun", "gemspy, same tables", "gemspy, as shipped"]
    table("Stroke and diabetes", header, stroke(folder / "stroke"))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
