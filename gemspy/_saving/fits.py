"""The results of `fit`, `fit_panel` and `fine_gray`, without their people."""

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.fronts import unwrap
from gemspy._fitting.fine_gray import FineGray
from gemspy._fitting.panel.result import PanelFit
from gemspy._fitting.result import AbsentData, Fit
from gemspy._results.estimates import labelled
from gemspy._saving.designs import read_design, write_design
from gemspy._saving.entries import Entry
from gemspy._saving.text import Record
from gemspy._saving.values import record, saving, write_label, write_name, write_numbers

_ESTIMATE_COLUMNS = ["estimate", "se", "lower", "upper"]
_FIT_KEYS = (
    "kind people log_likelihood n_parameters interval transitions estimates terms designs"
).split()
_PANEL_KEYS = ["rates", "errors", "follow_up"]
_COUNTS = ["event", "competing", "censored"]


def write_fit(fit: Fit) -> Record:
    """A fit's tables. Its model is written beside them."""
    known = unwrap(fit)
    terms: dict[str, list[str]] = {}
    for transition, term in fit.ratios.index:
        terms.setdefault(transition, []).append(term)
    designs = {}
    for name, design in known.designs.items():
        with saving(f"the transition {name!r}"):
            designs[name] = write_design(design)

    with saving("a table of the fit"):
        written = record(
            kind="PanelFit" if isinstance(fit, PanelFit) else "Fit",
            people=int(known.n_people),
            log_likelihood=write_numbers(fit.log_likelihood),
            n_parameters=known.n_parameters,
            interval=fit.estimates.attrs["interval"],
            transitions=_write_rows(fit.transitions),
            estimates={name: _write_rows(table) for name, table in known.tables.items()},
            terms=terms or None,
            designs=designs or None,
        )
    if isinstance(fit, PanelFit):
        written["rates"] = write_numbers(fit.rates)
        written["errors"] = write_numbers(fit.errors)
        written["follow_up"] = fit.follow_up
    return written


def read_fit(entry: Entry, model: Model) -> Fit:
    """The fit that gave a model."""
    is_panel = entry.kind(["Fit", "PanelFit"]) == "PanelFit"
    entry.allow(*_FIT_KEYS, *(_PANEL_KEYS if is_panel else []))
    interval = entry["interval"].text()
    columns = _ESTIMATE_COLUMNS if is_panel else [*_ESTIMATE_COLUMNS, "aic"]
    tables = {
        name: _read_estimates(table, columns, "parameter", interval)
        for name, table in entry["estimates"].members().items()
    }
    terms = entry.by_name("terms", Entry.texts)

    result = PanelFit if is_panel else Fit
    with entry.building():
        fit = result(
            model=model,
            data=AbsentData(entry["people"].whole()),
            transitions=_read_transitions(entry["transitions"], is_panel),
            tables=tables,
            terms=[(transition, term) for transition, own in terms.items() for term in own],
            log_likelihood=entry["log_likelihood"].number(),
            count=entry["n_parameters"].number(),
            designs=entry.by_name("designs", read_design),
        )
        if isinstance(fit, PanelFit):
            fit.rates = _read_matrix(entry["rates"], model, "from", "to")
            fit.errors = _read_matrix(entry["errors"], model, "true", "seen")
            fit.follow_up = entry["follow_up"].number()
    return fit


def _write_rows(table: pd.DataFrame) -> Record:
    """A table, as an object for each row."""
    rows: Record = {}
    for name, row in table.to_dict("index").items():
        rows[write_name(name)] = {write_name(key): write_label(value) for key, value in row.items()}
    return rows


def _read_estimates(entry: Entry, columns: list[str], row_name: str, interval: str) -> pd.DataFrame:
    rows = entry.members()
    values = np.empty((len(rows), len(columns)))
    for position, row in enumerate(rows.values()):
        row.allow(*columns)
        values[position] = [row[column].number() for column in columns]
    return labelled(pd.DataFrame(values, pd.Index(list(rows), name=row_name), columns), interval)


def _read_transitions(entry: Entry, is_panel: bool) -> pd.DataFrame:
    fit_columns = [] if is_panel else ["log_likelihood", "aic"]
    columns = ["family", "clock", "events", "person_time", *fit_columns, "ratios"]
    rows = entry.members()
    values = []
    for row in rows.values():
        row.allow(*columns)
        values.append([row[column].scalar() for column in columns])
    return pd.DataFrame(values, pd.Index(list(rows), name="transition"), columns)


def _read_matrix(entry: Entry, model: Model, rows: str, columns: str) -> pd.DataFrame:
    states = pd.Index(model.states)
    return pd.DataFrame(entry.numbers(), states.rename(rows), states.rename(columns))


def write_fine_gray(fit: FineGray) -> Record:
    """A Fine–Gray model."""
    known = unwrap(fit)
    # The times of censoring and of competing events change no prediction, so they are left out.
    hazard = known.baseline_hazard
    is_kept = np.diff(hazard, prepend=0) != 0
    is_kept[-1] = True
    with saving("the Fine–Gray model"):
        return {
            "kind": "FineGray",
            "state": fit.state,
            "counts": fit.counts,
            "interval": fit.estimates.attrs["interval"],
            "estimates": _write_rows(fit.estimates),
            "design": write_design(known.design),
            "means": write_numbers(known.means),
            "times": write_numbers(hazard.index[is_kept]),
            "cumulative_hazard": write_numbers(hazard[is_kept]),
        }


def read_fine_gray(entry: Entry) -> FineGray:
    """A Fine–Gray model."""
    entry.allow(
        "kind",
        "state",
        "counts",
        "interval",
        "estimates",
        "design",
        "means",
        "times",
        "cumulative_hazard",
    )
    design = read_design(entry["design"])
    interval = entry["interval"].text()
    estimates = _read_estimates(entry["estimates"], _ESTIMATE_COLUMNS, "term", interval)
    if list(estimates.index) != design.terms:
        entry["estimates"].refuse("They must be those of the design's terms, in order.")
    times = entry["times"].vector()
    if not (len(times) and np.all(np.diff(times) > 0)):
        entry["times"].expected("in increasing order")
    hazard = entry["cumulative_hazard"].vector(len(times))
    if not np.all(np.diff(hazard, prepend=0) >= 0):
        entry["cumulative_hazard"].expected("numbers that are not negative, and never fall")
    entry["counts"].allow(*_COUNTS)
    return FineGray(
        state=entry["state"].text(),
        design=design,
        estimates=estimates,
        counts={name: entry["counts"][name].whole() for name in _COUNTS},
        means=entry["means"].vector(len(design.terms)),
        baseline_hazard=pd.Series(hazard, times),
    )
