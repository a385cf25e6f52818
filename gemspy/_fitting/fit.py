"""Fitting a law to each transition of some histories."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gemspy._basics.checks import GemspyError, folded, listed, unknown, warn
from gemspy._basics.extras import need
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._basics.states import state_code
from gemspy._estimators.hazards import Spells, move_name
from gemspy._fitting.cox import fit_cox
from gemspy._fitting.families import FAMILIES
from gemspy._fitting.result import Fit, FittedMove
from gemspy._fitting.sample import Sample, regressors_of
from gemspy._fronts.histories import Histories
from gemspy._histories.parts import joined

_Option = TypeVar("_Option")
#: One value for all transitions, or values by ``(from, to)`` or ``"from -> to"``.
ByTransition: TypeAlias = _Option | Mapping[Any, _Option]

_FITTERS = FAMILIES | {"cox": fit_cox}
_SPELLINGS = {folded(name): name for name in _FITTERS} | {
    "gengamma": "generalized_gamma",
    "generalisedgamma": "generalized_gamma",
}


def fit(
    histories: Histories,
    family: ByTransition[str] = "weibull",
    clock: ByTransition[str] = "reset",
    formula: ByTransition[str | None] = None,
    *,
    cuts: ByTransition[Numbers | None] = None,
    knots: ByTransition[Numbers | None] = None,
) -> Fit:
    """Fit a law to each transition, by maximum likelihood with censoring and late entry.

    Each argument after the first is one value for all transitions, or a dict from ``(from, to)``
    or ``"from -> to"`` to values. A transition that a dict leaves out gets the default.

    Parameters
    ----------
    histories : Histories
        Observed or simulated. Causes that join the same two states are pooled.
    family : str, default "weibull"
        ``"weibull"``, ``"lognormal"``, ``"loglogistic"`` or ``"generalized_gamma"``, in which
        covariates multiply the time; or ``"exponential"``, ``"gompertz"``, ``"piecewise"``,
        ``"spline"`` or ``"cox"``, in which they multiply the hazard.
    clock : {"reset", "forward", "age"}, default "reset"
        As for `Transition`.
    formula : str, optional
        Baseline covariates, such as ``"age + C(stage)"``. It is code, evaluated by formulaic.
    cuts : sequence of float, optional
        For ``"piecewise"``; by default up to four, at quantiles of the events.
    knots : int or sequence of float, default 4
        For ``"spline"``: how many, between the 5% and 95% points of the events, or where.

    Returns
    -------
    Fit
    """
    if not isinstance(histories, Histories):
        raise GemspyError(
            f"fit takes Histories; got {type(histories).__name__}. Use gp.read_histories first."
        )
    table = unwrap(histories)
    states, part = table.outline.states, joined(list(table.parts))
    if part.weight is not None:  # Or the likelihood would be that of the whole population.
        part = replace(part, weight=part.relative_weights)
    need("lifelines", "fit", "gp.fit")
    families, clocks = _by_move(states, family, "family"), _by_move(states, clock, "clock")
    formulas = _by_move(states, formula, "formula")
    all_cuts, all_knots = _by_move(states, cuts, "cuts"), _by_move(states, knots, "knots")
    asked = {*families, *clocks, *formulas, *all_cuts, *all_knots}
    results, empty = [], []
    for move in sorted({*table.moves(), *asked}):
        name, reading = move_name(states, move), clocks[move] or "reset"
        spells = Spells.of(part, move[0], reading)
        ended = spells.target == move[1]
        if not ended.any():
            if move in asked:
                raise GemspyError(f"The transition {name!r} has no events. Leave it out.")
            empty.append(name)
            continue
        if np.isinf(spells.until).any():
            raise GemspyError(f"Some stay in {states[move[0]]!r} for ever. Give a finite horizon.")
        kind = _family(families[move] or "weibull")
        sample = Sample(
            *(name, f"_{move[0] + 1}_{move[1] + 1}", kind, spells, ended, part.weight is not None),
            *regressors_of(formulas[move], table.baseline, spells.person, name),
        )
        fitted = _FITTERS[kind](sample, (all_knots if kind == "spline" else all_cuts)[move])
        if np.abs(fitted.values[: len(fitted.logged)][list(fitted.logged.values())]).max() > 300:
            sample.refuse("overflows at covariates of 0", "Centre them, as in I(year - 2000).")
        results.append(FittedMove(move, reading, sample, fitted))
    if not results:
        raise GemspyError("Nobody moves in these histories, so there are no events to fit.")
    if empty:
        warn(f"The model leaves out {listed(empty)}: there are no events.")
    for name, given, kind in (("cuts", cuts, "piecewise"), ("knots", knots, "spline")):
        if given is not None and all(result.sample.family != kind for result in results):
            raise GemspyError(f"{name}= is for family={kind!r}, which no transition has.")
    return Fit(table, part, results)


def _family(name: object) -> str:
    key = folded(str(name).replace("-", "_"))
    if key not in _SPELLINGS:
        raise unknown("family", name, _FITTERS)
    return _SPELLINGS[key]


def _by_move(
    states: tuple[str, ...], value: ByTransition[_Option], place: str
) -> defaultdict[tuple[int, int], _Option | None]:
    """An option for any pair of states. Its keys are at first the pairs that the user named."""
    if not isinstance(value, Mapping):
        return defaultdict(lambda: value)
    values = defaultdict[tuple[int, int], _Option | None](lambda: None)
    for key, one in value.items():
        pair = [end.strip() for end in key.split("->")] if isinstance(key, str) else key
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise GemspyError(f'The keys of {place} are (from, to) or "from -> to"; got {key!r}.')
        ends = (int(end) if end not in states and str(end).isdigit() else end for end in pair)
        source, target = (state_code(states, end, place) for end in ends)
        values[source, target] = one
    return values
