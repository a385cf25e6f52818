"""How well analyses of a synthetic cohort agree with those of the real one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from gemspy._api.histories import Histories
from gemspy._basics.arrays import Array, Times
from gemspy._basics.checks import GemspyError, GemspyWarning
from gemspy._basics.silence import ignoring
from gemspy._fitting.fit import fit
from gemspy._fitting.flexible.variables import LEAST_COUNT, Factor, rounding_step
from gemspy._synthesis.records import Records

#: Curves are compared at so many times, while a tenth of the real group and so many are at risk.
_N_TIMES = 40
LEAST_IN_GROUP = 20
#: A Cox model has at most so many terms, of covariates that at least this share of people have.
_MOST_TERMS = 15
_LEAST_KNOWN = 0.8
#: Models and classifiers are fitted to at most so many people of each cohort.
_MOST_PEOPLE = 20_000
_MOST_SCORES = 40


class Curves(NamedTuple):
    """The share free of one endpoint in one group: real, with its 95% band, and synthetic."""

    endpoint: int
    #: The level of the grouping factor, or None for everybody.
    level: int | None
    times: Times
    real: Array
    lower: Array
    upper: Array
    synthetic: Array


def curves(synthetic: Records, real: Records, group: Factor | None) -> Iterator[Curves]:
    """Kaplan–Meier curves of each endpoint, for everybody and for each group that is not small."""
    pairs: dict[int | None, tuple[Records, Records]] = {None: (synthetic, real)}
    for level in range(len(group.levels) if group else 0):
        assert group is not None
        made, seen = (one.take(one.inputs[group.name] == level) for one in (synthetic, real))
        if len(seen) >= LEAST_IN_GROUP:
            pairs[level] = made, seen
    for endpoint in range(real.times.shape[1]):
        for code, (made, seen) in pairs.items():
            n_left = max(len(seen) // 10, min(LEAST_COUNT, len(seen)))
            first = np.quantile(seen.start, 0.1)
            times = np.linspace(first, np.sort(seen.times[:, endpoint])[-n_left], _N_TIMES + 1)
            # With late entry the first risk sets are tiny, so the curves begin after them.
            made_curve, *_ = _from(made, endpoint, first).kaplan_meier(endpoint, times)
            real_curves = _from(seen, endpoint, first).kaplan_meier(endpoint, times)
            yield Curves(endpoint, code, times, *real_curves, made_curve)


def _from(records: Records, endpoint: int, time: float) -> Records:
    return records.take(records.times[:, endpoint] >= time)


def curve_figures(compared: list[Curves]) -> dict[str, float]:
    """The largest gap between two curves, and the share of points inside the real bands."""
    inside = [(one.lower <= one.synthetic) & (one.synthetic <= one.upper) for one in compared]
    return {
        "km_gap": max(np.abs(one.synthetic - one.real).max() for one in compared),
        "km_inside": float(np.mean(np.array(inside)[:, 1:])),
    }


def form_figures(synthetic: Records, real: Records) -> dict[str, float]:
    """How far whole numbers stay whole, and the largest gap in a share of missing values."""
    whole_shares = [1.0]
    missing_gaps = [0.0]
    pairs = list(zip(synthetic.times.T, real.times.T, strict=True))
    for variable in real.variables:
        made, seen = synthetic.inputs[variable.name], real.inputs[variable.name]
        if not isinstance(variable, Factor):
            pairs.append((made[np.isfinite(made)], seen[np.isfinite(seen)]))
            missing_gaps.append(abs(np.isnan(made).mean() - np.isnan(seen).mean()))
        elif None in variable.levels:
            code = variable.levels.index(None)
            missing_gaps.append(abs(np.mean(made == code) - np.mean(seen == code)))
    for made, seen in pairs:
        if len(made) and rounding_step(seen) >= 1 and np.all(seen % 1 == 0):
            whole_shares.append(float(np.mean(made % 1 == 0)))
    return {"whole_numbers_kept": min(whole_shares), "missing_gap": max(missing_gaps)}


def correlation_figures(synthetic: Records, real: Records) -> dict[str, float]:
    """The largest gaps in a rank correlation: of two covariates, and of one with follow-up."""
    between = []
    with_follow_up = []
    for records in (synthetic.at_most(_MOST_PEOPLE), real.at_most(_MOST_PEOPLE)):
        scores = records.covariate_scores()[:, : 5 * _MOST_SCORES]
        between.append(_rank_correlations(scores))
        is_free = records.is_censored & ~records.happened.any(axis=1)
        with_end = np.column_stack([scores, records.end - records.start])[is_free]
        is_enough = len(with_end) >= 2 * LEAST_IN_GROUP
        with_follow_up.append(
            _rank_correlations(with_end)[-1, :-1] if is_enough else np.full(1, np.nan)
        )
    return {
        "correlation_gap": np.abs(between[0] - between[1]).max(),
        "follow_up_gap": np.abs(with_follow_up[0] - with_follow_up[1]).max(),
    }


def _rank_correlations(columns: Array) -> Array:
    """Spearman's correlations, with 0 for a column that is constant."""
    ranks = pd.DataFrame(columns).rank().to_numpy() - (len(columns) + 1) / 2
    norms = np.sqrt((ranks**2).sum(axis=0)) + 1e-12
    return np.asarray(ranks.T @ ranks / np.outer(norms, norms))


