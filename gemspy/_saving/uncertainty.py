"""The distributions of uncertain parameters, with the corrections to the draws of a fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Value
from gemspy._basics.fronts import unwrap, wrap
from gemspy._fitting.anchor import HazardAnchor
from gemspy._fitting.draws import DrawCorrection, FittedNormal
from gemspy._laws.base import Law
from gemspy._laws.steps import Steps
from gemspy._model.uncertainty import (
    SCALES,
    Dirichlet,
    DirichletDistribution,
    Draws,
    EmpiricalDistribution,
    Evidence,
    JointNormal,
    MultivariateNormal,
    ParameterDistribution,
    Uncertainty,
    UnivariateDistribution,
)
from gemspy._random.keys import person_keys
from gemspy._saving.distributions import read_distribution, write_distribution
from gemspy._saving.entries import Entry
from gemspy._saving.laws import read_law, write_law
from gemspy._saving.text import Record
from gemspy._saving.values import Unsaveable, record, write_numbers

#: The keys that every kind may have.
_COMMON_KEYS = ("kind", "streams", "base_case")


def write_uncertainty(source: Uncertainty, parameters: Mapping[str, Value]) -> Record:
    """One of a model's independent distributions."""
    distribution = unwrap(source)
    base_case = None
    if not isinstance(distribution, JointNormal):
        base_case = {name: write_numbers(parameters[name]) for name in source.names}
    streams = dict(distribution.streams) or None
    return _write_kind(distribution) | record(streams=streams, base_case=base_case)


def check_base_case(entry: Entry, parameters: Mapping[str, Value]) -> None:
    """Refuse an edit of a parameter that simulations would ignore, since they draw it anyway.

    Only a multivariate normal moves along with its parameters.
    """
    for name, base_value in entry.by_name("base_case", Entry.numbers).items():
        if name in parameters and not np.array_equal(base_value, parameters[name]):
            entry["base_case"][name].refuse(
                f"The value of {name!r} under parameters is another, but simulations draw it from "
                "this distribution, whatever its value. Remove the distribution; or change it as "
                "you need, and write the new value here too."
            )


def _write_kind(source: ParameterDistribution) -> Record:
    if type(source) is JointNormal or type(source) is FittedNormal:
        return _write_normal(source)
    if type(source) is DirichletDistribution:
        concentration = write_numbers(source.concentration)
        return {"kind": "Dirichlet", "names": list(source.names), "concentration": concentration}
    if type(source) is EmpiricalDistribution:
        return record(
            kind="Draws",
            key=source.label,
            table={name: write_numbers(values) for name, values in source.values.items()},
            weights=None if source.weights is None else write_numbers(source.weights),
        )
    if type(source) is UnivariateDistribution:
        distribution = write_distribution(source.distribution)
        return {"kind": "Univariate", "name": source.names[0], "distribution": distribution}
    raise Unsaveable(f"is a {type(source).__name__}, which is not plain data. Use gp.Draws.")


def read_uncertainty(entry: Entry) -> Uncertainty:
    """One of a model's independent distributions."""
    with entry.building():
        source = _READERS[entry.kind(_READERS)](entry)
    if entry.has("streams"):
        return wrap(type(source), unwrap(source).on_streams(entry.by_name("streams", Entry.whole)))
    return source


def _read_dirichlet(entry: Entry) -> Uncertainty:
    entry.allow(*_COMMON_KEYS, "names", "concentration")
    return Dirichlet(entry["names"].texts(), entry["concentration"].vector())


def _read_univariate(entry: Entry) -> Uncertainty:
    entry.allow(*_COMMON_KEYS, "name", "distribution")
    distribution = read_distribution(entry["distribution"])
    return Uncertainty(UnivariateDistribution(entry["name"].text(), distribution))


def _read_draws(entry: Entry) -> Uncertainty:
    entry.allow(*_COMMON_KEYS, "key", "table", "weights")
    columns = {}
    for name, member in entry["table"].members().items():
        values = member.numbers()
        if values.ndim == 1:
            columns[name] = values
        elif values.ndim == 2:
            columns |= {f"{name}[{position}]": row for position, row in enumerate(values)}
        else:
            member.expected("a list of draws, or such a list for each entry of a vector")

    weights = entry.optional("weights", Entry.vector, None)
    distribution = EmpiricalDistribution(pd.DataFrame(columns), weights)
    distribution.label = entry.optional("key", Entry.text, distribution.label)
    return wrap(Draws, distribution)


