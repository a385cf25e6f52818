"""Timing laws, each under its public name with its public arguments."""

import inspect
from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.fronts import unwrap
from gemspy._laws import parametric
from gemspy._laws.base import Law
from gemspy._laws.composite import (
    Cure,
    CureLaw,
    ProportionalHazardsLaw,
    as_timing,
    ratio_argument,
    with_ratio,
)
from gemspy._laws.functional import Fixed, FixedLaw, Hazard, HazardLaw
from gemspy._laws.lifetable import LifeTableLaw
from gemspy._laws.piecewise import Piecewise, PiecewiseLaw
from gemspy._laws.schedules import Appointment, At, AtLaw, Every, EveryLaw
from gemspy._laws.scipy_law import ScipyLaw
from gemspy._laws.spline import RoystonParmar, Spline
from gemspy._laws.steps import Steps
from gemspy._laws.timing import Timing
from gemspy._saving.arguments import read_argument, read_function, read_given, write_argument
from gemspy._saving.distributions import SCIPY, read_distribution, write_distribution
from gemspy._saving.entries import Entry
from gemspy._saving.life_tables import read_life_table, write_life_table
from gemspy._saving.text import Record
from gemspy._saving.values import Unsaveable, record, write_numbers

#: The laws that are nothing but their arguments: the public class, and the law behind it.
FAMILIES: dict[str, tuple[Callable[..., Timing], type[Law]]] = {
    "Exponential": (parametric.Exponential, parametric.ExponentialLaw),
    "Weibull": (parametric.Weibull, parametric.WeibullLaw),
    "WeibullMixture": (parametric.WeibullMixture, parametric.WeibullMixtureLaw),
    "Gompertz": (parametric.Gompertz, parametric.GompertzLaw),
    "LogNormal": (parametric.LogNormal, parametric.LogNormalLaw),
    "LogLogistic": (parametric.LogLogistic, parametric.LogLogisticLaw),
    "Gamma": (parametric.Gamma, parametric.GammaLaw),
    "GeneralizedGamma": (parametric.GeneralizedGamma, parametric.GeneralizedGammaLaw),
    "Fixed": (Fixed, FixedLaw),
    "Every": (Every, EveryLaw),
    "At": (At, AtLaw),
}
_FAMILY_OF_LAW = {law: name for name, (_, law) in FAMILIES.items()}

#: A spline's basis takes memory in the square of this.
_MOST_KNOTS = 1000


def write_law(law: Law) -> Record:
    """A law, with any that it is made from."""
    # The arguments come first, so that a user's function is refused by its own name.
    arguments = {name: write_argument(argument) for name, argument in law.arguments.items()}
    written = _write_kind(law, arguments)
    if law.public_name not in ("", written["kind"]):
        written["label"] = law.public_name
    return written


def _write_kind(law: Law, arguments: Record) -> Record:
    """A law by its exact type, since a subclass may have other formulas."""
    if type(law) in _FAMILY_OF_LAW:
        return {"kind": _FAMILY_OF_LAW[type(law)], **arguments}
    if type(law) is PiecewiseLaw:
        return {"kind": "Piecewise", "cuts": write_numbers(law.breaks()), **arguments}
    if type(law) is Spline or type(law) is RoystonParmar:
        kind = "Spline" if type(law) is Spline else "RoystonParmar"
        return {"kind": kind, "knots": write_numbers(law.knots), **arguments}
    if type(law) is CureLaw:
        return {"kind": "Cure", **arguments, "timing": write_law(law.underlying)}
    if type(law) is ProportionalHazardsLaw:
        return {"kind": "HazardRatio", **arguments, "timing": write_law(law.underlying)}
    if type(law) is LifeTableLaw:
        return write_life_table(law)
    if type(law) is ScipyLaw:
        return write_distribution(law.distribution)
    if type(law) is Steps:
        return _write_steps(law, arguments)
    if type(law) is Appointment:
        return {"kind": "Appointment", **arguments}
    if type(law) is HazardLaw:
        return record(
            kind="Hazard",
            function=arguments["function"],
            breakpoints=write_numbers(law.breaks()),
            resolution=law.resolution,
        )
    raise Unsaveable(
        f"has the law {law!r:.80}, which is not plain data. Use a built-in law, or gp.fit."
    )


def _write_steps(law: Steps, arguments: Record) -> Record:
    given = law.given
    return record(
        kind="Steps",
        times=write_numbers(given.times),
        jumps=write_numbers(given.jumps),
        known=write_numbers(law.known),
        lead=given.lead,
        blocks=None if given.blocks is None else given.blocks.tolist(),
        factors=arguments["factors"],
        among=None if given.among is None else list(given.among),
    )


