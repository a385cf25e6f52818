"""Ready-made models."""

from gemspy.models._cancer import cancer
from gemspy.models._cancer_targets import cancer_targets
from gemspy.models._screening import bowel, breast, preclinical
from gemspy.models._sick_sicker import sick_sicker
from gemspy.models._stroke import stroke_diabetes
from gemspy.models._stroke_population import stroke_population
from gemspy.models._teaching import cure_and_frailty, illness_death, simple_person

__all__ = [
    "bowel",
    "breast",
    "cancer",
    "cancer_targets",
    "cure_and_frailty",
    "illness_death",
    "preclinical",
    "sick_sicker",
    "simple_person",
    "stroke_diabetes",
    "stroke_population",
]
