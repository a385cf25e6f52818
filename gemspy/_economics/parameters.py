"""Reading a table of parameters, as a paper or a spreadsheet gives it."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.inputs import Label, Table
from gemspy._economics.families import FAMILIES, distribution_of
from gemspy._files.read import numbers_in, read_table
from gemspy._laws.distributions import FrozenDistribution

_LIMIT = r"(95)?(ci)?({})(95)?(ci|cri|confidence)?(limit|bound)?(95)?(ci)?"
#: Patterns for the letters and digits of each column's header. An earlier one is preferred.
_HEADERS = {
    "name": ["(parameter|variable|input)?name", "param(eter)?s?|variables?|inputs?"],
    "distribution": ["(psa|probability)?(distribution|distr?)(type)?|family"],
    "mean": ["(base(case|line)?|deterministic)(value)?|(mean)?value|mean|(point)?estimate"],
    "se": ["se|sem|(standard|std?)err(or)?", "sd|std|(standard|std?)dev(iation)?"],
    "lower": [_LIMIT.format("lower|lcl|lci|ll|lb|25"), _LIMIT.format("low|lo")],
    "upper": [_LIMIT.format("upper|ucl|uci|ul|ub|975"), _LIMIT.format("high|hi")],
    "min": ["min(imum)?"],
    "max": ["max(imum)?"],
    "alpha": ["alpha|α|shape1"],
    "beta": ["beta|β|shape2"],
    **{name: [name] for name in ("shape", "scale", "rate", "meanlog", "sdlog")},
}
#: A sign for percent, other than that of a limit such as 95%.
_PERCENT = re.compile(r"(?<![\d ])\s*%")
_FIXED = {"fixed", "constant", "const", "none", "deterministic", "notvaried", "na", ""}
_SPELLINGS = {
    "gaussian": "normal",
    "norm": "normal",
    "lognorm": "lognormal",
    "lnorm": "lognormal",
    "lnormal": "lognormal",
    "unif": "uniform",
    "β": "beta",
    "γ": "gamma",
}


def read_parameters(source: Table) -> tuple[dict[str, float], dict[str, FrozenDistribution]]:
    """Read parameters' values and distributions from a table with a row for each.

    The columns are ``name``, ``mean`` (the value), ``distribution``, and in each row one of:

    - ``se``: the distribution gets that mean and standard deviation, on the natural scale.
    - ``lower`` and ``upper``: it gets those 2.5% and 97.5% points; a uniform gets those ends.
    - Its own arguments: ``alpha`` and ``beta``; ``shape`` with ``scale`` or ``rate`` for a gamma;
      ``meanlog`` and ``sdlog``. The value is then the distribution's mean, unless it is given.

    The distributions are normal, lognormal, gamma, beta, uniform and fixed. Headers may be spelt
    in the usual ways, such as "Base case" and "Lower 95% CI". Other columns are ignored.

    Parameters
    ----------
    source : path, open file, DataFrame or dict of columns
        Anything that `read_table` takes.

    Returns
    -------
    parameters, uncertainty : dict
        The arguments of those names for a `Model`.

    Examples
    --------
    >>> table = {"name": ["price"], "distribution": ["gamma"], "mean": [2000], "se": [200]}
    >>> parameters, uncertainty = read_parameters(table)
    >>> parameters, float(uncertainty["price"].std())
    ({'price': 2000.0}, 200.0)
    """
    if isinstance(source, pd.DataFrame) and source.index.inferred_type == "string":
        source = source.reset_index(names="name") if _column(source, "name") is None else source
    table = read_table(source)
    columns = {role: head for role in _HEADERS if (head := _column(table, role)) is not None}
    for role in ("name", "mean")[: 1 + columns.keys().isdisjoint(["alpha", "shape", "meanlog"])]:
        if role not in columns:
            raise GemspyError(
                f"The table of parameters has no column {role!r}. It has {listed(table, 30)}."
            )
    for head in (head for head in columns.values() if _PERCENT.search(str(head))):
        raise GemspyError(
            f"The column {head!r} is in percent, which could be of 1 or of the mean. Give its "
            "figures in the parameter's own unit, such as 0.2 for a chance of 20%, and rename it."
        )
    unused = [head for head in table if head not in columns.values()]
    names, kinds = (_texts(table, columns.pop(role, None)) for role in ("name", "distribution"))
    # Messages name a row by its parameter.
    rows = zip(table.index, names, strict=True)
    table = table.set_axis([f"{line} ({name!r})" if name else line for line, name in rows])
    figures = {role: numbers_in(table, head, blanks=True) for role, head in columns.items()}
    parameters: dict[str, float] = {}
    uncertainty, headings = {}, []
    for row, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        given = {role: float(v[row]) for role, v in figures.items() if not np.isnan(v[row])}
        if not given and not kind:
            headings += [name] * bool(name)
            continue
        if not name or name in parameters:
            raise GemspyError(
                f"Row {table.index[row]} of the table of parameters needs a name of its own."
            )
        try:
            parameters[name], distribution = _parameter(name, kind, given)
        except GemspyError as error:
            note = f" The columns {listed(unused)} were not used." * bool(unused)
            raise GemspyError(f"{error}{note}") from None
        if distribution is not None:
            uncertainty[name] = distribution
    if not parameters:
        raise GemspyError("The table of parameters has no row with a value.")
    if headings:
        warn(f"The rows {listed(headings)} have no figures, so they were taken for headings.")
    return parameters, uncertainty


def _letters(text: object) -> str:
    return re.sub(r"[\W_]", "", folded(text))


def _column(table: pd.DataFrame, role: str) -> Label | None:
    for pattern in _HEADERS[role]:
        found = [head for head in table if re.fullmatch(pattern, _letters(head))]
        if len(found) > 1:
            raise GemspyError(f"The columns {listed(found)} could each be {role!r}. Rename one.")
        if found:
            return found[0]
    return None


def _texts(table: pd.DataFrame, column: Label | None) -> list[str]:
    cells = [None] * len(table) if column is None else table[column].tolist()
    return ["" if pd.isna(cell) else str(cell).strip() for cell in cells]


def _parameter(
    name: str, kind: str, given: Mapping[str, float]
) -> tuple[float, FrozenDistribution | None]:
    """One row's value and distribution."""
    if not np.isfinite(list(given.values())).all():
        raise GemspyError(f"The parameter {name!r} has a figure that is infinite. Correct it.")
    family = _letters(kind).removesuffix("distribution")
    family, spread = _SPELLINGS.get(family, family), [k for k in given if k != "mean" and given[k]]
    if family not in FAMILIES and family not in _FIXED:
        error = unknown("distribution", kind, [*FAMILIES, "fixed"], f"the row of {name!r}")
        raise GemspyError(f"{error} For another, write fixed, and add it to the uncertainty.")
    if not kind and spread:
        raise GemspyError(
            f"The parameter {name!r} has {listed(spread)} but no distribution. Name one of "
            f"{listed(FAMILIES)} in the column 'distribution', or write fixed."
        )
    certain = given.get("se") == 0 and not spread
    certain |= given.get("lower", np.nan) == given.get("upper") == given.get("mean")
    if family in _FIXED or certain:
        if "mean" not in given:
            raise GemspyError(f"The parameter {name!r} has no value. Fill in its mean.")
        return given["mean"], None
    distribution = distribution_of(name, family, given)
    return given.get("mean", float(distribution.mean())), distribution
