"""Checks, before a run, that a model's clocks and life tables suit the people's ages."""

import re
from collections.abc import Mapping

import numpy as np

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, folded, matching, warn
from gemspy._basics.inputs import Label
from gemspy._laws.base import Law
from gemspy._laws.lifetable import MAX_AGE, LifeTableLaw
from gemspy._model.definition import Definition
from gemspy._model.drawing import law_holders
from gemspy._model.timers import Timer
from gemspy._model.validation import check_fixed_age


def check_clocks(model: Definition, columns: Mapping[Label, Array]) -> None:
    """Refuse an age clock if the baseline `columns` have no ages, and warn of misread ages."""
    ages = columns.get(matching("age", columns))
    for timer in model.timers:
        if ages is not None:
            _check_use_of_ages(model, timer, ages)
        elif timer.clock == "age":
            raise GemspyError(
                f"The {timer.place} runs on the age clock, so the baseline needs a column 'age' "
                "with each person's age at their start. For a cohort followed from birth, pass "
                'baseline={"age": 0}.'
            )
    if re.match("day|week|month", folded(model.unit)):
        _warn_of_life_tables_in_years(model)


def _check_use_of_ages(model: Definition, timer: Timer, ages: Array) -> None:
    """Check that neither a parameter ``age`` nor a life table's clock hides the baseline ages."""
    inputs = timer.inputs.union(timer.action.needs if timer.action else ())
    check_fixed_age(inputs, timer.place, model.parameters)
    if _life_tables_in(timer.law) and timer.clock != "age" and np.any(ages != 0):
        warn(
            f"The life table of {timer.place} is on the {timer.clock} clock, so it ignores "
            'the baseline ages and starts everybody at 0. You probably want clock="age".',
            suggestions=[{"clock": "age"}],
        )


def _warn_of_life_tables_in_years(model: Definition) -> None:
    """Warn of life tables whose ages look like years, in a model with a shorter unit of time."""
    for user in law_holders(model):
        if any(table.breaks().max(initial=0) <= MAX_AGE for table in _life_tables_in(user.law)):
            warn(
                f"Time is in {model.unit}, but the life table of {user.place} seems to be in "
                "years. Nothing is converted, so people would age a year in each unit of time. "
                "Keep time in years, with cycle=1/12 for monthly cycles."
            )


def _life_tables_in(law: Law) -> list[LifeTableLaw]:
    """The life tables that a law is, or is made from."""
    return [layer for layer in law.layers() if type(layer) is LifeTableLaw]
