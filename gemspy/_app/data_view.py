"""What each step of the part Data shows."""

from functools import partial

import pandas

from gemspy._app import data, reading
from gemspy._app.data import Data
from gemspy._app.limits import MOST_COLUMNS, MOST_GROUPS, MOST_PEOPLE, MOST_ROWS
from gemspy._app.sheet import ESTIMATES, Sheet
from gemspy._app.terms import Term, gp, np, pd
from gemspy._app.upload import example
from gemspy._basics.checks import GemspyError, listed
from gemspy._fronts.histories import Histories

PRIVACY = (
    "A synthetic cohort is not anonymous, and gives no privacy guarantee. It takes first states, "
    "times of entry and the model's covariates from real people, and a Cox model holds every "
    "event time. Share it only as you would the data."
)


def view(state: Data, sheet: Sheet) -> None:
    """The open step."""
    if state.file is None:
        sheet.note("Choose a file of patients, or take the example.", "lead")
        sheet.note(
            "The simplest file has a row for each person, with a time and a status for each event, "
            "such as relapse_time, relapse_status, death_time and death_status. Other columns are "
            f"covariates. The app takes up to {MOST_ROWS:,} rows and {MOST_COLUMNS} columns."
        )
        return
    try:
        patients = reading.read(state.file, state.how, sheet)
    except GemspyError:
        where = "Settle that with the controls" if state.step == "read" else "Go to step 1"
        sheet.note(
            f"{state.file.name} could not be read yet. {where}, or choose another file.", "lead"
        )
        if (table := sheet.found("table", pandas.DataFrame)) is not None:
            sheet.preview("The first rows", table.head(8))
        raise
    steps = {"read": _read, "curves": _curves, "fit": _fit, "predict": _predict}
    steps.get(state.step, _synthesize)(state, sheet, patients)


def _read(state: Data, sheet: Sheet, patients: Term) -> None:
    assert state.file is not None
    seen, table = sheet.peek(patients, Histories), sheet.found("table", pandas.DataFrame)
    sheet.note(
        f"{state.file.name} has {seen.size:,} people, in the states {listed(seen.states)}.", "lead"
    )
    with sheet.step("See what was made of it"):
        if table is not None:
            sheet.preview("The first rows", table.head(5))
        sheet.table("How each column was read", "roles", patients.reading)
        sheet.picture("Twelve of them", lambda ax: patients.plot(min(12, seen.size), ax=ax))
        sheet.table("People by state", "counts", patients.summary())
        sheet.table("The commonest paths", "paths", patients.paths(6))
    if state.file == example():
        sheet.offer("Download the example", state.file.name, state.file.content)


def _curves(state: Data, sheet: Sheet, patients: Term) -> None:
    seen = sheet.peek(patients, Histories)
    first, last = data.span_of(seen)
    until, by = state.until or last, state.by if state.by in data.groupings(seen) else None
    with sheet.step("Estimate the curves", "curves"):
        if by and (column := seen.baseline[by]).nunique() > MOST_GROUPS:
            patients, by = _halves(sheet, patients, by, column)
        options = {"by": by} if by else {}
        estimate = getattr(patients, state.measure)
        times = sheet.let("times", np.linspace(first, until, 201))
        curves = sheet.let("curves", estimate(times, **options))
        incidence = state.measure == "cumulative_incidence"
        states = seen.states[1:] if incidence else seen.states
        look = {"ci": state.bands, "at_risk": True, "kind": "lines"}

        def draw(shown: list[str], ax: Term) -> Term:
            return curves.plot(states=shown, **look, ax=ax)

        for shown in [[name] for name in states] if by else [states]:
            title = "Who has ever entered" if incidence else "Who is where"
            sheet.picture(
                f"{title}: {shown[0]}" if by else title,
                partial(draw, shown),
                size=(5.4, 4.2) if by else (8, 4.2),
                wide=not by,
            )
        shares = estimate(until, **options).to_frame().set_index([*options.values(), "state"])
        sheet.table(f"The shares at {until:g}", "shares", shares[ESTIMATES])
        stay = patients.length_of_stay(until, **options)
        sheet.table(f"Mean time in each state, up to {until:g}", "stay", stay)
    if by:
        with sheet.step("Test the difference between the groups", "curves"):
            sheet.table("Do the hazards differ?", "tests", patients.compare_groups(by))