def _write_normal(normal: JointNormal) -> Record:
    fit = None
    if normal.fit is not None:
        fit = {"method": normal.fit.kind, "totals": write_numbers(normal.fit.figures)}
    corrections = None
    if isinstance(normal, FittedNormal):
        corrections = [_write_correction(correction) for correction in normal.corrections]
    return record(
        kind="MultivariateNormal",
        names=list(normal.names),
        scale=list(normal.scales),
        covariance=write_numbers(normal.covariance),
        fit=fit,
        corrections=corrections,
    )


def _read_normal(entry: Entry) -> Uncertainty:
    entry.allow(*_COMMON_KEYS, "names", "scale", "covariance", "fit", "corrections")
    names = entry["names"].texts()
    scales = entry.optional("scale", Entry.texts, ["identity"] * len(names))
    covariance = entry["covariance"].numbers()
    fit = entry.optional("fit", _read_evidence, None)
    normal = JointNormal(names, covariance, scale=scales, fit=fit)
    if not entry.has("corrections"):
        return wrap(MultivariateNormal, normal)

    scale_of = dict(zip(normal.names, normal.scales, strict=True))
    corrections = entry.each("corrections", lambda one: _read_correction(one, scale_of))
    if [name for correction in corrections for name in correction.scales] != names:
        entry["corrections"].refuse("Between them, they must list all the names, in order.")
    fitted = FittedNormal(corrections, covariance, _read_evidence(entry["fit"]))
    return wrap(MultivariateNormal, fitted)


def _read_evidence(entry: Entry) -> Evidence:
    entry.allow("method", "totals")
    return Evidence(entry["method"].text(), tuple(entry["totals"].vector().tolist()))


def _write_correction(correction: DrawCorrection) -> Record:
    """The corrections for one transition. Of a Cox baseline, only its factors' name is needed."""
    law = correction.law
    is_cox = isinstance(law, Steps)
    has_factors = len(correction.mean_correction) > 0
    return record(
        names=list(correction.scales),
        timing=None if is_cox else write_law(law),
        factors=law.arguments["factors"].name if is_cox else None,
        mean_correction=write_numbers(correction.mean_correction) if has_factors else None,
        anchor=None if correction.anchor is None else _write_anchor(correction.anchor),
    )


def _read_correction(entry: Entry, scale_of: Mapping[str, str]) -> DrawCorrection:
    entry.allow("names", "timing", "factors", "mean_correction", "anchor")
    names = [name.one_of(scale_of) for name in entry["names"].items()]
    law: Law
    if entry.has("factors") and not entry.has("timing"):
        # Whether a draw is valid depends on the factors alone, and not on the jumps.
        law = Steps(np.ones(1), np.ones(1), known=(0, 1), factors=entry["factors"].text())
    else:
        law = unwrap(read_law(entry["timing"]))
    return DrawCorrection(
        scales={name: scale_of[name] for name in names},
        law=law,
        anchor=entry.optional("anchor", _read_anchor, None),
        mean_correction=entry.optional("mean_correction", Entry.vector, np.empty(0)),
    )


def _write_anchor(anchor: HazardAnchor) -> Record:
    return {
        "timing": write_law(anchor.law),
        "names": list(anchor.scales),
        "scale": list(anchor.scales.values()),
        "location": list(anchor.scales)[anchor.location],
        "means": write_numbers(anchor.means),
        "edges": write_numbers(anchor.edges),
        "se_of_third": anchor.se_of_third,
    }


def _read_anchor(entry: Entry) -> HazardAnchor:
    entry.allow("timing", "names", "scale", "location", "means", "edges", "se_of_third")
    names = entry["names"].texts()
    scales = [scale.one_of(SCALES) for scale in entry["scale"].items(len(names))]
    return HazardAnchor(
        law=unwrap(read_law(entry["timing"])),
        scales=dict(zip(names, scales, strict=True)),
        location=names.index(entry["location"].one_of(names)),
        means=entry["means"].vector(),
        edges=entry["edges"].vector(4),
        se_of_third=entry["se_of_third"].number(),
    )


def check_corrections(source: Uncertainty, parameters: Mapping[str, Value]) -> None:
    """Make one draw of a fit's parameters, so that corrections which do not fit fail at once."""
    distribution = unwrap(source)
    if isinstance(distribution, FittedNormal):
        distribution.draw(parameters, person_keys(0, np.arange(1)), attempt=0)


_READERS = {
    "MultivariateNormal": _read_normal,
    "Dirichlet": _read_dirichlet,
    "Draws": _read_draws,
    "Univariate": _read_univariate,
}
