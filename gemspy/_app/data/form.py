"""The state of the part Data, and the forms that change it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import pandas as pd

from gemspy._api.histories import Histories
from gemspy._app.cohorts import CLOCKS
from gemspy._app.data import reading
from gemspy._app.fields import (
    Button,
    FileChoice,
    Group,
    Member,
    Number,
    Span,
    Tick,
    in_unit,
    or_none,
    pick,
    setter,
    ticks,
)
from gemspy._app.limits import MOST_GROUPS, MOST_LEVELS, MOST_PEOPLE
from gemspy._app.sheet import Sheet
from gemspy._app.upload import Upload, example
from gemspy._basics.checks import plain
from gemspy._basics.inputs import Label

STEPS = {
    "read": "1. Read",
    "curves": "2. Curves",
    "fit": "3. Fit",
    "predict": "4. Predict",
    "synthesize": "5. Synthesise",
}
FAMILIES = {
    "exponential": "Exponential",
    "weibull": "Weibull",
    "gompertz": "Gompertz",
    "lognormal": "Log-normal",
    "loglogistic": "Log-logistic",
    "generalized_gamma": "Generalised gamma",
    "spline": "Spline",
    "cox": "Cox",
}
#: The reset clock, with no allowance for late entry.
FROM_ENTRY = "from entry"


@dataclass
class Data:
    """A file, and the choices at each step. Those that its columns no longer allow lie unused."""

    file: Upload | None = None
    step: str = "read"
    how: reading.Reading = field(default_factory=reading.Reading)
    by: str | None = None
    measure: str = "transition_probabilities"
    bands: bool = True
    until: float | None = None
    family: str = "weibull"
    families: dict[str, str | None] = field(default_factory=dict)
    clock: str = "reset"
    terms: list[str] = field(default_factory=list)
    #: Numbers that are codes of categories.
    coded: list[str] = field(default_factory=list)
    drop_missing: bool = False
    rank: bool = False
    patient: dict[str, Label] = field(default_factory=dict)
    state: str | None = None
    now: float | None = None
    elapsed: float | None = None
    ahead: float | None = None
    n: int = 2000
    seed: int = 1
    layout: str = "stays"

    def forget_times(self) -> None:
        """When the file is read in another way, they may be in another unit."""
        self.until = self.now = self.elapsed = self.ahead = None


def is_numeric(column: pd.Series) -> bool:
    """Whether a covariate holds numbers."""
    return column.dtype.kind in "iuf"


def levels(column: pd.Series) -> list[Label]:
    """The values of a covariate, in order."""
    values = [plain(value) for value in column.dropna().unique()]
    return sorted(values, key=float if is_numeric(column) else str)


@lru_cache(2)
def covariates(patients: Histories) -> dict[str, pd.Series]:
    """Those that can make groups or terms: numbers and a few categories, that vary."""
    return {
        name: column
        for name, column in patients.baseline.items()
        if isinstance(name, str) and name and "`" not in name and column.nunique() > 1
        if is_numeric(column)
        or (
            column.nunique() <= MOST_LEVELS
            and all(type(level) in (str, bool, int, float) for level in levels(column))
        )
    }


def groupings(patients: Histories) -> list[str]:
    """The covariates that make groups. Numbers with many values are cut at their median."""
    columns = covariates(patients).items()
    return [name for name, one in columns if is_numeric(one) or one.nunique() <= MOST_GROUPS]


def codes(state: Data, patients: Histories) -> list[str]:
    """The terms that are numbers, and few enough to be categories."""
    columns = covariates(patients).items()
    few = (k for k, v in columns if is_numeric(v) and 2 < v.nunique() <= MOST_LEVELS // 2)
    return [name for name in few if name in state.terms]


def patient(state: Data, patients: Histories) -> dict[str, Label]:
    """The covariates of the one to predict for; by default the median or the commonest."""
    values, coded = dict[str, Label](), set(state.coded) & set(codes(state, patients))
    for name, column in covariates(patients).items():
        if name in state.terms or (state.clock == "age" and name.lower() == "age"):
            if is_numeric(column) and column.nunique() > 2 and name not in coded:
                values[name] = state.patient.get(name, float(f"{column.median():.4g}"))
            else:
                given = state.patient.get(name)
                values[name] = given if given in levels(column) else plain(column.mode().iloc[0])
    return values


@lru_cache(2)
def living(patients: Histories) -> list[str]:
    """The states that somebody leaves, beginning with the one that most people start in."""
    stays = patients.stays
    left = set(stays.loc[stays["next"].notna(), "state"])
    names = [name for name in patients.states if name in left] or patients.states[:1]
    usual = patients.summary()["started"].idxmax()
    return sorted(names, key=lambda name: name != usual)


@lru_cache(2)
def last_seen(patients: Histories) -> float:
    """The last time at which anybody is seen."""
    times = patients.stays[["entry", "exit"]].replace(float("inf"), None).astype(float)
    return float(times.max().max())


@lru_cache(2)
def enter_late(patients: Histories) -> bool:
    """Whether somebody comes into view after time 0."""
    return bool(patients.stays.groupby("person")["entry"].min().max() > 0)


@lru_cache(2)
def entered(patients: Histories) -> list[str]:
    """The states that somebody moves to."""
    targets = set(patients.stays["next"].dropna())
    return [name for name in patients.states if name in targets]


@lru_cache(2)
def span_of(patients: Histories) -> tuple[float, float]:
    """From the first entry to about the last time at which anybody is seen."""
    first, last = float(patients.stays["entry"].min()), last_seen(patients)
    rounded = float(f"{first + 0.97 * (last - first):.2g}")
    return first, rounded if first < rounded <= last else last


def steps(state: Data) -> list[Member]:
    """The tabs."""
    return [pick("step", "Step", STEPS, state.step, setter(state, "step"), "tabs")]


def form(state: Data, sheet: Sheet) -> list[Member]:
    """The controls of the open step."""
    patients = sheet.found("patients", Histories)
    if state.step == "read":
        take = Button("example", "Take the example", partial(_take_example, state))
        choose = FileChoice("upload", "Choose your file", partial(_take_file, state))
        return [choose, take, *(reading.form(state.how, sheet) if state.file else ())]
    if patients is None or state.file is None:
        return [Button("back", "Go to step 1", partial(setter(state, "step"), "read"))]
    if state.step == "curves":
        return [Group("curves", "Curves", list(_curves(state, patients)))]
    model = list(_model(state, patients))
    if state.step == "fit":
        return [Group("fitting", "The model", model)]
    own = _patient(state, patients) if state.step == "predict" else _synthetic(state)
    title = "The patient" if state.step == "predict" else "The synthetic cohort"
    return [Group(state.step, title, list(own)), Group("fitting", "The model", model)]


def _take_file(state: Data, file: Upload) -> None:
    vars(state).update(vars(Data(file)))


def _take_example(state: Data) -> None:
    vars(state).update(vars(Data(example())))


def _curves(state: Data, patients: Histories) -> Iterator[Member]:
    measures = {
        "transition_probabilities": "Who is where",
        "cumulative_incidence": "Who has ever entered",
    }
    yield pick("measure", "Show", measures, state.measure, setter(state, "measure"))
    groups = or_none("Everybody together", {name: name for name in groupings(patients)})

    def group(by: str | None) -> None:
        # More than three bands hide each other.
        count = patients.baseline[by].nunique() if by else 1
        state.by, state.bands = by, not 3 < count <= MOST_GROUPS

    yield pick("by", "Group by", groups, state.by, group)
    first, last = span_of(patients)
    span = Span(first + (last - first) / 20, last) if last > first else None
    until = state.until or last, setter(state, "until"), span
    label = in_unit("Until", patients.unit)
    yield Number("until", label, *until, positive=True, least=first, most=last_seen(patients))
    yield Tick("bands", "Show 95% intervals", state.bands, setter(state, "bands"))


def _model(state: Data, patients: Histories) -> Iterator[Member]:
    yield pick("family", "Law", FAMILIES, state.family, setter(state, "family"))
    late = enter_late(patients) or state.clock == FROM_ENTRY
    clocks = CLOCKS | ({FROM_ENTRY: "Time in the state, counted from entry"} if late else {})
    yield pick("clock", "Clock", clocks, state.clock, setter(state, "clock"))
    if names := {name: name for name in covariates(patients)}:
        yield ticks("terms", "Covariates", names, state.terms, setter(state, "terms"))
    if few := {name: name for name in codes(state, patients)}:
        yield ticks(
            "coded", "Numbers that are categories", few, state.coded, setter(state, "coded")
        )
    if any(column.isna().any() for column in covariates(patients).values()):
        label = "Leave out people who lack a covariate"
        yield Tick("missing", label, state.drop_missing, setter(state, "drop_missing"))
    if state.step == "fit":
        yield Tick("rank", "Compare the laws by AIC", state.rank, setter(state, "rank"))
    options = or_none("As above", FAMILIES)
    each = [
        pick(
            f"family-{n}",
            name,
            options,
            state.families.get(name),
            partial(state.families.__setitem__, name),
        )
        for n, name in enumerate(moves(patients))
    ]
    yield Group("families", "A law for each transition", each, "inner", folded=True)


@lru_cache(2)
def moves(patients: Histories) -> list[str]:
    """The names of the transitions that somebody makes."""
    pairs = patients.stays[["state", "next"]].dropna().drop_duplicates()
    made = set(pairs.itertuples(index=False, name=None))
    return [f"{a} -> {b}" for a in patients.states for b in patients.states if (a, b) in made]


def _patient(state: Data, patients: Histories) -> Iterator[Member]:
    columns, values = covariates(patients), patient(state, patients)
    if not values:
        yield "Tick covariates below, to tell one patient from another."
    elif state.terms:
        yield "Give the covariates as they were when follow-up began."
    for name, value in values.items():
        key, column = f"patient-{list(columns).index(name)}", columns[name]
        put = partial(state.patient.__setitem__, name)
        if (
            isinstance(value, float | int)
            and is_numeric(column)
            and column.nunique() > 2
            and name not in state.coded
        ):
            low, high = float(column.min()), float(column.max())
            step = 1 if column.dtype.kind in "iu" and high - low <= 500 else (high - low) / 100
            label = name if name in state.terms else f"{name} now"
            yield Number(key, label, value, put, Span(low, high, step))
        else:
            yield pick(key, name, {level: str(level) for level in levels(column)}, value, put)
    states = {name: name for name in living(patients)}

    def move_to(name: str) -> None:
        state.state, state.elapsed = name, None

    yield pick("now-state", "State now", states, state_of(state, patients), move_to)
    label = in_unit("Time now", patients.unit)
    yield Number("now", label, now_of(state, patients), setter(state, "now"), least=0)
    if (elapsed := elapsed_of(state, patients)) is not None:
        spend, label = setter(state, "elapsed"), "Time already in that state"
        yield Number("elapsed", label, elapsed, spend, least=0, clear=partial(spend, None))
    ahead = (
        ahead_of(state, patients),
        setter(state, "ahead"),
        Span(span_of(patients)[1] / 50 or 1, 2 * span_of(patients)[1] or 2),
    )
    yield Number("ahead", in_unit("Look ahead by", patients.unit), *ahead, positive=True)


def state_of(state: Data, patients: Histories) -> str:
    """Where the patient is now."""
    names = living(patients)
    return state.state if state.state in names else names[0]


def elapsed_of(state: Data, patients: Histories) -> float | None:
    """How long the patient has been there, or None if that makes no difference.

    Somebody in a state that no move leads to has been there from the beginning.
    """
    at_first = state_of(state, patients) not in entered(patients)
    late = at_first and enter_late(patients)
    # After late entry, the fit puts such a state on the forward clock unless it is told not to.
    forward = late and state.clock == "reset" and "elapsed" not in patients.stays
    if forward or state.clock not in ("reset", FROM_ENTRY):
        return None
    if state.elapsed is not None:
        return state.elapsed
    return now_of(state, patients) if at_first and not late else 0


def now_of(state: Data, patients: Histories) -> float:
    """When a prediction starts; by default when the data do."""
    return span_of(patients)[0] if state.now is None else state.now


def ahead_of(state: Data, patients: Histories) -> float:
    """How far a prediction goes; by default two thirds of the follow-up."""
    first, last = span_of(patients)
    return state.ahead or float(f"{(last - first) * 2 / 3:.1g}") or 1


def _synthetic(state: Data) -> Iterator[Member]:
    people = state.n, setter(state, "n"), Span(100, MOST_PEOPLE)
    yield Number("size", "People", *people, least=10, most=MOST_PEOPLE, whole=True)
    yield Number("synthetic-seed", "Seed", state.seed, setter(state, "seed"), least=0, whole=True)
    layouts = {
        "stays": "A row a stay",
        "wide": "A row a person",
        "long": "A row a possible move (mstate)",
    }
    yield pick(
        "synthetic-layout", "Layout of the file", layouts, state.layout, setter(state, "layout")
    )
