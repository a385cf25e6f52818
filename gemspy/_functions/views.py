"""The ``bl`` and ``status`` that users' functions receive, for one person."""

import numbers
from typing import NoReturn, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, matching
from gemspy._basics.inputs import Label
from gemspy._functions.person import Person
from gemspy._functions.recorder import Intercepted
from gemspy._functions.tracer import Tracer, Wrapper
from gemspy._people.subset import Subset


class View(Wrapper, NDArrayOperatorsMixin):
    """In comparisons and arithmetic, a view acts as its vector."""

    __slots__ = ("_person",)

    def __init__(self, person: Person) -> None:
        self._person = person

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.unwrapped(), dtype)

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *given: object, **options: Intercepted
    ) -> object:
        if any(isinstance(one, View) for one in options.get("out", ())):
            # ``history *= 2`` gives a new vector, and leaves the person's own as it is.
            del options["out"]
        vectors = (one.unwrapped() if isinstance(one, View) else one for one in given)
        return getattr(ufunc, method)(*vectors, **options)


class Columns(View):
    """Values by name."""

    __slots__ = ()

    def keys(self) -> list[Label]:
        """The names."""
        raise NotImplementedError

    def __getitem__(self, name: Label) -> object:
        raise NotImplementedError

    def __getattr__(self, name: str) -> object:
        if name.startswith("_") or (hasattr(np.ndarray, name) and name not in self):
            raise AttributeError(f"{name!r} is not available here; ask for a column by its name")
        return self[name]

    def __contains__(self, name: Label) -> bool:
        return matching(name, self.keys()) in self.keys()

    def __iter__(self) -> NoReturn:
        raise GemspyError(
            f"A function of {self._person.subset.place} uses bl or status as a list. Ask for "
            'columns by name, as in bl["age"], or loop over bl.keys().'
        )

    def unwrapped(self) -> object:
        """Refuse, since values by name are no vector."""
        self.__iter__()

    def get(self, name: Label, default: object = None) -> object:
        """A column, if there is one of that name."""
        return self[name] if name in self else default  # noqa: SIM401


class BaselineView(Columns):
    """Baseline columns by name or, counting from 0, by position."""

    __slots__ = ("_known",)

    def __init__(self, person: Person) -> None:
        super().__init__(person)
        self._known: dict[str, object] = {}

    def keys(self) -> list[Label]:
        """The names of the columns."""
        return list(self._person.subset.block.baseline)

    def __getitem__(self, name: Intercepted) -> object:
        # A hazard that is called person by person comes here hundreds of times for each.
        if type(name) is str:
            if name not in self._known:
                self._known[name] = self._person.styled(self._person.covariate(name))
            return self._known[name]
        # Code for a matrix of people writes bl[:, 0].
        if isinstance(name, tuple) and len(name) == 2 and name[0] in (slice(None), ...):
            name = name[1]
        if isinstance(name, slice):
            name = self.keys()[name]
        if isinstance(name, list):
            return self._person.row([self._single(one) for one in name])
        return self._person.styled(self._single(name))

    def _single(self, name: Label) -> object:
        """One column, by its name or position."""
        columns = self._person.subset.block.baseline
        if isinstance(name, Tracer):
            name = name.plain("chooses a column").item()
        is_position = isinstance(name, numbers.Integral) and name not in columns
        if is_position and name in range(len(columns)):
            name = self.keys()[cast("int", name)]
        return self._person.covariate(name)

    def unwrapped(self) -> object:
        """All the columns."""
        if not self.keys():
            # Asking for any name raises the error that says that there is no baseline.
            return self["any"]
        return self[self.keys()]


class StatusView(Columns):
    """Current variables by name, and the current state under ``"state"``."""

    __slots__ = ()

    def keys(self) -> list[Label]:
        """The names."""
        return [*self._person.subset.block.variables, "state"]

    def __getitem__(self, name: Label) -> object:
        return self._person.read(Subset.variable, str(name))
