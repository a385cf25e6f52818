"""`Evaluation`: the use and the risk of a synthetic table, as figures, pictures and one page."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._basics.checks import GemspyError, GemspyWarning, listed, matching, one_of, warn
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import wrap
from gemspy._basics.inputs import FilePath, Table
from gemspy._basics.silence import ignoring
from gemspy._files.read import find_column, read_compact
from gemspy._fitting.flexible.variables import Factor, Variable
from gemspy._histories.table import HistoryTable
from gemspy._layouts.read import read_by_codebook
from gemspy._plots.style import GivenAxes
from gemspy._report.document import (
    PagePlot,
    PageTable,
    ReportHeading,
    ReportItem,
    ReportNote,
    write_page,
)
from gemspy._results.display import Displayed, people
from gemspy._synthesis import disclosure, pictures, utility
from gemspy._synthesis.form import TableForm
from gemspy._synthesis.generator import Generator
from gemspy._synthesis.records import Records
from gemspy._synthesis.sampling import random_order, sample_table
from gemspy._synthesis.verdicts import BY_DEFINITION, CHECKS, FIGURES, NEED_HOLDOUT, verdict_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_GUARANTEE = "These are measurements of risk, and no formal guarantee of privacy."
#: The endpoints are the states that are entered most often.
_MOST_ENDPOINTS = 4
#: The most groups that get curves by default.
_MOST_GROUPS = 4
#: A second fit, which makes a holdout, uses at most so many people.
_MOST_REFITTED = 20_000
#: What fresh people would score is the mean over so many splits of the real ones in half.
_N_SPLITS = 3


@dataclass(frozen=True)
class Findings:
    """What `Evaluation` shows."""

    figures: dict[str, float]
    verdicts: pd.DataFrame
    comparison: pictures.Comparison
    #: What became of each column that was not modelled as it stands.
    treatments: pd.DataFrame
    n_real: int
    n_synthetic: int
    has_own_holdout: bool


@entry_point
class Evaluation(Displayed):
    """The result of `Synthesizer.evaluate`. It holds summaries, and no person's row.

    Examples
    --------
    >>> import gemspy as gp
    >>> real = gp.models.illness_death().simulate(500, to=10, seed=1).to_frame("wide")
    >>> synthesizer = gp.Synthesizer(real)
    >>> evaluation = synthesizer.evaluate(synthesizer.sample(seed=1))
    >>> float(evaluation.figures["impossible"])
    0.0
    """

    _inner: Findings

    @property
    def figures(self) -> pd.Series:
        """All the figures by name, which the manual defines. NaN could not be measured."""
        return pd.Series(self._inner.figures, dtype=float).reindex(list(FIGURES))

    @property
    def verdicts(self) -> pd.DataFrame:
        """The main figures beside those of fresh real people, each with its limit and verdict."""
        return self._inner.verdicts.copy()

    def _summary(self) -> str:
        found = self._inner
        n_failed = int((found.verdicts["verdict"] == "FAILS").sum())
        outcome = f"{n_failed} of the checks failed" if n_failed else "No check failed"
        return f"{outcome} for {people(found.n_synthetic)}, made from {found.n_real:,} real ones"

    def _display(self) -> list[str | pd.DataFrame]:
        return [self._summary(), self.verdicts.round(3), NO_GUARANTEE]

    def plot(self, kind: str = "curves", *, ax: GivenAxes = None) -> Array:
        """Draw the synthetic people beside the real ones.

        Parameters
        ----------
        kind : {"curves", "distributions", "ratios"}, default "curves"
            Survival curves by group, the covariates, or the hazard ratios of Cox models.
        ax : sequence of matplotlib axes, optional
            Where to draw, one for each panel.

        Returns
        -------
        array of matplotlib axes
        """
        kind = one_of("kind", kind, list(pictures.PLOTS))
        if not self._inner.comparison.n_panels(kind):
            raise GemspyError(f"There are no {kind} to draw: covariates or events are too few.")
        return pictures.PLOTS[kind](self._inner.comparison, ax)

    def report(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the verdicts, their meaning and the pictures as one web page.

        Parameters
        ----------
        path : path
            The HTML file.
        overwrite : bool, default False
            Whether to replace a file that is there.
        """
        found = self._inner
        items: list[ReportItem] = [
            ReportNote(f"{self._summary()}. {NO_GUARANTEE} This page holds no person's row."),
            ReportHeading("Verdicts"),
            PageTable(found.verdicts.round(3)),
            *map(ReportNote, _explanations(found.has_own_holdout)),
            ReportHeading("Protection of the columns"),
            ReportNote(_PROTECTION),
        ]
        if len(found.treatments):
            items.append(PageTable(found.treatments))
        for kind, title in pictures.TITLES.items():
            if found.comparison.n_panels(kind):
                draw = partial(_draw_on_page, found.comparison, kind)
                items.append(ReportHeading(title))
                items.append(PagePlot(draw, title, found.comparison.height(kind)))
        write_page(path, "Evaluation of a synthetic cohort", items, overwrite)


