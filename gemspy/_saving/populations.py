"""A model's default covariates: single values, or a `Population`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import warn
from gemspy._basics.fronts import unwrap
from gemspy._functions.function import Function
from gemspy._model.population import Frequencies, GivenColumn, Population, PopulationSampler
from gemspy._saving.arguments import unsaveable_function
from gemspy._saving.distributions import SCIPY, read_distribution, write_distribution
from gemspy._saving.entries import Entry
from gemspy._saving.library import LIBRARY
from gemspy._saving.text import Json, Record
from gemspy._saving.values import record, saving, write_labels, write_name, write_numbers
from gemspy.models._stroke_population import default_population

_STROKE_POPULATION = "stroke_diabetes: population"

#: The types of a resampled column, by NumPy's letter.
_TYPE_OF_KIND = {"f": "number", "i": "whole number", "b": "truth value", "O": "text"}
_DTYPES = {"number": float, "whole number": np.int64, "truth value": bool, "text": object}
_CATEGORIES = ("category", "ordered category")


def write_population(population: Population) -> Record:
    """The distribution of the covariates."""
    sampler = unwrap(population)
    has_functions = any(isinstance(column, Function) for column in sampler.columns.values())
    if has_functions and population is default_population():
        return {"kind": LIBRARY, "name": _STROKE_POPULATION}

    columns = {}
    for name, column in sampler.columns.items():
        with saving(f"the column {name!r} of the Population"):
            if isinstance(column, Function):
                raise unsaveable_function(column.function)
            if isinstance(column, Frequencies):
                columns[name] = _write_frequencies(column)
            else:
                columns[name] = write_distribution(column)

    correlation = None
    if sampler.correlated:
        correlation = {"names": sampler.correlated, "matrix": write_numbers(sampler.correlation)}
    return record(
        kind="Population",
        columns=columns or None,
        correlation=correlation,
        resample=_write_table(sampler) if sampler.table else None,
    )


def read_population(entry: Entry) -> Population:
    """The distribution of the covariates."""
    if entry.kind(["Population", LIBRARY]) == LIBRARY:
        entry.allow("kind", "name")
        entry["name"].one_of([_STROKE_POPULATION])
        return default_population()

    entry.allow("kind", "columns", "correlation", "resample")
    with entry.building():
        columns = entry.by_name("columns", _read_column)
        correlation = entry.optional("correlation", _read_correlation, None)
        if not entry.has("resample"):
            return Population(columns, correlation=correlation)
        table, weights = _read_table(entry["resample"])
        return Population(columns, correlation=correlation, resample=table, weights=weights)


def _write_frequencies(column: Frequencies) -> Record:
    values = write_labels(column.values)
    return {"kind": "frequencies", "values": values, "frequencies": write_numbers(column.counts)}


def _read_column(entry: Entry) -> GivenColumn:
    if entry.kind(["frequencies", SCIPY]) == SCIPY:
        return read_distribution(entry)
    entry.allow("kind", "values", "frequencies")
    values = entry["values"].labels()
    if len(set(values)) < len(values):
        entry["values"].expected("a list of distinct values")
    return dict(zip(values, entry["frequencies"].vector(len(values)).tolist(), strict=True))


def _read_correlation(entry: Entry) -> pd.DataFrame:
    entry.allow("names", "matrix")
    names = entry["names"].texts()
    return pd.DataFrame(entry["matrix"].numbers(), index=names, columns=names)


def _write_table(sampler: PopulationSampler) -> Record:
    """The rows that are resampled, which may be real people's."""
    columns = {}
    for name, values in sampler.table.items():
        with saving(f"the resampled column {name!r}"):
            columns[write_name(name)] = _write_values(values, sampler.categories.get(name))
    warn(
        f"The file holds the {len(sampler.rows.counts):,} rows that the model's Population "
        "resamples. If they are real people's, guard it as you do the data."
    )
    return {"columns": columns, "weights": write_numbers(sampler.rows.counts)}


def _write_values(values: Array, categories: pd.CategoricalDtype | None) -> Record:
    present = pd.Series(values, dtype=object if categories is None else categories).astype(object)
    labels: list[Json] = write_labels(present.where(present.notna(), None))
    if categories is None:
        return {"type": _TYPE_OF_KIND[values.dtype.kind], "values": labels}
    kind = "ordered category" if categories.ordered else "category"
    return {"type": kind, "levels": write_labels(categories.categories), "values": labels}


def _read_table(entry: Entry) -> tuple[pd.DataFrame, str]:
    """The table to resample, and the name of its column of weights."""
    entry.allow("columns", "weights")
    weights = entry["weights"].vector()
    members: Mapping[str, Entry] = entry["columns"].members()
    table = pd.DataFrame({name: _read_values(one, len(weights)) for name, one in members.items()})
    unused_name = "weights " + "".join(members)
    table[unused_name] = weights
    return table, unused_name


def _read_values(entry: Entry, length: int) -> pd.Series:
    kind = entry["type"].one_of([*_DTYPES, *_CATEGORIES])
    values = [item.label() for item in entry["values"].items(length)]
    if kind in _DTYPES:
        entry.allow("type", "values")
        return pd.Series(values, dtype=_DTYPES[kind])

    entry.allow("type", "levels", "values")
    levels = entry["levels"].levels()
    if not set(values) <= {*levels, None}:
        entry["values"].expected("among the levels")
    return pd.Series(pd.Categorical(values, levels, ordered=kind == "ordered category"))
