"""Ready-made models."""

from gemspy.models._teaching import cure_and_frailty, illness_death, simple_person

__all__ = ["cure_and_frailty", "illness_death", "simple_person"]
