"""The step Curves: who is in each state over time, and how groups differ in that."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.data import facts
from gemspy._app.data.reading import Study
from gemspy._app.data.state import CurveChoices, Data, Level, Measure
from gemspy._app.fields import Group, Member, Number, Span, Tick, in_unit, or_none, pick, setter
from gemspy._app.limits import MOST_GROUPS
from gemspy._app.sheet import ESTIMATES, Sheet, timed
from gemspy._app.terms import Term, np
from gemspy._basics.checks import GemspyError
from gemspy._estimators.probabilities import CurvesByGroup
from gemspy._plots import style

_CURVES: dict[Measure, str] = {"probability": "Who is where", "incidence": "Who has ever entered"}
_CONTRASTS: dict[Measure, str] = {
    "probability": "The share in each state",
    "incidence": "The share who have ever entered",
    "time": "The mean time in each state",
}
#: The group of those who have no value.
_MISSING = "missing"
#: More bands than this hide each other.
_MOST_BANDS = 3
_DASHES = ("-", "--", ":", "-.")
#: The last group's shade of a state's colour is this much darker than the colour itself.
_DARKEST = 0.65


# The groups


def _groupings(histories: Histories) -> list[str]:
    """The covariates that can make groups. Numbers with many values are cut at their median."""
    return [
        name
        for name, column in facts.covariates(histories).items()
        if facts.is_numeric(column) or column.nunique() <= MOST_GROUPS
    ]


def _cut(column: pd.Series) -> float | None:
    """Where a covariate with many values is cut in two; None if each value makes a group."""
    if column.nunique() <= MOST_GROUPS:
        return None
    median = float(f"{column.median():.6g}")
    if column.min() <= median < column.max():
        return median
    return float(column[column < column.max()].max())


def _halves(cut: float) -> list[str]:
    """The names of the groups below and above a cut."""
    return [f"up to {cut:.10g}", f"over {cut:.10g}"]


def _groups(column: pd.Series) -> list[Level]:
    """The groups that a covariate makes, as `_grouped` names them."""
    cut = _cut(column)
    groups: list[Level] = facts.levels(column) if cut is None else [*_halves(cut)]
    if not column.isna().any():
        return groups
    names: list[Level] = [facts.level_text(group) for group in groups]
    return list(dict.fromkeys([*names, _MISSING]))


def _group_column(by: str) -> str:
    """The name under which a covariate makes groups. A table of curves has some names already."""
    return f"{by} (covariate)" if by in ("time", *ESTIMATES) else by


def _grouped(sheet: Sheet, study: Study, by: str) -> Term:
    """The same people, with many numbers cut in two, and a group for those who have no value."""
    patients = study.patients
    column = study.histories.baseline[by]
    values = patients.baseline[by]
    cut = _cut(column)
    if cut is not None:
        lower, upper = _halves(cut)
        names = values.gt(cut).map({False: lower, True: upper})
    elif column.isna().any():
        texts = {level: facts.level_text(level) for level in facts.levels(column)}
        names = values.astype("object").map(texts)
    elif _group_column(by) != by:
        names = values
    else:
        return patients
    if column.isna().any():
        names = names.where(values.notna(), _MISSING)
    group = sheet.let("group", names.to_frame(_group_column(by)))
    return sheet.let("grouped", study.with_baseline(group))


def _chosen_grouping(choices: CurveChoices, histories: Histories) -> str | None:
    """The covariate to group by, if the file still has it."""
    return choices.by if choices.by in _groupings(histories) else None


def _reference(choices: CurveChoices, groups: list[Level]) -> Level:
    """The group with which the others are compared; by default the first."""
    return next((group for group in groups if group == choices.reference), groups[0])


def _contrast_time(choices: CurveChoices, histories: Histories) -> float:
    """When the groups are compared. At the very end of follow-up, too few are left for that."""
    if choices.contrast_time is not None:
        return choices.contrast_time
    return min(facts.usual_middle(histories), choices.until or facts.usual_end(histories))


# The form


def form(state: Data, histories: Histories) -> list[Member]:
    """The controls of the curves and, if there are groups, of their contrasts."""
    choices = state.curves
    sections: list[Member] = [Group("curves", "Curves", list(_curve_controls(choices, histories)))]
    by = _chosen_grouping(choices, histories)
    if by is not None:
        groups = _groups(histories.baseline[by])
        labels = {group: facts.level_text(group) for group in groups}
        reference = _reference(choices, groups)
        controls: list[Member] = [
            pick("reference", "Reference group", labels, reference, setter(choices, "reference")),
            pick("contrast", "Compare", _CONTRASTS, choices.contrast, setter(choices, "contrast")),
            Number(
                "contrast-time",
                in_unit("At the time", histories.unit),
                _contrast_time(choices, histories),
                setter(choices, "contrast_time"),
                positive=True,
                least=facts.first_seen(histories),
                most=facts.last_seen(histories),
            ),
        ]
        sections.append(Group("contrasts", "Contrasts", controls))
    return sections


def _curve_controls(choices: CurveChoices, histories: Histories) -> Iterator[Member]:
    """What the curves show, for which groups, and until when."""

    def group_by(by: str | None) -> None:
        choices.by = by
        choices.reference = None
        choices.bands = by is None or len(_groups(histories.baseline[by])) <= _MOST_BANDS

    yield pick("measure", "Show", _CURVES, choices.measure, setter(choices, "measure"))
    groupings = or_none("Everybody together", {name: name for name in _groupings(histories)})
    yield pick("by", "Group by", groupings, _chosen_grouping(choices, histories), group_by)
    first = facts.first_seen(histories)
    end = facts.usual_end(histories)
    yield Number(
        "until",
        in_unit("Until", histories.unit),
        choices.until or end,
        setter(choices, "until"),
        Span(first + (end - first) / 20, end) if end > first else None,
        positive=True,
        least=first,
        most=facts.last_seen(histories),
    )
    yield Tick("bands", "Show 95% intervals", choices.bands, setter(choices, "bands"))


# The view


def view(state: Data, sheet: Sheet, study: Study) -> None:
    """Show the Aalen–Johansen curves with their tables, and any contrasts between groups."""
    choices = state.curves
    histories = study.histories
    by = _chosen_grouping(choices, histories)
    first = facts.first_seen(histories)
    until = choices.until or facts.usual_end(histories)
    then = timed(until, histories.unit)
    grouping = {} if by is None else {"by": _group_column(by)}
    if by is not None and facts.last_entry(histories) > first:
        sheet.note(
            "People enter at different times, and are compared at the same time since time 0, as "
            "under late entry. For a trial with staggered entry, choose “Each person's entry” as "
            "“Time 0” in step 1."
        )

    with sheet.step("Estimate the curves", "curves"):
        patients = study.patients if by is None else _grouped(sheet, study, by)
        estimator = patients.transition_probabilities
        if choices.measure == "incidence":
            estimator = patients.cumulative_incidence
        times = sheet.let("times", np.linspace(first, until, 201))
        curves = sheet.let("curves", estimator(times, **grouping))
        _draw(sheet, curves, choices, histories, by)
    if by is not None:
        with sheet.step("Compare the groups", "contrasts"):
            _compare(sheet, patients, choices, histories, by=by)
    with sheet.step("Tabulate the curves", "curves"):
        shares = estimator(until, **grouping).to_frame().set_index([*grouping.values(), "state"])
        sheet.table(f"{_CURVES[choices.measure]} at {then}", "shares", shares[ESTIMATES])
        since = f"from {first:g}" if first else "up"
        mean_times = patients.length_of_stay(until, **grouping)
        sheet.table(f"Mean time in each state, {since} to {then}", "stay", mean_times)


def _states_shown(measure: Measure, histories: Histories) -> list[str]:
    """All the states, but for incidence none in which everybody starts."""
    if measure != "incidence":
        return list(histories.states)
    started = histories.summary()["started"]
    states = [name for name in histories.states if started[name] < histories.size]
    if not states:
        raise GemspyError("Everybody starts in the only state, so nobody enters another.")
    return states


def _draw(
    sheet: Sheet, curves: Term, choices: CurveChoices, histories: Histories, by: str | None
) -> None:
    """Draw all the states in one picture or, if there are groups, each state in its own."""
    states = _states_shown(choices.measure, histories)
    title = _CURVES[choices.measure]
    groups = [] if by is None else list(sheet.peek(curves, CurvesByGroup))
    # Each row of the numbers at risk needs its room.
    n_rows = max(len(groups), 1) * len(facts.transient_states(histories))
    height = round(3.6 + 0.17 * min(n_rows, MOST_GROUPS), 1)

    def plot(shown: list[str], ax: Term) -> Term:
        return curves.plot(states=shown, ci=choices.bands, at_risk=True, kind="lines", ax=ax)

    def plot_groups(state: str, ax: Term) -> list[Term]:
        calls = [plot([state], ax)]
        # The groups get shades of the state's colour, since other colours stand for other states.
        for number, shade in enumerate(_shades(histories.states.index(state), len(groups))):
            dashes = _DASHES[number % len(_DASHES)]
            calls.append(ax.lines[number].set(color=shade, linestyle=dashes))
            if choices.bands:
                calls.append(ax.collections[number].set(color=shade))
        labels = [style.escape_mathtext(facts.level_text(group)) for group in groups]
        calls.append(ax.legend(ax.lines, labels, title=style.escape_mathtext(by), frameon=False))
        calls.append(ax.set(title=""))  # The page has the title.
        return calls

    if by is None:
        sheet.picture(title, partial(plot, states), size=(8, height), wide=True)
        return
    for state in states:
        sheet.picture(f"{title}: {state}, by {by}", partial(plot_groups, state), size=(5.4, height))


def _shades(state_number: int, count: int) -> list[str]:
    """A state's colour, and then ever darker shades of it."""
    from matplotlib.colors import to_hex, to_rgb

    red, green, blue = to_rgb(style.colour(state_number))
    factors = [1 - _DARKEST * number / max(count - 1, 1) for number in range(count)]
    return [to_hex((red * factor, green * factor, blue * factor)) for factor in factors]


def _compare(
    sheet: Sheet,
    patients: Term,
    choices: CurveChoices,
    histories: Histories,
    *,
    by: str,
) -> None:
    """Show each group against the reference at one time, and the log-rank tests."""
    reference = _reference(choices, _groups(histories.baseline[by]))
    name = facts.level_text(reference)
    time = _contrast_time(choices, histories)
    # The curves count from time 0, so the comparisons must too.
    contrasts = patients.contrast(
        _group_column(by), [time], measure=choices.contrast, reference=reference, clock="forward"
    )
    preposition = "up to" if choices.contrast == "time" else "at"
    sheet.table(
        f"{_CONTRASTS[choices.contrast]} {preposition} {timed(time, histories.unit)}, against "
        f"{by} {name}",
        "contrasts",
        # Where everybody has left a state, rounding error would pass for a tiny standard error.
        contrasts.droplevel(-1).round(6),
        wide=True,
        remark=f"A difference is the group minus {name!r}, and a ratio is the group over it. "
        "Neither is adjusted for other covariates.",
    )
    sheet.table(
        "Do the hazards differ?",
        "tests",
        patients.compare_groups(_group_column(by), clock="forward"),
        remark="Log-rank tests, over all of the follow-up.",
    )
