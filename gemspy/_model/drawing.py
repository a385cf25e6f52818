"""Drawing the uncertain parameters of a model, inside the domains of its laws."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Keys, Mask, spread
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._model.cells import LawCell
from gemspy._model.cycles import CycleStep
from gemspy._model.definition import Definition
from gemspy._model.timers import Timer
from gemspy._model.uncertainty import JointNormal, Uncertainty
from gemspy._random.keys import person_keys
from gemspy._workers.parallel import in_order

_MOST_OUTSIDE = 0.05
#: The quantiles of so many draws take long enough to be worth threads.
_MANY = 5000
#: What has a law.
_User: TypeAlias = Timer | LawCell
#: Draws that models can share, under one seed and count, by their distribution's identity.
KnownDraws: TypeAlias = dict[Hashable, dict[str, Array]]


def users_of_laws(model: Definition) -> list[_User]:
    """The timers, and the cells of a matrix that hold a law."""
    steps = (timer.action for timer in model.timers if isinstance(timer.action, CycleStep))
    return [*model.timers, *(cell for step in steps for cell in step.laws())]


def _outside(model: Definition, drawn: Mapping[str, Array], n: int) -> dict[_User, Mask]:
    masks = {
        user: ~spread(user.law.admits(model.parameters, drawn), n)
        for user in users_of_laws(model)
        if not user.inputs.isdisjoint(drawn)
    }
    return {user: mask for user, mask in masks.items() if mask.any()}


def _first_attempt(
    model: Definition, keys: Keys, sources: Iterable[Uncertainty]
) -> dict[str, Array]:
    return {
        name: values
        for source in sources
        for name, values in unwrap(source).draw(model.parameters, keys, 0).items()
    }


def check_draws(model: Definition) -> None:
    """Refuse uncertainty that often leaves a law's domain.

    The share comes from a trial of its own, so that a small cohort cannot fail by bad luck.
    """
    keys = person_keys(0, np.arange(10_000))
    read = frozenset().union(*(user.inputs for user in users_of_laws(model)))
    sources = (source for source in model.uncertainty if not read.isdisjoint(source.names))
    for timer, mask in _outside(model, _first_attempt(model, keys, sources), len(keys)).items():
        if mask.mean() > _MOST_OUTSIDE:
            raise GemspyError(
                f"About {mask.mean():.0%} of the draws of {listed(_uncertain(model, timer))} "
                f"leave the domain of the law of {timer.place}. Redrawing more than 5% would "
                "distort them. Put the uncertainty on the log scale (logit for a share): "
                'gp.MultivariateNormal(names, covariance, scale="log"), or in the gems front a '
                "hazard function of the logarithm."
            )


def _uncertain(model: Definition, timer: _User) -> list[str]:
    return [name for source in model.uncertainty for name in source.names if name in timer.inputs]


def differences_lost(one: Definition, other: Definition) -> list[str]:
    """The parameters whose values differ in two models, while their draws do not."""
    own, theirs = (
        {
            # Only a normal is centred on the model's value.
            source.identity(dict.fromkeys(source.names, 0.0)): source.names
            for source in map(unwrap, model.uncertainty)
            if not isinstance(source, JointNormal)
        }
        for model in (one, other)
    )
    shared = (name for identity, names in own.items() if identity in theirs for name in names)
    return [k for k in shared if not np.array_equal(one.parameters[k], other.parameters[k])]


def draw_for_people(model: Definition, keys: Keys) -> tuple[dict[str, Array], Counter[str]]:
    """A draw for each person, and how many were redrawn for each timer."""
    return _mended(model, _first_attempt(model, keys, model.uncertainty), keys)


def draw_for_groups(
    model: Definition, seed: int, count: int, known: KnownDraws | None = None
) -> tuple[dict[str, Array], Counter[str]]:
    """The draws of a run with ``draws=``, and how many were redrawn for each timer."""
    keys = ~person_keys(seed, np.arange(count))
    known, drawn = {} if known is None else known, dict[str, Array]()
    sources = {one.identity(model.parameters): one for one in map(unwrap, model.uncertainty)}
    new = [identity for identity in sources if identity not in known]
    tasks = (partial(sources[one].draw_groups, model.parameters, keys, seed) for one in new)
    known.update(zip(new, in_order(tasks, None if count >= _MANY else 1), strict=True))
    for identity in sources:
        drawn |= known[identity]
    return _mended(model, drawn, keys)


def _mended(
    model: Definition, drawn: dict[str, Array], keys: Keys
) -> tuple[dict[str, Array], Counter[str]]:
    outside = _outside(model, drawn, len(keys))
    counts = Counter({timer.place: int(mask.sum()) for timer, mask in outside.items()})
    attempt = 0
    while outside:
        attempt += 1
        for source in model.uncertainty:
            masks = [mask for t, mask in outside.items() if not t.inputs.isdisjoint(source.names)]
            if masks:
                again = np.flatnonzero(np.any(masks, axis=0))
                for name, values in (
                    unwrap(source).draw(model.parameters, keys[again], attempt).items()
                ):
                    drawn[name] = drawn[name].copy()  # Other models may share the first attempt.
                    drawn[name][..., again] = values
        outside = _outside(model, drawn, len(keys))
    return drawn, counts


def redraw_note(counts: Counter[str], total: int) -> str:
    """The warning about draws that were outside a law's domain."""
    where = "; ".join(f"{count:,} of {total:,} for {place}" for place, count in counts.items())
    return (
        f"Parameter draws outside the domain of a law were redrawn: {where}. That truncates their "
        'distribution. A normal on the log scale (scale="log") needs no redraws.'
    )


def draws_frame(drawn: Mapping[str, Array], n: int, index: str) -> pd.DataFrame:
    """Draws as a table with a column for each value."""
    columns = {}
    for name, values in drawn.items():
        for entry, row in enumerate(values.reshape(-1, n)):
            columns[name if values.ndim == 1 else f"{name}[{entry}]"] = row
    return pd.DataFrame(columns, index=pd.RangeIndex(n, name=index))
