"""What a formula in a file may hold.

formulaic evaluates each factor of a formula as Python. So a formula from a file is first held
against these lists, which leave it no way to reach anything but its own columns.
"""

import ast
from collections.abc import Collection
from typing import TYPE_CHECKING

from gemspy._fitting.formula import Formula

if TYPE_CHECKING:
    from formulaic.parser.types import ASTNode, Token

#: Functions of one person's values.
ELEMENTWISE = (
    "I log log2 log10 exp exp2 exp10 abs "
    "np.log np.log2 np.log10 np.log1p np.exp np.exp2 np.expm1 np.sqrt np.cbrt np.square np.power "
    "np.abs np.sign np.floor np.ceil np.round np.sin np.cos np.tanh "
    "np.minimum np.maximum np.clip np.where np.isin np.digitize "
    "np.logical_and np.logical_or np.logical_not"
).split()
#: Functions of a whole column, whose values in the data of the fit are kept.
STATISTICS = "np.mean np.median np.std np.var np.min np.max np.quantile np.percentile".split()
#: formulaic's transforms, and what each keeps from the data of the fit.
TRANSFORMS = {
    "center": ("center", "scale", "ddof"),
    "scale": ("center", "scale", "ddof"),
    "standardize": ("center", "scale", "ddof"),
    "poly": ("alpha", "norms2"),
    "bs": ("lower_bound", "upper_bound", "knots"),
    "cr": ("lower_bound", "upper_bound", "knots", "constraints", "cyclic"),
    "cs": ("lower_bound", "upper_bound", "knots", "constraints", "cyclic"),
    "cc": ("lower_bound", "upper_bound", "knots", "constraints", "cyclic"),
}
#: The codings of a category, within ``C()``.
CONTRASTS = (
    "contr.treatment contr.SAS contr.sum contr.helmert contr.diff contr.poly "
    "Treatment Sum Helmert Diff Poly"
).split()
CONSTANTS = ["np.pi", "np.e", "np.inf"]

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGIC = (ast.BitAnd, ast.BitOr)
_SIGNS = (ast.UAdd, ast.USub, ast.Invert)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)

_LONGEST_FORMULA = 20_000
_MOST_TERMS = 10_000
#: The limit of an exponent, and of the degree and the degrees of freedom of a spline.
_LARGEST_POWER = 100


class NotAllowed(Exception):
    """A part of a formula that a file may not hold. Its text is that part."""


