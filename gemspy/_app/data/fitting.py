"""The step Fit: a law for each transition, with covariates. Predict uses the same model."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import pandas

from gemspy._api.histories import Histories
from gemspy._app.cohorts import CLOCKS
from gemspy._app.data import facts
from gemspy._app.data.reading import Study
from gemspy._app.data.state import Data, Level, ModelChoices
from gemspy._app.fields import Group, Member, Tick, or_none, pick, setter, ticks
from gemspy._app.limits import MOST_LEVELS
from gemspy._app.sheet import ESTIMATES, Sheet
from gemspy._app.terms import Term, gp, pd
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._fitting.result import Fit
from gemspy._plots.style import INK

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
_MEANING_OF_RATIOS = {
    "hazard": "With a hazard ratio above 1, the move comes sooner.",
    "time": "With a time ratio above 1, the move comes later. For hazard ratios, choose Cox.",
}


# The model


def chosen_covariates(model: ModelChoices, histories: Histories) -> list[str]:
    """The covariates that are ticked, and that the file still has."""
    return [name for name in facts.covariates(histories) if name in model.covariates]


def _possible_codes(model: ModelChoices, histories: Histories) -> list[str]:
    """The chosen covariates that are numbers, and have few enough values to be categories."""
    columns = facts.covariates(histories)
    return [
        name
        for name in chosen_covariates(model, histories)
        if facts.is_numeric(columns[name]) and 2 < columns[name].nunique() <= MOST_LEVELS // 2
    ]


def coded_covariates(model: ModelChoices, histories: Histories) -> list[str]:
    """The chosen covariates whose numbers stand for categories."""
    return [name for name in _possible_codes(model, histories) if name in model.categorical]


def _categorical_covariates(model: ModelChoices, histories: Histories) -> list[str]:
    """The chosen covariates that have a reference level."""
    columns = facts.covariates(histories)
    coded = coded_covariates(model, histories)
    chosen = chosen_covariates(model, histories)
    return [name for name in chosen if name in coded or columns[name].dtype.kind == "O"]


def _levels_from_reference(name: str, model: ModelChoices, histories: Histories) -> list[Level]:
    """A category's levels, with its reference level first."""
    column = facts.covariates(histories)[name]
    levels = facts.levels(column)
    if isinstance(column.dtype, pandas.CategoricalDtype):
        levels.sort(key=list(column.cat.categories).index)
    return sorted(levels, key=lambda level: level != model.references.get(name))


def age_column(model: ModelChoices, histories: Histories) -> str | None:
    """The covariate that holds the age: the one of that name, or else the one that was chosen."""
    names = facts.covariates(histories)
    named_age = [name for name in names if name.lower() == "age"]
    if named_age:
        return named_age[0]
    return model.age_column if model.age_column in names else None


def _patients_to_fit(model: ModelChoices, study: Study) -> Term:
    """The patients, with their reference levels first and with the column that a clock needs."""
    histories = study.histories
    baseline = study.patients.baseline
    changed = {}
    for name in _categorical_covariates(model, histories):
        if name in model.references:
            levels = _levels_from_reference(name, model, histories)
            changed[name] = pd.CategoricalDtype(levels)
    table = baseline.astype(changed) if changed else baseline
    age = age_column(model, histories)
    if model.clock == "age" and age and age.lower() != "age":
        table = table.assign(age=baseline[age])
    return study.patients if table is baseline else study.with_baseline(table)


def _fit_call(model: ModelChoices, study: Study, family: str | dict[str, str]) -> Term:
    """The call of `fit`. Its formula holds nothing but known columns, each within backticks."""
    coded = coded_covariates(model, study.histories)
    terms = [
        f"C(`{name}`)" if name in coded else f"`{name}`"
        for name in chosen_covariates(model, study.histories)
    ]
    options = {}
    if terms:
        options["formula"] = " + ".join(terms)
    if model.drop_missing:
        options["missing"] = "drop"
    if model.clock == FROM_ENTRY:
        options["clock"] = "reset"
    elif model.clock != "reset":  # Left out, it lets the fit allow for late entry.
        options["clock"] = model.clock
    return gp.fit(_patients_to_fit(model, study), family=family, **options)


