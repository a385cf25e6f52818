"""A formula with all that it took from its data: the types of columns, levels, means and knots."""

import ast
import json
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from gemspy._basics.checks import listed, unknown
from gemspy._fitting.design import ColumnLevels, Learnt, RegressionDesign
from gemspy._fitting.formula import ENTRY, Formula
from gemspy._laws.from_lifelines import LifelinesDesign
from gemspy._laws.regression import DesignSource
from gemspy._saving.entries import Entry
from gemspy._saving.formulas import STATISTICS, TRANSFORMS, NotAllowed, called, check_formula
from gemspy._saving.text import Json, Record
from gemspy._saving.values import Unsaveable, record, write_labels, write_numbers

#: The types of columns that have no levels, by NumPy's letter, and the dtype of each.
_TYPE_OF_KIND = {"f": "number", "i": "whole number", "u": "whole number", "b": "truth value"}
_DTYPES = {"number": float, "whole number": np.int64, "truth value": bool}
_TYPES_WITH_LEVELS = ("text", "category", "ordered category")

_ADVICE = (
    "A formula in a file may use only arithmetic, comparisons and the functions that the manual "
    "lists under Model files. Work the term out as a column of the data, and fit again."
)


def write_design_source(design: DesignSource) -> Record:
    """The design of a regression that was fitted here or in lifelines."""
    if isinstance(design, RegressionDesign):
        return write_design(design)
    if isinstance(design, LifelinesDesign):
        spec = design.spec
        names = spec if isinstance(spec, list) else list(spec.column_names)
        if set(names) <= {"Intercept", *design.columns}:
            return {"regressors": write_labels(names[design.skip :])}
    raise Unsaveable(
        "has a formula of lifelines that is not a sum of numeric columns. Work its terms out as "
        "columns, and fit again; or use gp.fit."
    )


def read_design_source(entry: Entry) -> DesignSource:
    """The design of a regression."""
    if not entry.has("regressors"):
        return read_design(entry)
    entry.allow("regressors")
    return LifelinesDesign(entry["regressors"].labels())


def write_design(design: RegressionDesign) -> Record:
    """A formula, and what it needs to give the same terms for new people."""
    formula = design.formula
    learnt = design.learnt
    try:
        _checked_formula(formula.text, design.columns, formula.place, formula.reads_entry)
    except NotAllowed as part:
        raise Unsaveable(f"has a formula with {part}. {_ADVICE}") from None

    written = formula.without_aliases
    levels = {written(factor): write_labels(one) for factor, one in learnt.levels.items()}
    statistics = {written(call): write_numbers(one) for call, one in learnt.statistics.items()}
    transforms = {
        written(call): _write_state(one) for call, one in sorted(learnt.transforms.items())
    }
    return record(
        formula=formula.text,
        of=formula.place,
        terms=design.terms,
        columns={name: _write_column(design, name) for name in design.columns},
        time_varying=design.time_varying or None,
        reads_entry=formula.reads_entry or None,
        levels=levels or None,
        statistics=statistics or None,
        transforms=transforms or None,
        centre=None if design.centre is None else write_numbers(design.centre),
    )


def _write_column(design: RegressionDesign, name: str) -> Record:
    """The type of a column, and any levels."""
    if design.kinds[name] in _TYPE_OF_KIND:
        return {"type": _TYPE_OF_KIND[design.kinds[name]]}
    if name not in design.learnt.columns:
        raise Unsaveable(f"has a formula that reads {name!r}, which is neither numbers nor text.")

    dtype, was_categorical = design.learnt.columns[name]
    kind = "text"
    if was_categorical:
        kind = "ordered category" if dtype.ordered else "category"
    return {"type": kind, "levels": write_labels(dtype.categories)}


def _write_state(state: Mapping[str, object]) -> Record:
    """What a transform keeps. That of ``poly`` has dicts by degree, which become lists."""
    if not all(isinstance(key, str) for key in state):
        raise Unsaveable(f"has a formula that transforms the columns of a spline. {_ADVICE}")
    written: dict[str, Json] = {}
    for key, value in sorted(state.items()):
        if value is None or isinstance(value, bool):
            written[key] = value
        elif isinstance(value, dict):
            written[key] = write_numbers([value[degree] for degree in sorted(value)])
        else:
            written[key] = write_numbers(value)
    return written


def read_design(entry: Entry) -> RegressionDesign:
    """A formula with all that it learnt. Equal entries give one object, which is evaluated once."""
    entry.allow(
        "formula",
        "of",
        "terms",
        "columns",
        "time_varying",
        "reads_entry",
        "levels",
        "statistics",
        "transforms",
        "centre",
    )
    key = json.dumps(entry.value)
    design = entry.built.get(key)
    if not isinstance(design, RegressionDesign):
        with entry.building():
            design = entry.built[key] = _built_design(entry)
    return design


