"""Screening that saves nobody still lengthens survival after a diagnosis.

The same people are followed to their deaths with and without screening. Nobody is censored, so
survival is a plain share.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, number, percent
from gemspy._app.learn.pictures import BLUE, GREY, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, known, np, pd

_PEOPLE = 40_000
_FIRST_AGE = 50
_DEATHS = ["cancer death", "other death"]
_DIAGNOSED = "people diagnosed"
_SURVIVAL = "alive 5 years later (%)"
_SLOW = "slow, of all (%)"
_SLOW_FOUND = "slow, screen-found (%)"
_CANCER_DEATHS = "deaths from the cancer"
_AGE_AT_DEATH = "mean age at death"

#: The hazard ratio of a person's cancer: a fast one shows and kills five times as fast.
_PACE = known(
    code='lambda bl: 5 - 4 * bl["slow"]',
    key="pace",
    compute=lambda: lambda bl: 5 - 4 * bl["slow"],
)


def experiment(sheet: Sheet, values: Values) -> Term:
    """Screen a cohort for a cancer whose early detection does no good."""
    with sheet.step("Half of the cancers are slow. Finding one early does no good"):
        model = sheet.let("model", _natural_history())
        unscreened = sheet.let("unscreened", model.simulate(_PEOPLE, seed=1))
    with sheet.step("Screen the same people"):
        if values["years"] == 0:
            screened = sheet.let("screened", unscreened)
        else:
            programme = gp.Screening(
                gp.ScreeningTest(sensitivity=0.9, specificity=0.95),
                start=_FIRST_AGE,
                stop=_FIRST_AGE + values["years"],
                every=values["every"],
                detect={"hidden": "diagnosed"},
            )
            screened = sheet.let("screened", programme.apply(unscreened).cohort)
    with sheet.step("Compare survival after a diagnosis, and deaths among everybody"):
        years = sheet.let("years", np.linspace(0, 20, 41))
        ages = sheet.let("ages", np.arange(30, 101))
        symptoms = sheet.let("symptoms", unscreened["diagnosed"].fillna(np.inf))
        alive = {}
        dead = {}
        figures = {}
        for arm, cohort in {"unscreened": unscreened, "screened": screened}.items():
            entries = sheet.let("entries", cohort.time_to_state)
            age_at_death = sheet.let("age_at_death", entries[_DEATHS].min(axis=1))
            lived = sheet.let("lived", age_at_death.sub(entries["diagnosed"]).dropna())
            is_alive = np.greater.outer(lived.to_numpy(), years)
            alive[arm] = sheet.let(f"{arm}_alive", np.multiply(100, is_alive.mean(axis=0)))
            incidence = cohort.cumulative_incidence(ages).probabilities
            dead[arm] = sheet.let(f"{arm}_dead", incidence["cancer death"].mul(100))
            found_by_test = entries["diagnosed"].lt(symptoms)
            slow = cohort.baseline["slow"].mul(100)
            own_figures = {
                _DIAGNOSED: lived.size,
                _SURVIVAL: lived.gt(5).mul(100).mean(),
                _SLOW: slow.loc[lived.index].mean(),
                _SLOW_FOUND: slow.loc[found_by_test].mean(),
                _CANCER_DEATHS: entries["cancer death"].count(),
                _AGE_AT_DEATH: age_at_death.mean(),
            }
            figures[arm] = sheet.let(f"{arm}_figures", own_figures)
        chart(
            sheet,
            "Survival of the diagnosed",
            lambda ax: _both_arms(ax, years, alive),
            legend="upper right",
            xlabel="Years since diagnosis",
            ylabel="Alive (%)",
            xlim=(0, 20),
            ylim=(0, 100),
            xticks=[0, 5, 10, 15, 20],
        )
        chart(
            sheet,
            "Deaths from the cancer, of everybody",
            lambda ax: _both_arms(ax, ages, dead),
            legend="upper left",
            xlabel="Age",
            ylabel="Dead of the cancer (%)",
            xlim=(30, 100),
            ylim=(0, None),
        )
    return pd.DataFrame(figures).round(1)


def _natural_history() -> Term:
    """A life from birth, with a cancer that is hidden, then diagnosed, and may kill."""
    living = ["healthy", "hidden", "diagnosed"]
    transitions = [
        gp.Transition("healthy", "hidden", gp.Weibull(4, 95)),
        gp.Transition("hidden", "diagnosed", gp.Exponential(0.15), hazard_ratio=_PACE),
        gp.Transition("diagnosed", "cancer death", gp.Exponential(0.07), hazard_ratio=_PACE),
        gp.Transition(living, "other death", gp.Gompertz(0.09, 5e-5), clock="forward"),
    ]
    people = gp.Population({"slow": {True: 1, False: 1}})
    return gp.Model([*living, *_DEATHS], transitions, baseline=people)


def _both_arms(ax: Term, x: Term, curves: dict[str, Term]) -> list[Term]:
    return [
        line(ax, x, curves["screened"], "screened", BLUE),
        line(ax, x, curves["unscreened"], "unscreened", GREY, "--"),
    ]


def explain(results: Results, values: Values) -> str:
    """Set the change in survival beside the deaths, which have not changed."""
    screened = results["screened"]
    unscreened = results["unscreened"]
    if values["years"] == 0:
        return (
            "Nobody is screened, so the two arms are the same, whatever the interval. In both, "
            f"{percent(screened[_SURVIVAL])} of the diagnosed are alive 5 years later, and "
            f"{number(screened[_CANCER_DEATHS])} people die of the cancer."
        )
    return (
        f"With screening, five-year survival rises from {percent(unscreened[_SURVIVAL])} to "
        f"{percent(screened[_SURVIVAL])}. Yet {number(screened[_CANCER_DEATHS])} people die of the "
        f"cancer with it, and {number(unscreened[_CANCER_DEATHS])} without. The diagnosis comes "
        "earlier while death stays where it was, which is lead time. Screening also adds "
        f"{number(screened[_DIAGNOSED] - unscreened[_DIAGNOSED])} diagnoses in people who would "
        "have died without one. A test is likelier to meet a slow cancer, which is length bias: "
        f"{percent(screened[_SLOW_FOUND])} of those that it finds are slow, and "
        f"{percent(unscreened[_SLOW])} without screening. Judge by the deaths among everybody."
    )


LESSON = Lesson(
    name="screening",
    title="Screening",
    setting="A cancer is first hidden, then shows symptoms, and may kill. In this model, finding "
    "it early does no good at all: each person dies at the same age, screened or not.",
    question=f"Screening begins at age {_FIRST_AGE}. What happens to five-year survival after a "
    "diagnosis?",
    options=("It rises", "It stays the same", "It falls"),
    answer=0,
    reason="Survival is counted from the diagnosis, and screening brings that forward.",
    task="Screen for 25 years, and then more often. Watch both pictures.",
    sliders={
        "years": Slider(label="Years of screening", start=0, span=Span(0, 40, 5), whole=True),
        "every": Slider(label="Years between tests", start=3, span=Span(1, 10, 1), whole=True),
    },
    experiment=experiment,
    table_title=f"Among {_PEOPLE:,} people",
    explain=explain,
)
