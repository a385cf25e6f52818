"""A family needs one file, like the top of this one, and one line in ``__init__.pyi``."""

import numpy as np
import pytest
from helpers import survival_model
from law_checks import check_law
from scipy import stats

import gemspy as gp
from gemspy._basics.arrays import Value
from gemspy._functions.arguments import POSITIVE, Argument, Given
from gemspy._laws.base import Family
from gemspy._laws.timing import Timing


class Lomax(Timing):
    def __init__(self, shape: Given, scale: Given) -> None:
        super().__init__(
            LomaxLaw(Argument(shape, "shape", POSITIVE), Argument(scale, "scale", POSITIVE))
        )


class LomaxLaw(Family[Value, Value]):
    smooth = True

    def cumulative(self, t: Value, shape: Value, scale: Value) -> Value:
        total: Value = shape * np.log1p(t / scale)
        return total

    def hazard(self, t: Value, shape: Value, scale: Value) -> Value:
        return shape / (scale + t)


def test_two_formulas_are_enough():
    check_law(Lomax(2, 3), stats.lomax(2, scale=3).sf)


def test_it_is_printed_checked_and_solved_like_the_others():
    assert repr(Lomax("k", 3)) == "Lomax(shape='k', scale=3)"
    with pytest.raises(gp.GemspyError, match="shape must be positive"):
        Lomax(-1, 3)
    solved = survival_model(Lomax("k", 3), {"k": 2}).solve([3])
    assert solved.probabilities["alive"].iloc[-1] == pytest.approx(0.25, rel=1e-4)
