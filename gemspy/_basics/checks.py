"""Errors, warnings, and checks of the arguments that many functions share."""

from __future__ import annotations

import difflib
import inspect
import numbers
import os
import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias, TypeGuard, TypeVar, overload

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.foreign import gaps_as_nan
from gemspy._basics.times import latest

_Name = TypeVar("_Name", bound=Hashable)
_Other = TypeVar("_Other")
#: A longer range of numbers is refused, since it would take gigabytes before any work began.
_LONGEST_RANGE = 10**8


#: Arguments that would mend a problem, by name. ``...`` stands for a value that the user chooses.
Suggestion: TypeAlias = Mapping[str, object]


class GemspyError(ValueError):
    """Bad input. The message names the place and the way to mend it.

    Attributes
    ----------
    suggestions : tuple of dict
        The arguments that the message suggests, with a dict for each alternative. The value
        ``...`` stands for one that you must choose.

    Examples
    --------
    >>> import gemspy as gp
    >>> try:
    ...     gp.models.illness_death().simulate(10, to=5, initial_state="il")
    ... except gp.GemspyError as error:
    ...     print(error)
    Unknown state 'il' in initial_state. Did you mean 'ill'? Known: 'well', 'ill', 'dead'.
    """

    def __init__(self, *message: object, suggestions: Iterable[Suggestion] = ()) -> None:
        super().__init__(*message)
        self.suggestions = tuple(suggestions)


class AmbiguityError(GemspyError):
    """A file that can be read in several ways.

    Attributes
    ----------
    question : str
        What is in doubt, in words that need no knowledge of Python.
    choices : dict
        From each answer to the arguments of `read_table` or `read_histories` that give it.

    Examples
    --------
    >>> import gemspy as gp
    >>> table = {"time": [5, 8, 9], "status": [1, 2, 2]}
    >>> try:
    ...     gp.read_histories(table)
    ... except gp.AmbiguityError as error:
    ...     {"censored": 1} in error.choices.values()
    True
    """

    def __init__(
        self,
        message: str,
        question: str = "",
        choices: Mapping[str, Suggestion] | None = None,
        *,
        suggestions: Iterable[Suggestion] = (),
    ) -> None:
        super().__init__(message, suggestions=suggestions)
        self.question = question
        self.choices = dict(choices or {})


class TooLargeError(GemspyError, MemoryError):
    """A result that would not fit in memory."""


def which_sheet(name: str, kind: str, among: Sequence[str]) -> AmbiguityError:
    """The error that asks which of a file's tables to read.

    Its message starts with the file's `name` and then `kind`, a phrase such as "has the sheets".
    """
    return AmbiguityError(
        f"{name} {kind} {listed(among)}. Choose one with sheet=.",
        question=f"{name} holds several tables. Which is to be read?",
        choices={sheet: {"sheet": sheet} for sheet in among},
        suggestions=[{"sheet": ...}],
    )


class GemspyWarning(UserWarning):
    """Something to know about a result or about the speed of a run.

    Attributes
    ----------
    suggestions : tuple of dict
        The arguments that the message suggests, as for `GemspyError`.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> import gemspy as gp
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", gp.GemspyWarning)
    ...     cohort = gp.models.illness_death().simulate(10, to=5, seed=1)
    """

    def __init__(self, *message: object, suggestions: Iterable[Suggestion] = ()) -> None:
        super().__init__(*message)
        self.suggestions = tuple(suggestions)


def warn(message: str, *, suggestions: Iterable[Suggestion] = ()) -> None:
    """Give a `GemspyWarning` that points at the user's own line."""
    level = 1
    frame = inspect.currentframe()
    # NumPy's errstate and contextlib wrap some of our functions.
    internal = ("gemspy.", "numpy._core.", "contextlib")
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(internal):
        level += 1
        frame = frame.f_back
    warnings.warn(GemspyWarning(message, suggestions=suggestions), stacklevel=level)