def fitted_model(model: ModelChoices, sheet: Sheet, study: Study) -> Term:
    """Fit the model that the user has chosen."""
    families = {
        name: model.families.get(name) or model.family
        for name in facts.transitions(study.histories)
    }
    is_common = set(families.values()) <= {model.family}
    with sheet.step("Fit a law to each transition", "fitting"):
        has_age = any(str(name).lower() == "age" for name in study.histories.baseline)
        if model.clock == "age" and not (has_age or age_column(model, study.histories)):
            raise GemspyError("The clock of age needs to know “The column of age”.")
        return sheet.let("fitted", _fit_call(model, study, model.family if is_common else families))


# The form


def form(state: Data, histories: Histories) -> list[Member]:
    """The controls of the step Fit."""
    model = state.model
    compare = setter(model, "compare_families")
    return [
        model_section(model, histories),
        Tick("rank", "Compare the laws by AIC", model.compare_families, compare),
    ]


def model_section(model: ModelChoices, histories: Histories) -> Group:
    """The controls that choose the model."""
    return Group("fitting", "The model", list(_model_controls(model, histories)))


def _model_controls(model: ModelChoices, histories: Histories) -> Iterator[Member]:
    """The law, the clock and the covariates."""
    yield pick("family", "Law", FAMILIES, model.family, setter(model, "family"))
    clocks = dict(CLOCKS)
    if facts.last_entry(histories) > 0 or model.clock == FROM_ENTRY:
        clocks[FROM_ENTRY] = "Time in the state, counted from entry"
    yield pick("clock", "Clock", clocks, model.clock, setter(model, "clock"))

    columns = facts.covariates(histories)
    if model.clock == "age" and not any(name.lower() == "age" for name in columns):
        numbers = {name: name for name, column in columns.items() if facts.is_numeric(column)}
        options = or_none("Choose one", numbers)
        choose_age = setter(model, "age_column")
        yield pick("age-column", "The column of age", options, model.age_column, choose_age)
    if columns:
        names = {name: name for name in columns}
        yield ticks("terms", "Covariates", names, model.covariates, setter(model, "covariates"))
    if codes := {name: name for name in _possible_codes(model, histories)}:
        title = "Numbers that are categories"
        yield ticks("coded", title, codes, model.categorical, setter(model, "categorical"))
    for name in _categorical_covariates(model, histories):
        levels = {level: facts.level_text(level) for level in facts.levels(columns[name])}
        reference = _levels_from_reference(name, model, histories)[0]
        key = f"reference-{list(columns).index(name)}"
        choose_level = partial(model.references.__setitem__, name)
        yield pick(key, f"Reference level of {name}", levels, reference, choose_level)
    if any(column.isna().any() for column in columns.values()):
        label = "Leave out people who lack a covariate"
        yield Tick("missing", label, model.drop_missing, setter(model, "drop_missing"))

    families = or_none("As above", FAMILIES)
    own_families = []
    for number, name in enumerate(facts.transitions(histories)):
        choose = partial(model.families.__setitem__, name)
        chosen = model.families.get(name)
        own_families.append(pick(f"family-{number}", name, families, chosen, choose))
    yield Group("families", "A law for each transition", own_families, "inner", folded=True)


# The view


def view(state: Data, sheet: Sheet, study: Study) -> None:
    """Show the fit against the data, the effects of the covariates, and the estimates."""
    fitted = fitted_model(state.model, sheet, study)
    fit = sheet.peek(fitted, Fit)
    with sheet.step("Compare the fit with the data", "fitting"):
        sheet.picture(
            "The fit against the data: it should mostly lie within the band",
            lambda ax: fitted.plot(ax=ax),
            panels=len(fit.transitions),
        )
        columns = ["family", "clock", "events", "aic"]
        if len(fit.ratios):
            kinds = sorted(set(fit.transitions["ratios"]) & _MEANING_OF_RATIOS.keys())
            _draw_ratios(sheet, fitted, fit)
            _tabulate_ratios(sheet, fitted, fit, kinds=kinds, histories=study.histories)
            if len(kinds) > 1:
                columns.insert(2, "ratios")
        sheet.table("Transitions", "transitions", fitted.transitions[columns])
        sheet.table("Estimates", "estimates", _with_plain_terms(fitted.estimates[ESTIMATES], fit))
    with sheet.step("Keep the fit, for gp.load to open", "fitting"):
        sheet.download("Save the fit", "fit.json", fitted.save)
        note = "The saved fit opens in the part Build and in Python, and holds no patient's row."
        if "cox" in set(fit.transitions["family"]):
            note += (
                " A Cox model in it shows the time of every event, so treat it as personal data."
            )
        sheet.note(note)
    if state.model.compare_families:
        _compare_families(state.model, sheet, study)


