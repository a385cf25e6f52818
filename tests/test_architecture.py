"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import gemspy as gp

PACKAGE = Path(gp.__file__).parent
LAYERS = [
    {"_core"},
    {"_model"},
    {"_engine"},
    {"_solver"},
    {"_analysis"},
    {"_gems", "_plots", "models", "study"},
    {"_cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
MODULES = {
    ".".join(("gemspy", *path.relative_to(PACKAGE).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gemspy"):
            for name in node.names:
                whole = f"{node.module}.{name.name}"
                yield whole if whole in MODULES else node.module


def rank(module):
    return RANK.get([*module.split("."), ""][1], len(LAYERS))


def test_every_folder_is_in_a_layer():
    assert {m for m in MODULES if rank(m) == len(LAYERS)} == {"gemspy", "gemspy.__main__"}


def test_imports_go_down_and_form_no_cycle():
    graph = {module: set(imported(tree.body)) for module, tree in MODULES.items()}
    assert [(m, other) for m in graph for other in graph[m] if rank(other) > rank(m)] == []
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_public_methods_call_upwards():
    upwards = []
    for module, tree in MODULES.items():
        methods = {
            f
            for c in tree.body
            if isinstance(c, ast.ClassDef) and c.name in gp.__all__
            for f in c.body
        }
        for function in (f for f in ast.walk(tree) if isinstance(f, ast.FunctionDef)):
            if function not in methods or function.name.startswith("_"):
                upwards += [
                    (module, m) for m in imported(ast.walk(function)) if rank(m) > rank(module)
                ]
    assert upwards == []


def test_heavy_libraries_wait_until_they_are_used():
    heavy = "matplotlib lifelines sklearn emcee distributed ipywidgets tqdm openpyxl psutil"
    heavy += " scipy.stats scipy.optimize scipy.linalg pyarrow.parquet"
    code = "import sys, pandas, scipy.special; old = set(sys.modules)\n"
    code += "from gemspy import *; print(*set(sys.modules) - old)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "gemspy" in loaded.stdout.split()
    assert set(heavy.split()).isdisjoint(loaded.stdout.split())


def calibrate():
    from scipy import stats

    targets = {"name": ["x"], "value": [1], "se": [1]}
    gp.calibrate(
        gp.models.illness_death(), targets, lambda c: [1], {"onset_scale": stats.uniform(1, 9)}, n=9
    )


@pytest.mark.parametrize(
    ("module", "extra", "use"),
    [
        ("lifelines", "fit", lambda: gp.fit(gp.models.illness_death().simulate(200, seed=1))),
        ("ipywidgets", "notebook", lambda: gp.explore(gp.models.illness_death())),
        ("emcee", "calibrate", calibrate),
    ],
)
def test_a_missing_extra_gives_the_command(monkeypatch, module, extra, use):
    for name in [module, *(m for m in sys.modules if m.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        use()
