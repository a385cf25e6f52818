"""How uncertain the parameters are."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Keys, Mask, Value, read_only
from gemspy._basics.checks import GemspyError, as_numbers, listed, one_of
from gemspy._basics.foreign import as_pandas
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Numbers, OneOrMore
from gemspy._basics.states import several
from gemspy._laws.distributions import (
    GivenDistribution,
    as_distribution,
    describe_distribution,
    identity_of,
)
from gemspy._random.keys import person_keys, uniform

SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "identity": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
}


class Uncertainty:
    """A joint distribution of some parameters, independent of the others."""

    def __init__(self, distribution: Distribution) -> None:
        self._inner = distribution

    def __repr__(self) -> str:
        return repr(self._inner)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that it covers."""
        return self._inner.names


#: Independent distributions of parameters: one, or any number.
GivenUncertainty: TypeAlias = (
    Uncertainty | Mapping[str, GivenDistribution] | Iterable["GivenUncertainty | None"]
)


class Distribution:
    """How the parameters of an `Uncertainty` are drawn."""

    names: tuple[str, ...]
    _title = "The uncertainty"

    def _set_names(self, names: OneOrMore[str]) -> None:
        self.names = several(names)
        distinct = all(isinstance(n, str) for n in self.names) and len(set(self.names))
        if not self.names or distinct != len(self.names):
            raise GemspyError(
                f"{self._title} needs distinct names of parameters; got {names!r:.80}."
            )

    def centre(self) -> dict[str, Value]:
        """Values for the parameters that the model does not give."""
        return {}

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters of the wrong size or range."""

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """The entries of a parameter that a draw can make other than 0."""
        return True

    def tied_to(self, parameters: Mapping[str, Value], names: Collection[str]) -> list[str]:
        """Its other parameters whose variance is mostly due to these."""
        return []

    def without(self, names: set[str]) -> Distribution | None:
        """What is left when these parameters are set by hand."""
        return None

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """One draw for each key, on the last axis."""
        raise NotImplementedError

    def draw_groups(
        self, parameters: Mapping[str, Value], keys: Keys, seed: int
    ) -> dict[str, Array]:
        """The first attempt at all the draws of a run with ``draws=``."""
        return self.draw(parameters, keys, 0)

    def identity(self, parameters: Mapping[str, Value]) -> Hashable:
        """What those that give the same draws have in common, for as long as they exist."""
        return self, tuple(np.asarray(parameters[name]).tobytes() for name in self.names)

    def _uniforms(self, keys: Keys, attempt: int, entry: int = 0) -> Array:
        return uniform(keys, f"uncertainty\0{self.names[0]}\0{entry}", attempt)

    def _unflattened(self, parameters: Mapping[str, Value], rows: Array) -> dict[str, Array]:
        shapes = [np.shape(parameters[name]) for name in self.names]
        pieces = np.split(rows, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
        return {
            name: piece.reshape(*shape, -1)
            for name, shape, piece in zip(self.names, shapes, pieces, strict=True)
        }

    def _need_size(self, parameters: Mapping[str, Value], size: int, what: str) -> None:
        total = sum(np.size(parameters[name]) for name in self.names)
        if total != size:
            raise GemspyError(
                f"The {what} of {listed(self.names)} is for {size} values, but those parameters "
                f"hold {total}. It needs an entry for each value, vectors flattened."
            )


class MultivariateNormal(Uncertainty):
    """Normal uncertainty around the model's own parameter values.

    Parameters
    ----------
    names : str or list of str
        The parameters. Vectors are flattened, in this order.
    covariance : array-like
        Their covariance matrix on the given scale. It may be singular.
    scale : {"identity", "log", "logit"} or a list with one per name, default "identity"
        The scale on which they are normal. The model's value is the median of the draws.
    """

    _inner: JointNormal

    def __init__(
        self,
        names: str | Sequence[str],
        covariance: Numbers,
        *,
        scale: str | Sequence[str] = "identity",
    ) -> None:
        super().__init__(JointNormal(names, covariance, scale=scale))

    @property
    def covariance(self) -> Array:
        """The covariance matrix."""
        return self._inner.covariance

    @property
    def scale(self) -> tuple[str, ...]:
        """The scale of each parameter."""
        return self._inner.scales


class JointNormal(Distribution):
    """The distribution behind `MultivariateNormal`."""

    _title = "MultivariateNormal"

    def __init__(
        self,
        names: str | Sequence[str],
        covariance: Numbers,
        *,
        scale: str | Sequence[str] = "identity",
    ) -> None:
        self._set_names(names)
        scales = [scale] * len(self.names) if isinstance(scale, str) else list(scale)
        if len(scales) != len(self.names):
            raise GemspyError(f"scale must be one word, or one for each of {listed(self.names)}.")
        self.scales = tuple(one_of("scale", word, list(SCALES)) for word in scales)
        if isinstance(covariance, pd.DataFrame) and all(
            set(labels) == set(self.names) for labels in covariance.axes
        ):
            covariance = covariance.loc[list(self.names), list(self.names)]
        self.covariance = checked_covariance(covariance, listed(self.names))
        sd = np.sqrt(np.diag(self.covariance))
        unit = np.where(sd > 0, sd, 1)
        values, vectors = np.linalg.eigh(self.covariance / np.outer(unit, unit))
        values[values < 1e-12] = 0
        # The symmetric root is unique, so draws do not depend on the linear algebra library.
        self._root = sd[:, None] * ((vectors * np.sqrt(values)) @ vectors.T) * (sd > 0)

    def __repr__(self) -> str:
        shown = [
            n if s == "identity" else f"{s}({n})"
            for n, s in zip(self.names, self.scales, strict=True)
        ]
        sd = ", ".join(f"{value:.3g}" for value in np.sqrt(np.diag(self.covariance)))
        return f"MultivariateNormal({', '.join(shown)}; sd {sd})"

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters of the wrong size, or outside their scale."""
        self._need_size(parameters, len(self.covariance), "covariance matrix")
        for name, scale in zip(self.names, self.scales, strict=True):
            with np.errstate(all="ignore"):
                centre = SCALES[scale][0](np.asarray(parameters[name]))
            if not np.isfinite(centre).all():
                raise GemspyError(
                    f"The parameter {name!r} is {parameters[name]}, which has no finite value on "
                    f"the {scale} scale. Give the value on its natural scale."
                )

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """The entries that have a variance."""
        return self._unflattened(parameters, np.diag(self.covariance))[name][..., 0] > 0

    def tied_to(self, parameters: Mapping[str, Value], names: Collection[str]) -> list[str]:
        """Its other parameters of which these explain over half the variance."""
        owners = np.repeat(self.names, [np.size(parameters[name]) for name in self.names])
        given, sd = np.isin(owners, list(names)), np.sqrt(np.diag(self.covariance)).clip(min=1e-150)
        pull = (self.covariance / np.outer(sd, sd))[:, given]
        explained = np.sum(pull @ np.linalg.pinv(pull[given]) * pull, axis=1)
        return list(dict.fromkeys(owners[~given & (explained > 0.5)].tolist()))

    def without(self, names: set[str]) -> Distribution:
        """Itself, as it moves along with its parameters."""
        return self

    def marginal(self, parameters: Mapping[str, Value], dropped: set[str]) -> Uncertainty | None:
        """The distribution of its other parameters."""
        kept = {n: s for n, s in zip(self.names, self.scales, strict=True) if n not in dropped}
        rows = np.repeat(
            [n in kept for n in self.names], [np.size(parameters[n]) for n in self.names]
        )
        covariance = self.covariance[np.ix_(rows, rows)]
        return (
            MultivariateNormal(list(kept), covariance, scale=list(kept.values())) if kept else None
        )

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """The model's values with normal noise on their scales."""
        noise = np.zeros((len(self._root), len(keys)))
        # Keyed by each parameter's own name, so that scenarios pair whatever else they list.
        labels = [f"{n}\0{k}" for n in self.names for k in range(np.size(parameters[n]))]
        for entry in np.flatnonzero(self._root.any(axis=0)):
            normal = special.ndtri(uniform(keys, f"uncertainty\0{labels[entry]}", attempt))
            noise += self._root[:, entry, None] * normal
        drawn = self._unflattened(parameters, noise)
        for name, scale in zip(self.names, self.scales, strict=True):
            there, back = SCALES[scale]
            centre = np.asarray(there(np.asarray(parameters[name])))
            drawn[name] = back(drawn[name] + centre[..., None])
        return drawn


