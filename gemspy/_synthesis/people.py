"""New people, whose covariates are drawn one after another, each given the earlier ones.

Quantities come first, so that a category which is cut from one, such as an age group, follows from
it exactly. Categories come from the coarsest to the finest, so that a town lies in its region.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Keys, Mask
from gemspy._basics.inputs import Label
from gemspy._expressions.traces import Traces
from gemspy._files.dates import dates_of
from gemspy._fitting.flexible.variables import Factor, Inputs, Quantity, Variable, rounded
from gemspy._model.population import PopulationSampler
from gemspy._people.baseline import column_array
from gemspy._random.keys import uniform
from gemspy._synthesis.conditionals import CategoryModel, QuantityModel
from gemspy._synthesis.ties import Formula, find_formula, is_bound

#: A covariate depends on at most so many earlier ones, which are chosen among so many people.
_MOST_PREDICTORS = 25
_PEOPLE_FOR_CHOOSING = 3000
#: How often a person is drawn again if a formula gives them an outlying value.
_MOST_ATTEMPTS = 5


def _predictors_of(variable: Variable, values: Array) -> Array:
    """A variable as the columns that predict later ones."""
    if isinstance(variable, Factor):
        return variable.main_effects(values)
    return np.column_stack([special.ndtri(variable.rank(values)), variable.main_effects(values)])


@dataclass(frozen=True, eq=False)
class _Step:
    """How one variable is drawn."""

    variable: Variable
    parents: tuple[Label, ...]
    values: CategoryModel | QuantityModel
    #: For a quantity: whether it is missing, a formula, and earlier ones that it lies between.
    gaps: CategoryModel | None = None
    formula: Formula | None = None
    above: tuple[Label, ...] = ()
    below: tuple[Label, ...] = ()

    def draw(self, predictors: Array, inputs: Inputs, keys: Keys, attempt: int) -> Array:
        """The encoded values of some people, who have the earlier ones in `inputs`."""
        label = f"synthetic\0{self.variable.name}"
        uniforms = uniform(keys, label, attempt)
        values = self.values.draw(predictors, uniforms)
        if self.formula is not None and isinstance(self.values, QuantityModel):
            computed = rounded(self.formula.draw(inputs, uniforms), self.values.marginal.step)
            values = np.where(np.isnan(computed), values, computed)
        for name in self.above:
            values = np.fmax(values, inputs[name])
        for name in self.below:
            values = np.fmin(values, inputs[name])
        if self.gaps is not None:
            is_missing = self.gaps.draw(predictors, uniform(keys, f"{label}\0missing", attempt))
            values = np.where(is_missing, np.nan, values)
        return values


class PeopleModel:
    """The joint distribution of some variables, fitted to people who are in random order.

    `report` is called as each variable is finished.
    """

    def __init__(
        self, variables: Sequence[Variable], inputs: Inputs, report: Callable[[], None]
    ) -> None:
        quantities = [one for one in variables if isinstance(one, Quantity)]
        quantities.sort(key=lambda one: np.isnan(inputs[one.name]).sum())
        factors = [one for one in variables if isinstance(one, Factor)]
        factors.sort(key=lambda one: len(one.levels))
        self.steps: list[_Step] = []
        predictors: dict[Label, Array] = {}
        in_order: list[Variable] = [*quantities, *factors]
        for variable in in_order:
            self.steps.append(self._fit_step(variable, inputs, predictors))
            predictors[variable.name] = _predictors_of(variable, inputs[variable.name])
            report()

    def _fit_step(self, variable: Variable, inputs: Inputs, predictors: Inputs) -> _Step:
        values = inputs[variable.name]
        parents = _closest(_predictors_of(variable, values), predictors)
        matrix = _side_by_side(predictors, parents, len(values))
        is_known = np.isfinite(values)
        if isinstance(variable, Factor):
            # A person with a rare category tells nothing here, so theirs is never drawn.
            is_known |= not is_known.any()
            codes = np.nan_to_num(values[is_known])
            return _Step(variable, parents, CategoryModel.fit(matrix[is_known], codes))
        earlier = {name: inputs[name] for name in parents}
        return _Step(
            variable,
            parents,
            values=QuantityModel.fit(matrix[is_known], values[is_known]),
            gaps=CategoryModel.fit(matrix, ~is_known) if variable.has_gaps else None,
            formula=find_formula(values, earlier),
            above=tuple(name for name, other in earlier.items() if is_bound(other, values)),
            below=tuple(name for name, other in earlier.items() if is_bound(values, other)),
        )

    def formulas(self) -> dict[Label, tuple[Label, ...]]:
        """For each quantity that is computed from others, their names."""
        return {step.variable.name: step.formula.parents for step in self.steps if step.formula}

    def draw(self, keys: Keys, attempt: int = 0) -> dict[Label, Array]:
        """The encoded values of the people who have these random keys."""
        inputs: dict[Label, Array] = {}
        predictors: dict[Label, Array] = {}
        is_outlying: Mask = np.zeros(len(keys), bool)
        for step in self.steps:
            variable = step.variable
            matrix = _side_by_side(predictors, step.parents, len(keys))
            values = step.draw(matrix, inputs, keys, attempt)
            if isinstance(step.values, QuantityModel) and step.formula is not None:
                within_range = np.clip(values, *step.values.marginal.quantile(np.array([0, 1])))
                is_outlying |= ~np.isclose(values, within_range, equal_nan=True)
                values = within_range
            inputs[variable.name] = values
            predictors[variable.name] = _predictors_of(variable, values)
        if is_outlying.any() and attempt < _MOST_ATTEMPTS:
            for name, values in self.draw(keys[is_outlying], attempt + 1).items():
                inputs[name][is_outlying] = values
        return inputs


def _side_by_side(predictors: Inputs, names: Sequence[Label], n: int) -> Array:
    return np.column_stack([np.empty((n, 0)), *(predictors[name] for name in names)])


def _closest(own: Array, predictors: Inputs) -> tuple[Label, ...]:
    """The names of the earlier variables or, of very many, of those most correlated with one."""
    if len(predictors) <= _MOST_PREDICTORS:
        return tuple(predictors)
    sizes = [one.shape[1] for one in predictors.values()]
    others = np.column_stack([one[:_PEOPLE_FOR_CHOOSING] for one in predictors.values()])
    products = _standardised(own[:_PEOPLE_FOR_CHOOSING]).T @ _standardised(others)
    strength = np.zeros(len(sizes))
    np.maximum.at(strength, np.arange(len(sizes)).repeat(sizes), np.abs(products).max(0, initial=0))
    names = list(predictors)
    return tuple(names[k] for k in np.sort(np.argsort(-strength)[:_MOST_PREDICTORS]))


def _standardised(columns: Array) -> Array:
    return np.asarray((columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-12))


def decoded(variable: Variable, values: Array) -> pd.Series:
    """Encoded values as a column of categories, numbers, dates or durations."""
    if isinstance(variable, Factor):
        levels = pd.Series(variable.levels, dtype=object).infer_objects()
        if all(isinstance(level, int | float | None) for level in variable.levels):
            levels = pd.to_numeric(levels)
        return levels.take(values.astype(int)).reset_index(drop=True)
    if variable.kind == "numbers":
        return pd.Series(values)
    return pd.Series(dates_of(values) if variable.kind == "dates" else pd.to_timedelta(values, "D"))


class SyntheticPopulation(PopulationSampler):
    """Some of the variables of a `PeopleModel`, as the population of a model."""

    def __init__(self, people: PeopleModel, variables: Sequence[Variable]) -> None:
        self._people = people
        self._variables = variables
        self.categories = {}

    @property
    def names(self) -> list[Label]:
        """The names of the columns."""
        return [variable.name for variable in self._variables]

    def described(self) -> list[str | pd.DataFrame]:
        """What the population prints."""
        return [f"Synthetic population with {', '.join(map(str, self.names))}"]

    def draw(self, keys: Keys, first: int, traces: Traces) -> dict[Label, Array]:
        """Draw the columns of the people with these random keys."""
        inputs = self._people.draw(keys)
        return {one.name: column_array(decoded(one, inputs[one.name])) for one in self._variables}
