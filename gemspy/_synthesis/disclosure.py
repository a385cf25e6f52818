"""How much a synthetic cohort shows of the real people that it was made from.

Distances are sums of absolute differences in `Records.scores`.
"""

import numpy as np
import pandas as pd

from gemspy._basics.arrays import Array
from gemspy._synthesis.records import Records

#: The nearest record is sought for at most so many people, among at most so many.
_MOST_QUERIES = 2000
_MOST_SEARCHED = 50_000
#: With fewer exact matches than this, their precision means little.
_LEAST_MATCHES = 20


def _distances(queries: Array, among: Array, rank: int = 1) -> Array:
    """The distance from each row to the nearest of some others, or to the second nearest."""
    from sklearn.neighbors import NearestNeighbors

    neighbours = NearestNeighbors(n_neighbors=rank, metric="manhattan").fit(among)
    return np.asarray(neighbours.kneighbors(queries)[0][:, -1])


def closeness_figures(
    synthetic: Records, real: Records, holdout: Records | None
) -> dict[str, float]:
    """Copies of real covariates, and the distance to the closest real record, against chance.

    Without a holdout, chance is measured by setting each real person against all the others.
    """
    searched = real.at_most(_MOST_SEARCHED).scores(real)
    is_shared = pd.Series(real.fingerprints).duplicated(keep=False).to_numpy()
    if holdout is None:
        copies_by_chance = is_shared.mean()
        fresh_distances = _distances(searched[:_MOST_QUERIES], searched, rank=2)
    else:
        copies_by_chance = np.isin(holdout.fingerprints, real.fingerprints).mean()
        fresh_distances = _distances(holdout.at_most(_MOST_QUERIES).scores(real), searched)
    distances = _distances(synthetic.at_most(_MOST_QUERIES).scores(real), searched)
    usual_distance = np.median(fresh_distances)
    figures = {"dcr_ratio": np.median(distances) / usual_distance if usual_distance else np.nan}
    if real.variables:
        reappears = np.isin(real.fingerprints, synthetic.fingerprints)
        figures["copies"] = np.isin(synthetic.fingerprints, real.fingerprints).mean()
        figures["copies_holdout"] = copies_by_chance
        figures["uniques_disclosed"] = np.mean(reappears & ~is_shared)
    return figures


def membership_figures(synthetic: Records, real: Records, holdout: Records) -> dict[str, float]:
    """How well somebody who knows a person's covariates could tell that they were in the cohort."""
    from sklearn.metrics import roc_auc_score

    size = min(len(real), len(holdout), _MOST_SEARCHED)
    members = real.at_most(size)
    others = holdout.at_most(size)
    queries = synthetic.at_most(_MOST_QUERIES).scores(real)
    to_members = _distances(queries, members.scores(real))
    to_others = _distances(queries, others.scores(real))
    figures = {"closer_to_real": np.mean(np.sign(to_others - to_members) + 1) / 2}
    if not real.variables:
        return figures

    searched = synthetic.at_most(_MOST_SEARCHED).covariate_scores()
    distances = [
        _distances(one.at_most(_MOST_QUERIES).covariate_scores(), searched)
        for one in (members, others)
    ]
    is_member = np.repeat([1, 0], len(distances[0]))
    figures["membership_auc"] = roc_auc_score(is_member, -np.concatenate(distances))
    matches = [np.isin(one.fingerprints, synthetic.fingerprints).sum() for one in (members, others)]
    if sum(matches) >= _LEAST_MATCHES:
        figures["membership_precision"] = matches[0] / sum(matches)
    return figures
