"""Which scenarios of a comparison share the draws of a parameter.

Draws are keyed by the parameter's name, but a name does not say where the uncertainty comes from:
two arms of a trial that are fitted separately both have a ``shape_1_2``. So each distinct piece of
evidence for a name gets its own stream of random numbers. The streams are numbered in the sorted
order of the evidence, so that the order and the names of the scenarios do not matter.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from gemspy._api.model import Model
from gemspy._basics.checks import listed
from gemspy._basics.fronts import unwrap, wrap
from gemspy._model.definition import Definition
from gemspy._model.uncertainty import Evidence


def with_separate_streams(models: Mapping[str, Model]) -> dict[str, Model]:
    """The models, changed so that only the same evidence gives a parameter the same draws."""
    evidence = {scenario: _evidence(unwrap(model)) for scenario, model in models.items()}
    distinct: dict[str, set[Evidence]] = defaultdict(set)
    for own in evidence.values():
        for parameter, piece in own.items():
            distinct[parameter].add(piece)
    separated = {}
    for scenario, model in models.items():
        streams = {
            parameter: sorted(distinct[parameter]).index(piece)
            for parameter, piece in evidence[scenario].items()
        }
        separated[scenario] = _on_streams(model, streams)
    return separated


def _evidence(model: Definition) -> dict[str, Evidence]:
    """What the uncertainty of each of a model's parameters rests on."""
    evidence: dict[str, Evidence] = {}
    for source in model.uncertainty:
        evidence |= unwrap(source).evidence(model.parameters)
    return evidence


def _on_streams(model: Model, streams: Mapping[str, int]) -> Model:
    """A model that draws its parameters from these streams. Stream 0 is that of a lone model."""
    sources = []
    for source in model.uncertainty:
        moved = {name: streams[name] for name in source.names if streams.get(name)}
        if moved == unwrap(source).streams:
            sources.append(source)
        else:
            sources.append(wrap(type(source), unwrap(source).on_streams(moved)))
    if tuple(sources) == model.uncertainty:
        return model
    return model.with_uncertainty(sources)


def independence_notes(models: Iterable[Definition]) -> list[str]:
    """The line of a printed comparison that names the parameters which are not paired, if any."""
    names = dict.fromkeys(
        name for model in models for source in model.uncertainty for name in unwrap(source).streams
    )
    if not names:
        return []
    return [f"Drawn independently where the fits or distributions differ: {listed(names)}"]
