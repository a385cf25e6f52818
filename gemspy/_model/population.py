"""Baseline covariates that are drawn for each person, so that no table is needed up front."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from operator import itemgetter
from typing import NamedTuple, TypeAlias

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
from gemspy._basics.entry import entry_point
from gemspy._basics.foreign import holds_members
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

#: `Population.sample` draws this many people at a time, which bounds its temporary arrays.
_CHUNK = 2**16
#: Each value takes 8 bytes in its chunk, and 8 more in the finished column.
_BYTES_PER_VALUE = 16
#: Quantiles are kept this far from 0 and 1, where most distributions are infinite.
_QUANTILE_MARGIN = 2.0**-53
#: The rounding error that is allowed in a correlation matrix.
_CORRELATION_TOLERANCE = 1e-9
#: How a column is drawn: a distribution, frequencies by value, one value or a function.
GivenColumn: TypeAlias = GivenDistribution | Keyed[Label, float] | float | str | UserFunction


@entry_point
class Population(Displayed):
    """The distribution of people's covariates. Pass it as ``baseline=``, or take a `sample`.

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
        labelled matrix. Each column keeps its own distribution. Text values are ranked in the
        order given.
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
        self._inner = PopulationSampler(columns, correlation, resample, weights)

    def _display(self) -> list[str | pd.DataFrame]:
        return self._inner.described()

    def sample(self, n: int, *, seed: int | None = None) -> pd.DataFrame:
        """Draw the covariates of n people. They are those of `Model.simulate` with this seed.

        Parameters
        ----------
        n : int
            The number of people.
        seed : int, optional
            The same seed gives the same people. It is recorded in the table's ``attrs``.

        Returns
        -------
        DataFrame
            A row for each person.

        Examples
        --------
        A smaller sample is the start of a larger one.

        >>> import gemspy as gp
        >>> people = gp.Population({"sex": {"female": 0.5, "male": 0.5}})
        >>> people.sample(3, seed=1).equals(people.sample(100, seed=1).head(3))
        True
        """
        n = whole_number("n", n)
        seed = choose_seed(seed)
        sampler = self._inner
        size = _BYTES_PER_VALUE * n * len(sampler.names)
        require_memory(size, f"{n:,} people", "Pass it as baseline= instead.")
        traces = Traces()
        chunks = []
        for first in range(0, n, _CHUNK):
            keys = person_keys(seed, np.arange(first, min(first + _CHUNK, n)))
            chunks.append(sampler.draw(keys, first, traces))
        traces.reports.emit()
        columns = {
            name: np.concatenate([chunk.pop(name) for chunk in chunks]) for name in sampler.names
        }
        table = pd.DataFrame(columns, index=pd.RangeIndex(n), copy=False).astype(sampler.categories)
        table.attrs["seed"] = seed
        return table


#: People's covariates, given or to be drawn.
GivenBaseline: TypeAlias = BaselineTable | Population


