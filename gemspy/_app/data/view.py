"""What each step of the part Data shows."""

from collections.abc import Iterator
from functools import partial

import pandas

from gemspy._api.histories import Histories
from gemspy._app.cohorts import simulate
from gemspy._app.data import form as data
from gemspy._app.data import reading
from gemspy._app.data.form import Data
from gemspy._app.fields import in_unit
from gemspy._app.limits import MOST_COLUMNS, MOST_GROUPS, MOST_PEOPLE, MOST_ROWS, MOST_STAYS
from gemspy._app.sheet import ESTIMATES, Sheet, timed
from gemspy._app.terms import Term, gp, np, pd
from gemspy._app.upload import example
from gemspy._basics.checks import AmbiguityError, GemspyError, listed

PRIVACY = (
    "A synthetic cohort is not anonymous, and gives no privacy guarantee. It takes first states, "
    "times of entry and the model's covariates from real people, and a Cox model holds every "
    "event time. Share it only as you would the data."
)
_RATIOS = {
    "hazard": "With a hazard ratio above 1, the move comes sooner.",
    "time": "With a time ratio above 1, the move comes later. For hazard ratios, choose Cox.",
}
_CONTRASTS = "A ratio is for one unit of a number, or for a category against the one not listed."
#: The years 1954 to 2064, as a spreadsheet counts days.
_SERIALS = 20_000, 60_000
_COUNTS = ["started", "entered", "ended"]
_COUNTED = "How many began in each state, were ever in it, and were last seen in it."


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
    except GemspyError as error:
        table = sheet.found("table", pandas.DataFrame)
        if state.step != "read":
            said = "has not been read yet. Go to step 1."
        elif isinstance(error, AmbiguityError):
            said = "can be read in more than one way. Answer the question to go on."
        elif table is None:
            said = "could not be opened. Mend it, or choose another file."
        else:
            said = "could not be read yet. Correct how it is read, or mend the file."
        sheet.note(f"{state.file.name} {said}", "lead")
        if table is not None:
            sheet.preview("The first rows", table.head(8))
        raise
    steps = {"read": _read, "curves": _curves, "fit": _fit, "predict": _predict}
    steps.get(state.step, _synthesize)(state, sheet, patients)


def _read(state: Data, sheet: Sheet, patients: Term) -> None:
    assert state.file is not None
    seen, table = sheet.peek(patients, Histories), sheet.found("table", pandas.DataFrame)
    people = "one person" if seen.size == 1 else f"{seen.size:,} people"
    unit = f"Times are in {seen.unit}." if seen.unit else "You can name its unit of time."
    sheet.note(
        f"{state.file.name} has {people}, in the states {listed(seen.states)}. {unit}", "lead"
    )
    for doubt in _doubts(seen):
        sheet.note(doubt, "caution")
    with sheet.step("See what was made of it"):
        if table is not None:
            sheet.preview("The first rows", table.head(5))
        sheet.table("How each column was read", "roles", patients.reading)
        sheet.picture("Twelve of them", lambda ax: patients.plot(min(12, seen.size), ax=ax))
        sheet.table("People by state", "counts", patients.summary()[_COUNTS], remark=_COUNTED)
        sheet.table("The commonest paths", "paths", patients.paths(6)[["people"]])
    if state.file == example():
        sheet.offer("Download the example", state.file.name, state.file.content or b"")


def _doubts(seen: Histories) -> Iterator[str]:
    """What the reader let pass, and its owner may not have meant."""
    footer = {} if seen.reading is None else seen.reading.attrs.get("footer", {})
    for line, text in footer.items():
        yield f"Line {line} was left out, as a total or a note: {text!r:.70}"
    remedy = "choose the column of entry as “Time 0”, under “Layout, codes and dates”."
    if _SERIALS[0] < seen.stays["exit"].min() <= data.last_seen(seen) < _SERIALS[1]:
        yield f"The times look like dates that a spreadsheet wrote as numbers. If so, {remedy}"
    elif (first := data.span_of(seen)[0]) > 0:
        yield (
            f"Nobody is seen before time {first:g}. That is right if the times are ages. If they "
            f"are calendar years, {remedy}"
        )
    for name, column in seen.baseline.items():
        if column.dtype.kind == "O":
            values = column.dropna().astype(str)
            words = values[pandas.to_numeric(values.str.replace(",", "."), errors="coerce").isna()]
            if 0 < len(words) <= len(values) / 5:
                yield (
                    f"The column {name!r} is mostly numbers, but also holds "
                    f"{listed(list(words.unique()), 3)}, so it is taken for categories. If it "
                    "is a measurement, correct or empty those cells."
                )
    if changing := [c for c in seen.variables_over_time if c not in ("person", "entry", "exit")]:
        yield f"The app does not use columns that change over time: {listed(changing)}."


