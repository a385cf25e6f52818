"""The price sets the ICER, and the worth of a QALY decides whether to pay it.

The model is `gemspy.models.sick_sicker`. It is solved for each draw of two uncertain parameters,
whose distributions are an illustration. The ICER is the mean extra cost over the mean extra QALYs.
"""

from gemspy._app.fields import Span
from gemspy._app.learn.lesson import Lesson, Results, Slider, Values, compared, number, percent
from gemspy._app.learn.pictures import BLUE, GREY, chart, line
from gemspy._app.sheet import Sheet
from gemspy._app.terms import Term, gp, np, pd, stats

_DRAWS = 500
_MOST_WTP = 300_000
_COST = "extra cost"
_QALYS = "extra QALYs"
_ICER = "ICER"
_BENEFIT = "net benefit"
_CHANCE = "chance that it is worth it (%)"


def experiment(sheet: Sheet, values: Values) -> Term:
    """Compare the treatment with usual care, at a price and a willingness to pay."""
    with sheet.step("Solve for each draw, with and without the treatment"):
        distributions = {
            "utility_treated": stats.beta(95, 5),
            "rate_sick_sicker": stats.gamma(30, scale=0.0058),
        }
        uncertainty = sheet.let("uncertainty", distributions)
        usual = sheet.let("usual", gp.models.sick_sicker().with_uncertainty(uncertainty))
        treated = sheet.let(
            "treated", gp.models.sick_sicker(treated=True).with_uncertainty(uncertainty)
        )
        arms = {
            "usual care": usual,
            "treatment": treated.with_parameters(cost_treatment=values["price"]),
        }
        comparison = sheet.let("comparison", gp.solve_comparison(arms, to=31, draws=_DRAWS, seed=1))
        decision = sheet.let("decision", comparison.outcomes(discount=0.03))
    with sheet.step("Decide"):
        wtp = sheet.let("wtp", values["wtp"])
        draws = sheet.let("draws", decision.per_draw.set_index(["scenario", "draw"]))
        extra = sheet.let("extra", draws.loc["treatment"].sub(draws.loc["usual care"]))
        chart(
            sheet,
            "Below the line, it is worth its price",
            lambda ax: [
                ax.scatter(
                    extra["qaly"],
                    extra["cost"].div(1000),
                    s=8,
                    color=BLUE,
                    alpha=0.5,
                    linewidth=0,
                    label="a draw of the parameters",
                ),
                line(ax, [0, 1], [0, np.divide(wtp, 1000)], "worth of a QALY", GREY, "--"),
            ],
            legend="upper left",
            xlabel="Extra QALYs",
            ylabel="Extra cost (thousands)",
            # With fixed axes, it is the cloud that moves with the price.
            xlim=(0, 0.8),
            ylim=(0, 250),
        )
        grid = sheet.let("grid", np.linspace(0, _MOST_WTP, 121))
        chances = sheet.let("chances", decision.acceptability(grid)["treatment"].mul(100))
        chart(
            sheet,
            "The chance that it is worth its price",
            lambda ax: [
                line(ax, np.divide(grid, 1000), chances, "the treatment", BLUE),
                line(ax, np.divide([wtp, wtp], 1000), [0, 100], "worth of a QALY", GREY, "--"),
            ],
            legend="upper left",
            xlabel="Worth of a QALY (thousands)",
            ylabel="Chance (%)",
            xlim=(0, 305),
            ylim=(-2, 130),
            yticks=[0, 25, 50, 75, 100],
        )
        increments = sheet.let("increments", decision.icer_table().loc["treatment"])
        benefit = decision.net_benefit(wtp, incremental=True)["estimate"].droplevel("wtp")
        figures = {
            _COST: np.round(increments["incremental_cost"]),
            _QALYS: np.round(increments["incremental_qaly"], 3),
            _ICER: np.round(increments["icer"]),
            _BENEFIT: np.round(benefit["treatment"]),
            _CHANCE: decision.acceptability([wtp])["treatment"].mul(100).round(1).item(),
        }
    return pd.Series(figures).to_frame("treatment")


def explain(results: Results, values: Values) -> str:
    """Say whether the treatment is worth this price, and how sure that is."""
    treatment = results["treatment"]
    decision = compared(
        treatment[_BENEFIT],
        0,
        lower="so on average the treatment is not worth its price",
        same="so on average the treatment just breaks even",
        higher="so on average the treatment is worth its price",
    )
    if treatment[_CHANCE] == 0:
        doubt = "No draw lies below the line."
    elif treatment[_CHANCE] == 100:
        doubt = "Every draw lies below the line."
    else:
        doubt = f"Doubt remains: {percent(treatment[_CHANCE])} of the draws lie below the line."
    return (
        f"At a price of {number(values['price'])} a year, the treatment costs "
        f"{number(treatment[_COST])} more over the years and gains {number(treatment[_QALYS])} "
        f"QALYs. That is an ICER of {number(treatment[_ICER])}, which moves in proportion to the "
        f"price. If a QALY is worth {number(values['wtp'])}, the gain less the cost is a net "
        f"benefit of {number(treatment[_BENEFIT])}, {decision}. {doubt}"
    )


LESSON = Lesson(
    name="cost-effectiveness",
    title="Cost-effectiveness",
    setting="In the Sick-Sicker model, a treatment improves life in the sick state and costs "
    "12,000 a year. The ICER is the extra cost of each extra quality-adjusted life year (QALY).",
    question="The maker halves the price. What happens to the ICER?",
    options=("It falls by less than half", "It halves", "It stays the same"),
    answer=1,
    reason="Here the price is the only difference in cost, and it changes nobody's health.",
    task="Move the price to 6,000. Then change what a QALY is worth.",
    sliders={
        "price": Slider(
            label="Price for a year", start=12_000, span=Span(1000, 24_000, 500), whole=True
        ),
        "wtp": Slider(
            label="Worth of a QALY", start=100_000, span=Span(10_000, _MOST_WTP, 5000), whole=True
        ),
    },
    experiment=experiment,
    table_title="Against usual care, per person",
    explain=explain,
)
