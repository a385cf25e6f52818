"""A treatment that changes only the hazard of death still changes the risk of relapse.

The risks are Aalen–Johansen estimates of cumulative incidence. The same estimator, with deaths
counted as censored, gives one minus the Kaplan–Meier curve.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, compared, number, percent
from gemspy._app.learn.pictures import BLUE, GREEN, GREY, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd

_PEOPLE = 50_000
_YEARS = 10


def experiment(sheet: Sheet, values: Values) -> Term:
    """Follow the same people with and without the treatment."""
    with sheet.step("Two hazards compete"):
        relapse = sheet.let("relapse", gp.Weibull(shape=0.8, scale=12))
        death = sheet.let("death", gp.Weibull(shape=2, scale=9))
        transitions = [
            gp.Transition("remission", "relapse", relapse),
            gp.Transition("remission", "dead", death),
        ]
        states = ["remission", "relapse", "dead"]
        untreated = sheet.let("untreated", gp.Model(states, transitions, unit="years"))
        effect = {"remission -> dead": values["ratio"]}
        treated = sheet.let("treated", untreated.intervene(hazard_ratios=effect))
        times = sheet.let("times", np.linspace(0.1, _YEARS, 100))
        treated_hazard = np.multiply(values["ratio"], death.hazard(times))
        chart(
            sheet,
            "The hazards",
            lambda ax: [
                line(ax, times, treated_hazard, "death, treated", BLUE),
                line(ax, times, death.hazard(times), "death, untreated", GREY, "--"),
                line(ax, times, relapse.hazard(times), "relapse, in both arms", GREEN),
            ],
            legend="upper left",
            xlabel="Years",
            ylabel="Hazard, per year",
            xlim=(0, _YEARS),
            ylim=(-0.01, 0.5),
        )
    with sheet.step("Follow the same people with and without the treatment"):
        risks = {
            "untreated": _risks(sheet, "untreated", untreated, times),
            "treated": _risks(sheet, "treated", treated, times),
        }
        kaplan_meier = risks["treated"]["1 − Kaplan–Meier"]
        chart(
            sheet,
            "Who has relapsed",
            lambda ax: [
                line(ax, times, risks["treated"]["relapsed"], "treated", BLUE),
                line(ax, times, risks["untreated"]["relapsed"], "untreated", GREY, "--"),
                line(ax, times, kaplan_meier, "treated, by 1 − Kaplan–Meier", BLUE, ":"),
            ],
            legend="lower right",
            xlabel="Years",
            ylabel="Relapsed (%)",
            xlim=(0, _YEARS),
            ylim=(0, 60),
        )
    return pd.DataFrame({arm: curves.iloc[-1] for arm, curves in risks.items()}).round(1)


def _risks(sheet: Sheet, arm: str, model: Term, times: Term) -> Term:
    """One arm's cumulative incidences and its 1 − Kaplan–Meier for relapse, in percent."""
    cohort = sheet.let(f"{arm}_cohort", model.simulate(_PEOPLE, to=_YEARS, seed=1))
    incidence = sheet.let(f"{arm}_incidence", cohort.cumulative_incidence(times).probabilities)
    stays = cohort.stays
    only_relapses = stays["next"].where(stays["next"].eq("relapse"))
    deaths_censored = sheet.let(
        f"{arm}_deaths_censored", gp.Histories(stays.assign(next=only_relapses), cohort.states)
    )
    curves = {
        "relapsed": incidence["relapse"],
        "died first": incidence["dead"],
        "1 − Kaplan–Meier": deaths_censored.cumulative_incidence(times).probabilities["relapse"],
    }
    return sheet.let(f"{arm}_risks", pd.DataFrame(curves).mul(100))


def explain(results: Results, values: Values) -> str:
    """Say how the risk of relapse has moved, and how far 1 − Kaplan–Meier is from it."""
    treated = results["treated"]
    untreated = results["untreated"]
    hazard = compared(
        values["ratio"],
        1,
        lower="the treatment lowers the hazard of death",
        same="the treatment does nothing",
        higher="the treatment raises the hazard of death",
    )
    consequence = compared(
        treated["relapsed"],
        untreated["relapsed"],
        lower="Fewer live long enough to relapse, although the hazard of relapse is unchanged",
        same="The risk of relapse is the same in both arms",
        higher="More live long enough to relapse, although the hazard of relapse is unchanged",
    )
    if treated["1 − Kaplan–Meier"] == treated["relapsed"]:
        kaplan_meier = f"It is right only because {percent(treated['died first'])} of them die."
    else:
        kaplan_meier = (
            f"It overstates the risk, because it treats the {percent(treated['died first'])} who "
            "died first as if they could still relapse."
        )
    return (
        f"At a ratio of {number(values['ratio'])}, {hazard}. {consequence}: "
        f"{percent(treated['relapsed'])} of the treated relapse, and "
        f"{percent(untreated['relapsed'])} of the untreated. For the treated, 1 − Kaplan–Meier "
        f"gives {percent(treated['1 − Kaplan–Meier'])}. {kaplan_meier}"
    )


LESSON = Lesson(
    name="competing-risks",
    title="Competing risks",
    setting="Patients in remission may relapse, or die of other causes first. A hazard is the rate "
    "at which something happens to those to whom it has not happened yet.",
    question="A treatment halves the hazard of death, and leaves the hazard of relapse alone. What "
    "happens to the share who relapse?",
    options=("It falls", "It stays the same", "It rises"),
    answer=2,
    reason="With half the hazard of death, more people live long enough to relapse.",
    task="Move the ratio to 0.5. Then try 0 and 2.",
    sliders={"ratio": Slider(label="Hazard ratio of death", start=1, span=Span(0, 2, 0.05))},
    experiment=experiment,
    table_title=f"By {_YEARS} years (%)",
    explain=explain,
)
