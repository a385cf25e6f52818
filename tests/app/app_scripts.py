"""Running a script that the app has shown."""

import contextlib
import io
import warnings

import matplotlib.pyplot as plt
import pytest


def run_script(script):
    """Its names. Its figures are built, but not drawn."""
    names = {}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        exec(script.replace("\nplt.show()\n", "\n"), names)
    plt.close("all")
    return names


def assert_script_gives_the_page(tab):
    names, tables = run_script(tab.text("#script")), tab.tables()
    assert tables
    for name, cells in tables.items():
        values = names[name].to_numpy(object).ravel()
        for cell, value in zip(cells, values, strict=True):
            if isinstance(value, float):
                shown = float(cell.replace(",", "") or "nan")
                last = 0 if "e" in cell else 0.5001 * 10.0 ** -len(cell.partition(".")[2])
                assert shown == pytest.approx(
                    value, rel=5e-4 * ("e" in cell), abs=last, nan_ok=True
                )
            else:
                assert cell.replace(",", "") == str(value).replace(",", "")
    return names