def as_path(name: str, value: object) -> Path:
    """Check that the argument `name` is the path of a file or folder, and expand a leading ~."""
    if not isinstance(value, str | PathLike) or not str(value) or "\0" in str(value):
        raise GemspyError(f"{name} must be a path; got {value!r:.60}.")
    # Unlike Path.expanduser, this leaves a name such as ~draft.csv as it is.
    return Path(os.path.expanduser(value))


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names joined for a message, as in ``'well', 'ill'``. Those after the first `most` are cut."""
    shown = [repr(plain(name)) for name in names]
    text = ", ".join(shown[:most])
    if len(shown) > most:
        text += ", …"
    return text or "none"


@overload
def plain(value: np.generic) -> Hashable: ...
@overload
def plain(value: _Other) -> _Other: ...
def plain(value: object) -> object:
    """Turn a NumPy scalar into a Python one, which prints better. Leave anything else."""
    return value.item() if isinstance(value, np.generic) else value


def folded(name: object) -> str:
    """A name in lower case and without separators, so that "Exit time" equals "exit_time"."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip()
    return re.sub(r"(?<=\w)[\s_.]+(?=\w)", "", text)


def matching(name: _Name, known: Iterable[_Name]) -> _Name:
    """The known name that a user's name stands for, ignoring letter case and separators.

    The name is returned unchanged if it is itself known, or if it matches none or several.
    """
    known = list(known)
    if name in known:
        return name
    alike = [candidate for candidate in known if folded(candidate) == folded(name)]
    return alike[0] if len(alike) == 1 else name


def unknown(kind: str, name: object, known: Iterable[object], place: str = "") -> GemspyError:
    """The error for a name that is not among the known ones, for the caller to raise.

    It reads like "Unknown state 'il' in initial_state. Did you mean 'ill'? Known: …", where `kind`
    is "state" and `place` is "initial_state".
    """
    options = {str(option).lower(): plain(option) for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), options, n=1, cutoff=0.5)
    hint = f" Did you mean {options[nearest[0]]!r}?" if nearest else ""
    where = f" in {place}" if place else ""
    return GemspyError(
        f"Unknown {kind} {plain(name)!r}{where}.{hint} Known: {listed(options.values())}."
    )


def one_of(name: str, value: object, options: Sequence[str]) -> str:
    """Check that the argument `name` is one of some fixed words, and return it."""
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)
    return value


def is_number(value: object) -> TypeGuard[float]:
    """Whether a value is one real number, and not a truth value."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: object, least: int = 1) -> int:
    """Check that the argument `name` is a count, and return it as an int. 1e6 is accepted."""
    if not is_number(value) or value % 1 != 0 or value < least:
        raise GemspyError(f"{name} must be a whole number, {least} or more; got {plain(value)!r}.")
    return int(value)


def as_numbers(name: str, value: object) -> Array:
    """A copy of a number or of nested sequences of numbers, as floats."""
    try:
        if isinstance(value, range):  # NumPy would first make a Python object of each number.
            if len(value) > _LONGEST_RANGE:
                raise MemoryError
            return np.arange(value.start, value.stop, value.step).astype(float)
        array = np.asarray(value)
        # NumPy would make floats of text, dates, durations, complex numbers and None.
        if array.dtype.kind in "USMmc" or value is None:
            raise TypeError
        if array.dtype == object:
            array = gaps_as_nan(array)
        return np.array(array, dtype=float)
    except (MemoryError, OverflowError):
        raise GemspyError(f"{name} is too large to hold in memory as numbers.") from None
    except (TypeError, ValueError):
        raise GemspyError(f"{name} must be numeric; got {value!r:.80}.") from None


def as_parameter(name: str, value: object) -> Array:
    """A parameter's value as an array of floats.

    A labelled Series or DataFrame is refused. Its labels would be lost, and ``value[label]`` in a
    user's function would silently read a position.
    """
    for labels in getattr(value, "axes", ()):
        if list(labels) != list(range(len(labels))):
            raise GemspyError(
                f"{name} has the labels {listed(labels, 4)}, but a parameter is indexed by "
                "position from 0. Pass its .to_numpy(), and code the baseline column to match."
            )
    return as_numbers(name, value)


def as_times(times: object, horizon: float = np.inf, name: str = "times") -> Times:
    """Check the times at which a result is wanted. Their order is kept."""
    array = np.atleast_1d(as_numbers(name, times))
    if array.ndim != 1 or not array.size:
        raise GemspyError(f"{name} must be a number or a flat, non-empty sequence of numbers.")
    bad = ~np.isfinite(array) | (array < 0)
    if bad.any():
        raise GemspyError(f"{name} must be finite and not negative; got {array[bad][0]}.")
    if array.max() > latest(horizon):
        raise GemspyError(
            f"{name} goes to {array.max():.12g}, past the horizon to={horizon:.12g}. Nothing is "
            "known after the horizon: ask for earlier times, or simulate with a larger `to`."
        )
    return array
