"""`Synthesizer`: from a table of real patients to one of new people, in the same form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._api.model import Model
from gemspy._api.read import read_histories
from gemspy._basics.checks import GemspyError, listed, warn, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Table
from gemspy._codebooks.codebook import Codebook, codebook_of
from gemspy._files.read import read_table
from gemspy._random.keys import choose_seed
from gemspy._results.display import Displayed, people
from gemspy._synthesis.evaluation import Evaluation, evaluate
from gemspy._synthesis.form import TableForm, with_dates_of_time_0
from gemspy._synthesis.generator import Generator
from gemspy._synthesis.sampling import random_order, sample_table
from gemspy._workers.memory import require_memory

#: A cohort is refused below this size, and gives a warning below these numbers.
_FEWEST_PEOPLE = 20
_SMALL_COHORT = 200
_FEW_MOVES = 30
_BYTES_PER_CELL = 24


@entry_point
class Synthesizer(Displayed):
    """Fits a table of real patients, and makes tables of new people in the same form.

    It models the covariates, the moves between states, and the end of follow-up. Its `evaluate`
    measures the use and the risk of the result, which is no formal guarantee of privacy.

    Parameters
    ----------
    source : path or DataFrame
        The real table.
    treat : dict, optional
        From a covariate's header to ``"category"``, ``"number"``, ``"invent"`` (serial numbers) or
        ``"omit"``, where the choice that `columns` shows is not what you want.
    **options
        Those of `read_histories`, such as ``codebook=``.

    Notes
    -----
    Covariates are drawn in turn from regressions and pruned trees. Each move has a penalised
    piecewise exponential regression, whose clock and terms are chosen by the data. A category that
    fewer than 5 people have is never drawn, and neither is an outlying number.

    The object holds the real people, for `evaluate`. Hand out its samples, and not itself.

    Examples
    --------
    >>> import gemspy as gp
    >>> real = gp.models.illness_death().simulate(500, to=10, seed=1).to_frame("wide")
    >>> synthetic = gp.Synthesizer(real).sample(100, seed=1)
    >>> list(synthetic) == list(real)
    True
    """

    def __init__(
        self, source: Table, *, treat: Mapping[Any, str] | None = None, **options: Any
    ) -> None:
        table = read_table(source)
        histories = with_dates_of_time_0(unwrap(read_histories(table, **options)), table)
        if histories.size < _FEWEST_PEOPLE:
            raise GemspyError(
                f"A synthesiser needs at least {_FEWEST_PEOPLE} people, so that it shows none of "
                f"them; this table has {histories.size}."
            )
        if isinstance(source, pd.DataFrame) and source.columns.equals(table.columns):
            table = source  # Its types may be richer than those that are read.
        self._histories = histories
        self._form = TableForm(histories, table, treat or {})
        self._n_rows = len(table)
        self._generator = Generator(histories, self._form.covariates, random_order(histories.size))
        self._warn()

    def _warn(self) -> None:
        """Name the columns that are left out unasked, and say if the cohort is small."""
        left_out = [
            f"{header!r} ({one.reason})"
            for header, one in self._form.treatments.items()
            if one.kind == "omit" and not one.is_asked_for
        ]
        if left_out:
            warn(f"These columns are left out of the synthetic table: {'; '.join(left_out[:30])}.")
        invented = [
            header
            for header, one in self._form.treatments.items()
            if one.kind == "invent" and not one.is_asked_for
        ]
        invented = [header for header in invented if header != self._form.rules.header("person")]
        if invented:
            warn(f"The columns {listed(invented)} tell people apart, so they get serial numbers.")
        n_moves = sum(move.n_events for move in self._generator.moves)
        if self._histories.size < _SMALL_COHORT or n_moves < _FEW_MOVES:
            warn(
                f"The cohort is small, with {people(self._histories.size)} and {n_moves:,} moves. "
                "Its synthetic form is rough, each real person weighs much in it, and the "
                "evaluation can see only gross faults."
            )

    @property
    def model(self) -> Model:
        """The model of the moves, whose default baseline is the synthetic population.

        It has no censoring and no parameter uncertainty.
        """
        return self._generator.model

    @property
    def codebook(self) -> Codebook:
        """The codebook by which the synthetic tables are written, and can be read."""
        return codebook_of(self._form.rules)

    @property
    def excluded(self) -> pd.DataFrame:
        """The real people whom ``invalid="drop"`` left out, as `Histories.excluded` lists them."""
        return wrap(Histories, self._histories).excluded

    @property
    def columns(self) -> pd.DataFrame:
        """The ``treatment`` of each column of the source, with a ``note`` on why."""
        formulas = self._generator.people.formulas()
        rows = {}
        for header, one in self._form.treatments.items():
            parents = formulas.get(one.variable.name, ()) if one.variable else ()
            names = [name[0] if isinstance(name, tuple) else name for name in parents]
            rows[header] = one.kind, f"follows from {listed(names)}" if names else one.reason
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["treatment", "note"])
        return table.rename_axis("column")

    @property
    def transitions(self) -> pd.DataFrame:
        """For each move: its ``events``, the ``clock``, and the numbers of pieces and terms."""
        rows = {
            move.name(self._histories.outline): {
                "events": move.n_events,
                "clock": move.clock,
                "pieces": len(move.hazard.baseline_rates),
                "terms": len(move.hazard.coefficients),
            }
            for move in self._generator.moves
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("transition")

    def _display(self) -> list[str | pd.DataFrame]:
        return [f"Synthesizer of {people(self._histories.size)}", self.columns, self.transitions]

    def sample(self, n: int | None = None, seed: int | None = None) -> pd.DataFrame:
        """A table of new people, with the columns, codes, dates and types of the source.

        Parameters
        ----------
        n : int, optional
            The number of people; by default as many as in the source.
        seed : int, optional
            The same seed and `n` give the same people. It is recorded in the table's ``attrs``.

        Returns
        -------
        DataFrame
        """
        n = self._histories.size if n is None else whole_number("n", n)
        seed = choose_seed(seed)
        n_cells = n * self._n_rows / self._histories.size * len(self._form.treatments)
        require_memory(np.ceil(n_cells * _BYTES_PER_CELL), f"n={n:,} people", "Ask for fewer.")
        table = sample_table(self._generator, self._form, n, seed)
        table.attrs["seed"] = seed
        return table

    def evaluate(
        self, table: Table, holdout: Table | None = None, *, by: str | None = None
    ) -> Evaluation:
        """Measure how useful a synthetic table is, and how much it shows of the real people.

        Parameters
        ----------
        table : path or DataFrame
            The synthetic table.
        holdout : path or DataFrame, optional
            Further real people, whom the synthesiser has not seen. Without them, it is fitted again
            to half of the source, and the other half serves for the figures that need a holdout.
        by : str, optional
            The covariate whose groups get curves of their own; by default the first with few.

        Returns
        -------
        Evaluation
        """
        return evaluate(self._histories, self._form, table, holdout, by)
