"""Heavy and optional libraries are imported only when they are used."""

import subprocess
import sys

import pytest

import gemspy as gp


def test_heavy_libraries_wait_until_they_are_used():
    heavy = "matplotlib lifelines sklearn emcee distributed ipywidgets tqdm openpyxl psutil"
    heavy += " scipy.fft scipy.stats scipy.optimize scipy.linalg scipy.sparse pyarrow.parquet"
    heavy += " formulaic"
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
        ("ipywidgets", "notebook", lambda: gp.explore(gp.models.illness_death())),
        ("emcee", "calibrate", calibrate),
    ],
)
def test_a_missing_extra_gives_the_command(monkeypatch, module, extra, use):
    for name in [module, *(m for m in sys.modules if m.startswith(f"{module}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
        use()
