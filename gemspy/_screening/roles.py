"""Working out the roles of a model's states, where the user has not declared them all.

A role is inferred only if the moves allow one reading. The order of the states plays no part.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

from gemspy._basics.checks import GemspyError, listed, one_of
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import State
from gemspy._basics.states import several, state_code
from gemspy._histories.coding import ABSORBING_NAME
from gemspy._model.definition import Definition
from gemspy._model.graph import reachable
from gemspy._model.shares import Shares
from gemspy._screening.disease import ROLES, Disease, successors_of, ways_to_die
from gemspy._screening.strategy import Strategy

_DECLARE = "List all the states whose entry is a diagnosis in diagnosed=."


def disease_of(model: Definition, strategy: Strategy) -> Disease:
    """The roles that the strategy declares, or else the library's model, or else the moves show."""
    states = model.states
    own = model.attached(Disease)
    detect = _detectable(model, strategy.detect, own)
    declared = {
        state_code(states, state, "roles"): one_of(f"roles[{state!r}]", role, list(ROLES))
        for state, role in (strategy.roles or {}).items()
    }
    diagnosed = {state for state, role in declared.items() if role == "diagnosed"}
    diagnosed |= {state_code(states, one, "diagnosed") for one in several(strategy.diagnosed or ())}
    if own is not None and not diagnosed:
        diagnosed = set(own.diagnosed)

    reading = _Reading(model, detect)
    removals = {
        source: target
        for source, target in detect.items()
        if declared.get(source) == "precursor"
        or (declared.get(source) != "preclinical" and reading.is_removal(source, diagnosed))
    }
    leads = {source: target for source, target in detect.items() if source not in removals}
    if not diagnosed:
        diagnosed = reading.symptomatic({*leads.values()}, {*removals.values()})
    lesion = None if own is None else own.lesion
    disease = Disease(leads, frozenset(diagnosed | {*leads.values()}), lesion, removals)
    disease = replace(disease, deaths=reading.disease_deaths(disease, declared))

    roles = disease.roles(model)
    for state, role in declared.items():
        if roles[states[state]] != role:
            raise GemspyError(
                f"roles= calls {states[state]!r} {role!r}, but by detect= and the model's moves it "
                f"is {roles[states[state]]!r}. Correct one of them."
            )
    return disease


def _detectable(
    model: Definition, detect: Mapping[State, State] | None, own: Disease | None
) -> dict[int, int]:
    """The codes of the states that a test can find, each with where detection leads."""
    if detect is None and own is not None:
        return own.findable
    if not detect:
        raise GemspyError(
            "Say what screening can find in this model and where that leads, as in "
            'detect={"preclinical": "clinical"}.'
        )
    codes = {
        state_code(model.states, source, "detect"): state_code(model.states, target, "detect")
        for source, target in detect.items()
    }
    for state in codes:
        if model.graph.absorbing[state] or state in codes.values():
            raise GemspyError(
                f"{model.states[state]!r} cannot be detectable: it is absorbing, or detection "
                "leads there. Check detect=."
            )
    return codes


