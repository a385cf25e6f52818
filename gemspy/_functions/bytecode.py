"""What can be told about a user's function from its code, without running it.

Python shows most operations to their operands, so a tracer sees them. The few that it does not
show, such as ``is``, are looked for in the bytecode.
"""

import dis
import functools
import gc
import inspect
import itertools
import sys
import types
from collections.abc import Iterator
from typing import Literal, NamedTuple

from gemspy._basics.inputs import UserFunction

#: The packages whose functions are called with plain values, and never traced line by line.
_LIBRARIES = frozenset(
    "numpy scipy pandas sklearn lifelines statsmodels formulaic patsy numba torch jax math random "
    "secrets".split()
)
#: Our own code that is traced as if it were the user's.
_TRACED_MODULES = ("gemspy.models", "gemspy._random.rng")
#: The flag of a class that was made at run time, and not built into the interpreter.
_HEAP_TYPE = 1 << 9
#: The search for a function's helpers looks at no more objects than this.
_MOST_OBJECTS = 20_000

_NAN_TESTS = frozenset(
    "isnan isna isnull notna notnull isnat isfinite nan_to_num nansum nanmean nanmax nanmin fmax "
    "fmin fillna dropna".split()
)
_TYPE_TESTS = frozenset({"isinstance", "type"})


def owner_of(value: object) -> Literal["library", "python", "user"]:
    """Who wrote a module, class or function, or the class of an object."""
    if isinstance(value, types.ModuleType):
        module = value.__name__
    elif inspect.isbuiltin(value):
        module = value.__module__ or type(value.__self__).__module__
    else:
        has_module = isinstance(value, type) or inspect.isroutine(value)
        defined = value if has_module else type(value)
        module = getattr(defined, "__module__", "builtins") or "__main__"
        if module == "builtins" and getattr(defined, "__flags__", 0) & _HEAP_TYPE:
            module = "__main__"  # The class was made by exec.
    package = module.partition(".")[0]
    if package in _LIBRARIES or (package == "gemspy" and not module.startswith(_TRACED_MODULES)):
        return "library"
    if package in sys.stdlib_module_names and package != "__main__":
        return "python"
    return "user"


class CodeTraits(NamedTuple):
    """What occurs anywhere in some code, whether or not it is ever reached."""

    #: ``is`` with anything but None, or a class pattern of ``match``.
    tests_identity: bool = False
    #: ``is True`` or ``is False``.
    tests_for_true: bool = False
    #: ``isinstance`` or ``type``.
    tests_type: bool = False
    #: ``isnan`` and its kin, or ``x != x``.
    tests_for_nan: bool = False
    tests_for_none: bool = False
    #: The operator ``~``.
    inverts: bool = False
    #: The name ``sum``.
    sums: bool = False
    #: ``try`` or ``with``.
    catches: bool = False

    def tests_for(self, gap: object, *, among_objects: bool) -> bool:
        """Whether the code has a test that would tell a missing value from the rest of a column."""
        if gap is None and self.tests_for_none:
            return True
        return self.tests_for_nan or (among_objects and self.tests_type)


def _combined(traits: list[CodeTraits]) -> CodeTraits:
    """The traits that any of several pieces of code has."""
    return CodeTraits(*map(any, zip(*traits, strict=True)))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    """The code of a function, and that of the lambdas, comprehensions and classes inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


@functools.lru_cache(maxsize=1024)
def traits_of_code(code: types.CodeType) -> CodeTraits:
    """The traits of one function's own code, without its helpers."""
    return _combined([_read_instructions(part) for part in _nested(code)])


def _read_instructions(code: types.CodeType) -> CodeTraits:
    instructions = list(dis.get_instructions(code))
    operations = {one.opname for one in instructions}
    names = {*code.co_names, *code.co_freevars}
    right_of_is = [
        _loaded_constant(before)
        for before, one in itertools.pairwise(instructions)
        if one.opname == "IS_OP"
    ]
    jumps_on_none = any(name.endswith("_NONE") for name in operations)
    is_generator = code.co_flags & inspect.CO_GENERATOR
    return CodeTraits(
        tests_identity="MATCH_CLASS" in operations or any(x is not None for x in right_of_is),
        tests_for_true=any(isinstance(constant, bool) for constant in right_of_is),
        tests_type="MATCH_CLASS" in operations or not _TYPE_TESTS.isdisjoint(names),
        tests_for_nan=not _NAN_TESTS.isdisjoint(names) or _compares_with_itself(instructions),
        tests_for_none=jumps_on_none or None in right_of_is,
        inverts="UNARY_INVERT" in operations,
        sums="sum" in names,
        # From Python 3.12, generators and comprehensions have handlers that the user did not write.
        catches="PUSH_EXC_INFO" in operations and not is_generator,
    )


def _loaded_constant(instruction: dis.Instruction) -> object:
    """The constant that an instruction loads, or ``...`` if it does something else."""
    return instruction.argval if "CONST" in instruction.opname else ...


def _compares_with_itself(instructions: list[dis.Instruction]) -> bool:
    """Whether a variable is compared with itself, which is a test for NaN."""
    loaded: list[object] = []
    for one in instructions:
        if one.opname == "COMPARE_OP" and len(loaded) > 1 and loaded[-1] == loaded[-2]:
            return True
        if not one.opname.startswith("LOAD_FAST"):
            loaded = []
        elif isinstance(one.argval, tuple):  # From Python 3.13, one instruction can load two.
            loaded += one.argval
        else:
            loaded.append(one.argval)
    return False


def traits_of(function: UserFunction) -> CodeTraits:
    """The traits of a function together with the user's own code that it refers to."""
    traits = [CodeTraits()]
    names: set[str] = set()
    seen: set[int] = set()
    waiting: list[object] = [function]
    while waiting and len(seen) < _MOST_OBJECTS:
        value = waiting.pop()
        if id(value) in seen or not gc.is_tracked(value):
            continue
        seen.add(id(value))
        if isinstance(value, types.FunctionType) and owner_of(value) == "user":
            traits.append(traits_of_code(value.__code__))
            names.update(name for code in _nested(value.__code__) for name in code.co_names)
        waiting += _referents(value, names)
    return _combined(traits)


def _referents(value: object, names: set[str]) -> list[object]:
    """The objects through which code that mentions some names can reach more of the user's code."""
    is_users = owner_of(value) == "user"
    wrapped = [vars(value).get("__wrapped__")] if _has_attributes(value) else []
    if isinstance(value, types.FunctionType):
        if not is_users:
            return wrapped
        mentioned = [value.__globals__.get(name) for name in names]
        return [*mentioned, value.__closure__, value.__defaults__, value.__kwdefaults__, *wrapped]
    if isinstance(value, types.ModuleType):
        return [vars(value).get(name) for name in names] if is_users else []
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, type):
        return [*vars(value).values(), *value.__bases__] if is_users else []
    if owner_of(value) == "library":
        return wrapped
    return gc.get_referents(value)


def _has_attributes(value: object) -> bool:
    """Whether ``vars`` can be read, which unlike ``getattr`` runs none of the user's code."""
    return callable(value) and not isinstance(value, type) and hasattr(value, "__dict__")
