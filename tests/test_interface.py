"""Programs written against a release keep working.

interface.json records the public names. After adding to them, run this file to record the
additions, there and on the API page. It refuses to record a break.
"""

import inspect
import json
import re
from pathlib import Path

import gemspy as gp
from gemspy._cli.main import build_parser

RECORD = Path(__file__).with_name("interface.json")


def arguments(function):
    specs = inspect.signature(function).parameters.values()
    marks = {"KEYWORD_ONLY": "named ", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(s.kind.name, "") + s.name + ("" if s.default is s.empty else f"={s.default!r}")
        for s in specs
        if s.name != "self"
    ]


def members(kind):
    """Methods, properties, and the attributes that a docstring names."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("gemspy")]
    for base in reversed(own):
        text = (
            (inspect.cleandoc(base.__doc__ or ""))
            .partition("Attributes\n---")[2]
            .partition("\n\n")[0]
        )
        for line in re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", text, re.M):
            yield from ((name, None) for name in line.split(", "))
        for name, value in vars(base).items():
            if not name.startswith("_") or name in ("__getitem__", "__len__", "__setitem__"):
                yield (
                    name,
                    arguments(value) if inspect.isfunction(value) and name[0] != "_" else None,
                )


def interface():
    found = {}
    for module in (gp, gp.models, gp.study):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            # The classes of results are made by gemspy alone.
            made_by_users = inspect.isfunction(value) or "Parameters\n" in (value.__doc__ or "")
            found[path] = arguments(value) if made_by_users else None
            if inspect.isclass(value):
                found |= {f"{path}.{member}": specs for member, specs in members(value)}
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for action in parser._actions:
            found |= dict.fromkeys(
                f"{command} {flag}" for flag in action.option_strings or [action.dest]
            )
    return found


def is_compatible(old, new):
    def by_position(specs):
        return [s.partition("=")[0] for s in specs if not s.startswith(("named ", "*"))]

    def plain(specs):
        return {s.removeprefix("named ") for s in specs}

    if old is None or new is None:
        return old is new
    kept = all(
        s in plain(new) or any(n.startswith(f"{s}=") for n in plain(new)) for s in plain(old)
    )
    optional = all("=" in s or s.startswith("*") for s in plain(new) - plain(old))
    return kept and optional and by_position(new)[: len(by_position(old))] == by_position(old)


def breaks():
    now, record = interface(), json.loads(RECORD.read_text())
    return [
        name for name, old in record.items() if name not in now or not is_compatible(old, now[name])
    ]


def test_nothing_recorded_is_broken():
    assert breaks() == []


def test_everything_public_is_recorded():
    assert interface() == json.loads(RECORD.read_text()), "Run: python tests/test_interface.py"


def public_callables():
    for module in (gp, gp.models, gp.study):
        values = (getattr(module, name) for name in module.__all__)
        yield from filter(callable, values)


def test_every_public_function_and_class_has_an_example():
    """The examples run as doctests."""
    assert [one.__name__ for one in public_callables() if ">>> " not in one.__doc__] == []


def test_help_shows_the_names_of_types_and_not_their_definitions():
    functions = list(filter(inspect.isfunction, public_callables()))
    for kind in filter(inspect.isclass, public_callables()):
        methods = inspect.getmembers(kind, inspect.isfunction)
        functions += [one for name, one in methods if name == "__init__" or name[0] != "_"]
    for function in functions:
        for argument in inspect.signature(function).parameters.values():
            assert len(str(argument)) < 130, (function, argument)


def test_the_names_of_gems_are_the_same_classes():
    assert gp.ArtCohort is gp.Cohort
    assert gp.PosteriorProbabilities is gp.StateProbabilities


def test_what_counts_as_a_break():
    old = ["a", "b=1", "named c=2"]
    for new in (["a=0", "b=1", "c=2"], [*old, "named d=3"]):
        assert is_compatible(old, new)
    for new in (
        old[:2],
        ["b=1", "a", old[2]],
        ["a", "b=2", old[2]],
        [*old, "named d"],
        ["a", "named b=1", old[2]],
    ):
        assert not is_compatible(old, new)


def list_in_the_manual():
    """Put each new name after the last one that comes from the same folder, or else at the end."""
    page = Path(__file__).parents[1] / "docs" / "api.md"
    lines = page.read_text("utf-8").splitlines()
    folders = {
        f"::: gemspy.{name}": getattr(getattr(gp, name), "__module__", "").split(".")[:2]
        for name in sorted(set(gp.__all__) - {"__version__"})
    }
    for line in (line for line in folders if line not in lines):
        alike = [k for k, other in enumerate(lines, 1) if folders.get(other) == folders[line]]
        lines.insert(max(alike, default=len(lines)), line)
    page.write_text("\n".join(lines) + "\n", "utf-8")


if __name__ == "__main__":
    if broken := breaks():
        raise SystemExit(f"These would break: {broken}")
    lines = (
        f" {json.dumps(name)}: {json.dumps(specs)}" for name, specs in sorted(interface().items())
    )
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    list_in_the_manual()
