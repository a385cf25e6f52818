"""Screening: which states a test can find in a model, and a programme that was added to it."""

import json
from collections.abc import Mapping, Sequence

from gemspy._basics.inputs import State
from gemspy._basics.states import several, state_code
from gemspy._functions.arguments import Given
from gemspy._laws.distributions import as_distribution
from gemspy._saving.arguments import read_given, unsaveable_function, write_function
from gemspy._saving.distributions import SCIPY, read_distribution, write_distribution
from gemspy._saving.entries import Entry
from gemspy._saving.text import Json, Record
from gemspy._saving.values import record, write_label, write_numbers
from gemspy._screening.accuracy import Figure, ScreeningTest
from gemspy._screening.disease import Disease
from gemspy._screening.screening import Screening
from gemspy._screening.strategy import Strategy

STRATEGY_KEYS = (
    "test confirm start stop every at clock after_negative_confirm surveillance surveillance_stop "
    "attendance confirm_attendance survival detect diagnosed roles targeted "
    "leave_at_unscreened_diagnosis"
).split()


def write_disease(disease: Disease, states: Sequence[str]) -> Record:
    """The roles that one of the library's models gives to its states."""

    def by_name(moves: Mapping[int, int]) -> Record:
        return {states[source]: states[target] for source, target in moves.items()}

    return record(
        detect=by_name(disease.leads),
        diagnosed=[states[code] for code in sorted(disease.diagnosed)],
        removals=by_name(disease.removals) or None,
        lesion=None if disease.lesion is None else states[disease.lesion],
    )


def read_disease(entry: Entry, states: Sequence[str]) -> Disease:
    """The roles of a model's states."""
    entry.allow("detect", "diagnosed", "removals", "lesion")
    return Disease(
        leads=entry["detect"].state_pairs(states),
        diagnosed=frozenset(state.state(states) for state in entry["diagnosed"].items()),
        removals=entry.optional("removals", lambda moves: moves.state_pairs(states), {}),
        lesion=entry.optional("lesion", lambda state: state.state(states), None),
    )


def write_strategy(strategy: Strategy, states: Sequence[str]) -> Record:
    """The arguments of `Screening`, with states by name."""

    def name(state: object) -> str:
        return states[state_code(states, state)]

    if strategy.action is not None:
        raise unsaveable_function(strategy.action)
    surveillance = [
        {"after": write_label(found), "interval": write_label(interval)}
        for found, interval in (strategy.surveillance or {}).items()
    ]
    detect = None
    if strategy.detect is not None:
        detect = {name(source): name(target) for source, target in strategy.detect.items()}

    return record(
        test=_write_tests(strategy.test),
        confirm=None if strategy.confirm is None else _write_test(strategy.confirm),
        start=_write_figure(strategy.start),
        stop=_write_figure(strategy.stop),
        every=_write_figure(strategy.every),
        at=None if strategy.at is None else write_numbers(strategy.at),
        clock=strategy.clock,
        after_negative_confirm=_write_figure(strategy.after_negative_confirm),
        surveillance=surveillance or None,
        surveillance_stop=_write_figure(strategy.surveillance_stop),
        attendance=_write_figure(strategy.attendance),
        confirm_attendance=_write_figure(strategy.confirm_attendance),
        survival=strategy.survival,
        detect=detect,
        diagnosed=[name(state) for state in several(strategy.diagnosed or ())] or None,
        roles={name(state): role for state, role in (strategy.roles or {}).items()} or None,
        targeted=bool(strategy.targeted),
        leave_at_unscreened_diagnosis=bool(strategy.leave_at_unscreened_diagnosis),
    )


