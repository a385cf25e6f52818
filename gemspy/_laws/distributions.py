"""One interface to SciPy's two kinds of distribution.

A frozen distribution is one such as ``stats.gamma(2)``. SciPy's newer classes, such as
``stats.Normal(mu=5, sigma=2)``, name their methods differently, and are adapted to the frozen ones.
"""

import re
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeGuard, cast, overload

import numpy as np

from gemspy._basics.arrays import Array, Value
from gemspy._functions.libraries import is_newer

if TYPE_CHECKING:
    from scipy.stats import rv_continuous, rv_discrete


class FrozenDistribution(Protocol):
    """A ``scipy.stats`` distribution with its arguments, such as ``stats.gamma(2)``."""

    def support(self) -> tuple[Value, Value]: ...
    def mean(self) -> Value: ...
    def median(self) -> Value: ...
    @overload
    def cdf(self, x: float, /) -> Value: ...
    @overload
    def cdf(self, x: Array, /) -> Array: ...
    @overload
    def ppf(self, q: float, /) -> Value: ...
    @overload
    def ppf(self, q: Array, /) -> Array: ...


class ContinuousDistribution(FrozenDistribution, Protocol):
    """A frozen distribution that has a density."""

    def pdf(self, x: Array, /) -> Array: ...
    def logpdf(self, x: Array, /) -> Array: ...
    def logsf(self, x: Array, /) -> Array: ...
    def isf(self, q: Array, /) -> Array: ...


class _FrozenWithArguments(FrozenDistribution, Protocol):
    """A frozen distribution of SciPy's own, which knows its family and its arguments."""

    dist: "rv_continuous | rv_discrete"
    args: Iterable[object]
    kwds: Mapping[str, object]


class NewerDistribution(Protocol):
    """One of SciPy's newer classes, such as ``stats.Normal(mu=5, sigma=2)``."""

    def support(self) -> tuple[Value, Value]: ...
    def mean(self) -> Value: ...
    def cdf(self, x: Value, /) -> Value: ...
    def icdf(self, p: Value, /) -> Value: ...
    def iccdf(self, p: Value, /) -> Value: ...
    def logccdf(self, x: Value, /) -> Value: ...
    def pdf(self, x: Value, /) -> Value: ...
    def logpdf(self, x: Value, /) -> Value: ...


#: A distribution as users give it.
GivenDistribution: TypeAlias = FrozenDistribution | NewerDistribution


class _NewerAsFrozen:
    """A newer distribution with the methods of a frozen one.

    Warnings are silenced, since SciPy's formulas pass through infinities on their way. Quantiles
    are clipped, since they can leave the support by a rounding error.
    """

    def __init__(self, given: NewerDistribution) -> None:
        self.given = given

    def support(self) -> tuple[Value, Value]:
        return self.given.support()

    @np.errstate(all="ignore")
    def mean(self) -> Value:
        return self.given.mean()

    def median(self) -> Value:
        return self.ppf(0.5)

    @np.errstate(all="ignore")
    def cdf(self, x: Value, /) -> Value:
        return self.given.cdf(x)

    @np.errstate(all="ignore")
    def ppf(self, q: Value, /) -> Value:
        return np.clip(self.given.icdf(q), *self.support())

    @np.errstate(all="ignore")
    def isf(self, q: Value, /) -> Value:
        return np.clip(self.given.iccdf(q), *self.support())

    @np.errstate(all="ignore")
    def logsf(self, x: Value, /) -> Value:
        return self.given.logccdf(x)

    @np.errstate(all="ignore")
    def pdf(self, x: Value, /) -> Value:
        return self.given.pdf(x)

    @np.errstate(all="ignore")
    def logpdf(self, x: Value, /) -> Value:
        return self.given.logpdf(x)


def as_distribution(value: object) -> FrozenDistribution | None:
    """A distribution of either kind as a frozen one; None for anything else."""
    if is_newer(type(value)):
        return cast("FrozenDistribution", _NewerAsFrozen(cast("NewerDistribution", value)))
    if isinstance(value, _NewerAsFrozen) or (hasattr(value, "dist") and hasattr(value, "ppf")):
        return cast("FrozenDistribution", value)
    return None


def is_distribution(value: object) -> TypeGuard[GivenDistribution]:
    """Whether a value is a distribution of either kind, without importing ``scipy.stats``."""
    return as_distribution(value) is not None


def lacks_arguments(value: object) -> bool:
    """Whether a value is a family of distributions, such as ``stats.norm`` or ``stats.Normal``."""
    return hasattr(value, "freeze") or is_newer(value)


def is_continuous(distribution: FrozenDistribution) -> TypeGuard[ContinuousDistribution]:
    """Whether a distribution has a density, and is not discrete."""
    if isinstance(distribution, _NewerAsFrozen):
        kinds = type(distribution.given).__mro__
        return all(kind.__name__ != "DiscreteDistribution" for kind in kinds)
    family = cast("_FrozenWithArguments", distribution).dist
    return isinstance(family, sys.modules["scipy.stats"].rv_continuous)


def identity_of(distribution: FrozenDistribution) -> int:
    """The ``id`` of the distribution that the user gave, whether or not it has been adapted."""
    return id(distribution.given if isinstance(distribution, _NewerAsFrozen) else distribution)


def describe_distribution(distribution: FrozenDistribution) -> str:
    """A distribution as the text of the call that makes it, such as ``gamma(2, scale=3)``."""
    if isinstance(distribution, _NewerAsFrozen):
        # A mixture prints on several lines. The breaks next to its brackets are dropped.
        text = re.sub(r",\n\s*(?=[])])|(?<=[([])\n\s*", "", str(distribution.given))
        return " ".join(text.split())
    frozen = cast("_FrozenWithArguments", distribution)
    shown = [f"{value}" for value in frozen.args]
    shown += [f"{name}={value}" for name, value in frozen.kwds.items()]
    return f"{frozen.dist.name}({', '.join(shown)})"