def _built_design(entry: Entry) -> RegressionDesign:
    """Evaluate a checked formula on a table without rows, which fixes its terms."""
    columns = entry["columns"].members()
    text = entry["formula"].text()
    reads_entry = entry.optional("reads_entry", Entry.truth, False)
    try:
        formula = _checked_formula(text, columns, entry["of"].text(), reads_entry)
    except NotAllowed as part:
        entry["formula"].refuse(f"This formula has {part}. {_ADVICE}")

    table = {}
    column_levels = {}
    for name, column in columns.items():
        table[name], levels = _read_column(column)
        if levels is not None:
            column_levels[name] = levels
    time_varying = entry.each("time_varying", lambda name: name.one_of(columns))
    learnt = _read_learnt(entry, formula, column_levels)
    design = RegressionDesign(formula, pd.DataFrame(table), time_varying, learnt)

    for factor in design.learnt.levels.keys() ^ learnt.levels.keys():
        shown = formula.without_aliases(factor)
        entry.refuse(f"levels must list {shown!r} if, and only if, it is categorical.")
    if design.terms != entry["terms"].texts():
        entry["terms"].refuse(
            f"The formula gives the terms {listed(design.terms)}, and not these, to which the "
            "coefficients belong. To change a formula, fit the model again."
        )
    if entry.has("centre"):
        return design.centred_at(entry["centre"].vector(len(design.terms)))
    return design


def _checked_formula(text: str, columns: Collection[str], place: str, reads_entry: bool) -> Formula:
    """A formula that is within the lists. Nothing of it is evaluated."""
    available = [name for name in columns if not (reads_entry and name == ENTRY)]
    return Formula(text, available, place, entry=reads_entry, check=check_formula)


def _read_column(entry: Entry) -> tuple[pd.Series, ColumnLevels | None]:
    """A column of the right type without rows, and its levels if it has any."""
    kind = entry["type"].one_of([*_DTYPES, *_TYPES_WITH_LEVELS])
    if kind in _DTYPES:
        entry.allow("type")
        return pd.Series(np.empty(0, _DTYPES[kind])), None

    entry.allow("type", "levels")
    dtype = pd.CategoricalDtype(entry["levels"].levels(), ordered=kind == "ordered category")
    return pd.Series([], dtype=dtype), ColumnLevels(dtype, was_categorical=kind != "text")


def _read_learnt(entry: Entry, formula: Formula, columns: Mapping[str, ColumnLevels]) -> Learnt:
    """The levels, statistics and transforms.

    None may be missing, since it would then be worked out from whoever is being simulated.
    """
    levels = entry.by_name("levels", Entry.levels)
    statistics = entry.by_name("statistics", lambda value: value.numbers()[()])
    transforms = entry.by_name("transforms", lambda state: state)

    own_levels = {}
    own_statistics = {}
    own_transforms = {}
    written = formula.without_aliases
    for factor in dict.fromkeys(one.expr for term in formula.terms for one in term.factors):
        if written(factor) in levels:
            own_levels[factor] = levels[written(factor)]
        for call in _calls_in(ast.parse(factor, mode="eval"), formula, statistics):
            text = ast.unparse(call)
            if written(text) in statistics:
                own_statistics[text] = statistics[written(text)]
            elif written(text) in transforms and called(call) in TRANSFORMS:
                own_transforms[text] = _read_state(transforms[written(text)], call)
            elif called(call) in TRANSFORMS or _is_statistic(call, formula):
                entry.refuse(
                    f"What {written(text)} took from the data is missing. To change a formula, "
                    "fit the model again."
                )

    for key, given, used in (
        ("levels", levels, own_levels),
        ("statistics", statistics, own_statistics),
        ("transforms", transforms, own_transforms),
    ):
        for expression in given.keys() - map(written, used):
            entry[key].refuse(unknown("part of the formula", expression, map(written, used)))
    return Learnt(columns, own_levels, own_statistics, own_transforms)


def _calls_in(node: ast.AST, formula: Formula, statistics: Collection[str]) -> Iterator[ast.Call]:
    """The calls in an expression, other than those within one of the `statistics`."""
    if isinstance(node, ast.Call):
        yield node
        if formula.without_aliases(ast.unparse(node)) in statistics:
            return
    for child in ast.iter_child_nodes(node):
        yield from _calls_in(child, formula, statistics)


def _is_statistic(call: ast.Call, formula: Formula) -> bool:
    names = {node.id for node in ast.walk(call) if isinstance(node, ast.Name)}
    return called(call) in STATISTICS and not names.isdisjoint(formula.aliases.values())


def _read_state(entry: Entry, call: ast.Call) -> dict[str, object]:
    """What a transform keeps, in the types that formulaic has for it."""
    keys = TRANSFORMS[called(call)]
    entry.allow(*keys)
    if called(call) == "poly" and not entry.members() and _is_raw(call):
        return {}

    state: dict[str, object] = {}
    for key in keys:
        value = entry[key]
        if key in ("alpha", "norms2"):
            state[key] = dict(enumerate(value.vector()))
        elif key == "knots":
            state[key] = value.vector().tolist()
        elif key == "cyclic":
            state[key] = value.truth()
        elif value.value is None and key in ("center", "scale", "constraints"):
            state[key] = None
        else:
            state[key] = value.numbers()[()]
    return state


def _is_raw(call: ast.Call) -> bool:
    """Whether a call of ``poly`` asks for plain powers, for which it keeps nothing."""
    raw = [keyword.value for keyword in call.keywords if keyword.arg == "raw"] + call.args[2:3]
    return any(isinstance(value, ast.Constant) and value.value for value in raw)