class PopulationSampler:
    """Draws the columns of a `Population`, in order, each by inverting its distribution function.

    Correlated columns get their quantiles from a Gaussian copula.
    """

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
        #: The columns of the table whose rows are resampled.
        self.table: dict[Label, Array] = {}
        #: The dtypes of the categorical columns among those.
        self.categories: dict[Label, pd.CategoricalDtype] = {}
        if resample is not None:
            table, frequencies = _table_to_resample(resample, weights)
            self.rows = Frequencies(np.arange(len(table)), frequencies, "the rows of resample")
            self.table = frame_columns(table)
            self.categories = categories_of(table)
        self.columns = {
            name: _column_distribution(name, given) for name, given in (columns or {}).items()
        }
        in_both = self.columns.keys() & self.table.keys()
        if in_both:
            raise GemspyError(f"{listed(in_both)} is in both columns and resample. Keep one.")
        self.correlated, self.correlation = _correlation_matrix(correlation, self.columns)
        self._correlation_root = _symmetric_root(self.correlation, self.correlated)

    @property
    def names(self) -> list[Label]:
        """The names of the columns that are kept."""
        return [*self.table, *(name for name in self.columns if not name.startswith("_"))]

    def described(self) -> list[str | pd.DataFrame]:
        """The lines and the table that a `Population` prints."""
        sources = dict.fromkeys(self.table, "resampled")
        for name, distribution in self.columns.items():
            if isinstance(distribution, Frequencies | Function):
                sources[name] = repr(distribution)
            else:
                sources[name] = describe_distribution(distribution)
        items: list[str | pd.DataFrame] = ["Population", pd.DataFrame({"drawn from": sources})]
        if self.correlated:
            items.append(f"Correlated: {', '.join(self.correlated)}")
        return items

    @np.errstate(all="ignore")
    def draw(self, keys: Keys, first: int, traces: Traces) -> dict[Label, Array]:
        """Draw the columns of the people with these random keys.

        `first` is the number of the first of them, and `traces` caches users' traced functions.
        """
        n = len(keys)
        columns = {}
        if self.table:
            rows = self.rows.ppf(uniform(keys, "baseline\0row"))
            columns = {name: read_only(column.take(rows)) for name, column in self.table.items()}
        # The block's baseline is `columns` itself, so each function sees the columns before it.
        block = Block(
            keys=keys,
            past=Past(n=n, initial=0, entered=0.0),
            first=first,
            baseline=Baseline(columns),
            traces=traces,
        )
        normals = [special.ndtri(uniform(keys, f"baseline\0{name}")) for name in self.correlated]
        for name, distribution in self.columns.items():
            is_correlated = name in self.correlated
            if is_correlated:
                quantiles = self._copula_quantiles(name, normals)
            else:
                quantiles = uniform(keys, f"baseline\0{name}")
            if isinstance(distribution, Function):
                block.scratch[distribution] = _ColumnQuantiles(quantiles, is_correlated)
                everybody = Subset(block, np.arange(n), f"the column {name!r}", f"bl\0{name}")
                values = distribution(everybody)
            else:
                values = distribution.ppf(quantiles)
            column = column_array(pd.Series(spread(values, n)))
            if column.dtype.kind == "f" and np.isnan(column.min()):
                raise GemspyError(
                    f"The column {name!r} is NaN for person {first + np.isnan(column).argmax()}. "
                    "Check the arguments of its distribution. To hide values, use gp.study.missing."
                )
            columns[name] = column
        return {name: columns[name] for name in self.names}

    def _copula_quantiles(self, name: str, normals: list[Array]) -> Array:
        """A correlated column's quantiles, from independent standard normals for all of them."""
        loadings = self._correlation_root[self.correlated.index(name)]
        score = sum(loading * z for loading, z in zip(loadings, normals, strict=True))
        quantiles: Array = special.ndtr(np.asarray(score))
        return np.clip(quantiles, _QUANTILE_MARGIN, 1 - _QUANTILE_MARGIN)


def _table_to_resample(given: Table, weights: str | None) -> tuple[pd.DataFrame, Array]:
    """The table in ``resample=`` without its column of weights, and the frequency of each row."""
    if is_file(given):
        given = read_table(given)
    table = baseline_frame(given, None, "resample")
    if isinstance(given, pd.DataFrame):
        # Messages then name a row as the user knows it.
        table.index = given.index
    if weights is None:
        return table, np.ones(len(table))
    weights = matching(weights, table.columns)
    if weights not in table:
        raise unknown("column", weights, table.columns, "weights")
    frequencies = numbers_in(table, weights)
    return table.drop(columns=weights), frequencies


class Frequencies:
    """A discrete distribution of values with given frequencies. `what` names it in messages."""

    def __init__(self, values: Array, counts: object, what: str) -> None:
        counts = as_numbers(f"The frequencies of {what}", counts)
        if counts.ndim != 1 or not (np.all(counts >= 0) and 0 < counts.sum() < np.inf):
            raise GemspyError(f"The frequencies of {what} must be 0 or more, and not all 0.")
        self.values = values
        self.counts = counts
        running_total = np.cumsum(counts)
        self._cdf = running_total / running_total[-1]

    def __repr__(self) -> str:
        shown = listed(self.values, 5)
        return f"frequencies of {shown}" if len(self.values) > 1 else shown

    def ppf(self, u: Array) -> Array:
        """The quantile function, under SciPy's name for it."""
        return self.values.take(np.searchsorted(self._cdf, u))


class _ColumnQuantiles(NamedTuple):
    """What `PopulationSampler.draw` leaves in a block for the function of a column."""

    #: A uniform number for each person of the block.
    values: Array
    is_correlated: bool


class _ColumnFunction(ValueFunction):
    """A column's function. A distribution that it returns is read at the person's quantile."""

    def result(self, person: Person, timed: bool) -> object:
        result = super().result(person, timed)
        distribution = as_distribution(result)
        if distribution is not None:
            return distribution.ppf(person.read(self._quantile))
        if person.subset.block.scratch[self].is_correlated:
            raise GemspyError(
                f"The function for {person.subset.place} must return a frozen scipy.stats "
                "distribution, or a newer one, since that column is in correlation=."
            )
        return result

    def _quantile(self, subset: Subset) -> Array:
        quantiles: _ColumnQuantiles = subset.block.scratch[self]
        return quantiles.values.take(subset.index)


