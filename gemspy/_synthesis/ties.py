"""Quantities that follow closely from others, as BMI does from weight and height."""

from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.inputs import Label
from gemspy._fitting.flexible.variables import Inputs, rounding_step
from gemspy._synthesis.marginal import Marginal

#: A quantity is tied to others if they leave at most this share of its variance.
_MOST_UNEXPLAINED = 0.02
#: A formula needs so many people for each quantity in it, and is sought among so many people.
_PEOPLE_PER_PARENT = 10
_MOST_PEOPLE = 5000
#: A quantity stays in the formula if the residual variance would be this much larger without it.
_LEAST_GAIN = 1.25
#: One quantity counts as bounded by another only among so many people who have both.
_LEAST_FOR_ORDER = 50


@dataclass(frozen=True, eq=False)
class Formula:
    """A weighted sum of some quantities, or a product of their powers, with a small error."""

    parents: tuple[Label, ...]
    coefficients: Array
    is_product: bool
    errors: Marginal

    def draw(self, inputs: Inputs, uniforms: Array) -> Array:
        """Each person's value; NaN if they lack one that it is made from."""
        terms = _scaled(np.column_stack([inputs[name] for name in self.parents]), self.is_product)
        values: Array = terms @ self.coefficients + self.errors.quantile(uniforms)
        return np.exp(values) if self.is_product else values


def find_formula(values: Array, earlier: Inputs) -> Formula | None:
    """The formula by which some values follow from earlier quantities, or None if there is none."""
    step = rounding_step(values)
    best = None
    least_unexplained = _MOST_UNEXPLAINED
    for is_product in (False, True):
        outcome = _scaled(values[:_MOST_PEOPLE], is_product)
        is_known = np.isfinite(outcome)
        if is_known.sum() < np.isfinite(values[:_MOST_PEOPLE]).sum():
            continue
        scaled = {name: _scaled(one[:_MOST_PEOPLE], is_product) for name, one in earlier.items()}
        # What a value is made from is known wherever the value is, but for a few slips.
        parents = [name for name in scaled if np.isfinite(scaled[name][is_known]).mean() > 0.9]
        if not parents:
            continue
        terms = np.column_stack([scaled[name] for name in parents])
        is_known &= np.isfinite(terms).all(axis=1)
        if is_known.sum() < _PEOPLE_PER_PARENT * min(len(parents), 3) + len(parents):
            continue
        kept, coefficients = _sparse_fit(terms[is_known], outcome[is_known])
        errors = outcome[is_known] - terms[is_known][:, kept] @ coefficients
        if errors.var() < least_unexplained * outcome[is_known].var():
            least_unexplained = errors.var() / outcome[is_known].var()
            names = tuple(parents[k] for k in kept)
            if not is_product and np.ptp(errors) <= 1.1 * step:
                # Such errors only round the value, as age is rounded down to whole years.
                errors = np.full(len(errors), (errors.min() + errors.max()) / 2)
            best = Formula(names, coefficients, is_product, Marginal.of(errors))
    return best


def is_bound(lower: Array, upper: Array) -> bool:
    """Whether one quantity never exceeds another, although it would often do so by chance."""
    has_both = np.isfinite(lower + upper)
    lower = lower[has_both]
    upper = upper[has_both]
    is_ordered = len(lower) >= _LEAST_FOR_ORDER and np.all(lower <= upper)
    return bool(is_ordered and np.sum(lower > np.roll(upper, 1)) >= 10)


def _scaled(values: Array, is_product: bool) -> Array:
    return np.log(np.where(values > 0, values, np.nan)) if is_product else values


def _sparse_fit(terms: Array, outcome: Array) -> tuple[list[int], Array]:
    """The columns that least squares needs, by backward elimination, and their coefficients."""
    terms = terms - terms.mean(axis=0)
    outcome = outcome - outcome.mean()
    scales = np.where(terms.std(axis=0) > 0, terms.std(axis=0), 1)
    standardised = terms / scales
    gram = standardised.T @ standardised + 1e-9 * len(terms) * np.eye(len(scales))
    kept = list(range(len(scales)))
    while True:
        inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
        coefficients = inverse @ (standardised[:, kept].T @ outcome)
        unexplained = np.sum((outcome - standardised[:, kept] @ coefficients) ** 2)
        loss_if_dropped = coefficients**2 / np.diag(inverse)
        least_loss = (_LEAST_GAIN - 1) * unexplained + 1e-9 * np.sum(outcome**2)
        is_hopeless = unexplained > _MOST_UNEXPLAINED * np.sum(outcome**2)
        if is_hopeless or len(kept) == 1 or loss_if_dropped.min() > least_loss:
            break
        del kept[loss_if_dropped.argmin()]
    # Definitions have simple coefficients, such as the power -2 of the height.
    coefficients = coefficients / scales[kept]
    simple = np.round(2 * coefficients) / 2
    is_simple = (simple != 0) & (np.abs(coefficients - simple) < 0.02)
    return kept, np.where(is_simple, simple, coefficients)