def _draw_ratios(sheet: Sheet, fitted: Term, fit: Fit) -> None:
    """Draw the forest plot, in ink, since the page's colours stand for states."""

    def draw(ax: Term) -> list[Term]:
        calls = [fitted.plot("ratios", ax=ax)]
        for number in range(len(fit.ratios.index.unique(0))):
            calls.append(ax.lines[number].set(color=INK))
            calls.append(ax.collections[number].set(color=INK))
        return calls

    height = round(1.2 + 0.26 * (len(fit.ratios) + len(fit.transitions)), 1)
    sheet.picture("The covariates", draw, size=(5.8, height))


class _Category(NamedTuple):
    """A term that compares one level of a covariate with the reference level."""

    label: str
    reference: str


def _categories(fit: Fit) -> dict[tuple[str, str], _Category]:
    """The terms that stand for levels of categories, by transition and by the formula's name."""
    categories = {}
    for transition, design in unwrap(fit).designs.items():
        for factor, (reference, others) in design.reference_levels().items():
            # A number that is taken as a category is written C(name).
            name = factor if factor in design.columns else factor[len("C(") : -len(")")]
            for level in others:
                categories[transition, f"{factor}[T.{level}]"] = _Category(
                    label=f"{name}: {facts.level_text(level)}",
                    reference=facts.level_text(reference),
                )
    return categories


def _with_plain_terms(table: Term, fit: Fit) -> Term:
    """A table by transition and parameter, with "sex: male" for the formula's "sex[T.male]"."""
    labels = {term: category.label for (_, term), category in _categories(fit).items()}
    return table.rename(index=labels, level="parameter") if labels else table


def _tabulate_ratios(
    sheet: Sheet, fitted: Term, fit: Fit, *, kinds: list[str], histories: Histories
) -> None:
    """Show the ratios, with the reference level beside each category."""
    categories = _categories(fit)
    columns = facts.covariates(histories)
    references = []
    for transition, term in fit.ratios.index:
        if (transition, term) in categories:
            references.append(categories[transition, term].reference)
        elif term in columns and columns[term].dtype.kind == "b":
            references.append("False")
        else:
            references.append("")

    ratios = fitted.ratios
    remarks = [_MEANING_OF_RATIOS[kind] for kind in kinds]
    if any(references):
        ratios = ratios.assign(reference=references)
        remarks.append("A category is compared with its reference level.")
    if not all(references):
        remarks.append("The ratio of a number is for one unit more.")
    title = f"{' and '.join(kinds).capitalize()} ratios"
    sheet.table(title, "ratios", _with_plain_terms(ratios, fit), remark=" ".join(remarks))


def _compare_families(model: ModelChoices, sheet: Sheet, study: Study) -> None:
    """Show each transition's AIC under each family that can be fitted."""
    scores: dict[str, Term] = {}
    failed = []
    for family, label in FAMILIES.items():
        if family == "cox":  # Its partial likelihood compares with no other.
            continue
        with sheet.step(f"Try the law {family}", "rank"):
            try:
                aic = _fit_call(model, study, family).transitions["aic"]
                scores[label] = sheet.let(f"aic_{family}", aic)
            except GemspyError:
                failed.append(label)
    remark = f"There is no fit for {listed(failed)}." if failed else ""
    title = "AIC: the lowest in a row is best"
    sheet.table(title, "aic", pd.DataFrame(scores), wide=True, remark=remark)
