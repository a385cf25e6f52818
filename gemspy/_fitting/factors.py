"""Rewriting the Python expression of a formula's factor, so that it suits any later people.

In ``I(age - np.mean(age))``, the mean must stay that of the fitted data. formulaic remembers such
statistics only for its own transforms, such as ``center``, so the others are made constants here.
"""

import ast
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

#: The name under which a rewritten factor calls the function that fixes its levels.
LEVELS_FUNCTION = "levels_"


class FactorFreezer:
    """Rewrites the factors of one formula, and keeps the statistics that it takes out of them.

    Parameters
    ----------
    data
        The columns from which the statistics are computed.
    known
        The statistics of an earlier fit, by their expressions. Then none is computed.
    """

    def __init__(self, data: pd.DataFrame, known: Mapping[str, object] | None = None) -> None:
        self._data = data
        self._known = known
        #: The value of each statistic, by the name that stands for it in the rewritten factors.
        self.constants: dict[str, object] = {}
        #: The same values, by their original expressions.
        self.statistics: dict[str, object] = {}
        #: From each call in a rewritten factor to its original expression.
        self.original_calls: dict[str, str] = {}

    def frozen(self, expression: str, number: int) -> str:
        """A factor with constants for its statistics, and with a call to fix its levels.

        The call has the form ``levels_(number, values, is_categorical)``, in which the last says
        that the user wrote ``C()``.
        """
        tree: ast.AST = _parse(expression)
        originals: dict[ast.AST, str] = {node: ast.unparse(node) for node in ast.walk(tree)}

        def constant_for(node: ast.AST) -> str | None:
            return self._constant_for(node, originals.get(node, ""))

        tree = _WidenArithmetic().visit(tree)
        tree = _FreezeStatistics(self._data.columns, constant_for).visit(tree)
        for call in ast.walk(tree):
            if isinstance(call, ast.Call):
                self.original_calls[ast.unparse(call)] = originals[call]

        if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
            # C() stays outermost, since it may have contrasts.
            tree.args[0] = _parse(f"{LEVELS_FUNCTION}({number}, {ast.unparse(tree.args[0])}, True)")
            return ast.unparse(tree)
        return f"{LEVELS_FUNCTION}({number}, {ast.unparse(tree)}, False)"

    def _constant_for(self, node: ast.AST, original: str) -> str | None:
        """A new name for the value of an expression, if that is a statistic."""
        value = self._computed(node) if self._known is None else self._known.get(original)
        if value is None:
            return None
        name = f"constant{len(self.constants)}_"
        self.constants[name] = value
        self.statistics[original] = value
        return name

    def _computed(self, node: ast.AST) -> object:
        """An expression's value if it is a scalar, or has no entry for each row; else None."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        namespace = {**TRANSFORMS, **{str(name): column for name, column in self._data.items()}}
        try:
            with np.errstate(all="ignore"):
                value = stateful_eval(ast.unparse(node), namespace, None, None, None)
        except Exception:  # The evaluation of the whole formula will report it.
            return None
        if isinstance(value, np.ndarray | pd.Series | list | tuple):
            return None if np.shape(value)[:1] == (len(self._data),) else value
        return value if np.isscalar(value) else None


def _parse(expression: str) -> ast.expr:
    return ast.parse(expression, mode="eval").body


class _WidenArithmetic(ast.NodeTransformer):
    """Multiplies the left operand of arithmetic by one, to give it a wide enough type.

    Times 1, truth values count in a sum. Times 1.0, products of whole numbers do not overflow.
    """

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        one = {ast.Add: 1, ast.Sub: 1, ast.Mult: 1.0, ast.Pow: 1.0}.get(type(node.op))
        is_literal = isinstance(node.left, ast.Constant | ast.List | ast.Tuple)
        if one is not None and not is_literal:
            node.left = ast.BinOp(node.left, ast.Mult(), ast.Constant(one))
        return node


class _FreezeStatistics(ast.NodeTransformer):
    """Replaces each statistic of a column, such as ``np.mean(age)``, by a name for its value."""

    def __init__(self, columns: pd.Index, constant_for: Callable[[ast.AST], str | None]) -> None:
        self._columns = columns
        self._constant_for = constant_for

    def visit(self, node: ast.AST) -> ast.AST:
        from formulaic.transforms import TRANSFORMS

        names = {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}
        if isinstance(node, ast.Lambda) or names.isdisjoint(self._columns):
            return node
        is_transform = isinstance(node, ast.Call) and ast.unparse(node.func) in TRANSFORMS
        if is_transform or not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return self.generic_visit(node)

        name = self._constant_for(node)
        return self.generic_visit(node) if name is None else ast.Name(name, ast.Load())
