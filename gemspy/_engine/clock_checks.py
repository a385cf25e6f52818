"""Checks, before a run, that a model's clocks and life tables suit the people's ages."""

from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import matching, warn
from gemspy._basics.inputs import Label
from gemspy._basics.times import Stage
from gemspy._laws.age_units import check_life_tables, life_tables_in, warn_of_ages_in_years
from gemspy._model.definition import Definition
from gemspy._model.drawing import law_holders
from gemspy._model.timers import Timer
from gemspy._model.validation import check_fixed_age
from gemspy._people.block import CURRENT_AGE, MissingColumnError


def check_clocks(model: Definition, columns: Mapping[Label, Array]) -> None:
    """Refuse an age clock if the baseline `columns` have no ages, and warn of misread ages."""
    ages = columns.get(matching("age", columns))
    for timer in model.timers:
        if ages is not None:
            _check_use_of_ages(model, timer, ages)
        elif timer.clock == "age":
            raise MissingColumnError(
                f"The {timer.place} runs on the age clock, so the baseline needs a column 'age' "
                "with each person's age at their start. For a cohort followed from birth, pass "
                'baseline={"age": 0}.',
                column="age",
            )
    _check_units_of_age(model, ages)
    _warn_of_growing_covariates(model)


def _check_use_of_ages(model: Definition, timer: Timer, ages: Array) -> None:
    """Check that neither a parameter ``age`` nor a life table's clock hides the baseline ages."""
    inputs = timer.inputs.union(timer.action.needs if timer.action else ())
    check_fixed_age(inputs, timer.place, model.parameters)
    if life_tables_in(timer.law) and timer.clock != "age" and np.any(ages != 0):
        warn(
            f"The life table of {timer.place} is on the {timer.clock} clock, so it ignores "
            'the baseline ages and starts everybody at 0. You probably want clock="age".',
            suggestions=[{"clock": "age"}],
        )


def _check_units_of_age(model: Definition, ages: Array | None) -> None:
    """Warn wherever times in days, weeks or months may be added to ages in years."""
    for holder in law_holders(model):
        tables = life_tables_in(holder.law)
        reads_age = not holder.inputs.isdisjoint({"age", CURRENT_AGE} - model.parameters.keys())
        on_age_clock = isinstance(holder, Timer) and holder.clock == "age"
        if tables:
            check_life_tables(tables, model.unit, ages, holder.place)
        elif ages is not None and (reads_age or on_age_clock):
            warn_of_ages_in_years(model.unit, ages, holder.place)


def _warn_of_growing_covariates(model: Definition) -> None:
    """Warn if a covariate that grew with time in a fit's data is about to be held fixed."""
    if any(timer.action and timer.stage is Stage.TIMER for timer in model.timers):
        return  # An action may move it on.
    forced = {name for intervention in model.interventions for name in intervention.enrol.forced}
    for name in model.given.growing:
        if name not in forced:
            warn(
                f"{name!r} grew with time in the data, but this model holds it at its value in the "
                "baseline, so results over a long period will be wrong. Let it grow by an event, "
                "with model.extend(events=…), and simulate. To hold it fixed on purpose, use "
                f"model.intervene(force={{{name!r}: value}})."
            )
