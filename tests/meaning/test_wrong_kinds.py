"""Every public argument refuses a kind of value that it does not handle."""

import contextlib
import doctest
import inspect
import io
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gemspy as gp
from gemspy._basics import entry, kinds

RECORD = json.loads((Path(__file__).parents[1] / "interface.json").read_text())
MODEL = gp.models.illness_death()
COHORT = MODEL.simulate(20, to=5, seed=1)
CONTAINERS = [{"a": 1}, {1, 2}, lambda: 1, [1, 2], pd.DataFrame({"a": [1, 2]})]


def recorded_functions():
    """The function behind each recorded name that takes arguments."""
    for path, arguments in RECORD.items():
        if arguments:
            value = gp
            for name in path.split(".")[1:]:
                value = getattr(value, name)
            yield (value.__init__ if inspect.isclass(value) else value).__wrapped__


FUNCTIONS = list(dict.fromkeys(recorded_functions()))


def test_nearly_every_recorded_argument_says_what_it_admits():
    unchecked = set()
    for function in FUNCTIONS:
        _, expectations = kinds._expectations(function)
        for one in inspect.signature(function).parameters.values():
            is_named = one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
            if is_named and one.name not in ("self", *expectations):
                unchecked.add(one.name)
    laws = {"timing", "time", "rate", "onset", "sojourn", "recovery", "death_well", "death_ill"}
    assert unchecked <= {"by", "states", *laws}


def test_no_argument_that_takes_single_values_takes_a_container():
    """The call is refused before it begins, so the other arguments need not be given."""
    containers = {kinds.Kind.LIST, kinds.Kind.DICT, kinds.Kind.TABLE, kinds.Kind.FUNCTION}
    n_offers = 0
    for function in FUNCTIONS:
        for name, expected in kinds._expectations(function)[1].items():
            for value in CONTAINERS if expected.kinds.isdisjoint(containers) else ():
                with pytest.raises(gp.GemspyError, match=f"^{name} must be"):
                    entry._call(function, "the call", (), {name: value})
                n_offers += 1
    assert n_offers > 1000


@pytest.mark.long
def test_the_examples_give_only_our_errors_with_an_argument_of_another_kind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    calls = {}
    call = entry._call

    def recording(function, name, arguments, keywords):
        calls.setdefault(function, (name, arguments, keywords))
        return call(function, name, arguments, keywords)

    with monkeypatch.context() as patch, contextlib.redirect_stdout(io.StringIO()):
        patch.setattr(entry, "_call", recording)
        for module in (gp, gp.models, gp.study):
            for name in set(module.__all__) - {"__version__"}:
                value = getattr(module, name)
                methods = inspect.getmembers(value, inspect.isfunction)
                for one in (value, *(method for _, method in methods)):
                    doctest.run_docstring_examples(one.__doc__ or "", {})
    assert len(calls.keys() & FUNCTIONS) > 120

    for function in (one for one in FUNCTIONS if one in calls):
        title, arguments, keywords = calls[function]
        for name, expected in kinds._expectations(function)[1].items():
            for value in (*CONTAINERS, "text", 2.5, object(), None):
                if expected.admits(value):
                    continue
                bound = inspect.signature(function).bind(*arguments, **keywords)
                bound.arguments[name] = value
                with warnings.catch_warnings(action="ignore"), contextlib.suppress(gp.GemspyError):
                    call(function, title, bound.args, bound.kwargs)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: COHORT.save("never", overwrite="no"), "overwrite must be True or False"),
        (lambda: COHORT.transition_probabilities([1], markov="False"), "markov must be True"),
        (lambda: COHORT.prevalence({"ill": 0.5}), "states must be .* got a dict"),
        (lambda: gp.Event("e", gp.Fixed(1), len, during={"ill": 0}), "during must be"),
        (lambda: MODEL.intervene(start=[1, 2]), "start must be a number"),
        (lambda: gp.Dirichlet(pd.DataFrame({"a": [1]}), [1]), "names must be .* got a table"),
        (lambda: gp.fit(MODEL), "Histories"),
    ],
)
def test_what_python_would_misread_is_refused(call, message):
    with pytest.raises(gp.GemspyError, match=message):
        call()


def test_values_that_serve_as_they_are_still_do():
    expected = COHORT.transition_probabilities([1, 2]).probabilities
    again = MODEL.simulate(np.int64(20), to=np.float32(5), seed=1, progress=0)
    for times in ((1, 2), range(1, 3), np.array([1, 2]), pd.Series([1, 2])):
        assert again.transition_probabilities(times, markov=0).probabilities.equals(expected)
