"""Distributions of a model's parameters, for probabilistic sensitivity analysis.

Each public class wraps a `ParameterDistribution`, which does the drawing. Draws come from keyed
uniform numbers, so that scenarios with the same seed get the same ones, unless a comparison has put
them on separate streams.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from gemspy._basics.arrays import Array, Keys, Mask, Value, read_only
from gemspy._basics.checks import GemspyError, as_numbers, listed, one_of
from gemspy._basics.entry import entry_point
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

#: For each scale, the link function from a parameter's value to that scale, and its inverse.
SCALES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "identity": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "logit": (special.logit, special.expit),
}
#: The number of normal draws that are correlated in one product of matrices.
_TILE_WIDTH = 128
#: An eigenvalue of a correlation matrix below this is a rounded 0.
_ZERO_EIGENVALUE = 1e-12
#: What is allowed, on the correlation scale, for a covariance matrix copied with few digits.
_SYMMETRY_TOLERANCE = 1e-6
_NEGATIVE_EIGENVALUE_TOLERANCE = 1e-8
#: The quantiles by which two distributions of one parameter are told apart.
_TELLING_QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)


class Evidence(NamedTuple):
    """What a parameter's uncertainty rests on. Scenarios in which it is equal share their draws."""

    kind: str
    figures: tuple[float, ...]

    @classmethod
    def of(cls, kind: str, figures: Numbers) -> Self:
        """The evidence with these figures, cut to nine digits so that rounding does not matter."""
        flat = np.asarray(figures, float).ravel()
        return cls(kind, tuple(float(f"{figure:.9g}") for figure in flat))


@entry_point
class Uncertainty:
    """A joint distribution of some parameters, independent of the others."""

    def __init__(self, distribution: ParameterDistribution) -> None:
        self._inner = distribution

    def __repr__(self) -> str:
        return repr(self._inner)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters in this distribution."""
        return self._inner.names


#: Independent distributions of parameters: one, or any number.
GivenUncertainty: TypeAlias = (
    Uncertainty | Mapping[str, GivenDistribution] | Iterable["GivenUncertainty | None"]
)


class ParameterDistribution:
    """The base of the classes that draw the parameters of an `Uncertainty`.

    In its methods, `parameters` holds the model's own values, which give each parameter's shape.
    """

    names: tuple[str, ...]
    #: What error messages call it.
    _title = "The uncertainty"
    #: The parameters that are drawn from another stream of random numbers than the usual one, 0.
    streams: Mapping[str, int] = {}

    def _set_names(self, names: OneOrMore[str]) -> None:
        self.names = several(names)
        all_text = all(isinstance(name, str) for name in self.names)
        if not self.names or not all_text or len(set(self.names)) != len(self.names):
            raise GemspyError(
                f"{self._title} needs distinct names of parameters; got {names!r:.80}."
            )

    def centre(self) -> dict[str, Value]:
        """Central values, which stand in for any of the parameters that the model lacks."""
        return {}

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters of the wrong size or range."""

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """A mask of the entries of a parameter that a draw can make other than 0."""
        return True

    def correlated_with(self, parameters: Mapping[str, Value], names: Collection[str]) -> list[str]:
        """The other parameters whose variance is mostly explained by the named ones."""
        return []

    def without(self, names: set[str]) -> ParameterDistribution | None:
        """The distribution that remains when the named parameters are given new values, if any."""
        return None

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """One draw for each key, as an array of shape (*parameter's shape, keys) for each name.

        Another `attempt` gives independent draws for the same keys.
        """
        raise NotImplementedError

    def draw_groups(
        self, parameters: Mapping[str, Value], keys: Keys, seed: int
    ) -> dict[str, Array]:
        """The first attempt at all the draws of a run with ``draws=``, which has a key for each."""
        return self.draw(parameters, keys, 0)

    def identity(self, parameters: Mapping[str, Value]) -> Hashable:
        """A cache key that is equal for distributions that give the same draws."""
        return self, tuple(np.asarray(parameters[name]).tobytes() for name in self.names)

    def evidence(self, parameters: Mapping[str, Value]) -> dict[str, Evidence]:
        """What each parameter's uncertainty rests on. One that is left out is always paired."""
        return {}

    def on_streams(self, streams: Mapping[str, int]) -> Self:
        """The same distribution, with some parameters drawn from other random numbers."""
        moved = copy.copy(self)
        moved.streams = streams
        return moved

    def _label_of(self, name: str, entry: int) -> str:
        """The label of the random numbers of one entry of a parameter."""
        label = f"uncertainty\0{name}\0{entry}"
        if name in self.streams:
            label += f"\0{self.streams[name]}"
        return label

    def _uniforms(self, keys: Keys, attempt: int, entry: int = 0) -> Array:
        """A uniform number for each key, independent of those for another `entry`."""
        return uniform(keys, self._label_of(self.names[0], entry), attempt)

    def _sizes(self, parameters: Mapping[str, Value]) -> list[int]:
        """The number of values in each parameter."""
        return [np.size(parameters[name]) for name in self.names]

    def _unflattened(self, parameters: Mapping[str, Value], rows: Array) -> dict[str, Array]:
        """Split an array with a row for each flattened value into one array for each parameter."""
        shapes = [np.shape(parameters[name]) for name in self.names]
        ends = np.cumsum(self._sizes(parameters))
        pieces = np.split(rows, ends[:-1])
        return {
            name: piece.reshape(*shape, -1)
            for name, shape, piece in zip(self.names, shapes, pieces, strict=True)
        }

    def _check_size(self, parameters: Mapping[str, Value], size: int, what: str) -> None:
        """Refuse parameters that do not hold `size` values in all, as `what` does."""
        total = sum(self._sizes(parameters))
        if total != size:
            raise GemspyError(
                f"The {what} of {listed(self.names)} is for {size} values, but those parameters "
                f"hold {total}. It needs an entry for each value, vectors flattened."
            )


