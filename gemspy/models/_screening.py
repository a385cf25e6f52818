"""Natural histories that are ready for screening: a generic one, breast cancer and bowel cancer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, is_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Table
from gemspy._functions.arguments import Given
from gemspy._laws.composite import GivenTiming, as_timing
from gemspy._laws.lifetable import LifeTable
from gemspy._laws.parametric import Exponential, Weibull
from gemspy._laws.piecewise import Piecewise
from gemspy._model.definition import Definition
from gemspy._model.shares import Shares
from gemspy._model.timers import Transition
from gemspy._model.uncertainty import Draws
from gemspy._random.keys import person_keys, uniform
from gemspy._screening.disease import Disease

#: Deaths from causes other than breast cancer, per 100,000 a year, among United States women who
#: were born in 1971. They are from the life table of Ryser and others (2022).
_OTHER_DEATHS = {
    50: 224, 55: 389, 60: 640, 65: 1137, 70: 1679, 75: 2450, 80: 3680, 85: 5862, 90: 9770,
    95: 15710, 100: 21554, 105: 28158, 110: 36779, 115: 48045, 119: 59508,
}  # fmt: skip

#: The posterior means and standard deviations of Ryser and others (2022), and the correlations of
#: each parameter with the later ones.
_BREAST = {
    "onset_from_40": (0.001744, 0.000151, [0.09, 0.19, -0.10, 0.39, 0.17]),
    "onset_from_55": (0.002877, 0.000235, [0.02, -0.21, 0.24, 0.21]),
    "onset_from_65": (0.003526, 0.000342, [-0.20, 0.18, 0.23]),
    "indolent": (0.0457, 0.0388, [0.47, -0.17]),
    "symptom_rate": (0.1559, 0.0226, [0.52]),
    "sensitivity": (0.8147, 0.0404, []),
}
_N_DRAWS = 4000

#: The yearly rates of the bowel model, by their names.
_BOWEL_RATES = {
    "growth_rate": ("small adenoma", "large adenoma", 0.0346),
    "malignancy_rate": ("large adenoma", "preclinical early", 0.0215),
    "progression_rate": ("preclinical early", "preclinical late", 0.3697),
    "early_symptom_rate": ("preclinical early", "clinical early", 0.2382),
    "late_symptom_rate": ("preclinical late", "clinical late", 0.4852),
    "early_death_rate": ("clinical early", "cancer death", 0.0302),
    "late_death_rate": ("clinical late", "cancer death", 0.2099),
}
#: The hazard of a first adenoma is ``level × shape × age^(shape − 1)``.
_ADENOMA_LEVEL = 2.85496e-6
_ADENOMA_SHAPE = 2.779084


@entry_point
def preclinical(
    onset: float | GivenTiming = 0.003,
    sojourn: float | GivenTiming = 4.0,
    indolent: float = 0.0,
    *,
    life_table: Table | LifeTable | None = None,
) -> Model:
    """The three-state model of screening: healthy, preclinical and diagnosed, with other deaths.

    People start healthy at 40. The disease kills nobody, so the model tells of detection, lead time
    and overdiagnosis, and not of lives saved. The default values are only an illustration.

    Parameters
    ----------
    onset : float or timing law, default 0.003
        The yearly rate at which preclinical disease begins, or its law on the scale of age.
    sojourn : float or timing law, default 4
        The mean of an exponential time from onset to symptoms, or the law of that time.
    indolent : float, default 0
        The share of onsets that never give symptoms. They have the further state ``"indolent"``.
    life_table : path, DataFrame or LifeTable, optional
        Death from other causes; by default that of `breast`.

    Returns
    -------
    Model

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.models.preclinical(onset=0.002, sojourn=gp.Weibull(1.5, 4), indolent=0.1).states
    ['healthy', 'preclinical', 'indolent', 'diagnosed', 'dead']
    """
    if not 0 <= indolent <= 1:
        raise GemspyError(f"indolent must be a share from 0 to 1; got {indolent!r}.")
    parameters = {"indolent": indolent} if indolent else {}
    if is_number(onset):
        parameters["onset_rate"] = float(onset)
    if is_number(sojourn):
        parameters["mean_sojourn"] = float(sojourn)
    onset_law = as_timing(Exponential("onset_rate") if is_number(onset) else onset, "onset")
    sojourn_law = as_timing(
        Weibull(1, "mean_sojourn") if is_number(sojourn) else sojourn, "sojourn"
    )
    hidden = ["preclinical", "indolent"] if indolent else ["preclinical"]
    return _mixture_model(hidden, onset_law, sojourn_law, parameters, life_table)


@entry_point
def breast(*, life_table: Table | LifeTable | None = None) -> Model:
    """Progressive and indolent breast cancer in women from 40, after Ryser and others (2022).

    Nobody dies of the cancer: the model ends at the question of overdiagnosis. Its parameter
    ``sensitivity`` is that of a mammogram, for use as ``gp.ScreeningTest("sensitivity")``.

    Parameters
    ----------
    life_table : path, DataFrame or LifeTable, optional
        Death from other causes; by default that of United States women who were born in 1971.

    Returns
    -------
    Model

    Notes
    -----
    The source is Annals of Internal Medicine 175, 471–478, doi:10.7326/M21-3577. The values are
    the means of the authors' posterior draws. The uncertainty has their means, standard deviations
    and nearly their correlations, by beta distributions under a Gaussian copula.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.models.breast().states
    ['healthy', 'progressive preclinical', 'indolent preclinical', 'diagnosed', 'dead']
    """
    onset = Piecewise([55, 65], ["onset_from_40", "onset_from_55", "onset_from_65"])
    hidden = ["progressive preclinical", "indolent preclinical"]
    means = {name: mean for name, (mean, _, _) in _BREAST.items()}
    model = _mixture_model(hidden, onset, Exponential("symptom_rate"), means, life_table)
    return model.with_uncertainty(Draws(_breast_draws()))


@entry_point
def bowel(*, life_table: Table | LifeTable | None = None) -> Model:
    """Bowel cancer that grows from adenomas, in people from 50, after Wu and others (2006).

    A test can find both kinds of adenoma, which it removes, and both preclinical cancers. The
    variable ``adenoma_ratio`` multiplies the hazard of a new adenoma, so that a screening's
    ``action`` can raise it after a removal.

    Parameters
    ----------
    life_table : path, DataFrame or LifeTable, optional
        Death from other causes; by default that of `breast`.

    Returns
    -------
    Model

    Notes
    -----
    The source is BMC Cancer 6, 136, with the values that Alarid-Escudero, Jalal and others take for
    the truth in their studies of calibration. No uncertainty is published with them.

    Examples
    --------
    >>> import gemspy as gp
    >>> gp.models.bowel().states[:3]
    ['normal', 'small adenoma', 'large adenoma']
    """
    living = [
        "normal",
        "small adenoma",
        "large adenoma",
        "preclinical early",
        "preclinical late",
        "clinical early",
        "clinical late",
    ]
    onset = Weibull("onset_shape", "onset_scale")
    transitions = [
        Transition("normal", "small adenoma", onset, hazard_ratio="adenoma_ratio", clock="age"),
        *(Transition(i, j, Exponential(name)) for name, (i, j, _) in _BOWEL_RATES.items()),
        _other_causes(living, "other death", life_table),
    ]
    parameters = {
        "onset_shape": _ADENOMA_SHAPE,
        "onset_scale": _ADENOMA_LEVEL ** (-1 / _ADENOMA_SHAPE),
        **{name: rate for name, (_, _, rate) in _BOWEL_RATES.items()},
    }
    at_50 = {
        "small adenoma": 0.27 * 0.71,
        "large adenoma": 0.27 * 0.29,
        "preclinical early": 0.0012,
        "preclinical late": 0.0008,
    }
    model = Model(
        [*living, "cancer death", "other death"],
        transitions,
        parameters,
        variables={"adenoma_ratio": 1.0},
        baseline={"age": 50.0},
        initial_state=Shares({"normal": 1 - sum(at_50.values()), **at_50}),
        unit="years",
    )
    return _with_roles(
        model,
        leads={"preclinical early": "clinical early", "preclinical late": "clinical late"},
        removals={"small adenoma": "normal", "large adenoma": "normal"},
    )


def _mixture_model(
    hidden: list[str],
    onset: GivenTiming,
    sojourn: GivenTiming,
    parameters: Mapping[str, float],
    life_table: Table | LifeTable | None,
) -> Model:
    """A disease whose `hidden` states are the progressive one, and perhaps an indolent one."""
    living = ["healthy", *hidden, "diagnosed"]
    shares: list[Given | None] = [progressive_share, "indolent"] if len(hidden) > 1 else [None]
    transitions = [
        Transition("healthy", state, onset, hazard_ratio=share, clock="age")
        for state, share in zip(hidden, shares, strict=True)
    ]
    transitions.append(Transition(hidden[0], "diagnosed", sojourn))
    transitions.append(_other_causes(living, "dead", life_table))
    model = Model([*living, "dead"], transitions, parameters, baseline={"age": 40.0}, unit="years")
    return _with_roles(model, leads=dict.fromkeys(hidden, "diagnosed"), removals={})


def progressive_share(indolent: float) -> float:
    """The share of onsets that go on to give symptoms."""
    return 1 - indolent


def _other_causes(living: list[str], dead: str, given: Table | LifeTable | None) -> Transition:
    """Death from other causes. The default is log-linear between its ages, and level before 50."""
    if given is None:
        ages = np.arange(120)
        rates = np.exp(np.interp(ages, list(_OTHER_DEATHS), np.log(list(_OTHER_DEATHS.values()))))
        given = LifeTable(ages, rates / 100_000, unit="years")
    law = given if isinstance(given, LifeTable) else LifeTable(given)
    return Transition(living, dead, law, clock="age", name="other causes")


def _with_roles(model: Model, leads: Mapping[str, str], removals: Mapping[str, str]) -> Model:
    """A model that says itself what a test can find, and where that leads."""
    code = model.states.index
    disease = Disease(
        leads={code(source): code(target) for source, target in leads.items()},
        diagnosed=frozenset(map(code, leads.values())),
        removals={code(source): code(target) for source, target in removals.items()},
    )
    return wrap(Model, Definition(replace(unwrap(model).given, attached=(disease,))))


def _breast_draws() -> pd.DataFrame:
    """A fixed sample that stands for the posterior of the breast model."""
    correlation = np.eye(len(_BREAST))
    for k, (_, _, with_later) in enumerate(_BREAST.values()):
        correlation[k, k + 1 :] = with_later
        correlation[k + 1 :, k] = with_later
    keys = person_keys(0, np.arange(_N_DRAWS))
    normals = special.ndtri(np.array([uniform(keys, name) for name in _BREAST]))
    quantiles = special.ndtr(np.linalg.cholesky(correlation) @ normals)
    draws = {}
    for (name, (mean, sd, _)), own in zip(_BREAST.items(), quantiles, strict=True):
        size = mean * (1 - mean) / sd**2 - 1
        draws[name] = special.betaincinv(mean * size, (1 - mean) * size, own)
    return pd.DataFrame(draws)
