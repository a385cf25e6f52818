"""A scenario: a model, all that was changed in it on the page, and any screening programme."""

import copy
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from gemspy._api.model import Model
from gemspy._app.building import opened
from gemspy._app.building.draft import Draft
from gemspy._app.building.origins import ModelFile, Origin, already_made, model_of
from gemspy._app.building.programme import Programme, can_be_screened, split_programme
from gemspy._app.building.valuation import Valuation, split_valuation, units_in_a_year
from gemspy._app.terms import Term, known, node_of
from gemspy._basics.fronts import unwrap


@dataclass
class Scenario:
    """It has an origin, a draft, or for a model file that can be edited both."""

    origin: Origin | None = None
    draft: Draft | None = None
    #: New values of the origin's parameters, as flat lists.
    changed: dict[str, list[float]] = field(default_factory=dict)
    #: The parameters that the page makes uncertain; by default the rates and scales.
    drawn: list[str] | None = None
    valuation: Valuation | None = None
    programme: Programme | None = None

    @classmethod
    def of_file(cls, file: ModelFile) -> "Scenario":
        """The scenario that a model file opens as."""
        model, valuation, programme = _parts_of(file)
        draft = None if opened.why_not_editable(model) else opened.draft_of(model)
        return cls(
            origin=file,
            draft=draft,
            valuation=copy.deepcopy(valuation),
            programme=copy.deepcopy(programme),
        )

    @property
    def original(self) -> Model | None:
        """The origin's model, before any change."""
        return None if self.origin is None else model_of(_original(self.origin))

    @property
    def states(self) -> dict[int, str]:
        """The names of the states, by their numbers."""
        if self.draft:
            return self.draft.states
        assert self.original is not None
        return dict(enumerate(self.original.states, 1))

    @property
    def unit(self) -> str | None:
        """The unit of time."""
        if self.draft:
            return self.draft.unit
        assert self.original is not None
        return self.original.unit

    @property
    def can_be_valued(self) -> bool:
        """Whether the page can add costs and QALYs: the model has none, and its unit is known."""
        has_own_rewards = self.original is not None and bool(self.original.rewards)
        return units_in_a_year(self.unit) is not None and not has_own_rewards

    @property
    def can_be_screened(self) -> bool:
        """Whether the page can add a screening programme."""
        return self.original is not None and can_be_screened(self.original)

    @property
    def needs_its_file(self) -> bool:
        """Whether a script cannot build the model, and so opens it from a file."""
        return isinstance(self.origin, ModelFile) and not _is_plain(self.origin)

    def values(self, name: str) -> list[float]:
        """The entries of one of the origin's parameters."""
        assert self.original is not None
        return self.changed.get(name) or np.ravel(self.original.parameters[name]).tolist()

    def set_value(self, name: str, entry: int, value: float) -> None:
        """Set an entry of one of the origin's parameters, unless the laws refuse it."""
        assert self.original is not None
        values = list(self.values(name))
        values[entry] = value
        first_values = self.original.parameters[name]
        self.original.with_parameters({name: np.reshape(values, np.shape(first_values))})
        self.changed[name] = values
        if values == np.ravel(first_values).tolist():
            del self.changed[name]

    def term(self) -> Term:
        """The model with its costs and QALYs, and without the programme."""
        term = self._without_costs()
        if self.valuation is None or not self.can_be_valued:
            return term
        return term.extend(rewards=self.valuation.rewards(self.states, model_of(term)))

    def _without_costs(self) -> Term:
        original = self.original
        if self.origin is None or original is None:
            assert self.draft is not None
            return self.draft.term({})
        if self.draft and not self.needs_its_file:
            values = {name: self.values(name)[0] for name in original.parameters}
            return self.draft.term(values, unwrap(original).baseline)
        term = _original(self.origin)
        if self.changed:
            values_by_name = {
                name: np.reshape(values, np.shape(original.parameters[name])).tolist()
                for name, values in self.changed.items()
            }
            term = term.with_parameters(values_by_name)
        return term if self.draft is None else _edited(term, self.draft)


def _original(origin: Origin) -> Term:
    if not isinstance(origin, ModelFile):
        return origin.term
    model, _, _ = _parts_of(origin)
    return already_made(origin.term, model)


@lru_cache(8)
def _parts_of(file: ModelFile) -> tuple[Model, Valuation | None, Programme | None]:
    """A file's model, without the costs and the programme that the page has controls for."""
    unscreened, programme = split_programme(model_of(file.term))
    model, valuation = split_valuation(unscreened)
    return model, valuation, programme


@lru_cache(8)
def _is_plain(file: ModelFile) -> bool:
    model, _, _ = _parts_of(file)
    return not opened.why_not_editable(model) and opened.is_plain(model)


def _edited(original: Term, draft: Draft) -> Term:
    key = f"edited({node_of(original).key}, {draft!r})"
    return known("edited", key, lambda: opened.edited(model_of(original), draft))
