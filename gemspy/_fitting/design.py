"""Design matrices: a formula, frozen at the fit so that it gives the same terms for new people."""

import copy
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Index
from gemspy._basics.checks import GemspyError, listed, matching, plain
from gemspy._basics.foreign import plain_column
from gemspy._basics.inputs import Label
from gemspy._fitting.factors import LEVELS_FUNCTION, FactorFreezer
from gemspy._fitting.formula import ENTRY, Formula
from gemspy._people.subset import Subset

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

#: NumPy's kinds of dtype for truth values, integers and floats.
_NUMERIC_KINDS = "biuf"
#: A term is collinear if the earlier terms leave less than this share of its norm unexplained.
_COLLINEARITY_TOLERANCE = 1e-7
#: Terms are tested for dependence on other rows at the extremes of the first few terms, and in a
#: sample of at most so many rows.
_TESTED_TERMS = 4
_TESTED_ROWS = 500
#: Raises the error for an unknown level, given the column's name, the row, its value and the
#: levels of the fit.
_RefuseLevel: TypeAlias = Callable[[str, int, object, Iterable[object]], NoReturn]


class Learnt(NamedTuple):
    """All that a formula has taken from its data. Expressions have the columns' aliases."""

    #: The levels of each column of text or of categories, by its name.
    columns: Mapping[str, "ColumnLevels"]
    #: The levels of each categorical factor.
    levels: Mapping[str, pd.Index]
    #: The value of each statistic, such as ``np.mean(age)``.
    statistics: Mapping[str, object]
    #: What formulaic keeps for each call of a transform, such as the knots of ``bs(age, df=4)``.
    transforms: Mapping[str, Mapping[str, object]]


