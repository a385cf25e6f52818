"""What a cell of a hazard matrix means: its law, and the parameters that it takes."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, as_parameter, listed, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import UserFunction
from gemspy._functions.function import Function, arguments_of
from gemspy._gems.grid_hazard import gems_hazard
from gemspy._laws.composite import as_timing
from gemspy._laws.functional import Sampler
from gemspy._laws.parametric import Exponential, Weibull, WeibullMixture
from gemspy._laws.timing import Timing
from gemspy._people.block import RESERVED

#: The name of a law as gems spells it, a function, or one of our laws.
HazardCell: TypeAlias = str | UserFunction | Timing
IMPOSSIBLE = "impossible"
#: For each name of a law in gems, our law and its parameters in gems' order.
_BUILT_IN: dict[str, tuple[Callable[..., Timing], tuple[str, ...]]] = {
    "Exponential": (Exponential, ("rate",)),
    "Weibull": (Weibull, ("shape", "scale")),
    "multWeibull": (WeibullMixture, ("weights", "shapes", "scales")),
}
#: Other names that are accepted for the parameters of "multWeibull".
_MIXTURE_SYNONYMS = {"w": "weights", "weight": "weights", "shape": "shapes", "scale": "scales"}


def checked_cell(value: object, place: str) -> HazardCell:
    """Check a value that is put in a hazard matrix. `place` names its cell in messages."""
    if isinstance(value, str):
        return _checked_law_name(value, place)
    # Classes and SciPy's unfrozen distributions are callable too, but are no hazard functions.
    if callable(value) and not isinstance(value, type) and not hasattr(value, "freeze"):
        arguments_of(value, f"hazard of {place}")
        return value
    timing = as_timing(value, place)
    unwrap(timing).check({}, place)
    named = unwrap(timing).inputs() - RESERVED
    if named - {"age", "time"}:
        raise GemspyError(
            f"The law in {place} names the parameters {listed(named)}. In a hazard matrix, give "
            "a law its numbers, or use a plain function."
        )
    return timing


def _checked_law_name(given: str, place: str) -> str:
    """The name of a built-in law as gems spells it, from that name in any letter case."""
    spellings = {name.lower(): name for name in (IMPOSSIBLE, *_BUILT_IN)}
    key = given.strip().lower()
    if key not in spellings:
        raise GemspyError(
            f"{unknown('law', given, spellings.values(), place)} For any other, give a hazard "
            "function or a law such as gp.Gompertz(0.1, 0.01)."
        )
    return spellings[key]


def parameter_names(cell: HazardCell) -> tuple[tuple[str, ...], int]:
    """The names of a cell's parameters, and how many are required. The required ones come first."""
    if isinstance(cell, Timing) or cell == IMPOSSIBLE:
        return (), 0
    if isinstance(cell, str):
        _, names = _BUILT_IN[cell]
        return names, len(names)
    specs = [spec for spec in arguments_of(cell, "hazard").values() if spec.name not in RESERVED]
    required = [spec.name for spec in specs if spec.default is spec.empty]
    optional = [spec.name for spec in specs if spec.default is not spec.empty]
    return (*required, *optional), len(required)


def matched_parameters(cell: HazardCell, given: object, place: str) -> dict[str, Array]:
    """Match an entry of the parameter matrix to the arguments of its hazard.

    The entry gives values by name or by position. The result has them by name, in the order of
    the arguments.
    """
    names, n_required = parameter_names(cell)
    if not hasattr(given, "items"):
        values = _by_position(cell, names, given, place)
    elif all(isinstance(key, str) for key, _ in given.items()):
        values = _by_name(cell, names, given.items(), place)
    else:
        values = _by_position(cell, names, [value for _, value in given.items()], place)
    missing = [name for name in names[:n_required] if name not in values]
    if missing:
        raise GemspyError(
            f"The parameter matrix is missing {listed(missing)} for {place}, which takes "
            f"{listed(names)}. Give them in that order, or in a dict."
        )
    return {
        name: as_parameter(f"The parameter {name!r} of {place}", values[name])
        for name in names
        if name in values
    }


def _by_name(
    cell: HazardCell, names: tuple[str, ...], given: Iterable[tuple[str, object]], place: str
) -> dict[str, object]:
    """Check parameter values that were given by name. A value of None counts as not given."""
    synonyms = _MIXTURE_SYNONYMS if cell == "multWeibull" else {}
    values = {synonyms.get(name, name): value for name, value in given if value is not None}
    for name in values:
        if name not in names:
            raise unknown("parameter", name, names, place)
    return values


def _by_position(
    cell: HazardCell, names: tuple[str, ...], given: Any, place: str
) -> dict[str, object]:
    """Name the parameter values that were given as a sequence, or as a single number."""
    if given is None:
        values = []
    elif isinstance(given, list | tuple) or np.ndim(given) > 0:
        values = list(given)
    else:
        values = [given]
    flat = not any(map(np.ndim, values))
    # A flat list for a mixture of k Weibulls has k or k - 1 weights, k shapes and k scales.
    if cell == "multWeibull" and flat and len(values) > 3 and len(values) % 3 != 1:
        k = (len(values) + 1) // 3
        values = [values[: -2 * k], values[-2 * k : -k], values[-k:]]
    if len(values) > len(names):
        message = (
            f"The parameter matrix has {len(values)} values for {place}, which takes "
            f"{len(names)}: {listed(names)}."
        )
        if flat and callable(cell):
            message += " For one vector parameter, nest it: [[0.2, 0.3]]."
        raise GemspyError(message)
    return dict(zip(names, values, strict=False))


def cell_timing(
    cell: HazardCell,
    names: Mapping[str, str],
    *,
    waiting_time: bool,
    resolution: float | None,
    time_grid: Times | None,
) -> Timing:
    """The timing law of a cell.

    `names` maps each of the cell's arguments to the model's parameter that fills it. A function
    is read as a hazard, or with `waiting_time` as one that returns the time of the transition.
    `resolution` is as for `Hazard`, and `time_grid` holds the times that gems passes to a hazard.
    """
    if isinstance(cell, Timing):
        return cell
    if isinstance(cell, str):
        family, _ = _BUILT_IN[cell]
        return family(*names.values())
    if waiting_time:
        return Sampler(Function(cell, "waiting time", names))
    return gems_hazard(Function(cell, "hazard", names, time_grid=time_grid), resolution)


def cell_text(cell: HazardCell) -> str:
    """A cell of a hazard matrix as it is printed."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Timing):
        return repr(cell)
    return repr(Function(cell, "hazard"))