def checked_covariance(covariance: object, whose: str) -> Array:
    """A square, symmetric, positive semi-definite matrix."""
    title = f"The covariance matrix of {whose}"
    matrix = as_numbers(title, covariance)
    matrix = matrix.reshape(1, 1) if matrix.size == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise GemspyError(
            f"{title} must be square; got shape {matrix.shape}. For independent parameters, use "
            "np.diag(variances)."
        )
    if not np.isfinite(matrix).all():
        raise GemspyError(f"{title} holds NaN or infinity. Fill in every entry.")
    variances = np.diag(matrix)
    unit = np.sqrt(np.where(variances != 0, np.abs(variances), 1e-30))
    scaled = matrix / np.outer(unit, unit)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-6):
        raise GemspyError(f"{title} is not symmetric. Fill in both triangles.")
    if np.linalg.eigvalsh(scaled).min() < -1e-8:
        raise GemspyError(
            f"{title} is not positive semi-definite: a variance is negative, or the covariances "
            "are too large for the variances. Check it, and copy it with more digits."
        )
    return read_only((matrix + matrix.T) / 2)


class Dirichlet(Uncertainty):
    """Uncertain shares that sum to 1.

    Parameters
    ----------
    names : str or list of str
        One vector parameter, or a parameter for each share.
    concentration : array-like
        Positive, one for each share; typically the counts observed.
    """

    def __init__(self, names: str | Sequence[str], concentration: Numbers) -> None:
        super().__init__(DirichletShares(names, concentration))