@entry_point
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

    Notes
    -----
    Independent standard normals are multiplied by a square root of the covariance matrix, which
    comes from the eigendecomposition of the correlation matrix.

    Examples
    --------
    A log-normal rate, whose logarithm has a standard deviation of 0.2:

    >>> import gemspy as gp
    >>> uncertainty = gp.MultivariateNormal("rate", 0.2**2, scale="log")
    >>> uncertainty
    MultivariateNormal(log(rate); sd 0.2)
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> model = gp.Model(["alive", "dead"], [death], {"rate": 0.1}, uncertainty)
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


class JointNormal(ParameterDistribution):
    """Draws for `MultivariateNormal`: normal on each parameter's scale, around its own value.

    `fit` identifies the fit that the covariance comes from, if it is one of ours.
    """

    _title = "MultivariateNormal"

    def __init__(
        self,
        names: str | Sequence[str],
        covariance: Numbers,
        *,
        scale: str | Sequence[str] = "identity",
        fit: Evidence | None = None,
    ) -> None:
        self._set_names(names)
        self.fit = fit
        scales = [scale] * len(self.names) if isinstance(scale, str) else list(scale)
        if len(scales) != len(self.names):
            raise GemspyError(f"scale must be one word, or one for each of {listed(self.names)}.")
        self.scales = tuple(one_of("scale", word, list(SCALES)) for word in scales)
        if isinstance(covariance, pd.DataFrame) and all(
            set(labels) == set(self.names) for labels in covariance.axes
        ):
            covariance = covariance.loc[list(self.names), list(self.names)]
        self.covariance = checked_covariance(covariance, listed(self.names))
        self._root = _covariance_root(self.covariance)

    def __repr__(self) -> str:
        shown = [
            name if scale == "identity" else f"{scale}({name})"
            for name, scale in zip(self.names, self.scales, strict=True)
        ]
        sd = ", ".join(f"{value:.3g}" for value in np.sqrt(np.diag(self.covariance)))
        return f"MultivariateNormal({', '.join(shown)}; sd {sd})"

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters of the wrong size, or outside their scale."""
        self._check_size(parameters, len(self.covariance), "covariance matrix")
        for name, scale in zip(self.names, self.scales, strict=True):
            link, _ = SCALES[scale]
            with np.errstate(all="ignore"):
                centre = link(np.asarray(parameters[name]))
            if not np.isfinite(centre).all():
                raise GemspyError(
                    f"The parameter {name!r} is {parameters[name]}, which has no finite value on "
                    f"the {scale} scale. Give the value on its natural scale."
                )

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """A mask of the entries of a parameter that have a positive variance."""
        variances = self._unflattened(parameters, np.diag(self.covariance))
        return variances[name][..., 0] > 0

    def evidence(self, parameters: Mapping[str, Value]) -> dict[str, Evidence]:
        """The fit, or else each parameter's scale and variances. Its value does not count."""
        if self.fit is not None:
            return dict.fromkeys(self.names, self.fit)
        variances = self._unflattened(parameters, np.diag(self.covariance))
        return {
            name: Evidence.of(f"normal on the {scale} scale", variances[name])
            for name, scale in zip(self.names, self.scales, strict=True)
        }

    def correlated_with(self, parameters: Mapping[str, Value], names: Collection[str]) -> list[str]:
        """The other parameters whose regression on the named ones has an R² above a half."""
        name_of_row = np.repeat(self.names, self._sizes(parameters))
        is_predictor = np.isin(name_of_row, list(names))
        # The floor keeps a variance of 0 from dividing by 0.
        sd = np.sqrt(np.diag(self.covariance)).clip(min=1e-150)
        correlations = (self.covariance / np.outer(sd, sd))[:, is_predictor]
        coefficients = correlations @ np.linalg.pinv(correlations[is_predictor])
        r_squared = np.sum(coefficients * correlations, axis=1)
        explained = name_of_row[~is_predictor & (r_squared > 0.5)]
        return list(dict.fromkeys(explained.tolist()))

    def without(self, names: set[str]) -> ParameterDistribution:
        """The same distribution, since it is centred on whatever values the parameters have."""
        return self

    def marginal(self, parameters: Mapping[str, Value], dropped: set[str]) -> Uncertainty | None:
        """The marginal distribution of the parameters that are not dropped; None if all are."""
        scales = {
            name: scale
            for name, scale in zip(self.names, self.scales, strict=True)
            if name not in dropped
        }
        if not scales:
            return None
        kept_rows = np.repeat([name in scales for name in self.names], self._sizes(parameters))
        covariance = self.covariance[np.ix_(kept_rows, kept_rows)]
        normal = JointNormal(list(scales), covariance, scale=list(scales.values()), fit=self.fit)
        return wrap(MultivariateNormal, normal)

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """The model's values with correlated normal noise added on their scales."""
        # Keyed by each parameter's own name, so that scenarios pair whatever else they list.
        labels = [
            self._label_of(name, entry)
            for name in self.names
            for entry in range(np.size(parameters[name]))
        ]
        drawn = self._unflattened(parameters, _correlated_noise(self._root, labels, keys, attempt))
        for name, scale in zip(self.names, self.scales, strict=True):
            link, inverse_link = SCALES[scale]
            centre = np.asarray(link(np.asarray(parameters[name])))
            drawn[name] += centre[..., None]
            drawn[name] = inverse_link(drawn[name])
        return drawn