def check_formula(text: str, formula: Formula) -> None:
    """Refuse a formula that is not within the lists. `text` has the aliases of its columns."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    if len(text) > _LONGEST_FORMULA:
        raise NotAllowed(f"more than {_LONGEST_FORMULA:,} characters")
    try:
        tree = DefaultFormulaParser().get_ast(f"{text} + 1")
    except (FormulaicError, SyntaxError, ValueError):
        raise NotAllowed("a fault of syntax") from None
    try:
        _count_terms(tree, formula.aliases.values())
    except NotAllowed as part:
        raise NotAllowed(f"{formula.without_aliases(part):.200}") from None


def _count_terms(node: "ASTNode | Token", columns: Collection[str]) -> int:
    """Check the factors under a node of a formula, and give a bound on the number of its terms."""
    from formulaic.parser.types import Token

    if isinstance(node, Token):
        _check_factor(node.token, columns)
        return 1

    counts = [_count_terms(argument, columns) for argument in node.args]
    symbol = node.operator.symbol
    if symbol in ("+", "-"):
        count = sum(counts)
    elif symbol in ("*", ":", "/", "in"):
        left, right = counts
        count = left * right + left + right
    elif symbol == "**":
        power = str(node.args[1])
        if not (power.isdecimal() and len(power) == 1):
            raise NotAllowed("interactions of too high an order")
        count = counts[0] ** int(power)
    else:
        raise NotAllowed(f"the operator {symbol}")

    if count > _MOST_TERMS:
        raise NotAllowed(f"more than {_MOST_TERMS:,} terms")
    return count


def _check_factor(text: str, columns: Collection[str]) -> None:
    """Check one factor. ``C()`` may only be outermost, since only there are its levels kept."""
    try:
        node = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError):
        raise NotAllowed(text) from None

    if isinstance(node, ast.Call) and called(node) == "C" and node.args:
        for argument in _arguments_of(node):
            _check_coding(argument, columns)
    else:
        _check_expression(node, columns)


def _check_coding(node: ast.expr, columns: Collection[str]) -> None:
    """Check an argument of ``C()``, which may be a contrast."""
    if isinstance(node, ast.Call) and called(node) in CONTRASTS:
        for argument in _arguments_of(node):
            _check_expression(argument, columns=())
    elif ast.unparse(node) not in CONTRASTS:
        _check_expression(node, columns)


def _check_expression(node: ast.expr, columns: Collection[str]) -> None:
    """Check an expression, and all that is within it."""
    parts: list[ast.expr]
    match node:
        case ast.Name() if node.id in columns:
            parts = []
        case ast.Attribute() if ast.unparse(node) in CONSTANTS:
            parts = []
        case ast.Constant() if _is_plain(node.value):
            parts = []
        case ast.List() | ast.Tuple():
            parts = node.elts
        case ast.UnaryOp() if isinstance(node.op, _SIGNS):
            parts = [node.operand]
        case ast.BinOp() if isinstance(node.op, _ARITHMETIC + _LOGIC) and _is_modest(node):
            parts = [node.left, node.right]
        case ast.Compare() if all(isinstance(one, _COMPARISONS) for one in node.ops):
            parts = [node.left, *node.comparators]
        case ast.Call() if called(node) in ELEMENTWISE + STATISTICS:
            parts = _arguments_of(node)
        case ast.Call() if called(node) in TRANSFORMS:
            _check_transform(node)
            parts = _arguments_of(node)
        case _:
            raise NotAllowed(ast.unparse(node))

    for part in parts:
        _check_expression(part, columns)


def called(call: ast.Call) -> str:
    """The name of the function that is called, such as "np.log"."""
    return ast.unparse(call.func)


def _arguments_of(call: ast.Call) -> list[ast.expr]:
    """A call's arguments. ``**`` and the keywords that formulaic and NumPy keep are refused."""
    for keyword in call.keywords:
        if keyword.arg is None or keyword.arg.startswith("_") or keyword.arg == "out":
            raise NotAllowed(ast.unparse(call))
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _is_plain(value: object) -> bool:
    """Whether a literal is a number or harmless text. formulaic edits code around these quotes."""
    if isinstance(value, str):
        return value.isprintable() and set(value).isdisjoint('"`\\')
    return value is None or isinstance(value, int | float)


def _is_modest(operation: ast.BinOp) -> bool:
    """Whether arithmetic neither repeats a list or text, nor raises to a huge constant power."""
    for operand in (operation.left, operation.right):
        is_text = isinstance(operand, ast.Constant) and isinstance(operand.value, str)
        if is_text or isinstance(operand, ast.List | ast.Tuple):
            return False
    if not isinstance(operation.op, ast.Pow):
        return True

    for node in ast.walk(operation.right):
        is_product = isinstance(node, ast.Mult | ast.Pow) and not _reads_column(operation.right)
        if is_product or _is_large(node):
            return False
    return True


def _reads_column(node: ast.expr) -> bool:
    names = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]
    return any(name.startswith("column") for name in names)


def _is_large(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Constant) and isinstance(node.value, int)):
        return False
    return node.value > _LARGEST_POWER


def _check_transform(call: ast.Call) -> None:
    """Refuse a spline or polynomial of a huge size, and text that formulaic would misquote."""
    sizes = [keyword.value for keyword in call.keywords if keyword.arg in ("df", "degree")]
    if called(call) not in ("center", "scale", "standardize"):
        # By position, the second argument is a size, and so is the fourth of bs.
        sizes += call.args[1:2]
    if called(call) == "bs":
        sizes += call.args[3:4]
    is_modest = all(isinstance(size, ast.Constant) and not _is_large(size) for size in sizes)
    if not is_modest or '"' in ast.unparse(call):
        raise NotAllowed(ast.unparse(call))