class RegressionDesign:
    """A formula with the levels, their order, and every statistic in it fixed by some data.

    Parameters
    ----------
    formula
        The parsed formula.
    table
        The data that fix it. They have the formula's columns, without missing values.
    time_varying
        The columns that change over time, which a fitted model has as variables.
    learnt
        What an earlier fit took from its data. The table then has no rows, and gives only types.

    Attributes
    ----------
    terms : list of str
        The name of each column of the design matrix. There is no intercept among them.
    parents : list of str
        For each, the term of the formula that it comes from: ``sex`` for ``sex[T.male]``.
    inputs : frozenset of str
        Where a simulation finds the covariates, by the names of a user function's arguments.
    """

    def __init__(
        self,
        formula: Formula,
        table: pd.DataFrame,
        time_varying: Collection[Label] = (),
        learnt: Learnt | None = None,
    ) -> None:
        self.formula = formula
        self.columns = formula.columns
        self.time_varying = [name for name in self.columns if name in time_varying]
        sources = {"bl": True, "status": self.time_varying, "history": formula.reads_entry}
        self.inputs = frozenset(source for source, used in sources.items() if used)

        columns = {name: plain_column(table[name]).infer_objects() for name in self.columns}
        self.kinds = {name: column.dtype.kind for name, column in columns.items()}
        self._categories = {
            name: ColumnLevels.of(column)
            for name, column in columns.items()
            if column.dtype.kind == "O"
        }
        if learnt is not None:
            self._categories = dict(learnt.columns)
        self.learnt = Learnt(columns=self._categories, levels={}, statistics={}, transforms={})
        #: The levels of each frozen factor, once it has been found to be categorical.
        self._factor_levels: list[pd.Index | None] = []
        #: From the expression of each frozen factor to the original one, in the same order.
        self._original_factors: dict[str, str] = {}
        self._constants: dict[str, object] = {}
        self._spec: ModelSpec | None = None
        self.centre: Array | None = None

        terms = [str(term) for term in formula.terms if term != "1"]
        self.terms = [formula.without_aliases(term) for term in terms]
        self.parents = self.terms
        numeric_columns = {
            formula.aliases[name] for name, kind in self.kinds.items() if kind in _NUMERIC_KINDS
        }
        # A plain sum of numeric columns is its own design matrix, and needs no formulaic.
        if not numeric_columns.issuperset(terms):
            self._freeze(table, learnt)

    def _freeze(self, table: pd.DataFrame, learnt: Learnt | None) -> None:
        """Evaluate the formula once, and keep formulaic's specification of the matrix."""
        import formulaic
        from formulaic.parser.types import Term

        data = self._in_fitted_types(table, _refuse_while_freezing)
        factors = {factor.expr: factor for term in self.formula.terms for factor in term.factors}
        freezer = FactorFreezer(data, None if learnt is None else learnt.statistics)
        self._constants = freezer.constants
        try:
            frozen = {
                text: self._frozen_factor(factor, data, freezer) for text, factor in factors.items()
            }
            terms = [
                Term([frozen[factor.expr] for factor in term.factors])
                for term in self.formula.terms
            ]
            transform_state = {}
            if learnt is not None:
                self._factor_levels = list(map(learnt.levels.get, self._original_factors.values()))
                for call, original in freezer.original_calls.items():
                    if original in learnt.transforms:
                        transform_state[call] = dict(learnt.transforms[original])
            unevaluated = formulaic.ModelSpec(
                formula=formulaic.SimpleFormula(terms, _ordering="none"),
                transform_state=transform_state,
                na_action="ignore",
                output="numpy",
            )
            context = self._context(_refuse_while_freezing)
            with np.errstate(all="ignore"):
                matrix = unevaluated.get_model_matrix(data, context=context)
            values = np.asarray(matrix, float)[:, 1:]
        except (formulaic.errors.FormulaicError, SyntaxError, TypeError, ValueError) as error:
            self.formula.refuse(self._as_written(error))
        self._spec = spec = matrix.model_spec
        parents = [term for term, columns in spec.term_indices.items() for _ in columns]
        # The first column is the intercept.
        self.terms = [self._as_written(name) for name in spec.column_names[1:]]
        self.parents = [self._as_written(term) for term in parents[1:]]
        self.learnt = self._learnt(freezer, spec)
        has_python = any(factor.eval_method.value == "python" for factor in factors.values())
        if has_python and learnt is None:
            self._check_rows_are_independent(table, values)

    def _learnt(self, freezer: FactorFreezer, spec: "ModelSpec") -> Learnt:
        """What the first evaluation has fixed, under the expressions that the user wrote."""
        factors = zip(self._original_factors.values(), self._factor_levels, strict=True)
        return Learnt(
            columns=self._categories,
            levels={factor: levels for factor, levels in factors if levels is not None},
            statistics=freezer.statistics,
            transforms={
                freezer.original_calls.get(call, call): state
                for call, state in spec.transform_state.items()
            },
        )

    def _as_written(self, text: object) -> str:
        """A term or a message from formulaic, with factors and columns as the user wrote them."""
        written = str(text)
        for frozen in sorted(self._original_factors, key=len, reverse=True):
            written = written.replace(frozen, self._original_factors[frozen])
        return self.formula.without_aliases(written)

    def _frozen_factor(
        self, factor: "Factor", data: pd.DataFrame, freezer: FactorFreezer
    ) -> "Factor":
        """A factor that keeps the statistics and the levels that it has in ``data``."""
        from formulaic.parser.types import Factor

        method = factor.eval_method.value
        if method == "literal" or (method == "lookup" and factor.expr not in data):
            return factor
        expression = freezer.frozen(factor.expr, len(self._factor_levels))
        self._factor_levels.append(None)
        self._original_factors[expression] = factor.expr
        return Factor(expression, eval_method="python")

    def _context(self, refuse: _RefuseLevel) -> dict[str, object]:
        """The names that frozen factors use: their constants, and the function for their levels."""

        def with_fitted_levels(number: int, values: object, is_categorical: bool) -> object:
            """Code a categorical factor in the levels that it had when it was first evaluated."""
            is_plain = type(values) in (pd.Series, np.ndarray, pd.Categorical)
            if not is_plain or np.ndim(values) != 1:  # type: ignore[arg-type]
                return values
            column = pd.Series(values)
            if not is_categorical and column.dtype.kind not in "OU":
                return values
            levels = self._factor_levels[number]
            if levels is None:
                levels = column.astype("category").cat.remove_unused_categories().cat.categories
                self._factor_levels[number] = levels
            codes = levels.get_indexer(pd.Index(column, dtype=object))
            is_unknown = codes < 0
            if is_unknown.any():
                row = int(is_unknown.argmax())
                factor = list(self._original_factors.values())[number]
                refuse(self.formula.without_aliases(factor), row, column.iloc[row], levels)
            return pd.Series(pd.Categorical.from_codes(codes, levels))

        return {LEVELS_FUNCTION: with_fitted_levels, **self._constants}

    def _check_rows_are_independent(self, table: pd.DataFrame, values: Array) -> None:
        """Refuse a term, such as a rank, whose value depends on who else is in the table.

        ``values`` is the design matrix of the whole table. Some rows are evaluated again without
        the others, and must come out the same.
        """
        highest = values.argmax(axis=0)[:_TESTED_TERMS]
        lowest = values.argmin(axis=0)[:_TESTED_TERMS]
        subsets = [np.array([row]) for row in {*highest, *lowest, len(table) // 2}]
        subsets.append(np.arange(len(table))[::-3][:_TESTED_ROWS])
        for rows in subsets:
            try:
                same = np.isclose(self.matrix(table.iloc[rows]), values[rows], equal_nan=True)
            except GemspyError:
                same = np.zeros((1, len(self.terms)), bool)
            if not same.all():
                terms = listed(np.array(self.terms)[~same.all(axis=0)].tolist())
                raise GemspyError(
                    f"In the formula of {self.formula.place}, a person's value of {terms} depends "
                    "on who else is in the table, so it could not be worked out for new people. "
                    "Add it to the data as a column, or use center(x), scale(x) or bs(x)."
                )

    def _in_fitted_types(self, table: pd.DataFrame, refuse: _RefuseLevel) -> pd.DataFrame:
        """The formula's columns, in the types that they had in the fit, under their aliases."""
        columns = {}
        for name, kind in self.kinds.items():
            column = plain_column(table[name]).reset_index(drop=True).infer_objects()
            if name in self._categories:
                column = self._categories[name].recode(column, name, refuse)
            elif kind in _NUMERIC_KINDS:
                column = self._as_numbers(column, name, refuse)
            columns[self.formula.aliases[name]] = column
        return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)

    def _as_numbers(self, column: pd.Series, name: str, refuse: _RefuseLevel) -> pd.Series:
        """A column that had numbers or truth values in the fit, checked to have them again."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = pd.Series(np.asarray(column))
        if column.dtype.kind not in _NUMERIC_KINDS:
            raise GemspyError(
                f"The {name} must be a number, as it was in the fit of "
                f"{self.formula.place}; got {plain(column.iloc[0])!r}."
            )
        if self.kinds[name] != "b":
            # Narrow types overflow, or round what is computed from them.
            return column.astype(np.dtype("float64" if column.dtype.kind == "f" else "int64"))
        is_unknown = ~np.isin(column, [0, 1])
        if is_unknown.any():
            row = int(is_unknown.argmax())
            refuse(name, row, column.iloc[row], [False, True])
        return column.astype(np.dtype("bool"))

    def matrix(
        self, table: pd.DataFrame, describe_row: Callable[[int], str] = "row {}".format
    ) -> Array:
        """The design matrix of a table, of shape (rows, terms). Messages use ``describe_row``."""
        from formulaic.errors import FormulaicError

        def refuse(name: str, row: int, value: object, levels: Iterable[object]) -> NoReturn:
            raise GemspyError(
                f"The {name} of {describe_row(row)} is {plain(value)!r}, but {self.formula.place} "
                f"was fitted to {listed(levels)}."
            )

        data = self._in_fitted_types(table, refuse)
        if self._spec is None:
            return data[[self.formula.aliases[term] for term in self.terms]].to_numpy(float)
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(data, context=self._context(refuse))
        except FormulaicError as error:
            if isinstance(error.__cause__, GemspyError):
                raise error.__cause__ from None
            reason = self._as_written(error)
            # formulaic has no class of error for a value beyond the ends of a spline.
            if "bounds" in str(error):
                reason += (
                    ' To go on beyond its ends, give the spline extrapolation="extend" or "clip".'
                )
            raise GemspyError(
                f"The formula of {self.formula.place} fails for these people: {reason}"
            ) from None
        return np.asarray(matrix, float)[:, 1:]

    def __call__(self, subset: Subset) -> Array:
        """The design matrix of people who are being simulated, of shape (people, terms)."""
        block = subset.block

        def read(name: str) -> Array:
            if name in block.variables:
                return subset.variable(name)
            if name == ENTRY and self.formula.reads_entry:
                return block.past.entered()[subset.index]
            return subset.column(name)

        table = pd.DataFrame({name: read(name) for name in self.columns}, range(len(subset)))
        values = self.matrix(table, subset.person)
        return values if self.centre is None else values - self.centre

    def reference_levels(self) -> dict[str, tuple[object, list[object]]]:
        """For each category that is coded against one level: that level, and the others."""
        states = {} if self._spec is None else self._spec.encoder_state
        references = {}
        for expression, (_, state) in states.items():
            factor = self._as_written(expression)
            levels = list(state.get("categories", ()))
            others = [one for one in levels if any(f"{factor}[T.{one}]" in t for t in self.terms)]
            if others and len(others) == len(levels) - 1:
                references[factor] = (next(one for one in levels if one not in others), others)
        return references

    def centred_at(self, centre: Array) -> "RegressionDesign":
        """A copy that subtracts ``centre`` from the terms of people who are being simulated."""
        centred = copy.copy(self)
        centred.centre = centre
        return centred


def _refuse_while_freezing(
    name: str, row: int, value: object, levels: Iterable[object]
) -> NoReturn:
    """Refuse a value that is no level even in the data of the fit, such as a missing one."""
    raise ValueError(f"{name} is {plain(value)!r} for somebody.")


def level_codes(values: pd.Series | Array, levels: pd.Index) -> Index:
    """Each value's position among the levels, or -1. Text stands for the level that is spelt so."""
    codes, distinct = pd.factorize(values)
    spelt = [matching(value, levels) if isinstance(value, str) else value for value in distinct]
    level_of_distinct = levels.get_indexer(pd.Index(np.array(spelt, object)))
    return np.append(level_of_distinct, -1)[codes]  # A missing value keeps the code -1.


class ColumnLevels(NamedTuple):
    """The levels that a column of text or of categories had in the fit."""

    dtype: pd.CategoricalDtype
    was_categorical: bool

    @classmethod
    def of(cls, column: pd.Series) -> "ColumnLevels":
        return cls(
            dtype=pd.Categorical(column).dtype,
            was_categorical=isinstance(column.dtype, pd.CategoricalDtype),
        )

    def recode(self, column: pd.Series, name: str, refuse: _RefuseLevel) -> pd.Series:
        """Another column in these levels, whatever its type and letter case."""
        levels = self.dtype.categories
        codes = level_codes(column, levels)
        is_unknown = codes < 0
        if is_unknown.any():
            row = int(is_unknown.argmax())
            refuse(name, row, column.iloc[row], levels)
        recoded = pd.Series(pd.Categorical.from_codes(codes, dtype=self.dtype))
        return recoded if self.was_categorical else recoded.astype(object)


def check_terms(matrix: Array, terms: list[str], name: str) -> None:
    """Refuse a column of a transition's design matrix that is not finite, constant or collinear."""
    not_finite = ~np.isfinite(matrix).all(axis=0)
    if not_finite.any():
        term = terms[not_finite.argmax()]
        raise GemspyError(f"The term {term!r} of {name!r} is not finite for everybody.")
    centred = matrix - matrix.mean(axis=0)
    norms = np.sqrt((centred**2).sum(axis=0))
    # The diagonal of R has the norm of what the earlier columns do not explain. Beyond as many
    # columns as there are rows, nothing is left.
    triangle = np.linalg.qr(centred / np.where(norms > 0, norms, 1), "r")
    unexplained = np.zeros(len(terms))
    unexplained[: len(matrix)] = np.abs(np.diag(triangle))
    redundant = (unexplained < _COLLINEARITY_TOLERANCE) | (np.ptp(matrix, axis=0) == 0)
    if redundant.any():
        term = terms[redundant.argmax()]
        advice = "Drop it from that transition's formula."
        if term.startswith(("cr(", "cc(")) and "constraints" not in term:
            advice = "The pieces of this spline add up to 1, so give it constraints='center'."
        raise GemspyError(
            f"Among those at risk of {name!r}, the term {term!r} is constant or follows from "
            f"the others. {advice}"
        )
