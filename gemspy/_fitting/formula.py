"""A formula, fixed at the fit so that it makes the same terms of any people later on."""

import ast
import copy
import itertools
import re
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, listed, matching, plain
from gemspy._basics.foreign import plain_column
from gemspy._basics.inputs import Label
from gemspy._people.subset import Subset

if TYPE_CHECKING:
    from formulaic import ModelSpec
    from formulaic.parser.types import Factor

#: What a formula calls the time of entry to the current state.
ENTRY = "entry"
_NUMBERS = "biuf"
_QUOTED = r"""'[^']*'|"[^"]*\""""
#: From a column's name, a row and its value, and the values of the fit, to an error.
_Refuse = Callable[[str, int, object, Iterable[object]], NoReturn]


class Formula:
    """The right-hand side of a formula, and the columns that it reads among those there are.

    With ``entry``, it may read the time of entry to the state, unless a column has that name.
    """

    def __init__(
        self, text: object, known: Iterable[Label], place: str, *, entry: bool = False
    ) -> None:
        import formulaic
        from formulaic.parser.algos.tokenize import tokenize

        if not isinstance(text, str):
            raise GemspyError(f"formula must be text such as 'age + sex'; got {text!r:.60}.")
        self.text, self.place = text, place
        self._known = [name for name in known if isinstance(name, str)]
        entry &= ENTRY not in self._known
        self._known += [ENTRY] * entry
        #: A name that Python can read, for each column that the text mentions.
        self.aliases: dict[str, str] = {}
        names = sorted(self._known, key=len, reverse=True)
        bare = "|".join(re.escape(name) for name in names if re.fullmatch(r"(?!\d)[\w.]+", name))
        pattern = rf"{_QUOTED}|\^|`([^`]*)`|(?<![\w.])({bare or '(?!)'})(?!\w|\s*\(|\s*=[^=])"
        written = re.sub(pattern, self._alias, text.lstrip("~ "))
        try:
            parsed = formulaic.Formula(f"{written} + 1")
            for left, right in itertools.pairwise(tokenize(written)):
                if right.token == "**" and left.token != ")":
                    raise SyntaxError(
                        f"Outside I(…), a power of {left.token} is only {left.token} again."
                    )
            if not isinstance(parsed, formulaic.SimpleFormula):
                raise SyntaxError("It has a left-hand side.")
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            self.refuse(error)
        self.terms, self.reads_entry = list(parsed), entry and ENTRY in self.aliases

    @property
    def columns(self) -> list[str]:
        """Those that it reads."""
        return list(self.aliases)

    def _alias(self, match: re.Match[str]) -> str:
        if match[0] == "^":  # A power, as in R.
            return "**"
        name = match[1] or match[2]
        if name not in self._known:
            return match[0]
        return self.aliases.setdefault(name, f"column{len(self.aliases)}_")

    def shown(self, text: object) -> str:
        """Some text with the columns under their own names."""
        names = {alias: name for name, alias in self.aliases.items()}
        return re.sub(r"column\d+_", lambda match: names.get(match[0], match[0]), str(text))

    def refuse(self, error: Exception) -> NoReturn:
        """Say that it cannot be worked out."""
        columns = [name for name in self._known if name != ENTRY]
        raise GemspyError(
            f"The formula {self.text!r} of {self.place} cannot be used: {self.shown(error)} Give "
            f"its right-hand side only, from the baseline columns {listed(columns, 30)}. Write R's "
            "factor(x) as C(x), and x^2 as I(x**2)."
        ) from None