def read_law(entry: Entry) -> Timing:
    """A timing law."""
    kind = entry.kind([*FAMILIES, *READERS])
    with entry.building():
        timing = _read_family(entry) if kind in FAMILIES else READERS[kind](entry)
    if entry.has("label"):
        unwrap(timing).public_name = entry["label"].text()
    return timing


def _read_family(entry: Entry) -> Timing:
    family, _ = FAMILIES[entry.kind(FAMILIES)]
    signature = inspect.signature(family).parameters
    entry.allow("kind", *signature, "label")
    arguments = {
        name: read_argument(entry[name])
        for name, argument in signature.items()
        if entry.has(name) or argument.default is argument.empty
    }
    return family(**arguments)


def _read_piecewise(entry: Entry) -> Timing:
    entry.allow("kind", "cuts", "rates", "label")
    return Piecewise(entry["cuts"].vector(), read_argument(entry["rates"]))


def _read_spline(entry: Entry) -> Timing:
    entry.allow("kind", "knots", "level", "slopes")
    knots = _read_knots(entry["knots"])
    slopes = [read_given(slope) for slope in entry["slopes"].items(len(knots))]
    return Timing(Spline(knots, read_given(entry["level"]), slopes))


def _read_royston_parmar(entry: Entry) -> Timing:
    entry.allow("kind", "knots", "gamma0", "gammas")
    knots = _read_knots(entry["knots"])
    gammas = [read_given(gamma) for gamma in entry["gammas"].items(len(knots) - 1)]
    return Timing(RoystonParmar(knots, read_given(entry["gamma0"]), gammas))


def _read_knots(entry: Entry) -> Array:
    knots = entry.vector()
    if not (2 <= len(knots) <= _MOST_KNOTS and _are_increasing_times(knots) and knots[0] > 0):
        entry.expected(f"2 to {_MOST_KNOTS:,} positive times, in increasing order")
    return knots


def _are_increasing_times(times: Array) -> bool:
    return bool(np.isfinite(times).all() and np.all(times >= 0) and np.all(np.diff(times) > 0))


def _read_cure(entry: Entry) -> Timing:
    entry.allow("kind", "fraction", "timing", "label")
    return Cure(read_given(entry["fraction"]), read_law(entry["timing"]))


def _read_hazard_ratio(entry: Entry) -> Timing:
    entry.allow("kind", "ratio", "timing")
    law = unwrap(read_law(entry["timing"]))
    ratio = ratio_argument(read_given(entry["ratio"]))
    return Timing(with_ratio(law, ratio, timed=False, place="a HazardRatio"))


def _read_scipy(entry: Entry) -> Timing:
    return as_timing(read_distribution(entry), "this entry")


def _read_steps(entry: Entry) -> Timing:
    entry.allow("kind", "times", "jumps", "known", "lead", "blocks", "factors", "among")
    times = entry["times"].vector()
    if not (len(times) and _are_increasing_times(times)):
        entry["times"].expected("times from 0 on, in increasing order")
    jumps = entry["jumps"].vector(len(times))
    if not np.all(np.isfinite(jumps) & (jumps >= 0)):
        entry["jumps"].expected("finite, and not negative")
    blocks = entry.optional("blocks", Entry.positions, None)
    if blocks is not None and not (_are_increasing_times(blocks) and np.all(blocks < len(times))):
        entry["blocks"].expected("positions among the times, in increasing order")

    among = None
    if entry.has("among"):
        first_factor, n_factors = entry["among"].items(2)
        least = first_factor.whole() + (1 if blocks is None else len(blocks))
        among = (first_factor.whole(), n_factors.whole(least))
    first_known, last_known = entry["known"].vector(2).tolist()
    steps = Steps(
        times,
        jumps,
        known=(first_known, last_known),
        lead=entry.optional("lead", lambda lead: lead.whole(most=np.iinfo(np.int16).max), 0),
        blocks=blocks,
        factors=entry.optional("factors", read_argument, (1.0,)),
        among=among,
    )
    return Timing(steps)


def _read_appointment(entry: Entry) -> Timing:
    entry.allow("kind", "time")
    return Timing(Appointment(entry["time"].text()))


def _read_hazard(entry: Entry) -> Timing:
    entry.allow("kind", "function", "breakpoints", "resolution")
    return Hazard(
        read_function(entry["function"]),
        entry.optional("breakpoints", Entry.vector, None),
        resolution=entry.optional("resolution", Entry.number, None),
    )


READERS: dict[str, Callable[[Entry], Timing]] = {
    "Piecewise": _read_piecewise,
    "Spline": _read_spline,
    "RoystonParmar": _read_royston_parmar,
    "Cure": _read_cure,
    "HazardRatio": _read_hazard_ratio,
    "LifeTable": read_life_table,
    SCIPY: _read_scipy,
    "Steps": _read_steps,
    "Appointment": _read_appointment,
    "Hazard": _read_hazard,
}
