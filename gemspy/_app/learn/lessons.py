"""The course's six ideas, each as an experiment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from gemspy._app.fields import Span
from gemspy._app.sheet import ESTIMATES, Sheet
from gemspy._app.terms import Term, gp, known, np, pd, stats

Values = Mapping[str, float]


@dataclass(frozen=True)
class Slider:
    """Something to vary, and its first value."""

    label: str
    value: float
    span: Span
    whole: bool = False


@dataclass(frozen=True)
class Lesson:
    """A question whose `answer` is the place of the right option, and the experiment to `run`."""

    title: str
    setting: str
    question: str
    options: list[str]
    answer: int
    task: str
    sliders: dict[str, Slider]
    why: str
    run: Callable[[Sheet, Values], None]


def _lines(sheet: Sheet, title: str, x: Term, lines: dict[str, Term], **axes: object) -> None:
    looks = [("#0072B2", "-"), ("#D55E00", "--"), ("#555555", ":")]
    sheet.picture(
        title,
        lambda ax: [
            *(
                ax.plot(x, line, color=colour, linestyle=dashes, linewidth=2, label=name)
                for (name, line), (colour, dashes) in zip(lines.items(), looks, strict=False)
            ),
            ax.set(**axes),
            ax.margins(x=0),
            ax.legend(frameon=False),
            ax.spines[["top", "right"]].set_visible(False),
        ],
    )


def _figures(sheet: Sheet, title: str, heading: str, rows: Mapping[str, object]) -> None:
    sheet.table(title, "result", pd.Series(dict(rows)).to_frame(heading))


def _competing(sheet: Sheet, values: Values) -> None:
    with sheet.step("Two hazards compete"):
        relapse = sheet.let("relapse", gp.Weibull(shape=0.8, scale=12))
        death = sheet.let("death", gp.Weibull(shape=2, scale=9))
        moves = [
            gp.Transition("remission", "relapse", relapse),
            gp.Transition("remission", "dead", death),
        ]
        usual = sheet.let("usual", gp.Model(["remission", "relapse", "dead"], moves, unit="years"))
        treated = sheet.let(
            "treated", usual.intervene(hazard_ratios={"remission -> dead": values["ratio"]})
        )
        times = sheet.let("times", np.linspace(0.1, 15, 150))
        hazards = {
            "relapse": relapse.hazard(times),
            "death, treated": np.multiply(values["ratio"], death.hazard(times)),
            "death, untreated": death.hazard(times),
        }
        _lines(sheet, "The hazards", times, hazards, xlabel="Years", ylabel="Hazard", ylim=(0, 0.4))
    with sheet.step("Follow the same people with and without the treatment"):
        before = sheet.let("before", usual.simulate(20_000, to=15, seed=1))
        after = sheet.let("after", treated.simulate(20_000, to=15, seed=1))
        stays = sheet.let("stays", after.stays)
        only = stays["next"].where(stays["next"].eq("relapse"))
        censored = sheet.let("deaths_censored", gp.Histories(stays.assign(next=only), after.states))
        cohorts = {"treated": after, "1 − Kaplan–Meier, treated": censored, "untreated": before}
        each = {
            k: v.cumulative_incidence(times).probabilities["relapse"] for k, v in cohorts.items()
        }
        shares = sheet.let("shares", each)
        lines = {name: shares[name] for name in each}
        _lines(
            sheet, "Who has relapsed", times, lines, xlabel="Years", ylabel="Share", ylim=(0, 0.8)
        )
        _figures(sheet, "Relapsed by 15 years", "share", {k: v.iloc[-1] for k, v in lines.items()})


def _clocks(sheet: Sheet, values: Values) -> None:
    with sheet.step("One law of death, read on two clocks"):
        law = sheet.let("law", gp.Weibull(shape=values["shape"], scale=4))
        times, years = sheet.let("times", np.linspace(5, 10, 26)), values["years"]
        spent = np.add(times, years - 5).clip(0.05)
        hazards = {"reset clock": law.hazard(spent), "forward clock": law.hazard(times)}
        hazards["reset clock, just fallen ill"] = law.hazard(np.add(times, -5).clip(0.05))
        axis = "Years since the start of the study"
        _lines(
            sheet,
            "The patient's hazard of death",
            times,
            hazards,
            xlabel=axis,
            ylabel="Hazard",
            ylim=(0, None),
        )
    with sheet.step("Solve for somebody who is ill at year 5"):
        alive = {}
        for clock in ("reset", "forward"):
            model = sheet.let(clock, gp.models.illness_death(death_ill=law, clock=clock))
            solved = model.solve(times, start=5, initial_state="ill", elapsed=years)
            alive[f"{clock} clock"] = sheet.let(f"alive_{clock}", solved.probabilities["ill"])
        fresh = gp.models.illness_death(death_ill=law).solve(times, start=5, initial_state="ill")
        alive["reset clock, just fallen ill"] = sheet.let("fresh", fresh.probabilities["ill"])
        _lines(
            sheet,
            "The chance of being alive",
            times,
            alive,
            xlabel=axis,
            ylabel="Alive",
            ylim=(0, 1),
        )
        _figures(sheet, "Alive at year 10", "chance", {k: v.iloc[-1] for k, v in alive.items()})
    with sheet.step("Set a simulation against the exact answer"):
        check = gp.models.illness_death(death_ill=law).check(
            np.linspace(0, 30, 31), values["n"], seed=1
        )
        checked = sheet.let("check", check)
        sheet.picture(
            "The whole cohort, simulated and solved",
            lambda ax: checked.plot(ax=ax).set(title="", xlabel="Years"),
        )


def _uncertainty(sheet: Sheet, values: Values) -> None:
    with sheet.step("A rate with its standard error"):
        error = gp.MultivariateNormal(["rate"], [[round(values["se"] ** 2, 12)]], scale="log")
        move = gp.Transition("alive", "dead", gp.Exponential("rate"))
        model = sheet.let(
            "model", gp.Model(["alive", "dead"], [move], {"rate": 0.1}, [error], unit="years")
        )
        times = sheet.let("times", np.linspace(0, 10, 21))
    widths = {}
    for name, title, draws in (
        ("own", "Monte Carlo error", None),
        ("shared", "Parameter uncertainty", 100),
    ):
        with sheet.step("Each person draws a rate" if draws is None else "Groups share each draw"):
            cohort = model.simulate(values["n"], to=10, seed=1, draws=draws)
            curves = sheet.let(name, cohort.transition_probabilities(times))
            sheet.picture(title, partial(_alive, curves))
            widths[title] = curves.upper.sub(curves.lower)["alive"].iloc[-1]
    _figures(sheet, "The bands at 10 years", "width", widths)


def _alive(curves: Term, ax: Term) -> Term:
    return curves.plot(ci=True, states="alive", ax=ax)


def _against_truth(curves: Term, times: Term, true: Term, ax: Term) -> list[Term]:
    return [
        curves.plot(ci=True, states="ill", ax=ax),
        ax.legend(ax.plot(times, true, "k--"), ["the truth"], frameon=False),
        ax.set(ylim=(0, 0.55), ylabel="Share who are ill"),
    ]


def _synthetic(sheet: Sheet, values: Values) -> None:
    with sheet.step("A study of a known truth, with people lost to follow-up"):
        truth = sheet.let("truth", gp.models.illness_death())
        lost = gp.study.dropout(stats.uniform(3, 15))
        study = sheet.let("study", truth.simulate(values["real"], to=15, seed=4).observe(lost))
    with sheet.step("Fit a model, and simulate from it"):
        fitted = sheet.let("fitted", gp.fit(study, "weibull"))
        synthetic = sheet.let("synthetic", fitted.synthesize(values["n"], seed=1))
    with sheet.step("Set both against the truth"):
        times = sheet.let("times", np.linspace(0, 8, 81))
        true = sheet.let("true", truth.solve(times).probabilities["ill"])
        rows = {"truth": {"estimate": true.iloc[-1]}}
        for name, cohort in (("study", study), ("synthetic", synthetic)):
            curves = sheet.let(f"{name}_curves", cohort.transition_probabilities(times))
            sheet.picture(
                "The real study" if name == "study" else "The synthetic cohort",
                partial(_against_truth, curves, times, true),
            )
            tables = {
                "estimate": curves.probabilities,
                "lower": curves.lower,
                "upper": curves.upper,
            }
            rows[name] = {key: table["ill"].iloc[-1] for key, table in tables.items()}
        sheet.table("The share who are ill at 8 years", "result", pd.DataFrame(rows).T)


def _screening(sheet: Sheet, values: Values) -> None:
    with sheet.step("Half of the cancers are slow. Finding one early does no good"):
        living = ["healthy", "hidden", "diagnosed"]
        moves = [
            gp.Transition("healthy", "hidden", gp.Weibull(4, 95)),
            gp.Transition("hidden", "diagnosed", gp.Exponential(0.15), hazard_ratio=_PACE),
            gp.Transition("diagnosed", "cancer death", gp.Exponential(0.07), hazard_ratio=_PACE),
            gp.Transition(living, "other death", gp.Gompertz(0.09, 5e-5), clock="forward"),
        ]
        people = gp.Population({"slow": {True: 1, False: 1}})
        model = sheet.let(
            "model", gp.Model([*living, "cancer death", "other death"], moves, baseline=people)
        )
        cohort = sheet.let("cohort", model.simulate(40_000, seed=1))
    with sheet.step("Screen the same people"):
        rounds = {"start": 50, "stop": 50 + values["years"], "every": values["every"]}
        programme = gp.Screening(
            gp.ScreeningTest(0.9, 0.95), **rounds, detect={"hidden": "diagnosed"}
        )
        screened = (
            sheet.let("screened", programme.apply(cohort).cohort) if values["years"] else cohort
        )
        years, ages = (
            sheet.let("years", np.linspace(0, 20, 41)),
            sheet.let("ages", np.arange(30, 101)),
        )
        alive, dead, rows = {}, {}, {}
        for name, label, arm in (
            ("with", "screened", screened),
            ("without", "not screened", cohort),
        ):
            entries = sheet.let(f"entries_{name}", arm.time_to_state.dropna(subset="diagnosed"))
            death = entries[["cancer death", "other death"]].min(axis=1)
            lived = sheet.let(f"lived_{name}", death.sub(entries["diagnosed"]).to_numpy())
            alive[label] = np.greater.outer(lived, years).mean(axis=0)
            dead[label] = arm.cumulative_incidence(ages).probabilities["cancer death"]
            rows[label] = {
                "people diagnosed": lived.size,
                "share of them alive 5 years later": np.greater(lived, 5).mean(),
                "share of their cancers that are slow": arm.baseline["slow"]
                .loc[entries.index]
                .mean(),
                "deaths from the cancer": entries["cancer death"].count(),
            }
            rows[label]["mean age at death, of everybody"] = (
                arm.time_to_state[["cancer death", "other death"]].min(axis=1).mean()
            )
        _lines(
            sheet,
            "Survival of the diagnosed",
            years,
            alive,
            xlabel="Years since diagnosis",
            ylabel="Alive",
            ylim=(0, 1),
        )
        _lines(
            sheet,
            "Deaths from the cancer, of everybody",
            ages,
            dead,
            xlabel="Age",
            ylabel="Share",
            ylim=(0, None),
        )
        sheet.table("Among 40,000 people", "result", pd.DataFrame(rows))


_PACE = known('lambda bl: 5 - 4 * bl["slow"]', "pace", lambda: lambda bl: 5 - 4 * bl["slow"])


def _decision(sheet: Sheet, values: Values) -> None:
    with sheet.step("The same people, with and without the treatment"):
        unsure = {
            "utility_treated": stats.beta(95, 5),
            "rate_sick_sicker": stats.gamma(30, scale=0.0058),
        }
        laws = sheet.let("unsure", unsure)
        treated = gp.models.sick_sicker(treated=True).with_parameters(
            cost_treatment=values["price"]
        )
        arms = {"usual care": gp.models.sick_sicker(), "treatment": treated}
        both = sheet.let("arms", {name: arm.with_uncertainty(laws) for name, arm in arms.items()})
        compared = gp.solve_comparison(both, to=31, draws=300, seed=1)
        decision = sheet.let("decision", compared.outcomes(discount=0.03))
    with sheet.step("Decide"):
        wtp = values["wtp"]
        sheet.picture(
            "Below the line, it is worth its price",
            # With fixed axes, it is the cloud that moves with the price.
            lambda ax: decision.plot("plane", wtp=wtp, ax=ax).set(xlim=(0, 0.8), ylim=(0, 180_000)),
        )
        grid = np.linspace(10_000, 300_000, 59)
        sheet.picture(
            "The chance that each is the better buy",
            lambda ax: [
                decision.plot("acceptability", grid, ax=ax),
                ax.set_xticks([0, 100_000, 200_000, 300_000]),
                ax.get_legend().set_loc("center right"),
            ],
        )
        names = {"incremental_cost": "extra cost", "incremental_qaly": "extra QALYs"}
        names |= {"qaly": "QALYs", "icer": "ICER"}
        table = decision.icer_table().drop(columns="status").rename(columns=names)
        sheet.table("Costs and QALYs per person", "result", table, wide=True)
        benefit = decision.net_benefit(wtp, incremental=True)
        sheet.table(
            f"Net benefit of the treatment, at {wtp:,.0f} a QALY",
            "benefit",
            benefit[ESTIMATES].droplevel("wtp"),
            wide=True,
        )


LESSONS = [
    Lesson(
        "Competing risks",
        "Patients in remission may relapse, or die of other causes first. A hazard is the rate at "
        "which something happens to those to whom it has not happened yet.",
        "A treatment halves the hazard of death, and leaves the hazard of relapse alone. What "
        "happens to the share who relapse?",
        ["It falls", "It stays the same", "It rises"],
        2,
        "Move the hazard ratio to 0.5, and then to 0.",
        {"ratio": Slider("Hazard ratio of death", 1, Span(0, 2, 0.05))},
        "More people live long enough to relapse, so an effect on a risk need not be an effect on "
        "its hazard. One minus Kaplan–Meier counts the dead as censored, as if they could still "
        "relapse. It is too high unless nobody dies.",
        _competing,
    ),
    Lesson(
        "Clocks",
        "The hazard of death among the ill is high at first, and falls. On the reset clock, “at "
        "first” means just after falling ill. On the forward clock, it means early in the study.",
        "Two people are ill at year 5. One has just fallen ill, and the other did so four years "
        "ago. On the reset clock, who is likelier to be alive at year 10?",
        ["The one who has just fallen ill", "The one who has been ill for four years", "Neither"],
        1,
        "Move the years of illness to 4. Then try a shape of 1.",
        {
            "years": Slider("Years already ill", 0, Span(0, 5, 0.25)),
            "shape": Slider("Shape of the hazard", 0.6, Span(0.5, 2, 0.05)),
            "n": Slider("People simulated", 200, Span(50, 50_000), True),
        },
        "That one has come through the dangerous first years. On the forward clock the past makes "
        "no difference, which is the Markov property. With a shape of 1 the hazard is constant, "
        "and the two clocks agree.",
        _clocks,
    ),
    Lesson(
        "Uncertainty",
        "A small study has estimated a death rate of 0.1 a year. One band shows the noise of "
        "simulating only so many people. The other shows what the study leaves unknown.",
        "You simulate more and more people. Which band shrinks towards nothing?",
        ["Both", "Only that of Monte Carlo error", "Only that of parameter uncertainty"],
        1,
        "Move the people up to 200,000. Then halve the standard error.",
        {
            "n": Slider("People simulated", 3000, Span(3000, 200_000), True),
            "se": Slider("Standard error of the log rate", 0.5, Span(0.05, 1, 0.05)),
        },
        "Monte Carlo error shrinks with the root of the number of people. All real people share "
        "one true rate, so the doubt about it does not average out. Only more data narrow that "
        "band: four times as many deaths halve the standard error.",
        _uncertainty,
    ),
    Lesson(
        "Synthetic cohorts",
        "A model is fitted to a study, and a synthetic cohort is simulated from the model. The "
        "study is itself simulated here, so we know the truth.",
        "The study has 100 patients. Does a synthetic cohort of 100,000 pin down the truth?",
        ["Yes, its band closes in on the truth", "No, its band closes in on the fitted model"],
        1,
        "Move the synthetic people up to 100,000. Then enlarge the real study.",
        {
            "n": Slider("Synthetic people", 100, Span(100, 100_000), True),
            "real": Slider("Patients in the study", 100, Span(60, 10_000), True),
        },
        "A synthetic cohort knows only what its study knew, and copies that study's chance "
        "errors. Its narrow band is about the fit, and may miss the truth. Only more real "
        "patients bring the two together. Nor is such a cohort anonymous.",
        _synthetic,
    ),
    Lesson(
        "Screening",
        "A cancer is first hidden, then shows symptoms, and may kill. In this model, finding it "
        "early does no good at all: each person dies at the same age, screened or not.",
        "Screening begins at age 50. What happens to five-year survival after a diagnosis?",
        ["It rises", "It stays the same", "It falls"],
        0,
        "Screen for 25 years, and then more often. Watch both pictures.",
        {
            "years": Slider("Years of screening", 0, Span(0, 40, 5)),
            "every": Slider("Years between tests", 3, Span(1, 10, 1)),
        },
        "The diagnosis comes earlier while death stays where it was, which is lead time. A test "
        "is also likelier to meet a slow cancer, which is length bias, and finds some that would "
        "never have shown. Judge screening by the deaths among everybody.",
        _screening,
    ),
    Lesson(
        "Cost-effectiveness",
        "In the Sick-Sicker model, a treatment improves life in the sick state and costs 12,000 a "
        "year. The ICER is the extra cost of each extra quality-adjusted life year (QALY).",
        "The maker halves the price. What happens to the ICER?",
        ["It falls by less than half", "It halves", "It stays the same"],
        1,
        "Move the price to 6,000. Then change what a QALY is worth.",
        {
            "price": Slider("Price for a year", 12_000, Span(1000, 24_000, 500)),
            "wtp": Slider("Willingness to pay for a QALY", 100_000, Span(10_000, 300_000, 5000)),
        },
        "The price is the only difference in cost, and it changes nobody's health, so the ICER is "
        "in proportion to it. Whether to buy depends on what a QALY is worth. Each point is one "
        "draw of the uncertain parameters, and near the line the decision is in doubt.",
        _decision,
    ),
]
