"""A large synthetic cohort closes in on the fitted model, which need not be the truth.

The study and the synthetic cohort get Aalen–Johansen estimates with their 95% intervals. The true
and the fitted model are solved.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, compared, number, percent
from gemspy._app.learn.pictures import BLUE, GREEN, ORANGE, band, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd, stats

_YEARS = 8
_TRUTH = "truth"
_STUDY = "real study"
_FITTED = "fitted model"
_SYNTHETIC = "synthetic cohort"


def experiment(sheet: Sheet, values: Values) -> Term:
    """Fit a study of a known truth, simulate from the fit, and set both against that truth."""
    with sheet.step("A study of a known truth, with people lost to follow-up"):
        truth = sheet.let("truth", gp.models.illness_death())
        dropout = gp.study.dropout(stats.uniform(3, 15))
        patients = truth.simulate(values["real"], to=15, seed=4)
        study = sheet.let("study", patients.observe(dropout))
    with sheet.step("Fit a model, and simulate from it"):
        fit = sheet.let("fit", gp.fit(study, "weibull"))
        fitted = sheet.let("fitted", fit.model.with_uncertainty(None))
        synthetic = sheet.let("synthetic", fitted.simulate(values["n"], to=_YEARS, seed=1))
    with sheet.step("Set both against the truth"):
        times = sheet.let("times", np.linspace(0, _YEARS, 81))
        ill = {
            _TRUTH: _solved(sheet, "true_ill", truth, times),
            _STUDY: _estimated(sheet, "study_ill", study, times),
            _FITTED: _solved(sheet, "fitted_ill", fitted, times),
            _SYNTHETIC: _estimated(sheet, "synthetic_ill", synthetic, times),
        }

        def show(cohort: str, colour: str) -> None:
            estimate = ill[cohort]
            chart(
                sheet,
                f"The {cohort}",
                lambda ax: [
                    band(ax, times, estimate["from"], estimate["to"], "", colour),
                    line(ax, times, estimate["ill"], f"{cohort}, with 95% band", colour),
                    line(ax, times, ill[_FITTED]["ill"], _FITTED, "black", ":"),
                    line(ax, times, ill[_TRUTH]["ill"], _TRUTH, GREEN, "--"),
                ],
                legend="upper left",
                xlabel="Years",
                ylabel="Ill (%)",
                xlim=(0, _YEARS),
                ylim=(0, 60),
            )

        show(_STUDY, BLUE)
        show(_SYNTHETIC, ORANGE)
    at_the_end = pd.DataFrame({name: curve.iloc[-1] for name, curve in ill.items()})
    return at_the_end.T[["ill", "from", "to"]].round(1)


def _solved(sheet: Sheet, name: str, model: Term, times: Term) -> Term:
    """The percentage who are ill under a model."""
    return sheet.let(name, model.solve(times).probabilities[["ill"]].mul(100))


def _estimated(sheet: Sheet, name: str, cohort: Term, times: Term) -> Term:
    """The percentage who are ill in a cohort, with its limits."""
    curves = sheet.let("curves", cohort.transition_probabilities(times))
    columns = {
        "ill": curves.probabilities["ill"],
        "from": curves.lower["ill"],
        "to": curves.upper["ill"],
    }
    return sheet.let(name, pd.DataFrame(columns).mul(100))


def explain(results: Results, values: Values) -> str:
    """Say what the synthetic band is about, and whether it holds the truth here."""
    ill = results["ill"]
    lower = results["from"][_SYNTHETIC]
    upper = results["to"][_SYNTHETIC]
    coverage = "holds" if lower <= ill[_TRUTH] <= upper else "misses"
    widths = (results["to"] - results["from"]).round(1)
    width = compared(
        widths[_SYNTHETIC],
        widths[_STUDY],
        lower="It is narrower than the study's own band, but not because more is known",
        same="It is as wide as the study's own band, but means something else",
        higher="It is wider than the study's own band, and means something else",
    )
    return (
        f"The model that is fitted to {number(values['real'])} patients says that "
        f"{percent(ill[_FITTED])} are ill at {_YEARS} years, and the truth is "
        f"{percent(ill[_TRUTH])}. The band of {number(values['n'])} synthetic people runs from "
        f"{percent(lower)} to {percent(upper)} at that time, and {coverage} the truth. {width}: "
        "it shows only the noise of simulating, and leaves out the error of the fit. More "
        "synthetic people close in on the fitted model. Only more patients tend to bring that "
        "nearer to the truth."
    )


LESSON = Lesson(
    name="synthetic-cohorts",
    title="Synthetic cohorts",
    setting="A model is fitted to a study, and a synthetic cohort is simulated from the model. The "
    "study is itself simulated here, so we know the truth.",
    question="The study has 100 patients. Does a synthetic cohort of 100,000 pin down the truth?",
    options=("Yes, it closes in on the truth", "No, it closes in on the fitted model"),
    answer=1,
    reason="A synthetic cohort knows only what its study knew, chance errors included.",
    task="Move the synthetic people up to 100,000. Then enlarge the real study.",
    sliders={
        "n": Slider(label="Synthetic people", start=100, span=Span(100, 100_000), whole=True),
        "real": Slider(label="Patients in the study", start=100, span=Span(60, 10_000), whole=True),
    },
    experiment=experiment,
    table_title=f"Ill at {_YEARS} years (%), with 95% bands",
    explain=explain,
)