_PROTECTION = (
    "Identifiers are invented. A category that fewer than 5 people have is never drawn. No "
    "number lies outside the real range, or further beyond the fifth most extreme value than that "
    "lies beyond the twentieth."
)


def _explanations(has_own_holdout: bool) -> list[str]:
    source_of_holdout = (
        "The outsiders are real people whom the synthesiser did not see."
        if has_own_holdout
        else "To get outsiders, the synthesiser was fitted again to half of the real people. The "
        "two AUCs and the share closer to a member therefore describe the method, and not this "
        "very table."
    )
    return [
        "Use: would an analysis of the synthetic people give the real answer? Two real samples "
        "differ too, so each figure stands beside what fresh real people would score. An AUC of "
        "0.5 is that of guessing, and 1 is certainty.",
        "Risk: could somebody who knows a person's covariates find them here, or tell that they "
        "were in the cohort? Some rows match a real person by chance, as fresh people's would. The "
        "distance to the closest real record is relative to theirs, so below 1 is closer.",
        f"{source_of_holdout} The limits are gemspy's own, and are wider for a small cohort. "
        "Whatever holds for a whole group, such as its mortality, is disclosed on purpose.",
    ]


def _draw_on_page(comparison: pictures.Comparison, kind: str, figure: Figure) -> None:
    pictures.PLOTS[kind](comparison, comparison.axes_on(figure, kind))


