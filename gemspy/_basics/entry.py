"""The one place through which every call of a public function, class or method passes."""

import functools
import inspect
import traceback
from collections.abc import Callable
from typing import Any, TypeVar, cast

from gemspy._basics.checks import GemspyError, TooLargeError
from gemspy._basics.kinds import mismatches

_Public = TypeVar("_Public", bound=Callable[..., Any])
#: The special methods that take a user's arguments.
_SPECIAL_METHODS = ("__init__", "__getitem__", "__setitem__")


def entry_point(public: _Public) -> _Public:
    """Decorate a public function or class, so that its calls pass through `_call`.

    Of a class, that covers the constructor and the public methods and properties in its own body.
    """
    if not inspect.isclass(public):
        return cast("_Public", _wrapped(public))
    for name, member in list(vars(public).items()):
        if name.startswith("_") and name not in _SPECIAL_METHODS:
            continue
        if inspect.isfunction(member):
            setattr(public, name, _wrapped_method(member, public, name))
        elif isinstance(member, property) and member.fget:
            setattr(public, name, member.getter(_wrapped_method(member.fget, public, name)))
        elif isinstance(member, functools.cached_property):
            member.func = _wrapped_method(member.func, public, name)
    return cast("_Public", public)


def _wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function with the same name, signature and docstring, which goes through `_call`."""

    @functools.wraps(function)
    def entry(*arguments: Any, **keywords: Any) -> Any:
        return _call(function, entry.__qualname__, arguments, keywords)

    return entry


def _wrapped_method(method: Callable[..., Any], owner: type, name: str) -> Callable[..., Any]:
    """Like `_wrapped`. A method from another file is renamed, since pickle finds it by name."""
    entry = _wrapped(method)
    entry.__module__ = owner.__module__
    entry.__name__ = name
    entry.__qualname__ = f"{owner.__qualname__}.{name}"
    return entry


def _call(
    function: Callable[..., Any], name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> Any:
    """Call a public function. Explain a wrong kind of argument, and a lack of memory."""
    name = name.removesuffix(".__init__")
    doubtful = list(mismatches(function, arguments, keywords))
    for mismatch in doubtful:
        if mismatch.is_certain:
            raise mismatch.error(name)
    try:
        return function(*arguments, **keywords)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        if not doubtful or isinstance(error, GemspyError):
            raise
        raise doubtful[0].error(name) from error
    except MemoryError as error:
        # A notebook keeps the last traceback, and with it all that the failed work had made.
        traceback.clear_frames(error.__traceback__)
        if isinstance(error, TooLargeError):
            raise
        raise TooLargeError(
            f"{name} ran out of memory. Ask for fewer people, times, "
            "cuts or draws. For many people, use summarize, which keeps only totals, or simulate "
            "to a folder with out=."
        ) from error
