"""Reading a table of parameters, as a paper or a spreadsheet gives it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.entry import entry_point
from gemspy._basics.inputs import Label, Table
from gemspy._economics.distributions import SUPPORTS, distribution_of
from gemspy._files.read import numbers_in, read_table
from gemspy._laws.distributions import FrozenDistribution

#: The header of a confidence limit, such as "Lower 95% CI". The words for its side go in the {}.
_LIMIT = r"(95)?(ci)?({})(95)?(ci|cri|confidence)?(limit|bound)?(95)?(ci)?"
#: For each role of a column, patterns for the letters and digits of its header. The earlier wins.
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
#: What the column of distributions may say of a parameter that is certain.
_FIXED = {"fixed", "constant", "const", "none", "deterministic", "notvaried", "na", ""}
#: Other names of the distributions.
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


@entry_point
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

    Notes
    -----
    A mean and ``se`` are matched by the method of moments. Limits are matched exactly for a normal
    or lognormal, and by root finding for a gamma or beta. A warning says if the result is far from
    the other figures of its row.

    Examples
    --------
    >>> import gemspy as gp
    >>> table = {"name": ["price"], "distribution": ["gamma"], "mean": [2000], "se": [200]}
    >>> parameters, uncertainty = gp.read_parameters(table)
    >>> parameters, float(uncertainty["price"].std())
    ({'price': 2000.0}, 200.0)
    """
    table = read_table(_with_names_in_a_column(source))
    columns = _columns_by_role(table)
    unused = [header for header in table if header not in columns.values()]
    names = _cell_texts(table, columns.pop("name"))
    families = _cell_texts(table, columns.pop("distribution", None))
    # Messages name a row by its parameter.
    rows = zip(table.index, names, strict=True)
    table = table.set_axis([f"{line} ({name!r})" if name else line for line, name in rows])
    numbers = {role: numbers_in(table, header, blanks=True) for role, header in columns.items()}

    parameters: dict[str, float] = {}
    uncertainty = {}
    headings = []
    for row, (name, family) in enumerate(zip(names, families, strict=True)):
        figures = {
            role: float(column[row])
            for role, column in numbers.items()
            if not np.isnan(column[row])
        }
        if not figures and not family:
            if name:
                headings.append(name)
            continue
        if not name or name in parameters:
            raise GemspyError(
                f"Row {table.index[row]} of the table of parameters needs a name of its own."
            )
        try:
            parameters[name], distribution = _read_row(name, family, figures)
        except GemspyError as error:
            raise _with_unused_columns(error, unused) from None
        if distribution is not None:
            uncertainty[name] = distribution
    if not parameters:
        raise GemspyError("The table of parameters has no row with a value.")
    if headings:
        warn(f"The rows {listed(headings)} have no figures, so they were taken for headings.")
    return parameters, uncertainty


def _with_names_in_a_column(source: Table) -> Table:
    """The source, with the parameters' names moved to a column if they are a DataFrame's index."""
    if not isinstance(source, pd.DataFrame) or source.index.inferred_type != "string":
        return source
    return source.reset_index(names="name") if _find_column(source, "name") is None else source


def _columns_by_role(table: pd.DataFrame) -> dict[str, Label]:
    """The header of each column that has a role, such as ``"se"``, checked for completeness."""
    columns = {}
    for role in _HEADERS:
        header = _find_column(table, role)
        if header is not None:
            columns[role] = header
    # A distribution's own arguments imply its mean.
    has_own_arguments = any(role in columns for role in ("alpha", "shape", "meanlog"))
    required = ["name"] if has_own_arguments else ["name", "mean"]
    for role in required:
        if role not in columns:
            raise GemspyError(
                f"The table of parameters has no column {role!r}. It has {listed(table, 30)}."
            )
    for header in columns.values():
        if _PERCENT.search(str(header)):
            raise GemspyError(
                f"The column {header!r} is in percent, which could be of 1 or of the mean. Give "
                "its figures in the parameter's own unit, such as 0.2 for a chance of 20%, and "
                "rename it."
            )
    return columns


def _find_column(table: pd.DataFrame, role: str) -> Label | None:
    """The one header that fits a role in `_HEADERS`, or None if none does."""
    for pattern in _HEADERS[role]:
        found = [header for header in table if re.fullmatch(pattern, _letters_and_digits(header))]
        if len(found) > 1:
            raise GemspyError(f"The columns {listed(found)} could each be {role!r}. Rename one.")
        if found:
            return found[0]
    return None


def _letters_and_digits(text: object) -> str:
    """Text in lower case, without spaces or punctuation."""
    return re.sub(r"[\W_]", "", folded(text))


def _cell_texts(table: pd.DataFrame, column: Label | None) -> list[str]:
    """A column's cells as stripped text, which is empty where a cell or the column is missing."""
    if column is None:
        return [""] * len(table)
    return ["" if pd.isna(cell) else str(cell).strip() for cell in table[column].tolist()]


def _with_unused_columns(error: GemspyError, unused: Sequence[Label]) -> GemspyError:
    """A row's error, with a list of the ignored columns, one of which may hold what it lacks."""
    note = f" The columns {listed(unused)} were not used." if unused else ""
    return GemspyError(f"{error}{note}", suggestions=error.suggestions)


def _read_row(
    name: str, written_family: str, figures: Mapping[str, float]
) -> tuple[float, FrozenDistribution | None]:
    """One parameter's value, and its distribution unless it is certain. `figures` are by role."""
    if not np.isfinite(list(figures.values())).all():
        raise GemspyError(f"The parameter {name!r} has a figure that is infinite. Correct it.")
    family = _letters_and_digits(written_family).removesuffix("distribution")
    family = _SPELLINGS.get(family, family)
    if family not in SUPPORTS and family not in _FIXED:
        known = [*SUPPORTS, "fixed"]
        error = unknown("distribution", written_family, known, f"the row of {name!r}")
        raise GemspyError(f"{error} For another, write fixed, and add it to the uncertainty.")
    spread_roles = [role for role, figure in figures.items() if role != "mean" and figure]
    if not written_family and spread_roles:
        raise GemspyError(
            f"The parameter {name!r} has {listed(spread_roles)} but no distribution. Name one of "
            f"{listed(SUPPORTS)} in the column 'distribution', or write fixed."
        )
    has_no_error = figures.get("se") == 0 and not spread_roles
    has_no_range = figures.get("lower", np.nan) == figures.get("upper") == figures.get("mean")
    if family in _FIXED or has_no_error or has_no_range:
        if "mean" not in figures:
            raise GemspyError(f"The parameter {name!r} has no value. Fill in its mean.")
        return figures["mean"], None
    distribution = distribution_of(name, family, figures)
    return figures.get("mean", float(distribution.mean())), distribution
