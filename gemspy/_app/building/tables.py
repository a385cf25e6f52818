"""The tables of the part Build: of one scenario, of its screening, and of its differences."""

import pandas

from gemspy._api.model import Model
from gemspy._app.building.run import CohortSettings, Run
from gemspy._app.building.state import Build
from gemspy._app.building.valuation import units_in_a_year
from gemspy._app.sheet import ESTIMATES, Sheet, timed
from gemspy._app.terms import Term, gp

#: The measures of `Screened.summary` that the page shows, in its words.
_SCREENING_MEASURES = {
    "screen_detected_per_1000": "Cancers detected, per 1,000",
    "overdiagnosed_per_1000": "Overdiagnosed, per 1,000",
    "overdiagnosis": "Share of those detected who are overdiagnosed",
    "interval_cancers_per_1000": "Interval cancers, per 1,000",
    "lead_time": "Mean lead time",
    "removals_per_1000": "Precursors removed, per 1,000",
    "cancer_deaths_averted_per_1000": "Cancer deaths averted, per 1,000",
    "lyg_per_1000": "Life years gained, per 1,000",
    "confirm_tests_per_1000": "Tests, per 1,000",
    "false_positives_per_1000": "False positives, per 1,000",
}


def of_one_scenario(sheet: Sheet, state: Build, run: Run) -> None:
    """The mean time in each state, the shares at one time, and any costs and QALYs."""
    model = sheet.peek(run.model, Model)
    stay = run.cohort.length_of_stay()[ESTIMATES]
    sheet.table(f"Mean time in each state, up to {timed(state.to, model.unit)}", "stay", stay)
    shares = run.cohort.transition_probabilities(state.moment).to_frame().set_index("state")
    moment = timed(state.moment, model.unit)
    sheet.table(f"Share in each state at {moment}", "shares", shares[ESTIMATES])
    if model.rewards:
        options, words = _discounting(state, model.unit)
        outcomes = run.cohort.outcomes(**options).summary[ESTIMATES]
        sheet.table(f"Outcomes per person, {words}", "outcomes", outcomes)


def _discounting(state: Build, unit: str | None) -> tuple[dict[str, float], str]:
    """The argument of ``outcomes``, whose rate is for one unit of time, and words for a title."""
    in_a_year = units_in_a_year(unit)
    if in_a_year is None:
        return {}, "not discounted, as the unit of time is not known"
    yearly = state.discount / 100
    rate = yearly if in_a_year == 1 else (1 + yearly) ** (1 / in_a_year) - 1
    return {"discount": rate}, f"discounted at {state.discount:g}% a year"


def screening(sheet: Sheet, now: Run, pinned: Run | None, cohort: CohortSettings) -> None:
    """The benefits and harms of each scenario's programme, against no screening."""
    for run in (now, pinned):
        if run is None or run.programme is None:
            continue
        # At a horizon, it would not be known yet who is overdiagnosed.
        options = cohort.options(run.draws)
        del options["to"]
        lives = run.unscreened.simulate(cohort.size, **options)
        screened = sheet.let(f"{run.prefix}screened", run.programme.apply(lives))
        summary = sheet.let(f"{run.prefix}measures", screened.summary())
        given = sheet.peek(summary, pandas.DataFrame).index
        labels = {name: label for name, label in _SCREENING_MEASURES.items() if name in given}
        table = summary.loc[list(labels)][ESTIMATES].rename(index=labels)
        which = "Pinned programme" if run is pinned else "The programme"
        if run is now:
            _draw_diagnoses(sheet, screened)
        title = f"{which} against no screening, over whole lives"
        remark = "The people are those who are alive and undiagnosed at 40, or when they start."
        sheet.table(title, f"{run.prefix}screening", table, remark=remark)


def _draw_diagnoses(sheet: Sheet, screened: Term) -> None:
    sheet.picture("Diagnoses by age", lambda ax: screened.plot(ax=ax))


def differences(sheet: Sheet, state: Build, now: Run, pinned: Run, cohort: CohortSettings) -> None:
    """The differences from the pinned scenario, with errors that allow for the pairing."""
    now_model = sheet.peek(now.model, Model)
    pinned_model = sheet.peek(pinned.model, Model)
    options = cohort.options(now.draws or pinned.draws)
    scenarios = {"pinned": pinned.model, "now": now.model}
    both = sheet.let("both", gp.compare(scenarios, cohort.size, **options))
    if now_model.states == pinned_model.states:
        change = both.differences(state.moment)["now"].to_frame().set_index("state")[ESTIMATES]
        moment = timed(state.moment, now_model.unit)
        sheet.table(f"Now minus pinned: share at {moment}", "change", change)
    else:
        sheet.note("The pinned scenario has other states, so the shares are not compared.")
    if now_model.rewards.keys() != pinned_model.rewards.keys():
        sheet.note(
            "Costs and QALYs are compared only if both scenarios count them. Tick “Count costs and "
            "QALYs” before you pin."
        )
    elif now_model.rewards:
        _outcome_differences(sheet, state, both, now_model)


def _outcome_differences(sheet: Sheet, state: Build, both: Term, model: Model) -> None:
    options, words = _discounting(state, model.unit)
    gained = both.outcomes(**options).differences.loc["now"][ESTIMATES]
    gained = sheet.let("gained", gained)
    estimates = sheet.peek(gained, pandas.DataFrame)
    remark = _verdict(estimates) if {"cost", "qaly"} <= set(estimates.index) else ""
    sheet.table(f"Now minus pinned: outcomes per person, {words}", "gained", gained, remark=remark)


def _verdict(differences: pandas.DataFrame) -> str:
    """The quadrant of the cost-effectiveness plane, with the ratio where it means something."""
    extra_cost = float(differences["estimate"]["cost"])
    extra_qalys = float(differences["estimate"]["qaly"])
    if extra_cost == 0 or extra_qalys == 0:
        return ""
    includes_zero = (differences["lower"] <= 0) & (differences["upper"] >= 0)
    if includes_zero["cost"] or includes_zero["qaly"]:
        return "An interval includes 0, so no cost per QALY is given."
    if extra_cost < 0 < extra_qalys:
        return "This scenario dominates: it costs less, and gives more QALYs."
    if extra_qalys < 0 < extra_cost:
        return "This scenario is dominated: it costs more, and gives fewer QALYs."
    ratio = float(f"{extra_cost / extra_qalys:.3g}")
    if extra_qalys > 0:
        return f"Each QALY that is gained costs about {ratio:,.10g}."
    return f"Each QALY that is lost saves about {ratio:,.10g}."
