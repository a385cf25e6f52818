"""Running a script that the app has shown."""

import contextlib
import io
import warnings

import matplotlib.pyplot as plt


def run_script(script):
    """Its names. Its figures are built, but not drawn."""
    names = {}
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        exec(script.replace("\nplt.show()\n", "\n"), names)
    plt.close("all")
    return names