def read_strategy(entry: Entry) -> Screening:
    """A screening programme."""
    entry.allow(*STRATEGY_KEYS)
    number = Entry.whole_or_float
    with entry.building():
        return Screening(
            test=_read_tests(entry["test"]),
            confirm=entry.optional("confirm", _read_test, None),
            start=entry.optional("start", _read_setting, None),
            stop=entry.optional("stop", number, None),
            every=entry.optional("every", _read_setting, None),
            at=entry.optional("at", Entry.vector, None),
            clock=entry.optional("clock", Entry.text, "age"),
            after_negative_confirm=entry.optional("after_negative_confirm", number, None),
            surveillance=entry.optional("surveillance", _read_surveillance, None),
            surveillance_stop=entry.optional("surveillance_stop", number, float("inf")),
            attendance=entry.optional("attendance", _read_setting, 1.0),
            confirm_attendance=entry.optional("confirm_attendance", _read_setting, 1.0),
            survival=entry.optional("survival", Entry.text, "stage_shift"),
            detect=entry.optional("detect", _read_by_state, None),
            diagnosed=entry.optional("diagnosed", Entry.texts, None),
            roles=entry.optional("roles", _read_by_state, None),
            targeted=entry.optional("targeted", Entry.truth, False),
            leave_at_unscreened_diagnosis=entry.optional(
                "leave_at_unscreened_diagnosis", Entry.truth, False
            ),
        )


def _read_by_state(entry: Entry) -> dict[State, str]:
    return {state: member.text() for state, member in entry.members().items()}


def _read_surveillance(entry: Entry) -> dict[float | str, float]:
    intervals = {}
    for item in entry.items():
        item.allow("after", "interval")
        if item["after"].scalar() in intervals:
            item["after"].refuse("This is given twice. Keep one.")
        intervals[item["after"].scalar()] = item["interval"].whole_or_float()
    return intervals


def _write_tests(tests: ScreeningTest | Mapping[float, ScreeningTest]) -> Json:
    """One test, or those that are used from some ages on."""
    if isinstance(tests, ScreeningTest):
        return _write_test(tests)
    return [{"from_age": write_label(age), "test": _write_test(one)} for age, one in tests.items()]


def _write_test(test: ScreeningTest) -> Record:
    sensitivity: Json
    if isinstance(test.sensitivity, Mapping):
        by_state = {state: _write_figure(one) for state, one in test.sensitivity.items()}
        sensitivity = {"kind": "by state", "values": by_state}
    else:
        sensitivity = _write_figure(test.sensitivity)
    return record(
        name=test.name,
        sensitivity=sensitivity,
        specificity=_write_figure(test.specificity),
        cost=_write_figure(test.cost),
        qaly=_write_figure(test.qaly),
    )


def _read_tests(entry: Entry) -> ScreeningTest | dict[float, ScreeningTest]:
    """One test, or those that are used from some ages on."""
    if not isinstance(entry.value, list):
        return _read_test(entry)
    tests = {}
    for item in entry.items():
        item.allow("from_age", "test")
        if item["from_age"].number() in tests:
            item["from_age"].refuse("This is given twice. Keep one.")
        tests[item["from_age"].whole_or_float()] = _read_test(item["test"])
    return tests


def _read_test(entry: Entry) -> ScreeningTest:
    """A test. Equal entries give one object, since a test may also be its own confirmation."""
    entry.allow("name", "sensitivity", "specificity", "cost", "qaly")
    given = entry["sensitivity"]
    sensitivity: Figure | dict[str, Figure]
    if given.has("kind") and given["kind"].value == "by state":
        given.allow("kind", "values")
        sensitivity = given.by_name("values", _read_figure)
    else:
        sensitivity = _read_figure(given)

    with entry.building():
        test = ScreeningTest(
            sensitivity,
            entry.optional("specificity", _read_figure, 1.0),
            cost=entry.optional("cost", _read_figure, None),
            qaly=entry.optional("qaly", _read_figure, None),
            name=entry.optional("name", Entry.text, None),
        )
    first = entry.built.setdefault((ScreeningTest, json.dumps(entry.value)), test)
    assert isinstance(first, ScreeningTest)
    return first


def _write_figure(figure: object) -> Json:
    """A number, a name, a distribution or None."""
    distribution = as_distribution(figure)
    if distribution is not None:
        return write_distribution(distribution)
    return write_function(figure) if callable(figure) else write_label(figure)


def _read_figure(entry: Entry) -> Figure:
    is_distribution = entry.has("kind") and entry["kind"].value == SCIPY
    return read_distribution(entry) if is_distribution else _read_setting(entry)


def _read_setting(entry: Entry) -> Given:
    return entry.value if isinstance(entry.value, int) else read_given(entry)
