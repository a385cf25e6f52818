"""Drawing the uncertain parameters of a model, inside the domains of its laws.

A draw that a law does not admit, such as a negative rate, is rejected and drawn again. So the
parameters follow their distribution truncated to the domain. Draws are on the last axis of arrays.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array, Keys, Mask, spread
from gemspy._basics.checks import GemspyError, listed
from gemspy._basics.fronts import unwrap
from gemspy._model.cycles import CycleStep
from gemspy._model.definition import Definition
from gemspy._model.law_cells import LawCell
from gemspy._model.timers import Timer
from gemspy._model.uncertainty import JointNormal, Uncertainty
from gemspy._random.keys import person_keys
from gemspy._workers.parallel import run_in_order

#: The largest share of draws that may be rejected. More would distort the distribution.
_MOST_REJECTED = 0.05
#: The number of trial draws from which that share is estimated, to about 0.002.
_TRIAL_DRAWS = 10_000
#: From this many draws on, computing quantiles takes long enough to be worth threads.
_LEAST_FOR_THREADS = 5000
#: A part of a model that has a timing law.
_LawHolder: TypeAlias = Timer | LawCell
#: A cache of draws that models with one seed and count can share, by their distribution's identity.
KnownDraws: TypeAlias = dict[Hashable, dict[str, Array]]


def law_holders(model: Definition) -> list[_LawHolder]:
    """Everything in a model that has a timing law: timers, and cells of a transition matrix."""
    holders: list[_LawHolder] = list(model.timers)
    for timer in model.timers:
        if isinstance(timer.action, CycleStep):
            holders += timer.action.laws()
    return holders


def _outside_domain(
    model: Definition, drawn: Mapping[str, Array], n: int
) -> dict[_LawHolder, Mask]:
    """For each law that does not admit all n draws, a mask of those that it rejects."""
    masks = {
        holder: ~spread(holder.law.valid_draws(model.parameters, drawn), n)
        for holder in law_holders(model)
        if not holder.inputs.isdisjoint(drawn)
    }
    return {holder: mask for holder, mask in masks.items() if mask.any()}


def _first_attempt(
    model: Definition, keys: Keys, sources: Iterable[Uncertainty]
) -> dict[str, Array]:
    """One draw for each key from these distributions, before any is rejected."""
    drawn: dict[str, Array] = {}
    for source in sources:
        drawn |= unwrap(source).draw(model.parameters, keys, attempt=0)
    return drawn


def check_draws(model: Definition) -> None:
    """Refuse uncertainty that often leaves a law's domain.

    The share comes from a trial of its own, so that a small cohort cannot fail by bad luck.
    """
    keys = person_keys(0, np.arange(_TRIAL_DRAWS))
    read_by_laws = frozenset().union(*(holder.inputs for holder in law_holders(model)))
    sources = [source for source in model.uncertainty if not read_by_laws.isdisjoint(source.names)]
    drawn = _first_attempt(model, keys, sources)
    for holder, rejected in _outside_domain(model, drawn, len(keys)).items():
        if rejected.mean() > _MOST_REJECTED:
            names = [name for source in sources for name in source.names if name in holder.inputs]
            raise GemspyError(
                f"About {rejected.mean():.0%} of the draws of {listed(names)} leave the domain of "
                f"the law of {holder.place}. Redrawing more than {_MOST_REJECTED:.0%} would "
                "distort them. Put the uncertainty on the log scale (logit for a share): "
                'gp.MultivariateNormal(names, covariance, scale="log"), or in the gems front a '
                "hazard function of the logarithm."
            )


def differences_hidden_by_draws(one: Definition, other: Definition) -> list[str]:
    """The parameters whose values differ between two models, while their draws do not.

    Draws replace the values, so a comparison under uncertainty would not show that difference.
    """
    own = _uncentred_distributions(one)
    others = _uncentred_distributions(other)
    drawn_alike = [name for identity, names in own.items() if identity in others for name in names]
    return [
        name
        for name in drawn_alike
        if not np.array_equal(one.parameters[name], other.parameters[name])
    ]


def _uncentred_distributions(model: Definition) -> dict[Hashable, tuple[str, ...]]:
    """The parameters of each distribution that ignores the model's values, by its identity."""
    return {
        source.identity(dict.fromkeys(source.names, 0.0)): source.names
        for source in map(unwrap, model.uncertainty)
        # Only a normal is centred on the model's values.
        if not isinstance(source, JointNormal)
    }


def draw_for_people(model: Definition, keys: Keys) -> tuple[dict[str, Array], Counter[str]]:
    """A draw of the parameters for each person, and how many draws each law rejected."""
    drawn = _first_attempt(model, keys, model.uncertainty)
    return _redraw_rejected(model, drawn, keys)


def draw_for_groups(
    model: Definition, seed: int, count: int, known: KnownDraws | None = None
) -> tuple[dict[str, Array], Counter[str]]:
    """The `count` draws of a run with ``draws=``, and how many draws each law rejected.

    First attempts are read from the cache `known` where it has them, and otherwise added to it.
    """
    # The complement keeps the keys of draws apart from those of people.
    keys = ~person_keys(seed, np.arange(count))
    if known is None:
        known = {}
    sources = {
        source.identity(model.parameters): source for source in map(unwrap, model.uncertainty)
    }
    new = [identity for identity in sources if identity not in known]
    tasks = (
        partial(sources[identity].draw_groups, model.parameters, keys, seed) for identity in new
    )
    workers = None if count >= _LEAST_FOR_THREADS else 1
    known.update(zip(new, run_in_order(tasks, workers), strict=True))
    drawn: dict[str, Array] = {}
    for identity in sources:
        drawn |= known[identity]
    return _redraw_rejected(model, drawn, keys)


def _redraw_rejected(
    model: Definition, drawn: dict[str, Array], keys: Keys
) -> tuple[dict[str, Array], Counter[str]]:
    """Draw again until every law admits every draw. Also count each law's first rejections."""
    rejected = _outside_domain(model, drawn, len(keys))
    counts = Counter({holder.place: int(mask.sum()) for holder, mask in rejected.items()})
    attempt = 0
    while rejected:
        attempt += 1
        for source in model.uncertainty:
            masks = [
                mask
                for holder, mask in rejected.items()
                if not holder.inputs.isdisjoint(source.names)
            ]
            if not masks:
                continue
            positions = np.flatnonzero(np.any(masks, axis=0))
            redrawn = unwrap(source).draw(model.parameters, keys[positions], attempt)
            for name, values in redrawn.items():
                drawn[name] = drawn[name].copy()  # Other models may share the first attempt.
                drawn[name][..., positions] = values
        rejected = _outside_domain(model, drawn, len(keys))
    return drawn, counts


def redraw_warning(counts: Counter[str], total: int) -> str:
    """The text of the warning about draws that were outside a law's domain."""
    where = "; ".join(f"{count:,} of {total:,} for {place}" for place, count in counts.items())
    return (
        f"Parameter draws outside the domain of a law were redrawn: {where}. That truncates their "
        'distribution. A normal on the log scale (scale="log") needs no redraws.'
    )


def draws_frame(drawn: Mapping[str, Array], n: int, index: str) -> pd.DataFrame:
    """A table with a row for each of n draws, whose index has the name `index`.

    An array parameter is flattened into the columns ``name[0]``, ``name[1]``, and so on.
    """
    columns = {}
    for name, values in drawn.items():
        for entry, column in enumerate(values.reshape(-1, n)):
            label = name if values.ndim == 1 else f"{name}[{entry}]"
            columns[label] = column
    return pd.DataFrame(columns, index=pd.RangeIndex(n, name=index))
