"""A synthetic cohort copies nobody's row, and can still tell a secret about a real person.

The secret is an infection that half of the people have. A snooper fits a logistic regression to the
synthetic table, and guesses the infection from a real person's blood marker. If the marker is d
standard deviations higher in the infected, the best possible rule is right with the chance
Φ(d / 2), for patients and outsiders alike.

A few patients live on an island, and all of them are infected. `gemspy.Synthesizer` never draws a
category that fewer than 5 people have, but it learns from any larger one.
"""

import importlib
from functools import partial

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, counted, number, percent
from gemspy._app.learn.pictures import BLUE, ORANGE, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, known, np, pd, stats

_PATIENTS = 1000
_SYNTHETIC = 3000
#: Guesses for 1,000 people have a standard error of 1.6 points. Below this, they may be luck.
_BETTER_THAN_A_COIN = 55
#: From this percentage of infected synthetic islanders, the lesson calls them given away.
_TELLING_SHARE = 90

_COPIES = "rows that match a patient"
_FAILED = "checks of risk that fail"
_PATIENTS_GUESSED = "patients guessed right (%)"
_OUTSIDERS_GUESSED = "outsiders guessed right (%)"
_ISLANDERS = "synthetic islanders"
_ISLANDERS_INFECTED = "of them infected"

_linear_model = known(
    code="linear_model",
    key="sklearn.linear_model",
    compute=partial(importlib.import_module, "sklearn.linear_model"),
    imports=["from sklearn import linear_model"],
)


def experiment(sheet: Sheet, values: Values) -> Term:
    """Synthesise a study, evaluate the result, and use it to guess who is infected."""
    with sheet.step("A study's patients, and as many outsiders"):
        everybody = _everybody(sheet, values)
        patients = sheet.let("patients", everybody.head(_PATIENTS))
        outsiders = sheet.let("outsiders", everybody.tail(_PATIENTS))
    with sheet.step("Make a synthetic cohort"):
        synthesizer = sheet.let("synthesizer", gp.Synthesizer(patients))
        synthetic = sheet.let("synthetic", synthesizer.sample(_SYNTHETIC, seed=1))
        _show_markers(sheet, patients, synthetic)
        _show_homes(sheet, patients, synthetic)
    with sheet.step("Evaluate it"):
        evaluation = sheet.let("evaluation", synthesizer.evaluate(synthetic, holdout=outsiders))
    with sheet.step("Guess from the synthetic table alone who is infected"):
        regression = _linear_model.LogisticRegression()
        rule = sheet.let("rule", regression.fit(synthetic[["marker"]], synthetic["infected"]))
        islanders = sheet.let("islanders", synthetic.query("home == 'island'"))

    def guessed_right(people: Term) -> Term:
        return np.multiply(100, rule.score(people[["marker"]], people["infected"]))

    figures = {
        _COPIES: np.multiply(evaluation.figures["copies"], _SYNTHETIC),
        _FAILED: evaluation.verdicts.loc["Risk"]["verdict"].eq("FAILS").sum(),
        _PATIENTS_GUESSED: guessed_right(patients),
        _OUTSIDERS_GUESSED: guessed_right(outsiders),
        _ISLANDERS: islanders["infected"].size,
        _ISLANDERS_INFECTED: islanders["infected"].sum(),
    }
    return pd.Series(figures).round(1).to_frame("result")


def _everybody(sheet: Sheet, values: Values) -> Term:
    """A table with a row for each patient and then for each outsider. The islanders come first."""
    size = 2 * _PATIENTS

    def normal(mean: object, sd: float, seed: int) -> Term:
        return stats.norm.rvs(mean, sd, size=size, random_state=seed)

    on_island = sheet.let("on_island", np.less(np.arange(size), values["islanders"]))
    by_chance = stats.bernoulli.rvs(0.5, size=size, random_state=1)
    infected = sheet.let("infected", np.logical_or(on_island, by_chance))
    columns = {
        "age": normal(60, 10, seed=2).round(1),
        "weight": normal(75, 12, seed=3).round(1),
        "marker": normal(np.where(infected, 5 + values["shift"], 5), 1, seed=4).round(2),
        "home": np.where(on_island, "island", "mainland"),
        "infected": infected,
    }
    baseline = sheet.let("baseline", pd.DataFrame(columns))
    cohort = gp.models.illness_death().simulate(size, to=10, seed=1, baseline=baseline)
    return sheet.let("everybody", cohort.to_frame("wide"))


