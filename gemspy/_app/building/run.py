"""The people that are asked for, and one scenario's simulation of them."""

from collections.abc import Mapping
from typing import NamedTuple

from gemspy._app.terms import Term


class CohortSettings(NamedTuple):
    """Who is simulated, and for how long."""

    size: int
    horizon: float
    seed: int
    #: A table, or the covariates that everybody has.
    baseline: Term | Mapping[str, object] | None

    def options(self, draws: int | None) -> dict[str, object]:
        """The keyword arguments of `Model.simulate`."""
        options: dict[str, object] = {"to": self.horizon, "seed": self.seed}
        if self.baseline is not None:
            options["baseline"] = self.baseline
        if draws:
            options["draws"] = draws
        return options


class Run(NamedTuple):
    """A scenario that has been simulated, as terms that have names in the script."""

    #: With what those names begin.
    prefix: str
    #: The model without its programme.
    unscreened: Term
    programme: Term | None
    #: The model that was simulated, with any programme.
    model: Term
    cohort: Term
    draws: int | None