def _correlated_noise(root: Array, labels: Sequence[str], keys: Keys, attempt: int) -> Array:
    """For each key, `root` times a vector of standard normal numbers, one for each label.

    A product of matrices is rounded in a way that depends on their shapes. So the keys are taken in
    tiles of one width, and a person's draw is the same in a block of any size.
    """
    n_tiles = -(-len(keys) // _TILE_WIDTH)
    normals = np.zeros((len(root), n_tiles * _TILE_WIDTH))
    for entry in np.flatnonzero(root.any(axis=0)).tolist():
        special.ndtri(uniform(keys, labels[entry], attempt), out=normals[entry, : len(keys)])

    def tiles(rows: Array) -> Array:
        return rows.reshape(len(root), n_tiles, _TILE_WIDTH).swapaxes(0, 1)

    noise = np.empty_like(normals)
    np.matmul(root, tiles(normals), out=tiles(noise))
    return noise[:, : len(keys)]


def _covariance_root(covariance: Array) -> Array:
    """A matrix R for which ``R @ R.T`` is the covariance matrix, which may be singular.

    It is the symmetric root of the correlation matrix, scaled by the standard deviations. That root
    is unique, so draws do not depend on the linear algebra library.
    """
    sd = np.sqrt(np.diag(covariance))
    divisor = np.where(sd > 0, sd, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    eigenvalues[eigenvalues < _ZERO_EIGENVALUE] = 0
    correlation_root = (eigenvectors * np.sqrt(eigenvalues)) @ eigenvectors.T
    root: Array = sd[:, None] * correlation_root * (sd > 0)
    return root


def checked_covariance(covariance: object, whose: str) -> Array:
    """Check that a matrix is square, symmetric and positive semi-definite, and give a copy."""
    title = f"The covariance matrix of {whose}"
    matrix = as_numbers(title, covariance)
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise GemspyError(
            f"{title} must be square; got shape {matrix.shape}. For independent parameters, use "
            "np.diag(variances)."
        )
    if not np.isfinite(matrix).all():
        raise GemspyError(f"{title} holds NaN or infinity. Fill in every entry.")
    variances = np.diag(matrix)
    # A tiny stand-in for a variance of 0 makes any covariance beside it fail the tests below.
    sd = np.sqrt(np.where(variances != 0, np.abs(variances), 1e-30))
    correlation = matrix / np.outer(sd, sd)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=_SYMMETRY_TOLERANCE):
        raise GemspyError(f"{title} is not symmetric. Fill in both triangles.")
    if np.linalg.eigvalsh(correlation).min() < -_NEGATIVE_EIGENVALUE_TOLERANCE:
        raise GemspyError(
            f"{title} is not positive semi-definite: a variance is negative, or the covariances "
            "are too large for the variances. Check it, and copy it with more digits."
        )
    return read_only((matrix + matrix.T) / 2)


@entry_point
class Dirichlet(Uncertainty):
    """Uncertain shares that sum to 1, such as a row of a transition matrix.

    Parameters
    ----------
    names : str or list of str
        One vector parameter, or a parameter for each share.
    concentration : array-like
        Positive, one for each share; typically the counts observed.

    Notes
    -----
    The shares are independent gamma variates, divided by their sum. A parameter that the model does
    not give takes its mean share as its value.

    Examples
    --------
    Of 100 people, 80 stayed well and 20 died.

    >>> import gemspy as gp
    >>> row = gp.Dirichlet(["stay", "die"], [80, 20])
    >>> model = gp.discrete_model(["well", "dead"], [["stay", "die"], [0, 1]], uncertainty=row)
    >>> model.parameters["die"]
    0.2
    """

    def __init__(self, names: str | Sequence[str], concentration: Numbers) -> None:
        super().__init__(DirichletDistribution(names, concentration))


class DirichletDistribution(ParameterDistribution):
    """Draws shares that sum to 1, for `Dirichlet`."""

    _title = "Dirichlet"

    def __init__(self, names: str | Sequence[str], concentration: Numbers) -> None:
        self._set_names(names)
        alpha = as_numbers("The concentration of Dirichlet", concentration)
        if alpha.ndim != 1 or len(alpha) < 2 or not np.all((alpha > 0) & (alpha < np.inf)):
            raise GemspyError(
                f"The concentration of {listed(self.names)} must be two or more positive "
                f"numbers; got {concentration!r:.60}."
            )
        self.concentration = alpha

    def __repr__(self) -> str:
        return f"Dirichlet({', '.join(self.names)}; {self.concentration.tolist()})"

    def centre(self) -> dict[str, Value]:
        """The mean shares."""
        means = self.concentration / self.concentration.sum()
        if len(self.names) == 1:
            return {self.names[0]: means}
        # A wrong number of names is refused later, with a better message than zip's.
        return dict(zip(self.names, means, strict=False))

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters that do not hold one value for each concentration."""
        self._check_size(parameters, len(self.concentration), "concentration")

    def evidence(self, parameters: Mapping[str, Value]) -> dict[str, Evidence]:
        """The concentration, for every share."""
        return dict.fromkeys(self.names, Evidence.of("Dirichlet", self.concentration))

    def without(self, names: set[str]) -> None:
        """Refuse new values for only some of the shares. With all, no uncertainty remains."""
        if not names.issuperset(self.names):
            raise GemspyError(f"{listed(self.names)} sum to 1, so set all of them or none.")

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """Independent gamma variates, scaled to sum to 1."""
        # Gamma(a) is Gamma(a + 1) × U**(1/a); on the log scale a small a cannot underflow.
        log_gammas = np.empty((len(self.concentration), len(keys)))
        for entry, alpha in enumerate(self.concentration):
            gamma = special.gammaincinv(alpha + 1, self._uniforms(keys, attempt, 2 * entry))
            u = self._uniforms(keys, attempt, 2 * entry + 1)
            log_gammas[entry] = np.log(gamma) + np.log(u) / alpha
        gammas = np.exp(log_gammas - log_gammas.max(axis=0))
        return self._unflattened(parameters, gammas / sum(gammas))


@entry_point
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

    Examples
    --------
    A parameter that the model does not give takes the mean of its column as its value.

    >>> import gemspy as gp
    >>> posterior = gp.Draws({"rate": [0.25, 0.5, 0.75]})
    >>> death = gp.Transition("alive", "dead", gp.Exponential("rate"))
    >>> gp.Model(["alive", "dead"], [death], uncertainty=posterior).parameters["rate"]
    0.5
    """

    def __init__(
        self, table: pd.DataFrame | Mapping[str, Numbers], weights: Numbers | str | None = None
    ) -> None:
        super().__init__(EmpiricalDistribution(table, weights))


class EmpiricalDistribution(ParameterDistribution):
    """Draws whole rows from a table of parameter values, for `Draws`."""

    _title = "Draws"

    def __init__(
        self, table: pd.DataFrame | Mapping[str, Numbers], weights: Numbers | str | None = None
    ) -> None:
        frame = pd.DataFrame(as_pandas(table))
        if isinstance(weights, str):
            if weights not in frame:
                raise GemspyError(f"The table of draws has no column {weights!r} of weights.")
            weights_column = weights
            weights = frame[weights_column]
            frame = frame.drop(columns=weights_column)
        if not len(frame):
            raise GemspyError("The table of draws has no rows.")
        #: Each parameter's values, with the table's rows on the last axis.
        self.values = _columns_by_parameter(frame)
        self._set_names(list(self.values))
        self._n_rows = len(frame)
        #: Keys the choice of rows. `remaining_uncertainty` keeps it, so the remaining columns get
        #: the same rows.
        self.label = self.names[0]
        self.weights = None if weights is None else _checked_row_weights(weights, len(frame))

    def __repr__(self) -> str:
        kind = "rows" if self.weights is None else "weighted rows"
        return f"Draws({', '.join(self.names)}; {self._n_rows:,} {kind})"

    def centre(self) -> dict[str, Value]:
        """The weighted mean of each parameter."""
        return {
            name: np.average(values, axis=-1, weights=self.weights)
            for name, values in self.values.items()
        }

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse parameters that do not hold one value for each column of the table."""
        n_columns = sum(values.size for values in self.values.values()) // self._n_rows
        self._check_size(parameters, n_columns, "table of draws")

    def may_be_nonzero(self, parameters: Mapping[str, Value], name: str) -> Mask | bool:
        """A mask of the entries of a parameter that are other than 0 in some row."""
        return np.reshape(self.values[name].any(axis=-1), np.shape(parameters[name]))

    def without(self, names: set[str]) -> ParameterDistribution | None:
        """The table without the columns of the named parameters; None if no others remain."""
        rest = copy.copy(self)
        rest.values = {name: values for name, values in self.values.items() if name not in names}
        rest.names = tuple(rest.values)
        return rest if rest.names else None

    def _take_rows(self, parameters: Mapping[str, Value], rows: Array) -> dict[str, Array]:
        """Each parameter's values in some rows, as an array of shape (*its shape, rows)."""
        return {
            name: values[..., rows].reshape(*np.shape(parameters[name]), -1)
            for name, values in self.values.items()
        }

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """A row for each key, drawn with replacement and in proportion to the weights."""
        u = uniform(keys, f"uncertainty\0{self.label}", attempt)
        if self.weights is None:
            rows = (u * self._n_rows).astype(np.intp)
        else:
            cumulative = np.cumsum(self.weights)
            rows = np.searchsorted(cumulative, u * cumulative[-1])
        return self._take_rows(parameters, rows)

    def draw_groups(
        self, parameters: Mapping[str, Value], keys: Keys, seed: int
    ) -> dict[str, Array]:
        """The rows for a run with ``draws=``. Without weights, all are used before any repeats."""
        if self.weights is not None:
            return self.draw(parameters, keys, attempt=0)
        order = np.arange(self._n_rows)
        if len(keys) != self._n_rows:
            order = np.argsort(uniform(person_keys(seed, order), f"rows\0{self.label}"))
        return self._take_rows(parameters, order[np.arange(len(keys)) % self._n_rows])


def _columns_by_parameter(frame: pd.DataFrame) -> dict[str, Array]:
    """The columns of a table of draws by parameter, with ``rate[0]``, ``rate[1]``, … stacked."""
    # Each column is listed with its position in its vector, which is -1 for a scalar.
    columns: dict[str, list[tuple[int, Array]]] = {}
    for label, column in frame.items():
        values = as_numbers(f"The column {label!r} of the table of draws", column)
        if not np.isfinite(values).all():
            raise GemspyError(
                f"The column {label!r} of the table of draws is missing or infinite in row "
                f"{np.isfinite(values).argmin()}. Fill it in or drop the row."
            )
        name, _, after_bracket = str(label).partition("[")
        subscript = after_bracket[:-1]
        if subscript.isdigit():
            columns.setdefault(name, []).append((int(subscript), values))
        else:
            columns.setdefault(str(label), []).append((-1, values))
    by_parameter = {}
    for name, entries in columns.items():
        first_position, first_values = entries[0]
        if first_position < 0:
            by_parameter[name] = first_values
        else:
            entries.sort(key=itemgetter(0))
            by_parameter[name] = np.array([values for _, values in entries])
    return by_parameter


def _checked_row_weights(given: object, n_rows: int) -> Array:
    """Check the weights of the rows of a table of draws."""
    weights = as_numbers("weights", given)
    if weights.shape != (n_rows,) or not (np.all(weights >= 0) and 0 < weights.sum() < np.inf):
        raise GemspyError(
            f"weights must be {n_rows} finite numbers, one for each row of the table of draws, "
            "none negative and not all 0."
        )
    return weights


class UnivariateDistribution(ParameterDistribution):
    """Draws one parameter from a ``scipy.stats`` distribution, by its quantile function."""

    def __init__(self, name: str, given: object) -> None:
        self._set_names(name)
        distribution = as_distribution(given)
        if distribution is None or np.isnan(np.array(distribution.support())).any():
            raise GemspyError(
                f"The uncertainty of {name!r} must be a frozen scipy.stats distribution with valid "
                f"arguments, such as stats.beta(2, 5); got {given!r:.60}."
            )
        self.distribution = distribution

    def __repr__(self) -> str:
        return f"{self.names[0]} ~ {describe_distribution(self.distribution)}"

    def identity(self, parameters: Mapping[str, Value]) -> Hashable:
        """A cache key that is equal for the same name, stream, distribution and shape."""
        name = self.names[0]
        shape = np.shape(parameters[name])
        return name, self.streams.get(name), identity_of(self.distribution), shape

    def evidence(self, parameters: Mapping[str, Value]) -> dict[str, Evidence]:
        """Some quantiles, so that a distribution which is written out twice counts as one."""
        quantiles = np.array([self.distribution.ppf(level) for level in _TELLING_QUANTILES])
        return {self.names[0]: Evidence.of("quantiles", quantiles)}

    def centre(self) -> dict[str, Value]:
        """The distribution's mean, or its median if the mean is not finite."""
        mean = self.distribution.mean()
        return {self.names[0]: mean if np.isfinite(mean).all() else self.distribution.median()}

    def check(self, parameters: Mapping[str, Value]) -> None:
        """Refuse a parameter whose size is not that of the distribution's arguments."""
        self._check_size(parameters, np.size(self.distribution.median()), "distribution")

    def draw(self, parameters: Mapping[str, Value], keys: Keys, attempt: int) -> dict[str, Array]:
        """A draw for each key, in which the entries of an array parameter are independent."""
        name = self.names[0]
        shape = np.shape(parameters[name])
        u = [self._uniforms(keys, attempt, entry) for entry in range(np.size(parameters[name]))]
        # SciPy broadcasts its arguments against the last axes, so the keys go first for the call.
        values = self.distribution.ppf(np.array(u).T.reshape(len(keys), *shape))
        return {name: np.moveaxis(np.array(values, float), 0, -1)}


def remaining_uncertainty(source: Uncertainty, names: set[str]) -> Uncertainty | None:
    """The uncertainty that remains when the named parameters are given new values, if any."""
    if names.isdisjoint(source.names):
        return source
    remaining = unwrap(source).without(names)
    if remaining is None:
        return None
    if remaining is unwrap(source):
        return source
    return wrap(type(source), remaining)


def as_uncertainty(given: object) -> tuple[Uncertainty, ...]:
    """Check the argument ``uncertainty``, and flatten it into independent distributions."""
    if given is None:
        return ()
    if isinstance(given, Uncertainty):
        return (given,)
    if isinstance(given, Mapping):
        return tuple(
            Uncertainty(UnivariateDistribution(name, distribution))
            for name, distribution in given.items()
        )
    is_table = isinstance(as_pandas(given), pd.DataFrame | np.ndarray)
    if isinstance(given, Iterable) and not isinstance(given, str) and not is_table:
        return tuple(source for item in given for source in as_uncertainty(item))
    raise GemspyError(
        "uncertainty must list gp.MultivariateNormal, gp.Dirichlet, gp.Draws(table), or dicts "
        f"from names to frozen scipy.stats distributions; got {type(given).__name__}."
    )