class Design:
    """A formula with its levels, their order, and every statistic in it as they were in a table.

    Parameters
    ----------
    formula
    table
        The rows that settle it. It has the formula's columns, without gaps.
    changing
        The columns that change over time, which a model has as variables.

    Attributes
    ----------
    terms : list of str
        The name of each regressor. There is no intercept among them.
    parents : list of str
        For each, the term of the formula that it comes from: ``sex`` for ``sex[T.male]``.
    """

    def __init__(self, formula: Formula, table: pd.DataFrame, changing: Collection[Label] = ()):
        self.formula, self.columns = formula, formula.columns
        self.changing = [name for name in self.columns if name in changing]
        where = {"bl": True, "status": self.changing, "history": formula.reads_entry}
        self.inputs = frozenset(name for name, used in where.items() if used)
        columns = {name: plain_column(table[name]).infer_objects() for name in self.columns}
        self._kinds = {name: column.dtype.kind for name, column in columns.items()}
        self._groups = {k: _Groups.of(v) for k, v in columns.items() if v.dtype.kind == "O"}
        self._levels: list[pd.Index | None] = []
        self._constants: dict[str, object] = {}
        self._texts: dict[str, str] = {}
        self._spec: ModelSpec | None = None
        self._origin: Array | None = None
        own = [str(term) for term in formula.terms if term != "1"]
        self.parents = self.terms = [formula.shown(term) for term in own]
        numbers = {formula.aliases[name] for name, kind in self._kinds.items() if kind in _NUMBERS}
        if not numbers.issuperset(own):
            self._fix(table)

    def _fix(self, table: pd.DataFrame) -> None:
        import formulaic
        from formulaic.parser.types import Term

        data, formula = self._typed(table, _never), self.formula
        try:
            factors = {f.expr: f for term in formula.terms for f in term.factors}
            fixed = {expr: self._fixed(factor, data) for expr, factor in factors.items()}
            terms = [Term([fixed[f.expr] for f in term.factors]) for term in formula.terms]
            with np.errstate(all="ignore"):
                matrix = formulaic.SimpleFormula(terms, _ordering="none").get_model_matrix(
                    data, context=self._context(_never), na_action="ignore", output="numpy"
                )
            values = np.asarray(matrix, float)[:, 1:]
        except (formulaic.errors.FormulaicError, SyntaxError, TypeError, ValueError) as error:
            formula.refuse(Exception(self._shown(error)))
        self._spec = spec = matrix.model_spec
        self.terms = [self._shown(name) for name in spec.column_names[1:]]
        self.parents = [self._shown(term) for term, own in spec.term_indices.items() for _ in own][
            1:
        ]
        if any(factor.eval_method.value == "python" for factor in factors.values()):
            self._check_each_alone(table, values)

    def _shown(self, text: object) -> str:
        shown = str(text)
        for fixed in sorted(self._texts, key=len, reverse=True):
            shown = shown.replace(fixed, self._texts[fixed])
        return self.formula.shown(shown)

    def _fixed(self, factor: "Factor", data: pd.DataFrame) -> "Factor":
        """A factor with constants for its statistics, and a check on its levels."""
        from formulaic.parser.types import Factor

        kind = factor.eval_method.value
        if kind == "literal" or (kind == "lookup" and factor.expr not in data):
            return factor
        tree = _Arithmetic().visit(ast.parse(factor.expr, mode="eval").body)
        tree = _Constants(data, self._constants).visit(tree)
        number = len(self._levels)
        self._levels.append(None)
        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
            inner = f"levels_({number}, {ast.unparse(tree.args[0])}, True)"
            tree.args[0] = ast.parse(inner, mode="eval").body
            text = ast.unparse(tree)
        else:
            text = f"levels_({number}, {ast.unparse(tree)}, False)"
        self._texts[text] = factor.expr
        return Factor(text, eval_method="python")

    def _context(self, refuse: _Refuse) -> dict[str, object]:
        def levels_(number: int, values: object, always: bool) -> object:
            if type(values) not in (pd.Series, np.ndarray, pd.Categorical) or np.ndim(values) != 1:  # type: ignore[arg-type]
                return values
            column = pd.Series(values)
            if not always and column.dtype.kind not in "OU":
                return values
            if (levels := self._levels[number]) is None:
                used = column.astype("category").cat.remove_unused_categories()
                levels = self._levels[number] = used.cat.categories
            codes = levels.get_indexer(pd.Index(column.astype(object)))
            for row in np.flatnonzero(codes < 0)[:1]:
                factor = self.formula.shown(list(self._texts.values())[number])
                refuse(factor, int(row), column.iloc[row], levels)
            return pd.Series(pd.Categorical.from_codes(codes, levels))

        return {"levels_": levels_, **self._constants}

    def _check_each_alone(self, table: pd.DataFrame, values: Array) -> None:
        """Refuse a term, such as a rank, that depends on who else is in the table."""
        ends = {*values.argmax(axis=0)[:4], *values.argmin(axis=0)[:4], len(table) // 2}
        for rows in (*(np.array([row]) for row in ends), np.arange(len(table))[::-3][:500]):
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

    def _typed(self, table: pd.DataFrame, refuse: _Refuse) -> pd.DataFrame:
        """The columns in the types of the fit, under their aliases."""
        columns = {}
        for name, kind in self._kinds.items():
            column = plain_column(table[name]).reset_index(drop=True).infer_objects()
            if name in self._groups:
                column = self._groups[name].applied(column, name, refuse)
            elif kind in _NUMBERS:
                if isinstance(column.dtype, pd.CategoricalDtype):
                    column = pd.Series(np.asarray(column))
                if column.dtype.kind not in _NUMBERS:
                    raise GemspyError(
                        f"The {name} must be a number, as it was in the fit of "
                        f"{self.formula.place}; got {plain(column.iloc[0])!r}."
                    )
                for row in np.flatnonzero(kind == "b" and ~np.isin(column, [0, 1]))[:1]:
                    refuse(name, int(row), column.iloc[row], [False, True])
                # Narrow types overflow, or round what is made of them.
                wide = "float64" if column.dtype.kind == "f" else "int64"
                column = column.astype(np.dtype("bool" if kind == "b" else wide))
            columns[self.formula.aliases[name]] = column
        return pd.DataFrame(columns, pd.RangeIndex(len(table)), copy=False)

    def matrix(self, table: pd.DataFrame, whose: Callable[[int], str] = "row {}".format) -> Array:
        """Rows by terms."""
        from formulaic.errors import FormulaicError

        def refuse(name: str, row: int, value: object, levels: Iterable[object]) -> NoReturn:
            raise GemspyError(
                f"The {name} of {whose(row)} is {plain(value)!r}, but {self.formula.place} was "
                f"fitted to {listed(levels)}."
            )

        data = self._typed(table, refuse)
        if self._spec is None:
            return data[[self.formula.aliases[term] for term in self.terms]].to_numpy(float)
        try:
            with np.errstate(all="ignore"):
                matrix = self._spec.get_model_matrix(data, context=self._context(refuse))
        except FormulaicError as error:
            if isinstance(error.__cause__, GemspyError):
                raise error.__cause__ from None
            mend = ' To go on beyond its ends, give the spline extrapolation="extend" or "clip".'
            raise GemspyError(
                f"The formula of {self.formula.place} fails for these people: {self._shown(error)}"
                + mend * ("bounds" in str(error))
            ) from None
        return np.asarray(matrix, float)[:, 1:]

    def __call__(self, subset: Subset) -> Array:
        """People by terms."""
        block = subset.block

        def read(name: str) -> Array:
            if name in block.variables:
                return subset.variable(name)
            if name == ENTRY and self.formula.reads_entry:
                return block.past.entered()[subset.index]
            return subset.column(name)

        table = pd.DataFrame({name: read(name) for name in self.columns}, range(len(subset)))
        values = self.matrix(table, subset.person)
        return values if self._origin is None else values - self._origin

    def counted_from(self, origin: Array) -> "Design":
        """A design whose terms are less these values, for the people of a run."""
        moved = copy.copy(self)
        moved._origin = origin  # noqa: SLF001
        return moved


def _never(name: str, row: int, value: object, levels: Iterable[object]) -> NoReturn:
    raise ValueError(f"{name} is {plain(value)!r} for somebody.")


class _Groups(NamedTuple):
    """The values of a column of text or categories, and whether it was of categories."""

    dtype: pd.CategoricalDtype
    declared: bool

    @classmethod
    def of(cls, column: pd.Series) -> "_Groups":
        return cls(pd.Categorical(column).dtype, isinstance(column.dtype, pd.CategoricalDtype))

    def applied(self, column: pd.Series, name: str, refuse: _Refuse) -> pd.Series:
        """Another column in these levels, whatever its type and letter case."""
        codes, distinct = pd.factorize(column)
        levels = self.dtype.categories
        spelt = [matching(value, levels) if isinstance(value, str) else value for value in distinct]
        codes = np.append(levels.get_indexer(pd.Index(np.array(spelt, object))), -1)[codes]
        for row in np.flatnonzero(codes < 0)[:1]:
            refuse(name, int(row), column.iloc[row], levels)
        typed = pd.Series(pd.Categorical.from_codes(codes, dtype=self.dtype))
        return typed if self.declared else typed.astype(object)


class _Arithmetic(ast.NodeTransformer):
    """Makes truth values count in sums, and keeps products of whole numbers from overflowing."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        one = {ast.Add: 1, ast.Sub: 1, ast.Mult: 1.0, ast.Pow: 1.0}.get(type(node.op))
        if one and not isinstance(node.left, ast.Constant | ast.List | ast.Tuple):
            node.left = ast.BinOp(node.left, ast.Mult(), ast.Constant(one))
        return node


class _Constants(ast.NodeTransformer):
    """Replaces what sums up a column, such as ``np.mean(age)``, by a name for its value."""

    def __init__(self, data: pd.DataFrame, constants: dict[str, object]) -> None:
        self.data, self.constants = data, constants

    def visit(self, node: ast.AST) -> ast.AST:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        names = {one.id for one in ast.walk(node) if isinstance(one, ast.Name)}
        own = isinstance(node, ast.Call) and ast.unparse(node.func) in TRANSFORMS
        if isinstance(node, ast.Lambda) or names.isdisjoint(self.data.columns):
            return node
        if isinstance(node, ast.Call | ast.Attribute | ast.Subscript) and not own:
            space = {**TRANSFORMS, **{str(k): v for k, v in self.data.items()}}
            try:
                with np.errstate(all="ignore"):
                    value = stateful_eval(ast.unparse(node), space, None, None, None)
            except Exception:  # The formula as a whole will report it.
                return node
            short = isinstance(value, np.ndarray | pd.Series | list | tuple)
            if np.isscalar(value) or (short and np.shape(value)[:1] != (len(self.data),)):
                self.constants[name := f"constant{len(self.constants)}_"] = value
                return ast.Name(name, ast.Load())
        return self.generic_visit(node)


def check_terms(values: Array, terms: list[str], name: str) -> None:
    """Refuse regressors that are not finite, or that tell nothing new."""
    for k in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
        raise GemspyError(f"The term {terms[k]!r} of {name!r} is not finite for everybody.")
    centred = values - values.mean(axis=0)
    sizes = np.sqrt((centred**2).sum(axis=0))
    new = np.zeros(len(terms))
    new[: len(values)] = np.abs(np.diag(np.linalg.qr(centred / np.where(sizes > 0, sizes, 1), "r")))
    for k in np.flatnonzero((new < 1e-7) | (np.ptp(values, axis=0) == 0))[:1]:
        mend = "Drop it from that transition's formula."
        if terms[k].startswith(("cr(", "cc(")) and "constraints" not in terms[k]:
            mend = "The pieces of this spline add up to 1, so give it constraints='center'."
        raise GemspyError(
            f"Among those at risk of {name!r}, the term {terms[k]!r} is constant or follows from "
            f"the others. {mend}"
        )
