"""Every public call passes through one place, which leaves no other trace."""

import functools
import inspect
import pickle
import pydoc
import weakref

import numpy as np
import pytest

import gemspy as gp
from gemspy._basics import entry

MODEL = gp.models.illness_death()
PUBLIC = [getattr(module, name) for module in (gp, gp.models, gp.study) for name in module.__all__]
FUNCTIONS = [one for one in PUBLIC if callable(one) and not inspect.isclass(one)]
CLASSES = [one for one in PUBLIC if inspect.isclass(one) and not issubclass(one, Exception)]


def public_members(kind):
    """The constructor, and the public methods and properties, with those inherited from gemspy."""
    for name in dir(kind):
        owner = next(base for base in kind.__mro__ if name in vars(base))
        is_public = not name.startswith("_") or name in ("__init__", "__getitem__", "__setitem__")
        if is_public and owner.__module__.startswith("gemspy."):
            yield vars(owner)[name]


def public_functions():
    yield from FUNCTIONS
    for kind in CLASSES:
        for member in public_members(kind):
            if isinstance(member, property):
                yield member.fget
            elif isinstance(member, functools.cached_property):
                yield member.func
            elif inspect.isroutine(member):
                yield member


def test_every_public_callable_is_an_entry_point(monkeypatch):
    functions = list(public_functions())
    assert gp.Cohort.transition_probabilities in functions
    assert gp.Weibull.__init__ in functions
    assert gp.study.visits in functions
    missed = [one for one in functions if not hasattr(one, "__wrapped__")]
    assert missed == [], "Decorate these, or their classes, with entry_point."
    monkeypatch.setattr(entry, "_call", lambda function, *_: function)
    assert [one for one in functions if one() is not one.__wrapped__] == []


def test_public_functions_classes_and_methods_survive_pickle():
    methods = [one for kind in CLASSES for one in public_members(kind) if inspect.isfunction(one)]
    for one in FUNCTIONS + CLASSES + methods:
        assert pickle.loads(pickle.dumps(one)) is one


def test_help_shows_the_arguments_and_the_docstring():
    text = pydoc.render_doc(gp.Cohort.transition_probabilities, renderer=pydoc.plaintext)
    assert "times" in text.splitlines()[2]
    assert ">>> " in pydoc.render_doc(gp.fit)
    assert list(inspect.signature(gp.Weibull).parameters)[:2] == ["shape", "scale"]


def test_a_warning_points_to_the_users_line():
    line = inspect.currentframe().f_lineno + 2
    with pytest.warns(gp.GemspyWarning, match="draws= has nothing") as caught:
        MODEL.simulate(10, to=1, draws=2, seed=1)
    assert (caught[0].filename, caught[0].lineno) == (__file__, line)


def test_a_lack_of_memory_is_explained_and_the_memory_given_back():
    made = []

    def report(cohort):
        work = np.zeros(10)
        made.append(weakref.ref(work))
        raise MemoryError

    with pytest.raises(gp.GemspyError, match="Model.summarize ran out of memory") as caught:
        MODEL.summarize(10, to=1, times=[1], seed=1, reports={"large": report})
    assert isinstance(caught.value, MemoryError)
    assert made[0]() is None
