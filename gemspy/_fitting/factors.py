"""Rewriting the Python expression of a formula's factor, so that it suits any later people.

In ``I(age - np.mean(age))``, the mean must stay that of the fitted data. formulaic remembers such
statistics only for its own transforms, such as ``center``, so the others are made constants here.
"""

import ast

import numpy as np
import pandas as pd

#: The name under which a rewritten factor calls the function that fixes its levels.
LEVELS_FUNCTION = "levels_"


def frozen_factor(
    expression: str, number: int, data: pd.DataFrame, constants: dict[str, object]
) -> str:
    """A factor's expression with constants for its statistics, and with a call to fix its levels.

    The statistics are computed from ``data`` and added to ``constants``. The call has the form
    ``levels_(number, values, is_categorical)``, in which the last says that the user wrote ``C()``.
    """
    tree = _WidenArithmetic().visit(_parse(expression))
    tree = _FreezeStatistics(data, constants).visit(tree)
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C" and tree.args:
        # C() stays outermost, since it may have contrasts.
        tree.args[0] = _parse(f"{LEVELS_FUNCTION}({number}, {ast.unparse(tree.args[0])}, True)")
        return ast.unparse(tree)
    return f"{LEVELS_FUNCTION}({number}, {ast.unparse(tree)}, False)"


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

    def __init__(self, data: pd.DataFrame, constants: dict[str, object]) -> None:
        self._data = data
        self._constants = constants

    def visit(self, node: ast.AST) -> ast.AST:
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        names = {child.id for child in ast.walk(node) if isinstance(child, ast.Name)}
        if isinstance(node, ast.Lambda) or names.isdisjoint(self._data.columns):
            return node
        is_transform = isinstance(node, ast.Call) and ast.unparse(node.func) in TRANSFORMS
        if is_transform or not isinstance(node, ast.Call | ast.Attribute | ast.Subscript):
            return self.generic_visit(node)
        namespace = {**TRANSFORMS, **{str(name): column for name, column in self._data.items()}}
        try:
            with np.errstate(all="ignore"):
                value = stateful_eval(ast.unparse(node), namespace, None, None, None)
        except Exception:  # The evaluation of the whole formula will report it.
            return node
        if not self._is_statistic(value):
            return self.generic_visit(node)
        name = f"constant{len(self._constants)}_"
        self._constants[name] = value
        return ast.Name(name, ast.Load())

    def _is_statistic(self, value: object) -> bool:
        """Whether a value is a scalar, or a sequence that does not have an entry for each row."""
        if isinstance(value, np.ndarray | pd.Series | list | tuple):
            return np.shape(value)[:1] != (len(self._data),)
        return np.isscalar(value)
