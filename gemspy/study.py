"""The steps of a study, for `Histories.observe`.

A step's function asks by argument name for the truth (``bl``, ``status``, ``history``), for what
has been recorded so far (``seen``), for the time or age (``t``, ``age``), and for ``rng``.
``history`` ends at that time; ``life`` is the same for the whole life, future included.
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
