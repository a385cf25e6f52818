"""The steps of a study, for `Histories.observe`.

A step's function asks by argument name for the truth (``bl``, ``status``, ``history``), for what
has been recorded so far (``seen``), for the time or age (``t``, ``age``), and for ``rng``.
``history`` ends at that time; ``life`` is the same for the whole life, future included.

Examples
--------
>>> import gemspy as gp
>>> cohort = gp.models.illness_death().simulate(1000, to=10, seed=1)
>>> seen = cohort.observe(gp.study.invite(200), gp.study.participate(0.8), gp.study.censor(5))
>>> seen.flow["people"].to_dict()
{'cohort': 1000, 'invite': 200, 'participate': 165, 'censor': 165}
"""

from gemspy._observation.errors import misclassify, mismeasure, missing
from gemspy._observation.selection import censor, dropout, eligible, enter, invite, participate
from gemspy._observation.visits import visits

__all__ = [
    "censor",
    "dropout",
    "eligible",
    "enter",
    "invite",
    "misclassify",
    "mismeasure",
    "missing",
    "participate",
    "visits",
]