def _halves(sheet: Sheet, patients: Term, by: str, column: pandas.Series) -> tuple[Term, str]:
    """The same people, in two groups by a number."""
    cut = float(f"{column.median():.6g}")
    cut = cut if cut < column.max() else float(column[column < column.max()].max())
    names = {False: f"up to {cut:g}", True: f"over {cut:g}"}
    number = patients.baseline[by]
    group = sheet.let("group", number.gt(cut).map(names).where(number.notna(), "missing"))
    baseline = patients.baseline.drop(columns=by).join(group)
    halves = gp.Histories(patients.stays, patients.states, baseline)
    return sheet.let("halves", halves), by


def _fitting(state: Data, seen: Histories, patients: Term, family: object) -> Term:
    """The call. Its formula holds nothing but known columns, each within backticks."""
    coded = set(state.coded) & set(data.codes(state, seen))
    terms = [name for name in data.covariates(seen) if name in state.terms]
    formula = " + ".join(f"C(`{name}`)" if name in coded else f"`{name}`" for name in terms)
    options = {"formula": formula} if formula else {}
    if state.drop_missing:
        options["missing"] = "drop"
    if state.clock != "reset":  # Left out, it lets the fit allow for late entry.
        options["clock"] = state.clock
    return gp.fit(patients, family=family, **options)


def _fitted(state: Data, sheet: Sheet, patients: Term) -> Term:
    seen = sheet.peek(patients, Histories)
    each = {name: state.families.get(name) or state.family for name in data.moves(seen)}
    family = state.family if set(each.values()) <= {state.family} else each
    with sheet.step("Fit a law to each transition", "fitting"):
        return sheet.let("fitted", _fitting(state, seen, patients, family))


def _fit(state: Data, sheet: Sheet, patients: Term) -> None:
    fitted = _fitted(state, sheet, patients)
    with sheet.step("Compare the fit with the data", "fitting"):
        transitions = sheet.peek(fitted.transitions, pandas.DataFrame)
        title = "The fit against the data: it should mostly lie within the band"
        sheet.picture(title, lambda ax: fitted.plot(ax=ax), panels=len(transitions))
        if terms := len(sheet.peek(fitted.ratios, pandas.DataFrame)):
            size = 5.8, round(1.2 + 0.26 * (terms + len(transitions)), 1)
            sheet.picture("The covariates", lambda ax: fitted.plot("ratios", ax=ax), size=size)
            kinds = " and ".join(sorted(set(transitions["ratios"]) & {"hazard", "time"}))
            slower = ": above 1, the move comes later" * (kinds == "time")
            sheet.table(f"{kinds.capitalize()} ratios{slower}", "ratios", fitted.ratios)
        sheet.table("Estimates", "estimates", fitted.estimates[ESTIMATES])
        sheet.table(
            "Transitions", "transitions", fitted.transitions[["family", "clock", "events", "aic"]]
        )
    if state.rank:
        _rank(state, sheet, patients)


def _rank(state: Data, sheet: Sheet, patients: Term) -> None:
    seen, scores, failed = sheet.peek(patients, Histories), dict[str, Term](), []
    # A Cox model's partial likelihood compares with no other.
    for family in (one for one in data.FAMILIES if one != "cox"):
        with sheet.step(f"Try the law {family}", "rank"):
            try:
                fit = _fitting(state, seen, patients, family)
                scores[family] = sheet.let(f"aic_{family}", fit.transitions["aic"])
            except GemspyError:
                failed.append(family)
    title = "AIC: the lowest in a row is best" + f" (no fit for {listed(failed)})" * bool(failed)
    sheet.table(title, "aic", pd.DataFrame(scores), wide=True)


