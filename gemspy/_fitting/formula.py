"""The text of a regression formula, parsed by formulaic, and the columns that it reads."""

import itertools
import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NoReturn

from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.inputs import Label

if TYPE_CHECKING:
    from formulaic.parser.types import Term

#: What a formula calls the time of entry to the current state.
ENTRY = "entry"


class Formula:
    """The right-hand side of a formula, such as ``"age + C(stage)"``.

    Before it is parsed, each column's name is replaced by an alias such as ``column0_``. So a
    column may have a name that Python cannot read, or that of a function.

    Parameters
    ----------
    text
        As the user gave it.
    available
        The names of the columns that it may read.
    place
        What it is the formula of, for messages.
    entry
        Whether it may read the time of entry to the state. A column called ``entry`` comes first.
    check
        It is given the text with aliases, and the formula so far, and may refuse it before parsing.

    Attributes
    ----------
    aliases : dict
        The alias of each column that the text mentions.
    terms : list of formulaic's Term
        They are written with the aliases. The intercept is always the first.
    reads_entry : bool
        Whether it reads the time of entry to the state.
    """

    def __init__(
        self,
        text: object,
        available: Iterable[Label],
        place: str,
        *,
        entry: bool = False,
        check: Callable[[str, "Formula"], None] | None = None,
    ) -> None:
        if not isinstance(text, str):
            raise GemspyError(f"formula must be text such as 'age + sex'; got {text!r:.60}.")
        self.text = text
        self.place = place
        self._available = [name for name in available if isinstance(name, str)]
        offers_entry = entry and ENTRY not in self._available
        if offers_entry:
            self._available.append(ENTRY)
        if special := re.search(r"(?<![\w.])(strata|cluster)\(\s*([^()]*?)\s*\)", text):
            option, column = special.groups()
            raise GemspyError(
                f"In the formula of {place}, {special[0]} is R's. Leave it out; gp.fit takes "
                f"{option}={column!r} instead."
            )
        self.aliases: dict[str, str] = {}
        aliased = re.sub(_token_pattern(self._available), self._translate, text.lstrip("~ "))
        if check is not None:
            check(aliased, self)
        self.terms = self._parse(aliased)
        self.reads_entry = offers_entry and ENTRY in self.aliases

    @property
    def columns(self) -> list[str]:
        """The names of the columns that the formula reads."""
        return list(self.aliases)

    def _translate(self, match: re.Match[str]) -> str:
        """The replacement for a match: an alias for a column, or ``**`` for the ``^`` of R."""
        if match[0] == "^":
            return "**"
        name = match["backquoted"] or match["bare"]
        if name not in self._available:
            return match[0]
        return self.aliases.setdefault(name, f"column{len(self.aliases)}_")

    def _parse(self, aliased: str) -> "list[Term]":
        """The terms of a formula. A left-hand side is refused, as is a power that does nothing."""
        import formulaic
        from formulaic.parser.algos.tokenize import tokenize

        try:
            parsed = formulaic.Formula(f"{aliased} + 1")
            tokens = [token.token for token in tokenize(aliased)]
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            self.refuse(error)
        for left, right in itertools.pairwise(tokens):
            if right == "**" and left != ")":
                self.refuse(f"Outside I(…), a power of {left} is only {left} again.")
        if not isinstance(parsed, formulaic.SimpleFormula):
            self.refuse("It has a left-hand side.")
        return list(parsed)

    def without_aliases(self, text: object) -> str:
        """Some text, such as a term or a message, with the columns under their own names."""
        names = {alias: name for name, alias in self.aliases.items()}
        return re.sub(r"column\d+_", lambda match: names.get(match[0], match[0]), str(text))

    def refuse(self, reason: Exception | str) -> NoReturn:
        """Raise the error for a formula that cannot be parsed or evaluated."""
        columns = [name for name in self._available if name != ENTRY]
        raise GemspyError(
            f"The formula {self.text!r} of {self.place} cannot be used: "
            f"{self.without_aliases(reason)} Give its right-hand side only, from the baseline "
            f"columns {listed(columns, 30)}. Write R's factor(x) as C(x), and x^2 as I(x**2)."
        ) from None


def _token_pattern(names: Iterable[str]) -> str:
    """A regular expression for quoted text, ``^``, and the names of columns in a formula."""
    longest_first = sorted(names, key=len, reverse=True)
    words = [re.escape(name) for name in longest_first if re.fullmatch(r"(?!\d)[\w.]+", name)]
    any_word = "|".join(words) or "(?!)"
    alternatives = [
        # Quoted text is matched so that a name within it is not.
        r"'[^']*'",
        r'"[^"]*"',
        r"\^",
        r"`(?P<backquoted>[^`]*)`",
        # A whole word that is not an attribute, a function being called or a keyword argument.
        rf"(?<![\w.])(?P<bare>{any_word})(?!\w|\s*\(|\s*=[^=])",
    ]
    return "|".join(alternatives)