def cox_estimates(synthetic: Records, real: Records, endpoint: int) -> pd.DataFrame | None:
    """Log hazard ratios with their limits in both cohorts, by term; None if there is no fit."""
    cohorts = {"real": real.at_most(_MOST_PEOPLE), "synthetic": synthetic.at_most(_MOST_PEOPLE)}
    terms = {name: _cox_terms(records, real) for name, records in cohorts.items()}
    events = [terms[name][one.happened[:, endpoint]] for name, one in cohorts.items()]
    kept: list[str] = []
    for term in terms["real"].columns:
        has_room = len(kept) < min(_MOST_TERMS, len(events[0]) // LEAST_COUNT)
        if has_room and all(_is_estimable(table[[*kept, term]].dropna()) for table in events):
            kept.append(term)
    if not kept:
        return None
    try:
        tables = {name: _cox(one, endpoint, terms[name][kept]) for name, one in cohorts.items()}
    except GemspyError:
        return None
    return pd.concat(tables, axis=1)


def _cox_terms(records: Records, real: Records) -> pd.DataFrame:
    """Quantities in standard deviations, and categories against the commonest."""
    terms = {}
    for variable in real.variables:
        values = records.inputs[variable.name]
        if isinstance(variable, Factor):
            for code, level in enumerate(variable.levels[1:], 1):
                label = "missing" if level is None else level
                terms[f"{variable.name}: {label}"] = (values == code).astype(float)
        elif np.isfinite(real.inputs[variable.name]).mean() >= _LEAST_KNOWN:
            terms[f"{variable.name}, per SD"] = (values - variable.mean) / variable.sd
    return pd.DataFrame(terms, index=pd.RangeIndex(len(records)))


def _is_estimable(among_events: pd.DataFrame) -> bool:
    """Whether the last term varies among several events, and does not follow from the others."""
    last = among_events.iloc[:, -1]
    if len(last) < 2 * LEAST_COUNT or len(last) - last.value_counts().max() < LEAST_COUNT:
        return False
    centred = (among_events - among_events.mean()).to_numpy()
    return bool(np.linalg.svd(centred, compute_uv=False).min() > 0.03 * np.sqrt(len(last)))


def _cox(records: Records, endpoint: int, terms: pd.DataFrame) -> pd.DataFrame:
    stays = {
        "person": np.arange(len(records)),
        "state": "free",
        "entry": records.start,
        "exit": records.times[:, endpoint],
        "next": pd.Series("event", range(len(records))).where(records.happened[:, endpoint]),
    }
    names = [f"x{k}" for k in range(terms.shape[1])]
    with ignoring(GemspyWarning):
        histories = Histories(pd.DataFrame(stays), ["free", "event"], terms.set_axis(names, axis=1))
        fitted = fit(histories, "cox", "forward", " + ".join(names), missing="drop")
    estimates = fitted.estimates.droplevel("transition").loc[names]
    return estimates[["estimate", "lower", "upper"]].set_axis(terms.columns)


def overlap_figures(estimates: list[pd.DataFrame]) -> dict[str, float]:
    """The mean and the least overlap of the 95% intervals, after Karr and others (2006)."""
    if not estimates:
        return {}
    table = pd.concat(estimates)
    lower = table.xs("lower", axis=1, level=1).to_numpy()
    upper = table.xs("upper", axis=1, level=1).to_numpy()
    shared = upper.min(axis=1) - lower.max(axis=1)
    overlaps = (shared[:, None] / (upper - lower)).mean(axis=1)
    return {"ci_overlap": overlaps.mean(), "ci_overlap_min": overlaps.min()}


def propensity_figures(synthetic: Records, real: Records) -> dict[str, float]:
    """The propensity mean squared error of Snoke and others (2018), and its ratio to chance.

    A logistic model tells the cohorts apart by covariates, outcomes and their products. For two
    independent samples its expectation is ``terms × share × (1 - share) / people``.
    """
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LogisticRegression

    cohorts = synthetic.at_most(_MOST_PEOPLE // 2), real.at_most(_MOST_PEOPLE // 2)
    is_made = np.repeat([1, 0], [len(one) for one in cohorts])
    outcomes = np.vstack([one.outcome_scores(real) for one in cohorts])
    n_scores = min(_MOST_SCORES, len(is_made) // (8 * (outcomes.shape[1] + 1)))
    covariates = np.vstack([one.covariate_scores()[:, :n_scores] for one in cohorts])
    products = (covariates[:, :, None] * outcomes[:, None, :]).reshape(len(is_made), -1)
    with ignoring():
        components = PCA(whiten=True, svd_solver="full")
        design = components.fit_transform(np.column_stack([covariates, outcomes, products]))
        design = design[:, components.explained_variance_ratio_ > 1e-12]
        fitted = LogisticRegression(C=1e3, max_iter=200).fit(design, is_made)
    share = is_made.mean()
    pmse = np.mean((fitted.predict_proba(design)[:, 1] - share) ** 2)
    by_chance = design.shape[1] * share * (1 - share) / len(is_made)
    return {"pmse": pmse, "pmse_ratio": pmse / by_chance}


def classifier_auc(synthetic: Records, holdout: Records, real: Records) -> float:
    """How well boosted trees tell synthetic people from real ones who were not fitted to."""
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score

    cohorts = synthetic.at_most(_MOST_PEOPLE // 2), holdout.at_most(_MOST_PEOPLE // 2)
    is_made = np.repeat([1, 0], [len(one) for one in cohorts])
    scores = np.vstack([one.scores(real) for one in cohorts])
    trees = HistGradientBoostingClassifier(max_iter=60, max_depth=4, random_state=0)
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    return float(cross_val_score(trees, scores, is_made, cv=folds, scoring="roc_auc").mean())