def _curves(state: Data, sheet: Sheet, patients: Term) -> None:
    seen = sheet.peek(patients, Histories)
    first, last = data.span_of(seen)
    until, by = state.until or last, state.by if state.by in data.groupings(seen) else None
    with sheet.step("Estimate the curves", "curves"):
        groups = 1
        if by:
            patients = _grouped(sheet, patients, by, seen.baseline[by])
            groups = sheet.peek(patients, Histories).baseline[by].nunique()
        options = {"by": by} if by else {}
        estimate = getattr(patients, state.measure)
        times = sheet.let("times", np.linspace(first, until, 201))
        curves = sheet.let("curves", estimate(times, **options))
        incidence = state.measure == "cumulative_incidence"
        started = {name for name, count in seen.summary()["started"].items() if count == seen.size}
        states = [name for name in seen.states if not (incidence and name in started)]
        if not states:
            raise GemspyError("Everybody starts in the only state, so nobody enters another.")
        look = {"ci": state.bands, "at_risk": True, "kind": "lines"}

        def draw(shown: list[str], ax: Term) -> list[Term]:
            # The page has the title, and regrouped histories have lost their unit.
            labels = [ax.set(title="", xlabel=in_unit("Time", seen.unit))] * bool(by)
            return [curves.plot(states=shown, **look, ax=ax), *labels]

        # Each row of the numbers at risk needs its room.
        height = round(3.6 + 0.17 * min(groups * len(data.living(seen)), MOST_GROUPS), 1)
        for shown in [[name] for name in states] if by else [states]:
            title = "Who has ever entered" if incidence else "Who is where"
            sheet.picture(
                f"{title}: {shown[0]}, by {by}" if by else title,
                partial(draw, shown),
                size=(5.4 if by else 8, height),
                wide=not by,
            )
        shares = estimate(until, **options).to_frame().set_index([*options.values(), "state"])
        sheet.table(f"The shares at {timed(until, seen.unit)}", "shares", shares[ESTIMATES])
        stay = patients.length_of_stay(until, **options)
        between = f"from {first:g} " if first else "up "
        sheet.table(f"Mean time in each state, {between}to {timed(until, seen.unit)}", "stay", stay)
    if by:
        with sheet.step("Test the difference between the groups", "curves"):
            sheet.table(
                "Do the hazards differ?",
                "tests",
                patients.compare_groups(by),
                remark="Log-rank tests, over all of the follow-up.",
            )


def _grouped(sheet: Sheet, patients: Term, by: str, column: pandas.Series) -> Term:
    """The same people, with many numbers cut in two, and a group for those who have no value."""
    values = patients.baseline[by]
    if column.nunique() > MOST_GROUPS:
        cut = float(f"{column.median():.6g}")
        cut = cut if cut < column.max() else float(column[column < column.max()].max())
        names = values.gt(cut).map({False: f"up to {cut:g}", True: f"over {cut:g}"})
    elif column.isna().any():
        names = values.convert_dtypes().astype("string")
    else:
        return patients
    group = sheet.let("group", names.where(values.notna(), "missing"))
    return sheet.let("grouped", gp.Histories(patients.stays, patients.states, group.to_frame()))


