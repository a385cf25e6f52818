"""What a cell of a hazard matrix means: its law, and the parameters that it takes."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, as_parameter, listed, unknown
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import UserFunction
from gemspy._functions.function import Function, arguments_of
from gemspy._laws.composite import as_timing
from gemspy._laws.functional import Hazard, Sampler
from gemspy._laws.parametric import Exponential, Weibull, WeibullMixture
from gemspy._laws.timing import Timing
from gemspy._people.block import RESERVED

#: The name of a law as gems spells it, a function, or one of our laws.
HazardCell: TypeAlias = str | UserFunction | Timing
IMPOSSIBLE = "impossible"
_BUILT_IN: dict[str, tuple[Callable[..., Timing], tuple[str, ...]]] = {
    "Exponential": (Exponential, ("rate",)),
    "Weibull": (Weibull, ("shape", "scale")),
    "multWeibull": (WeibullMixture, ("weights", "shapes", "scales")),
}
_SYNONYMS = {"w": "weights", "weight": "weights", "shape": "shapes", "scale": "scales"}


def checked_cell(value: object, place: str) -> HazardCell:
    """Check what is put in a hazard matrix."""
    if isinstance(value, str):
        names = {name.lower(): name for name in (IMPOSSIBLE, *_BUILT_IN)}
        if value.strip().lower() not in names:
            raise GemspyError(
                f"{unknown('law', value, names.values(), place)} For any other, give a hazard "
                "function or a law such as gp.Gompertz(0.1, 0.01)."
            )
        return names[value.strip().lower()]
    if callable(value) and not isinstance(value, type) and not hasattr(value, "freeze"):
        arguments_of(value, f"hazard of {place}")
        return value
    law = as_timing(value, place)
    unwrap(law).check({}, place)
    named = unwrap(law).inputs() - RESERVED
    if named - {"age", "time"}:
        raise GemspyError(
            f"The law in {place} names the parameters {listed(named)}. In a hazard matrix, give "
            "a law its numbers, or use a plain function."
        )
    return law


def parameter_names(cell: HazardCell) -> tuple[tuple[str, ...], int]:
    """A cell's parameters in order, and how many of them have no default."""
    if isinstance(cell, str):
        names = _BUILT_IN[cell][1] if cell != IMPOSSIBLE else ()
        return names, len(names)
    if isinstance(cell, Timing):
        return (), 0
    specs = [spec for spec in arguments_of(cell, "hazard").values() if spec.name not in RESERVED]
    specs.sort(key=lambda spec: spec.default is not spec.empty)
    return tuple(spec.name for spec in specs), sum(spec.default is spec.empty for spec in specs)


def matched_parameters(cell: HazardCell, given: object, place: str) -> dict[str, Array]:
    """A cell's parameters by name, in the order of its arguments."""
    names, needed = parameter_names(cell)
    if hasattr(given, "items") and not all(isinstance(key, str) for key, _ in given.items()):
        given = [value for _, value in given.items()]
    if hasattr(given, "items"):
        synonyms = _SYNONYMS if cell == "multWeibull" else {}
        values = {
            synonyms.get(name, name): value for name, value in given.items() if value is not None
        }
        for name in values.keys() - set(names):
            raise unknown("parameter", name, names, place)
    else:
        values = _by_position(cell, names, given, place)
    missing = [name for name in names[:needed] if name not in values]
    if missing:
        raise GemspyError(
            f"The parameter matrix is missing {listed(missing)} for {place}, which takes "
            f"{listed(names)}. Give them in that order, or in a dict."
        )
    return {
        n: as_parameter(f"The parameter {n!r} of {place}", values[n]) for n in names if n in values
    }


def _by_position(
    cell: HazardCell, names: tuple[str, ...], given: Any, place: str
) -> dict[str, object]:
    listing = isinstance(given, list | tuple) or np.ndim(given) > 0
    values = [] if given is None else list(given) if listing else [given]
    flat = not any(map(np.ndim, values))
    if cell == "multWeibull" and flat and len(values) > 3 and len(values) % 3 != 1:
        k = (len(values) + 1) // 3
        values = [values[: -2 * k], values[-2 * k : -k], values[-k:]]
    if len(values) > len(names):
        hint = (
            " For one vector parameter, nest it: [[0.2, 0.3]]." if flat and callable(cell) else ""
        )
        raise GemspyError(
            f"The parameter matrix has {len(values)} values for {place}, which takes "
            f"{len(names)}: {listed(names)}.{hint}"
        )
    return dict(zip(names, values, strict=False))


def law_of(
    cell: HazardCell, names: Mapping[str, str], waiting_time: bool, resolution: float | None
) -> Timing:
    """The law of a cell whose parameters have these names in the model."""
    if isinstance(cell, Timing):
        return cell
    if isinstance(cell, str):
        return _BUILT_IN[cell][0](*names.values())
    if waiting_time:
        return Sampler(Function(cell, "waiting time", names))
    return Hazard(Function(cell, "hazard", names), resolution=resolution)


def cell_text(cell: HazardCell) -> str:
    """A hazard cell, for printing."""
    if isinstance(cell, str):
        return cell
    return repr(cell if isinstance(cell, Timing) else Function(cell, "hazard"))
