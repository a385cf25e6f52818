"""What stands where a number could: a number, a name, or one of gemspy's own functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gemspy._basics.arrays import Value
from gemspy._basics.inputs import UserFunction
from gemspy._fitting.assemble import baseline_value, column_read_by
from gemspy._fitting.strata import InStratum, Strata
from gemspy._functions.arguments import Argument, Given
from gemspy._functions.function import Function, Routine
from gemspy._laws.composite import ratio_argument
from gemspy._laws.regression import Predictor, ProductOfRatios
from gemspy._model.interventions import NotFlagged, RatioIfFlagged
from gemspy._saving.designs import read_design_source, write_design_source
from gemspy._saving.entries import Entry
from gemspy._saving.library import LIBRARY, read_library_function, write_library_function
from gemspy._saving.text import Json, Record
from gemspy._saving.values import Unsaveable, write_label, write_labels, write_numbers

#: The inverse of each link function of a regression.
_INVERSE_LINKS: dict[str, Callable[[Value], Value]] = {"log": np.exp, "identity": np.asarray}


def write_argument(argument: Argument) -> Json:
    """A checked argument, such as a law's."""
    if argument.entries:
        return [write_argument(entry) for entry in argument.entries]
    if argument.constant is None:
        return write_given(argument.function or argument.name)
    return write_numbers(np.ravel(argument.constant) if argument.vector else argument.constant)


def write_given(given: object) -> Json:
    """Numbers, a name or a function."""
    if isinstance(given, str):
        return str(given)
    return write_function(given) if callable(given) else write_numbers(given)


def read_given(entry: Entry) -> Given:
    """One number, a name or a function."""
    if isinstance(entry.value, str):
        return entry.value
    return read_function(entry) if entry.has("kind") else entry.number()


def read_argument(entry: Entry) -> Any:
    """An argument of a law, which may also be a list. The law checks that it suits."""
    if isinstance(entry.value, list):
        return [read_given(item) for item in entry.items()]
    return read_given(entry)


def write_first_value(value: object) -> Json:
    """The value of a variable, or a function that gives it. Text is not a name here."""
    return write_function(value) if callable(value) else write_label(value)


def read_first_value(entry: Entry) -> Given:
    """The value of a variable, or a function that gives it."""
    return read_function(entry) if entry.has("kind") else entry.scalar()


def write_function(given: object) -> Record:
    """One of gemspy's own functions. A user's is refused."""
    function = given.function if isinstance(given, Function) else given
    if type(function) is Predictor:
        return _write_regression(function)
    if type(function) is ProductOfRatios:
        return {"kind": "product", "factors": [write_given(one) for one in function.factors]}
    if type(function) is InStratum:
        levels = write_labels(function.levels)
        column = write_label(function.column)
        return {
            "kind": "stratum",
            "column": column,
            "level": levels[function.code],
            "levels": levels,
        }
    if column_read_by(function) is not None:
        return {"kind": "baseline", "column": column_read_by(function)}
    if type(function) is RatioIfFlagged:
        return {"kind": "if", "variable": function.flag, "ratio": write_argument(function.ratio)}
    if type(function) is NotFlagged:
        return {"kind": "not", "variable": function.flag}

    from_library = write_library_function(function)
    if from_library is None:
        raise unsaveable_function(function)
    return from_library


def unsaveable_function(function: object) -> Unsaveable:
    """The refusal of a function, by its name."""
    name = getattr(function, "__name__", None) or f"{function!r:.60}"
    return Unsaveable(
        f"has the function {name}, and a file holds only data. Use built-in laws, numbers and "
        "the names of parameters; or share the Python file that builds the model."
    )


def read_function(entry: Entry) -> UserFunction:
    """One of gemspy's own functions."""
    with entry.building():
        return _READERS[entry.kind(_READERS)](entry)


def _write_regression(predictor: Predictor) -> Record:
    link = next(name for name, inverse in _INVERSE_LINKS.items() if inverse is predictor.link)
    return {
        "kind": "regression",
        "link": link,
        "intercept": write_given(predictor.offset),
        "coefficients": write_given(predictor.coefficients),
        "design": write_design_source(predictor.design),
    }


def _read_regression(entry: Entry) -> Predictor:
    entry.allow("kind", "link", "intercept", "coefficients", "design")
    intercept = entry["intercept"]
    coefficients = entry["coefficients"]
    return Predictor(
        read_design_source(entry["design"]),
        coefficients.text() if isinstance(coefficients.value, str) else coefficients.vector(),
        offset=intercept.text() if isinstance(intercept.value, str) else intercept.number(),
        link=_INVERSE_LINKS[entry["link"].one_of(_INVERSE_LINKS)],
    )


def _read_product(entry: Entry) -> ProductOfRatios:
    entry.allow("kind", "factors")
    factors: list[Routine[Value] | str] = []
    for item in entry["factors"].items():
        factor = read_given(item)
        if not isinstance(factor, Routine | str):
            item.expected("the name of a parameter, a regression or a stratum")
        factors.append(factor)
    return ProductOfRatios(factors)


def _read_stratum(entry: Entry) -> InStratum:
    entry.allow("kind", "column", "level", "levels")
    levels = entry["levels"].levels()
    level = entry["level"].label()
    if level not in list(levels):
        entry["level"].expected("one of the levels")
    strata = Strata(entry["column"].label(), levels, codes=np.empty(0, np.intp))
    return InStratum(strata, list(levels).index(level))


def _read_baseline_value(entry: Entry) -> UserFunction:
    entry.allow("kind", "column")
    return baseline_value(entry["column"].text())


def _read_ratio_if(entry: Entry) -> RatioIfFlagged:
    entry.allow("kind", "variable", "ratio")
    return RatioIfFlagged(entry["variable"].text(), ratio_argument(read_given(entry["ratio"])))


def _read_not(entry: Entry) -> NotFlagged:
    entry.allow("kind", "variable")
    return NotFlagged(entry["variable"].text())


_READERS: dict[str, Callable[[Entry], UserFunction]] = {
    "regression": _read_regression,
    "product": _read_product,
    "stratum": _read_stratum,
    "baseline": _read_baseline_value,
    "if": _read_ratio_if,
    "not": _read_not,
    LIBRARY: read_library_function,
}