def _fitting(state: Data, seen: Histories, patients: Term, family: object) -> Term:
    """The call. Its formula holds nothing but known columns, each within backticks."""
    coded = set(state.coded) & set(data.codes(state, seen))
    terms = [name for name in data.covariates(seen) if name in state.terms]
    formula = " + ".join(f"C(`{name}`)" if name in coded else f"`{name}`" for name in terms)
    options = {"formula": formula} if formula else {}
    if state.drop_missing:
        options["missing"] = "drop"
    if state.clock != "reset":  # Left out, it lets the fit allow for late entry.
        options["clock"] = "reset" if state.clock == data.FROM_ENTRY else state.clock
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
        kinds = sorted(set(transitions["ratios"]) & _RATIOS.keys()) if terms else []
        columns = ["family", "clock", *["ratios"] * (len(kinds) > 1), "events", "aic"]
        sheet.table("Transitions", "transitions", fitted.transitions[columns])
        if terms:
            title = f"{' and '.join(kinds).capitalize()} ratios"
            remark = " ".join([*(_RATIOS[kind] for kind in kinds), _CONTRASTS])
            sheet.table(title, "ratios", fitted.ratios, remark=remark)
        sheet.table("Estimates", "estimates", fitted.estimates[ESTIMATES])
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
    person, now = data.patient(state, seen), data.state_of(state, seen)
    start, elapsed = data.now_of(state, seen), data.elapsed_of(state, seen)
    first = data.span_of(seen)[0]
    if state.clock == "age" and start > first and "age" in map(str.lower, state.terms):
        # A simulation has one age for both, but the clock has run on and the covariate has not.
        sheet.blamed = "now"
        raise GemspyError(
            "Age is both the clock and a covariate. To predict from a later time, untick it."
        )
    end = float(f"{start + data.ahead_of(state, seen):.12g}")
    options: dict[str, object] = {"baseline": person} if person else {}
    options |= {"initial_state": now, "start": start}
    if elapsed:
        options["elapsed"] = elapsed
    who = "".join(
        f", {name} {value:g}" if isinstance(value, float) else f", {name} {value}"
        for name, value in person.items()
    )
    said = f"A patient in the state {now!r} at time {start:g}{who}."
    if elapsed:
        said += f" The time already spent in that state is {timed(elapsed, seen.unit)}."
    elif elapsed == 0 and start:
        said += " The patient has only just entered that state."
    sheet.note(said, "lead")
    columns = data.covariates(seen)
    outside = [
        name
        for name, value in person.items()
        if isinstance(value, float) and not columns[name].min() <= value <= columns[name].max()
    ]
    if outside:
        sheet.note(f"Nobody in the data has such a value of {listed(outside)}.", "caution")
    if start < first or end > data.last_seen(seen):
        sheet.note(
            "This goes beyond the follow-up in the data, and so rests on the law.", "caution"
        )
    with sheet.step("Simulate copies of the patient, with the uncertainty of the fit", "predict"):
        times = sheet.let("times", np.linspace(start, end, 41))
        # Solving has no noise, but takes half a minute for some fits.
        options |= {"to": end, "draws": 100, "seed": 1}
        copies = simulate(
            sheet, "copies", fitted.model, MOST_PEOPLE, options, "Look less far ahead."
        )
        curves, stay = (
            sheet.let("curves", copies.transition_probabilities(times)),
            copies.length_of_stay(end),
        )
        sheet.picture("The chance of each state", lambda ax: curves.plot(ci=True, ax=ax))
        sheet.picture("The same, stacked", lambda ax: curves.plot(kind="stacked", ax=ax))
        chances = curves.to_frame().tail(len(seen.states)).set_index("state")
        then = timed(end, seen.unit)
        sheet.table(f"The chances at {then}", "chances", chances[ESTIMATES])
        sheet.table(
            f"Expected time in each state, from {start:g} to {then}", "stay", stay[ESTIMATES]
        )


def _synthesize(state: Data, sheet: Sheet, patients: Term) -> None:
    sheet.note(PRIVACY, "caution")
    fitted, seen = _fitted(state, sheet, patients), sheet.peek(patients, Histories)
    with sheet.step("Simulate a cohort that is censored like the data", "synthesize"):
        if (stays := len(seen.stays) / seen.size) * state.n > MOST_STAYS:
            raise GemspyError(
                f"A person has about {stays:,.0f} stays, and the app takes {MOST_STAYS:,} in all. "
                "Ask for fewer people."
            )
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
        sheet.table("The data", "counts", patients.summary()[_COUNTS], remark=_COUNTED)
        sheet.table("The synthetic cohort", "synthetic_counts", synthetic.summary()[_COUNTS])
        sheet.table("Its first rows", "first_rows", rows.head(5), wide=True)