def _predict(state: Data, sheet: Sheet, patients: Term) -> None:
    fitted, seen = _fitted(state, sheet, patients), sheet.peek(patients, Histories)
    living, person = data.living(seen), data.patient(state, seen)
    now = state.state if state.state in living else living[0]
    start = data.now_of(state, seen)
    end = float(f"{start + data.ahead_of(state, seen):.12g}")
    options: dict[str, object] = {"baseline": person} if person else {}
    options |= {"initial_state": now, "start": start}
    if state.clock == "reset" and state.elapsed:
        options["elapsed"] = state.elapsed
    who = "".join(
        f", {name} {value:g}" if isinstance(value, float) else f", {name} {value}"
        for name, value in person.items()
    )
    sheet.note(f"A patient in the state {now!r} at time {start:g}{who}.", "lead")
    columns = data.covariates(seen)
    outside = [
        name
        for name, value in person.items()
        if isinstance(value, float) and not columns[name].min() <= value <= columns[name].max()
    ]
    if outside:
        sheet.note(f"Nobody in the data has such a value of {listed(outside)}.", "caution")
    if end > seen.stays["exit"].replace(float("inf"), None).max():
        sheet.note(
            "This goes beyond the follow-up in the data, and so rests on the law.", "caution"
        )
    with sheet.step("Simulate copies of the patient, with the uncertainty of the fit", "predict"):
        times = sheet.let("times", np.linspace(start, end, 41))
        # Solving has no noise, but takes half a minute for some fits.
        copies = sheet.let(
            "copies", fitted.model.simulate(MOST_PEOPLE, **options, to=end, draws=100, seed=1)
        )
        curves, stay = (
            sheet.let("curves", copies.transition_probabilities(times)),
            copies.length_of_stay(end),
        )
        sheet.picture("The chance of each state", lambda ax: curves.plot(ci=True, ax=ax))
        sheet.picture("The same, stacked", lambda ax: curves.plot(kind="stacked", ax=ax))
        chances = curves.to_frame().tail(len(seen.states)).set_index("state")
        sheet.table(f"The chances at {end:g}", "chances", chances[ESTIMATES])
        sheet.table(f"Expected time in each state, up to {end:g}", "stay", stay[ESTIMATES])


def _synthesize(state: Data, sheet: Sheet, patients: Term) -> None:
    sheet.note(PRIVACY, "caution")
    fitted, seen = _fitted(state, sheet, patients), sheet.peek(patients, Histories)
    with sheet.step("Simulate a cohort that is censored like the data", "synthesize"):
        synthetic = sheet.let("synthetic", fitted.synthesize(state.n, seed=state.seed))
        spans = data.span_of(seen), data.span_of(sheet.peek(synthetic, Histories))
        times = sheet.let(
            "times", np.linspace(max(a for a, _ in spans), min(b for _, b in spans), 101)
        )
        both = {"data": patients, "synthetic": synthetic}
        each = {name: one.transition_probabilities(times) for name, one in both.items()}
        curves = sheet.let("curves", gp.CurvesByGroup("cohort", each))
    with sheet.step("Write it as a table", "synthetic-layout"):
        rows = sheet.let("rows", synthetic.to_frame(state.layout))
        sheet.download(
            "Download the synthetic cohort",
            "synthetic.csv",
            lambda path: synthetic.export(path, state.layout),
        )
    with sheet.step("Compare it with the data", "synthesize"):
        title = "The synthetic cohort against the data"
        sheet.picture(title, lambda ax: curves.plot(ci=True, ax=ax), panels=len(seen.states))
        sheet.table("The data", "counts", patients.summary())
        sheet.table("The synthetic cohort", "synthetic_counts", synthetic.summary())
        sheet.table("Its first rows", "first_rows", rows.head(5), wide=True)
