"""Baseline covariates that are drawn for each person, so that no table is needed up front."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from operator import itemgetter
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Keys, read_only, spread
from gemspy._basics.checks import (
    GemspyError,
    as_numbers,
    is_number,
    listed,
    matching,
    unknown,
    whole_number,
)
from gemspy._basics.inputs import Label, Table, UserFunction
from gemspy._expressions.traces import Traces
from gemspy._files.read import is_file, numbers_in, read_table
from gemspy._functions.function import Function
from gemspy._functions.person import Person
from gemspy._functions.values import ValueFunction
from gemspy._laws.distributions import (
    FrozenDistribution,
    GivenDistribution,
    as_distribution,
    describe_distribution,
    lacks_arguments,
)
from gemspy._model.keyed import Keyed
from gemspy._people.baseline import (
    BaselineTable,
    baseline_frame,
    categories_of,
    column_array,
    frame_columns,
)
from gemspy._people.block import Baseline, Block
from gemspy._people.past import Past
from gemspy._people.subset import Subset
from gemspy._random.keys import choose_seed, person_keys, uniform
from gemspy._results.display import Displayed
from gemspy._workers.memory import require_memory

_CHUNK = 2**16
#: How a column is drawn: a distribution, frequencies by value, one value or a function.
GivenColumn: TypeAlias = GivenDistribution | Keyed[Label, float] | float | str | UserFunction


class Population(Displayed):
    """A recipe for people's covariates. Pass it as ``baseline=``, or take a `sample`.

    A person's values depend only on the seed and on their number.

    Parameters
    ----------
    columns : dict, optional
        From each column's name to a ``scipy.stats`` distribution; a dict or Series from
        values to their frequencies; one value for all; or a function of the earlier columns
        (``bl``) and of ``rng``, which returns values or a distribution. Columns whose name
        begins with an underscore serve later ones, and are not kept.
    correlation : dict or DataFrame, optional
        From pairs of columns to the correlation of their normal scores (a Gaussian copula), or a
        labelled matrix. Each column keeps its own distribution. Text rises in the order given.
    resample : DataFrame or path, optional
        A table whose rows are drawn with replacement. Its columns come first.
    weights : str, optional
        The column of that table that holds each row's frequency. It is not kept.

    Examples
    --------
    >>> import gemspy as gp
    >>> people = gp.Population({"age": {60: 1}, "old": lambda bl: bl["age"] >= 65})
    >>> people.sample(2, seed=1).to_dict("list")
    {'age': [60, 60], 'old': [False, False]}
    """

    def __init__(
        self,
        columns: Mapping[str, GivenColumn] | None = None,
        *,
        correlation: Mapping[tuple[str, str], float] | pd.DataFrame | None = None,
        resample: Table | None = None,
        weights: str | None = None,
    ) -> None:
        self._inner = Recipe(columns, correlation, resample, weights)

    def _display(self) -> list[str | pd.DataFrame]:
        return self._inner.described()

    def sample(self, n: int, *, seed: int | None = None) -> pd.DataFrame:
        """The first people, who are also those of `Model.simulate` with this seed.

        Parameters
        ----------
        n : int
            How many.
        seed : int, optional
            Settles the values. It is recorded in the table's ``attrs``.

        Returns
        -------
        DataFrame
        """
        n, seed, traces = whole_number("n", n), choose_seed(seed), Traces()
        require_memory(
            16 * n * len(self._inner.names), f"{n:,} people", "Pass it as baseline= instead."
        )
        chunks = [
            self._inner.draw(person_keys(seed, np.arange(low, min(low + _CHUNK, n))), low, traces)
            for low in range(0, n, _CHUNK)
        ]
        traces.findings.report()
        columns = {
            name: np.concatenate([one.pop(name) for one in chunks]) for name in self._inner.names
        }
        table = pd.DataFrame(columns, pd.RangeIndex(n), copy=False).astype(self._inner.categories)
        table.attrs["seed"] = seed
        return table


#: People's covariates, given or to be drawn.
GivenBaseline: TypeAlias = BaselineTable | Population


class Recipe:
    """How the columns of a `Population` are drawn."""

    def __init__(
        self,
        columns: Mapping[str, object] | None,
        correlation: object,
        resample: Table | None,
        weights: str | None,
    ) -> None:
        if not isinstance(columns, Mapping | None) or not (columns or resample is not None):
            raise GemspyError("A Population needs a dict of columns, or a table in resample=.")
        if weights is not None and resample is None:
            raise GemspyError("weights= names a column of the table in resample=. Give that too.")
        self._table: dict[Label, Array] = {}
        self.categories: dict[Label, pd.CategoricalDtype] = {}
        if resample is not None:
            resample = read_table(resample) if is_file(resample) else resample
            table = baseline_frame(resample, None, "resample")
            table.index = resample.index if isinstance(resample, pd.DataFrame) else table.index
            counts = np.ones(len(table))
            if weights is not None:
                if (weights := matching(weights, table.columns)) not in table:
                    raise unknown("column", weights, table.columns, "weights")
                counts, table = numbers_in(table, weights), table.drop(columns=weights)
            self._rows = _Frequencies(np.arange(len(table)), counts, "the rows of resample")
            self._table, self.categories = frame_columns(table), categories_of(table)
        self._columns = {name: _column(name, given) for name, given in (columns or {}).items()}
        if twice := self._columns.keys() & self._table.keys():
            raise GemspyError(f"{listed(twice)} is in both columns and resample. Keep one.")
        self._tied, self._root = _copula(correlation, self._columns)

    @property
    def names(self) -> list[Label]:
        """The columns that are kept."""
        return [*self._table, *(name for name in self._columns if not name.startswith("_"))]

    def described(self) -> list[str | pd.DataFrame]:
        """What it prints."""
        laws = dict.fromkeys(self._table, "resampled") | {
            name: repr(law)
            if isinstance(law, _Frequencies | Function)
            else describe_distribution(law)
            for name, law in self._columns.items()
        }
        tied = [f"Correlated: {', '.join(self._tied)}"] * bool(self._tied)
        return ["Population", pd.DataFrame({"drawn from": laws}), *tied]

    @np.errstate(all="ignore")
    def draw(self, keys: Keys, first: int, traces: Traces) -> dict[Label, Array]:
        """The columns of the people with these keys."""
        n, columns = len(keys), {}
        if self._table:
            rows = self._rows.ppf(uniform(keys, "baseline\0row"))
            columns = {name: read_only(column.take(rows)) for name, column in self._table.items()}
        block = Block(keys, Past(n, 0, 0.0), first=first, baseline=Baseline(columns), traces=traces)
        scores = [special.ndtri(uniform(keys, f"baseline\0{name}")) for name in self._tied]
        for name, law in self._columns.items():
            if name in self._tied:
                row = self._root[self._tied.index(name)]
                score = sum(weight * z for weight, z in zip(row, scores, strict=True))
                u = np.clip(special.ndtr(np.asarray(score)), 2.0**-53, 1 - 2.0**-53)
            else:
                u = uniform(keys, f"baseline\0{name}")
            if isinstance(law, Function):
                block.scratch[law] = u, name in self._tied
                values = law(Subset(block, np.arange(n), f"the column {name!r}", f"bl\0{name}"))
            else:
                values = law.ppf(u)
            column = column_array(pd.Series(spread(values, n)))
            if column.dtype.kind == "f" and np.isnan(column.min()):
                raise GemspyError(
                    f"The column {name!r} is NaN for person {first + np.isnan(column).argmax()}. "
                    "Check the arguments of its distribution. To hide values, use gp.study.missing."
                )
            columns[name] = column
        return {name: columns[name] for name in self.names}


class _Frequencies:
    def __init__(self, values: Array, counts: object, what: str) -> None:
        counts = as_numbers(f"The frequencies of {what}", counts)
        if counts.ndim != 1 or not (np.all(counts >= 0) and 0 < counts.sum() < np.inf):
            raise GemspyError(f"The frequencies of {what} must be 0 or more, and not all 0.")
        self.values, self.edges = values, np.cumsum(counts) / np.cumsum(counts)[-1]

    def __repr__(self) -> str:
        return f"{'frequencies of ' * (len(self.values) > 1)}{listed(self.values, 5)}"

    def ppf(self, u: Array) -> Array:
        return self.values.take(np.searchsorted(self.edges, u))


class _Conditional(ValueFunction):
    """A column's function. A distribution that it returns is read at the person's quantile."""

    def _result(self, person: Person, timed: bool) -> object:
        result = super()._result(person, timed)
        if (distribution := as_distribution(result)) is not None:
            return distribution.ppf(person.read(self._quantile))
        if person.subset.block.scratch[self][1]:
            raise GemspyError(
                f"The function for {person.subset.place} must return a frozen scipy.stats "
                "distribution, or a newer one, since that column is in correlation=."
            )
        return result

    def _quantile(self, subset: Subset) -> Array:
        quantiles: Array = subset.block.scratch[self][0]
        return quantiles.take(subset.index)


def _column(name: object, given: object) -> FrozenDistribution | _Frequencies | Function:
    if not isinstance(name, str):
        raise GemspyError(f"The names of columns must be text; got {name!r}.")
    if (law := as_distribution(given)) is not None:
        if np.ndim(law.ppf(0.5)) or np.isnan(law.ppf(0.5)):
            raise GemspyError(f"The distribution of {name!r} needs valid, single-number arguments.")
        return law
    if isinstance(given, pd.Series) and _is_data(name, given):
        raise GemspyError(
            f"The Series for {name!r} looks like data, not like frequencies by value. Put data in "
            "resample=, or give its .value_counts(); give frequencies as a dict."
        )
    if isinstance(given, Mapping | pd.Series):
        pairs = list(given.items())
        # Numbers rise with the quantile, so that a correlation has its sign.
        if all(isinstance(value, Real | np.bool_) for value, _ in pairs):
            pairs.sort(key=itemgetter(0))
        values, counts = zip(*pairs, strict=True) if pairs else ((), ())
        return _Frequencies(column_array(pd.Series(values)), counts, repr(name))
    if isinstance(given, str | bool | np.bool_) or is_number(given):
        return _Frequencies(column_array(pd.Series([given])), [1], repr(name))
    if isinstance(given, Function):
        return given
    if not callable(given) or lacks_arguments(given):
        raise GemspyError(
            f"The column {name!r} must be a frozen distribution such as stats.norm(60, 8), a dict "
            f"of frequencies, one value or a function; got {given!r:.50}. Put data in resample=."
        )
    function = _Conditional(given, "value")
    if others := function.needs - {"bl", "rng"}:
        raise GemspyError(
            f"The function for the column {name!r} asks for {listed(sorted(others))}. It may ask "
            'for bl and rng: read an earlier column as bl["age"].'
        )
    return function


def _is_data(name: str, series: pd.Series) -> bool:
    if series.name in ("count", "proportion") or series.index.name == name:
        return False
    numbered = series.index.name is None and series.index.dtype.kind in "iu"
    return series.name == name or (
        numbered and (series.name is not None or isinstance(series.index, pd.RangeIndex))
    )


def _copula(given: object, columns: Mapping[str, object]) -> tuple[list[str], Array]:
    """The correlated columns, and the symmetric root of their correlation matrix."""
    if isinstance(given, pd.DataFrame):
        given = {(a, b): value for b, column in given.items() for a, value in column.items()}
    pairs = {} if given is None else given
    if not isinstance(pairs, Mapping) or any(np.shape(pair) != (2,) for pair in pairs):
        raise GemspyError('correlation must be like {("bmi", "sbp"): 0.3}, or a labelled matrix.')
    named = {name for pair in pairs for name in pair}
    for name in named - columns.keys():
        raise unknown("column", name, columns, "correlation")
    tied = [name for name in columns if name in named]
    matrix = np.eye(len(tied))
    for (a, b), value in pairs.items():
        mirror = 1 if a == b else pairs.get((b, a), value)
        if not (is_number(value) and abs(value) <= 1 + 1e-9 and abs(value - mirror) < 1e-9):
            raise GemspyError(
                f"The correlation of {a!r} and {b!r} must lie between -1 and 1, be the same both "
                f"ways, and be 1 for a column with itself; got {value!r}."
            )
        matrix[tied.index(a), tied.index(b)] = matrix[tied.index(b), tied.index(a)] = value
    spreads, axes = np.linalg.eigh(matrix)
    if spreads.min(initial=0) < -1e-9:
        raise GemspyError(
            f"The correlations of {listed(tied)} cannot all hold at once. Pairs that are left out "
            "count as 0: give those too, or weaken the others."
        )
    return tied, (axes * np.sqrt(np.maximum(spreads, 0))) @ axes.T
