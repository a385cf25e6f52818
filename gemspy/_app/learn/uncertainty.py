"""More simulated people remove Monte Carlo error; only more data narrow parameter uncertainty.

A constant rate that is estimated from d deaths has the observed information d on the log scale, so
its logarithm has the variance 1 / d. The band of parameter uncertainty is solved for each draw of
the rate. If it were simulated, it would hold Monte Carlo error too, and shrink with more people.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, compared, number
from gemspy._app.learn.pictures import BLUE, GREY, ORANGE, band, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd

_RATE = 0.1
_YEARS = 10
_DRAWS = 4000
_MONTE_CARLO = "Monte Carlo error"
_PARAMETER = "Parameter uncertainty"


def experiment(sheet: Sheet, values: Values) -> Term:
    """Put both kinds of band around one simulated survival curve."""
    with sheet.step("Simulate at the estimated rate"):
        death = gp.Transition("alive", "dead", gp.Exponential("rate"))
        model = sheet.let(
            "model", gp.Model(["alive", "dead"], [death], {"rate": _RATE}, unit="years")
        )
        times = sheet.let("times", np.linspace(0, _YEARS, 51))
        cohort = sheet.let("cohort", model.simulate(values["n"], to=_YEARS, seed=1))
        simulated = sheet.let("simulated", cohort.transition_probabilities(times))
    with sheet.step("Solve for each of many rates that the study allows"):
        variance = sheet.let("variance_of_log_rate", np.divide(1, values["deaths"]))
        estimate = gp.MultivariateNormal(["rate"], [[variance]], scale="log")
        uncertain = sheet.let("uncertain", model.with_uncertainty([estimate]))
        solved = sheet.let("solved", uncertain.solve(times, draws=_DRAWS, seed=1))
    with sheet.step("Set the two bands side by side"):
        alive = sheet.let("alive", simulated.probabilities["alive"].mul(100))

        def show(title: str, curves: Term, label: str, colour: str) -> Term:
            """Draw a band, and return its limits at the end."""
            lower = curves.lower["alive"].mul(100)
            upper = curves.upper["alive"].mul(100)
            chart(
                sheet,
                title,
                lambda ax: [
                    band(ax, times, lower, upper, label, colour),
                    line(ax, times, alive, "the simulated people", GREY),
                ],
                legend="lower left",
                xlabel="Years",
                ylabel="Alive (%)",
                xlim=(0, _YEARS),
                ylim=(0, 100),
            )
            return pd.Series({"from": lower.iloc[-1], "to": upper.iloc[-1]})

        limits = {
            _MONTE_CARLO: show(_MONTE_CARLO, simulated, "95%, from the simulation", BLUE),
            _PARAMETER: show(_PARAMETER, solved, "95%, from the study", ORANGE),
        }
        bands = sheet.let("bands", pd.DataFrame(limits).T.round(1))
    return bands.assign(width=bands["to"].sub(bands["from"]).round(1))


def explain(results: Results, values: Values) -> str:
    """Say what sets the width of each band, and which is now the wider."""
    width = results["width"]
    advice = compared(
        width[_MONTE_CARLO],
        width[_PARAMETER],
        lower="Parameter uncertainty is now the larger, so more data would help most.",
        same="The two are now equally large.",
        higher="Monte Carlo error is now the larger, so more simulated people would help most.",
    )
    return (
        f"With {number(values['n'])} simulated people, the band of Monte Carlo error is "
        f"{number(width[_MONTE_CARLO])} percentage points wide. Four times as many people would "
        f"about halve it. With {number(values['deaths'])} deaths in the study, the band of "
        f"parameter uncertainty is {number(width[_PARAMETER])} points wide. All real people share "
        "one unknown rate, so this doubt does not average out, however many you simulate. Only "
        f"more data narrow it. {advice}"
    )


LESSON = Lesson(
    name="uncertainty",
    title="Uncertainty",
    setting=f"A study has estimated a death rate of {_RATE} a year. One band shows the noise of "
    "simulating only so many people. The other shows what the study leaves unknown.",
    question="You simulate more and more people. Which band shrinks towards nothing?",
    options=("Both", "Only that of Monte Carlo error", "Only that of parameter uncertainty"),
    answer=1,
    reason="Simulated people tell us nothing new about the real rate.",
    task="Move the people up to 200,000. Then give the study more deaths.",
    sliders={
        "n": Slider(label="People simulated", start=100, span=Span(50, 200_000), whole=True),
        "deaths": Slider(label="Deaths in the study", start=20, span=Span(10, 5000), whole=True),
    },
    experiment=experiment,
    table_title=f"The bands at {_YEARS} years (% alive)",
    explain=explain,
)