class DirichletShares(Distribution):
    """The distribution behind `Dirichlet`."""

    _title = "Dirichlet"

    def __init__(self, names: str | Sequence[str], concentration: Numbers) -> None:
        self._set_names(names)
        self._alpha = alpha = as_numbers("The concentration of Dirichlet", concentration)
        if alpha.ndim != 1 or len(alpha) < 2 or not np.all((alpha > 0) & (alpha < np.inf)):
            raise GemspyError(
                f"The concentration of {listed(self.names)} must be two or more positive "
                f"numbers; got {concentration!r:.60}."
            )

    def __repr__(self) -> str:
        return f"Dirichlet({', '.join(self.names)}; {self._alpha.tolist()})"

    def centre(self) -> dict[str, Value]:
        """The mean shares."""
        means = self._alpha / self._alpha.sum()
        return dict(zip(self.names, means if len(self.names) > 1 else [means], strict=False))

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse another number of shares."""
        self._need_size(parameters, len(self._alpha), "concentration")

    def without(self, names: set[str]) -> None:
        """Nothing, as the shares can only be set together."""
        if not names.issuperset(self.names):
            raise GemspyError(f"{listed(self.names)} sum to 1, so set all of them or none.")

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Gamma variates, scaled to sum to 1."""
        # Gamma(a) is Gamma(a + 1) × U**(1/a); on the log scale a small a cannot underflow.
        logs = np.array(
            [
                np.log(special.gammaincinv(a + 1, self._uniforms(keys, attempt, 2 * entry)))
                + np.log(self._uniforms(keys, attempt, 2 * entry + 1)) / a
                for entry, a in enumerate(self._alpha)
            ]
        )
        sizes = np.exp(logs - logs.max(axis=0))
        return self._unflattened(parameters, sizes / sum(sizes))


class Draws(Uncertainty):
    """A table of parameter values, such as a posterior sample. Rows are drawn whole.

    With ``draws=`` and no weights, no row is used twice before all have been; if `draws` is the
    number of rows, they are used in order.

    Parameters
    ----------
    table : DataFrame or dict
        A column for each parameter. Columns ``"rate[0]"``, ``"rate[1]"``, … make a vector.
    weights : array-like or str, optional
        The weight of each row, or the name of the column that holds them.
    """

    def __init__(
        self, table: pd.DataFrame | Mapping[str, Numbers], weights: Numbers | str | None = None
    ) -> None:
        super().__init__(DrawnRows(table, weights))