class _Reading:
    """What a model's moves say about the states around the detectable ones."""

    def __init__(self, model: Definition, detect: Mapping[int, int]) -> None:
        self._model = model
        self._detect = detect
        self._successors = successors_of(model)
        self._entered = {target for targets in self._successors for target in targets}
        never_entered = set(range(len(model.states))) - self._entered - {*detect.values()}
        before = self._reachable([*_first_states(model), *never_entered], avoiding=detect)
        #: The states that people can be in before they have anything to find.
        self._early = {state for state in before if self._leads_to_findable(state)}
        anyway = {target for state in self._early for target in self._successors[state]}
        self._deaths = {
            state
            for state, name in enumerate(model.states)
            if model.graph.absorbing[state] and (state in anyway or ABSORBING_NAME.search(name))
        }
        self._own_deaths = self._deaths - anyway

    def _reachable(self, states: Collection[int], avoiding: Collection[int] = ()) -> set[int]:
        return reachable(self._successors, list(states), avoiding)

    def _leads_to_findable(self, state: int) -> bool:
        return not self._reachable(self._successors[state]).isdisjoint(self._detect)

    def is_removal(self, source: int, diagnosed: set[int]) -> bool:
        """Whether detection in a state removes a precursor, and so is no diagnosis."""
        target = self._detect[source]
        may_recur = self._leads_to_findable(target)
        is_before_another = bool(
            self._reachable([source], avoiding=self._early) & self._detect.keys() - {source}
        )
        can_kill = bool(self._early and self._reachable([target]) & self._own_deaths)
        if target in diagnosed:
            return False
        if diagnosed:
            if may_recur:
                return True
            # Its own moves show a target to be a diagnosis, which the user need not have listed.
            gives_symptoms = target in self._successors[source] and not is_before_another
            return not (target in self._reachable(diagnosed) or can_kill or gives_symptoms)
        if target in self._early:
            return True

        exits = set(self._successors[source]) - self._deaths - self._early - self._detect.keys()
        if target in self._entered:
            is_in_doubt = may_recur and not self._early
        elif may_recur and not exits and is_before_another:
            return True
        else:
            is_in_doubt = may_recur or (is_before_another and not exits and not can_kill)
        if is_in_doubt:
            states = self._model.states
            raise GemspyError(
                f"Detection in {states[source]!r} leads to {states[target]!r}, which could be a "
                f"diagnosis or the removal of a precursor. {_DECLARE}"
            )
        return False

    def symptomatic(self, found: set[int], cleared: set[int]) -> set[int]:
        """Where symptoms lead, given the targets of diagnoses by screening and of removals."""
        settled = (self._deaths | self._early | cleared | self._detect.keys()) - found
        exits = [set(self._successors[state]) - settled for state in self._detect]
        known = set[int]().union(*exits)
        # A state may as well be a later stage that nobody knows of, or another disease.
        doubtful = {state for one in exits if len(one) > 1 for state in one}
        doubtful |= {one for one in known if set(self._successors[one]) - known - found - settled}
        doubtful -= found
        if doubtful:
            names = listed(self._model.states[state] for state in sorted(doubtful))
            raise GemspyError(
                f"It is not clear whether people in {names} are diagnosed. {_DECLARE} "
                "If the test can find one of them, add it to detect= instead."
            )
        return known

    def disease_deaths(
        self, disease: Disease, declared: Mapping[int, str]
    ) -> frozenset[tuple[int, int]]:
        """The ways to die of the disease; none if they cannot be told from other causes.

        Other causes are those that also strike people who do not have it.
        """
        ways = ways_to_die(self._model)
        ways = {way: sources for way, sources in ways.items() if way[1] not in disease.diagnosed}
        if "disease death" in declared.values():
            return frozenset(way for way in ways if declared.get(way[1]) == "disease death")
        invited = set(disease.invited(self._model))
        free = (invited - self._reachable(self._detect)) | self._early
        others = [way for way, sources in ways.items() if sources & free]
        others = others or [way for way, sources in ways.items() if sources & invited]
        others += [way for way in ways if declared.get(way[1]) == "other death"]
        rest = [way for way in ways if way not in others]
        shared = [way for way in rest if way[1] in {target for _, target in others}]
        # A move to a shared state of death is the disease's if other causes run beside it.
        covered = {state for way in others for state in ways[way]}
        beside_others = [way for way in shared if ways[way] <= covered]
        if beside_others and beside_others != shared:
            return frozenset()
        return frozenset(way for way in rest if way not in shared or way in beside_others)


def _first_states(model: Definition) -> list[int]:
    """The states in which a model starts people, as far as it says."""
    initial = model.initial_state
    if isinstance(initial, Shares):
        names = [state for state, share in unwrap(initial) if share > 0]
    else:
        names = [] if callable(initial) else [initial]
    return [state_code(model.states, name, "initial_state") for name in names]
