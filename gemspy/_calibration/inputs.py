"""Reading and checking the targets and the priors of a calibration."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, listed, matching, unknown
from gemspy._basics.foreign import as_pandas
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Table
from gemspy._files.frames import ROW_NAMES
from gemspy._files.read import find_column, is_file, need_column, numbers_in, read_table
from gemspy._laws.distributions import ContinuousDistribution, as_distribution, is_continuous
from gemspy._model.uncertainty import MultivariateNormal, remaining_uncertainty


def read_targets(targets: Table) -> pd.DataFrame:
    """The targets as a table with the columns ``value`` and ``se``, indexed by name."""
    table = read_table(as_pandas(targets))
    value = numbers_in(table, need_column(table, "targets", "value", "estimate"))
    se = numbers_in(table, need_column(table, "targets", "se"))
    name_column = find_column(table, "name", "target", ROW_NAMES)
    names = pd.Index(table.index if name_column is None else table[name_column], name="name")
    # The index of a table from a file holds line numbers, which are no names.
    unnamed = name_column is None and table.index.name == "line"
    if unnamed or names.has_duplicates or names.hasnans or not len(names):
        raise GemspyError("targets needs a name for each row, in a column 'name' or as its index.")
    valid = (se > 0) & np.isfinite(se) & np.isfinite(value)
    if not valid.all():
        raise GemspyError(
            f"The targets {listed(names[~valid])} need a finite value and a positive se."
        )
    return pd.DataFrame({"value": value, "se": se}, index=names)


def read_priors(priors: Table, model: Model) -> dict[str, ContinuousDistribution]:
    """The prior of each parameter, from a dict of distributions or a table of uniform limits."""
    priors = as_pandas(priors)
    if is_file(priors) or isinstance(priors, pd.DataFrame):
        priors = _uniform_priors(read_table(priors), model)
    if not isinstance(priors, Mapping) or not priors:
        raise GemspyError("priors must be a dict from parameters to scipy.stats distributions.")
    checked: dict[str, ContinuousDistribution] = {}
    for name, given in priors.items():
        prior = as_distribution(given)
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters, "priors")
        if (
            prior is None
            or not is_continuous(prior)
            or np.ndim(prior.median())
            or not np.isfinite(prior.median())
            or np.ndim(model.parameters[name])
        ):
            raise GemspyError(
                f"The prior of {name!r} must be a frozen, continuous scipy.stats distribution with "
                "valid arguments, such as stats.uniform(loc, width), for a single number."
            )
        checked[name] = prior
    return checked


def _uniform_priors(table: pd.DataFrame, model: Model) -> dict[str, object]:
    """Uniform distributions by parameter, from the columns ``lower`` and ``upper``."""
    from scipy import stats

    lower = numbers_in(table, need_column(table, "priors", "lower"))
    upper = numbers_in(table, need_column(table, "priors", "upper"))
    family_column = find_column(table, "distribution")
    name_column = find_column(table, "name", "parameter")
    if family_column is not None:
        families = table[family_column].astype(str).str.lower()
        if (families != "uniform").any():
            raise GemspyError("A table of priors holds uniform ones only. Give a dict for others.")
    names = table.index if name_column is None else table[name_column]
    return {
        matching(name, model.parameters): stats.uniform(low, high - low)
        for name, low, high in zip(names, lower, upper, strict=True)
    }


def without_uncertainty_of(model: Model, names: set[str]) -> Model:
    """The model without the uncertainty of these parameters, which a posterior will replace."""
    sources = [
        unwrap(source).marginal(model.parameters, names)
        if isinstance(source, MultivariateNormal) and not names.isdisjoint(source.names)
        else remaining_uncertainty(source, names)
        for source in model.uncertainty
    ]
    return model.with_uncertainty(sources)