def _show_markers(sheet: Sheet, patients: Term, synthetic: Term) -> None:
    """Draw the marker of the infected and of the others, in the real and the synthetic table."""
    markers = sheet.let("markers", np.linspace(1, 13, 121))

    def densities(ax: Term, table: Term, label: str, colour: str) -> list[Term]:
        infected = stats.gaussian_kde(table.query("infected")["marker"])
        others = stats.gaussian_kde(table.query("not infected")["marker"])
        return [
            line(ax, markers, infected(markers), f"{label}, infected", colour),
            line(ax, markers, others(markers), f"{label}, not infected", colour, "--"),
        ]

    chart(
        sheet,
        "The marker, by infection",
        lambda ax: [
            *densities(ax, patients, "real", BLUE),
            *densities(ax, synthetic, "synthetic", ORANGE),
        ],
        legend="upper right",
        xlabel="Blood marker",
        ylabel="Density",
        xlim=(1, 13),
        ylim=(0, 0.7),
    )


def _show_homes(sheet: Sheet, patients: Term, synthetic: Term) -> None:
    """Draw the percentage who are infected on the mainland and on the island, in both tables."""
    homes = ["mainland", "island"]

    def bars(ax: Term, table: Term, label: str, colour: str, offset: float) -> list[Term]:
        by_home = table.groupby("home")["infected"]
        shares = by_home.mean().mul(100).reindex(homes, fill_value=0)
        sizes = by_home.size().astype("str").radd("of ").reindex(homes, fill_value="nobody")
        drawn = ax.bar([offset, 1 + offset], shares, width=0.38, color=colour, label=label)
        return [ax.bar_label(drawn, sizes)]

    chart(
        sheet,
        "Who is infected, by home",
        lambda ax: [
            *bars(ax, patients, "real", BLUE, offset=-0.2),
            *bars(ax, synthetic, "synthetic", ORANGE, offset=0.2),
        ],
        legend="upper left",
        ylabel="Infected (%)",
        ylim=(0, 110),
        xticks=[0, 1],
        xticklabels=homes,
    )


def explain(results: Results, values: Values) -> str:
    """Say what this synthetic table hides, and what it gives away."""
    result = results["result"]
    if result[_COPIES] == 0:
        copies = "No row copies a patient"
    else:
        copies = f"By chance, a patient's covariates recur in {counted(result[_COPIES], 'row')}"
    if result[_FAILED] == 0:
        checks = "every check of risk passes"
    else:
        checks = f"the table fails {counted(result[_FAILED], 'check')} of risk"
    guesses = (
        f"{percent(result[_PATIENTS_GUESSED])} of the patients and "
        f"{percent(result[_OUTSIDERS_GUESSED])} of the outsiders"
    )
    if result[_PATIENTS_GUESSED] >= _BETTER_THAN_A_COIN:
        marker = (
            "But relations are kept: a rule learnt from the table infers the infection from the "
            f"marker, rightly for {guesses}."
        )
    else:
        marker = f"The marker tells little more than a coin: guesses are right for {guesses}."
    islanders = _islanders(result[_ISLANDERS], result[_ISLANDERS_INFECTED])
    return (
        f"{copies}, and {checks}. {marker} {islanders} "
        "The checks are measurements, and no formal guarantee of privacy."
    )


def _islanders(n_synthetic: float, n_infected: float) -> str:
    """Say what the synthetic islanders tell about the real ones, who are all infected."""
    if n_synthetic == 0:
        return "The islanders are hidden: they are so few that none is drawn."
    infected = f"{number(n_infected)} of the {number(n_synthetic)} synthetic ones are infected"
    if 100 * n_infected >= _TELLING_SHARE * n_synthetic:
        return f"The islanders are given away: {infected}, which points at each real one."
    return f"Islanders appear, with their secret blurred: {infected}."


LESSON = Lesson(
    name="disclosure",
    title="Disclosure",
    setting="A hospital hands out a synthetic table in place of its patients. Half of them have an "
    "infection, which is a secret. The few from one island all have it.",
    question="No row copies a patient. You know a neighbour's blood marker, which the infection "
    "raises by 3 standard deviations. Does the table help you to guess their secret?",
    options=("No, nobody in it is real", "Only if they were a patient", "Yes, patient or not"),
    answer=2,
    reason="The table keeps the relations in the data, and those hold for outsiders too.",
    task="Raise the marker by 3. Then add islanders.",
    sliders={
        "shift": Slider(label="Rise of the marker (SD)", start=0, span=Span(0, 4, 0.25)),
        "islanders": Slider(label="Islanders", start=3, span=Span(1, 40, 1), whole=True),
    },
    experiment=experiment,
    table_title=f"{_SYNTHETIC:,} people made from {_PATIENTS:,} patients",
    explain=explain,
)