def _column_distribution(
    name: object, given: object
) -> FrozenDistribution | Frequencies | Function:
    """Check an entry of ``columns``, and give the distribution or function that draws it."""
    if not isinstance(name, str):
        raise GemspyError(f"The names of columns must be text; got {name!r}.")
    distribution = as_distribution(given)
    if distribution is not None:
        median = distribution.ppf(0.5)
        if np.ndim(median) or np.isnan(median):
            raise GemspyError(f"The distribution of {name!r} needs valid, single-number arguments.")
        return distribution
    if isinstance(given, Mapping | pd.Series):
        return _column_frequencies(name, given)
    if isinstance(given, str | bool | np.bool_) or is_number(given):
        return Frequencies(column_array(_as_series([given])), [1], repr(name))
    if isinstance(given, Function):
        return given
    if not callable(given) or lacks_arguments(given):
        raise GemspyError(
            f"The column {name!r} must be a frozen distribution such as stats.norm(60, 8), a dict "
            f"of frequencies, one value or a function; got {given!r:.50}. Put data in resample=."
        )
    function = _ColumnFunction(given, "value")
    unavailable = function.needs - {"bl", "rng"}
    if unavailable:
        raise GemspyError(
            f"The function for the column {name!r} asks for {listed(sorted(unavailable))}. It may "
            'ask for bl and rng: read an earlier column as bl["age"].'
        )
    return function


def _column_frequencies(name: str, given: Mapping[Label, object] | pd.Series) -> Frequencies:
    """The distribution of a column that is given as frequencies by value."""
    if isinstance(given, pd.Series) and _looks_like_data(name, given):
        raise GemspyError(
            f"The Series for {name!r} looks like data, not like frequencies by value. Put data in "
            "resample=, or give its .value_counts(); give frequencies as a dict."
        )
    pairs = list(given.items())
    # Numbers rise with the quantile, so that a correlation has its sign.
    if all(isinstance(value, Real | np.bool_) for value, _ in pairs):
        pairs.sort(key=itemgetter(0))
    values = _as_series([value for value, _ in pairs])
    counts = tuple(count for _, count in pairs)
    return Frequencies(column_array(values), counts, repr(name))


def _as_series(values: list[Label]) -> pd.Series:
    return pd.Series(values, dtype=object if holds_members(values) else None)


def _looks_like_data(name: str, series: pd.Series) -> bool:
    """Whether the Series for a column seems to hold people's values, and not frequencies."""
    from_value_counts = series.name in ("count", "proportion") or series.index.name == name
    if from_value_counts:
        return False
    if series.name == name:
        return True
    has_row_numbers = series.index.name is None and series.index.dtype.kind in "iu"
    return has_row_numbers and (series.name is not None or isinstance(series.index, pd.RangeIndex))


def _correlation_matrix(given: object, columns: Mapping[str, object]) -> tuple[list[str], Array]:
    """The names of the correlated columns, in their order, and their correlation matrix."""
    pairs = _correlations_by_pair(given)
    mentioned = {name for pair in pairs for name in pair}
    for name in mentioned:
        if name not in columns:
            raise unknown("column", name, columns, "correlation")
    names = [name for name in columns if name in mentioned]
    matrix = np.eye(len(names))
    for (a, b), value in pairs.items():
        expected = 1 if a == b else pairs.get((b, a), value)
        in_range = is_number(value) and abs(value) <= 1 + _CORRELATION_TOLERANCE
        if not (in_range and abs(value - expected) < _CORRELATION_TOLERANCE):
            raise GemspyError(
                f"The correlation of {a!r} and {b!r} must lie between -1 and 1, be the same both "
                f"ways, and be 1 for a column with itself; got {value!r}."
            )
        i = names.index(a)
        j = names.index(b)
        matrix[i, j] = matrix[j, i] = value
    return names, matrix


def _correlations_by_pair(given: object) -> Mapping[tuple[str, str], float]:
    """The argument ``correlation`` as a dict by pairs of names. Its values are not checked."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        given = {(a, b): value for b, column in given.items() for a, value in column.items()}
    if not isinstance(given, Mapping) or any(np.shape(pair) != (2,) for pair in given):
        raise GemspyError('correlation must be like {("bmi", "sbp"): 0.3}, or a labelled matrix.')
    return given


def _symmetric_root(correlation: Array, names: list[str]) -> Array:
    """The symmetric square root of a correlation matrix, which must be positive semi-definite."""
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    if eigenvalues.min(initial=0) < -_CORRELATION_TOLERANCE:
        raise GemspyError(
            f"The correlations of {listed(names)} cannot all hold at once. Pairs that are left out "
            "count as 0: give those too, or weaken the others."
        )
    root: Array = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T
    return root