class DrawnRows(Distribution):
    """The distribution behind `Draws`."""

    _title = "Draws"

    def __init__(
        self, table: pd.DataFrame | Mapping[str, Numbers], weights: Numbers | str | None = None
    ) -> None:
        frame = pd.DataFrame(as_pandas(table))
        if isinstance(weights, str):
            if weights not in frame:
                raise GemspyError(f"The table of draws has no column {weights!r} of weights.")
            frame, weights = frame.drop(columns=weights), frame[weights]
        if not len(frame):
            raise GemspyError("The table of draws has no rows.")
        columns: dict[str, list[tuple[int, Array]]] = {}
        for label, column in frame.items():
            values = as_numbers(f"The column {label!r} of the table of draws", column)
            if not np.isfinite(values).all():
                raise GemspyError(
                    f"The column {label!r} of the table of draws is missing or infinite in row "
                    f"{np.isfinite(values).argmin()}. Fill it in or drop the row."
                )
            name, _, entry = str(label).partition("[")
            position = int(entry[:-1]) if entry[:-1].isdigit() else -1
            columns.setdefault(name if position >= 0 else str(label), []).append((position, values))
        self._set_names(list(columns))
        self.values = {
            name: np.array([v for _, v in sorted(entries, key=lambda e: e[0])])
            if entries[0][0] >= 0
            else entries[0][1]
            for name, entries in columns.items()
        }
        self._rows, self._label = len(frame), self.names[0]
        self._weights = None if weights is None else as_numbers("weights", weights)
        if self._weights is not None:
            w = self._weights
            if w.shape != (len(frame),) or not (np.all(w >= 0) and 0 < w.sum() < np.inf):
                raise GemspyError(
                    f"weights must be {len(frame)} finite numbers, one for each row of the table "
                    "of draws, none negative and not all 0."
                )

    def __repr__(self) -> str:
        kind = "rows" if self._weights is None else "weighted rows"
        return f"Draws({', '.join(self.names)}; {self._rows:,} {kind})"

    def centre(self) -> dict[str, Value]:
        """The means of the columns."""
        return {n: np.average(v, axis=-1, weights=self._weights) for n, v in self.values.items()}

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters that do not match the columns."""
        columns = sum(values.size for values in self.values.values()) // self._rows
        self._need_size(parameters, columns, "table of draws")

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """The entries that are other than 0 in some row."""
        return np.reshape(self.values[name].any(axis=-1), np.shape(parameters[name]))

    def without(self, names: set[str]) -> Distribution | None:
        """The other columns."""
        rest = copy.copy(self)
        rest.values = {name: v for name, v in self.values.items() if name not in names}
        rest.names = tuple(rest.values)
        return rest if rest.names else None

    def _of_rows(self, parameters: Mapping[str, Value], rows: Array) -> dict[str, Array]:
        return {
            name: values[..., rows].reshape(*np.shape(parameters[name]), -1)
            for name, values in self.values.items()
        }

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Rows, with replacement."""
        u = uniform(keys, f"uncertainty\0{self._label}", attempt)
        if self._weights is None:
            return self._of_rows(parameters, (u * self._rows).astype(np.intp))
        edges = np.cumsum(self._weights)
        return self._of_rows(parameters, np.searchsorted(edges, u * edges[-1]))

    def draw_groups(
        self, parameters: Mapping[str, Value], keys: Keys, seed: int
    ) -> dict[str, Array]:
        """Without weights, every row before any is used again."""
        if self._weights is not None:
            return self.draw(parameters, keys, 0)
        order = np.arange(self._rows)
        if len(keys) != self._rows:
            order = np.argsort(uniform(person_keys(seed, order), f"rows\0{self._label}"))
        return self._of_rows(parameters, order[np.arange(len(keys)) % self._rows])


class Marginal(Distribution):
    """One parameter from a ``scipy.stats`` distribution."""

    def __init__(self, name: str, given: object) -> None:
        self._set_names(name)
        distribution = as_distribution(given)
        if distribution is None or np.isnan(np.array(distribution.support())).any():
            raise GemspyError(
                f"The uncertainty of {name!r} must be a frozen scipy.stats distribution with valid "
                f"arguments, such as stats.beta(2, 5); got {given!r:.60}."
            )
        self._distribution = distribution

    def __repr__(self) -> str:
        return f"{self.names[0]} ~ {describe_distribution(self._distribution)}"

    def identity(self, parameters: Mapping[str, Value]) -> Hashable:
        """The name, the user's own distribution, and the shape."""
        return self.names, identity_of(self._distribution), np.shape(parameters[self.names[0]])

    def centre(self) -> dict[str, Value]:
        """The mean, or the median if there is none."""
        mean = self._distribution.mean()
        return {self.names[0]: mean if np.isfinite(mean).all() else self._distribution.median()}

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse a parameter of another size."""
        self._need_size(parameters, np.size(self._distribution.median()), "distribution")

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Independent quantiles for the entries."""
        shape = np.shape(parameters[self.names[0]])
        u = [self._uniforms(keys, attempt, entry) for entry in range(np.prod(shape, dtype=int))]
        values = self._distribution.ppf(np.array(u).T.reshape(len(keys), *shape))
        return {self.names[0]: np.moveaxis(np.array(values, float), 0, -1)}


def without(source: Uncertainty, names: set[str]) -> Uncertainty | None:
    """What is left of it when these parameters are set by hand."""
    left = unwrap(source) if names.isdisjoint(source.names) else unwrap(source).without(names)
    return source if left is unwrap(source) else None if left is None else wrap(type(source), left)


def as_uncertainty(given: object) -> tuple[Uncertainty, ...]:
    """Check the forms in which users give uncertainty."""
    if given is None:
        return ()
    if isinstance(given, Uncertainty):
        return (given,)
    if isinstance(given, Mapping):
        return tuple(
            Uncertainty(Marginal(name, distribution)) for name, distribution in given.items()
        )
    table = isinstance(as_pandas(given), pd.DataFrame | np.ndarray)
    if isinstance(given, Iterable) and not isinstance(given, str) and not table:
        return tuple(source for item in given for source in as_uncertainty(item))
    raise GemspyError(
        "uncertainty must list gp.MultivariateNormal, gp.Dirichlet, gp.Draws(table), or dicts "
        f"from names to frozen scipy.stats distributions; got {type(given).__name__}."
    )