def evaluate(
    histories: HistoryTable, form: TableForm, table: Table, holdout: Table | None, by: str | None
) -> Evaluation:
    """Evaluate a table against the real histories, which have this form."""
    frame = read_compact(table)
    made = _read(frame, form)
    variables = [one for one in form.covariates if one.name in made.baseline]
    endpoints = _endpoints(histories)
    real = Records.of(histories, variables, endpoints)
    synthetic = Records.of(made, variables, endpoints)
    group = _grouping(real, variables, by)
    figures, compared_curves, estimates = _agreement(synthetic, real, group)
    assert made.excluded is not None
    figures["impossible"] = len(made.excluded) / (len(made.excluded) + made.size)
    is_kept = [find_column(frame, header) is not None for header in form.treatments]
    figures["columns_kept"] = float(np.mean(is_kept))
    figures |= utility.form_figures(synthetic, real)
    figures |= utility.propensity_figures(synthetic, real)

    if holdout is None:
        outsiders = None
        unseen = _figures_of_refit(histories, form, real, endpoints)
        halves = [np.array_split(random_order(len(real), seed), 2) for seed in range(_N_SPLITS)]
        splits = [_agreement(real.take(a), real.take(b), group)[0] for a, b in halves]
        fresh = {str(name): value for name, value in pd.DataFrame(splits).mean().items()}
        # Halves differ by √2 times as much as two whole cohorts would.
        fresh |= {name: value / np.sqrt(2) for name, value in fresh.items() if "gap" in name}
    else:
        outsiders = Records.of(_read(read_compact(holdout), form, whole=True), variables, endpoints)
        unseen = _figures_with_holdout(synthetic, real, outsiders)
        fresh = _agreement(outsiders, real, group)[0]
    figures |= unseen | disclosure.closeness_figures(synthetic, real, outsiders)
    fresh |= BY_DEFINITION | {"copies": figures.get("copies_holdout", np.nan)}
    verdicts = verdict_table(figures, fresh, min(len(real) // 2, len(synthetic)))
    _warn_of_failures(verdicts)

    names = [histories.outline.states[state] for state in endpoints]
    notes = {h: (one.kind, one.reason) for h, one in form.treatments.items() if one.reason}
    treatments = pd.DataFrame.from_dict(notes, orient="index", columns=["treatment", "why"])
    findings = Findings(
        figures=figures,
        verdicts=verdicts,
        comparison=pictures.Comparison(
            endpoints=names,
            unit=histories.outline.unit,
            group=group,
            curves=compared_curves,
            distributions=[pictures.distribution(one, synthetic, real) for one in variables],
            estimates={names[k]: table for k, table in estimates.items()},
        ),
        treatments=treatments.rename_axis("column"),
        n_real=len(real),
        n_synthetic=len(synthetic),
        has_own_holdout=holdout is not None,
    )
    return wrap(Evaluation, findings)


def _read(table: pd.DataFrame, form: TableForm, *, whole: bool = False) -> HistoryTable:
    """A table in the form of the source. Unless it must be `whole`, it may lack covariates."""
    columns = {
        header: column
        for header, column in form.rules.columns.items()
        if whole or column.role != "covariate" or find_column(table, header) is not None
    }
    with ignoring(GemspyWarning):
        return read_by_codebook(table, replace(form.rules, columns=columns), drop=True)


def _endpoints(histories: HistoryTable) -> list[int]:
    targets = histories.parts[0].target
    return sorted(pd.Series(targets[targets >= 0]).value_counts().index[:_MOST_ENDPOINTS])


def _grouping(real: Records, variables: list[Variable], by: str | None) -> Factor | None:
    """The factor that the user names, or else the first with a few groups that are not small."""
    factors = {one.name: one for one in variables if isinstance(one, Factor)}
    if by is not None:
        if matching(by, factors) not in factors:
            raise GemspyError(f"by= must be one of the categories {listed(factors)}; got {by!r}.")
        return factors[matching(by, factors)]
    for name, factor in factors.items():
        has_second_group = np.sum(real.inputs[name] == 1) >= 2 * utility.LEAST_IN_GROUP
        if has_second_group and len(factor.levels) <= _MOST_GROUPS:
            return factor
    return None


def _agreement(
    synthetic: Records, real: Records, group: Factor | None
) -> tuple[dict[str, float], list[utility.Curves], dict[int, pd.DataFrame]]:
    """The figures on curves, Cox models and correlations, with the curves and the estimates."""
    curves = list(utility.curves(synthetic, real, group))
    estimates = {}
    for endpoint in range(real.times.shape[1]):
        table = utility.cox_estimates(synthetic, real, endpoint)
        if table is not None:
            estimates[endpoint] = table
    figures = utility.curve_figures(curves) | utility.overlap_figures(list(estimates.values()))
    if real.variables:
        figures |= utility.correlation_figures(synthetic, real)
    return figures, curves, estimates


def _figures_with_holdout(synthetic: Records, real: Records, holdout: Records) -> dict[str, float]:
    if min(len(synthetic), len(holdout)) < utility.LEAST_IN_GROUP // 2:
        return dict.fromkeys(NEED_HOLDOUT, np.nan)
    figures = disclosure.membership_figures(synthetic, real, holdout)
    return figures | {"auc": utility.classifier_auc(synthetic, holdout, real)}


def _figures_of_refit(
    histories: HistoryTable, form: TableForm, real: Records, endpoints: list[int]
) -> dict[str, float]:
    """The figures that need a holdout, for a synthesiser that is fitted to half of the people."""
    members, outsiders = np.array_split(random_order(len(real))[: 2 * _MOST_REFITTED], 2)
    if not real.happened[members].any():
        return {}
    generator = Generator(histories, form.covariates, members)
    made = _read(read_compact(sample_table(generator, form, len(members), seed=0)), form)
    synthetic = Records.of(made, real.variables, endpoints)
    return _figures_with_holdout(synthetic, real.take(members), real.take(outsiders))


def _warn_of_failures(verdicts: pd.DataFrame) -> None:
    advice = {
        "Use": "The synthetic table fits the real one poorly",
        "Risk": "Tables made from this cohort may show real people. Do not hand this one out",
    }
    for topic in dict.fromkeys(check.topic for check in CHECKS.values()):
        own = verdicts.loc[topic]
        failed = own.index[own["verdict"] == "FAILS"]
        if len(failed):
            warn(f"{advice[topic]}. These checks fail: {listed(failed)}.")
