"""Time importing gemspy, against importing NumPy, pandas and scipy.special."""

import os
import subprocess
import sys
import tempfile

CODE = """
import time
began = time.perf_counter()
import numpy, pandas, scipy.special
base = time.perf_counter() - began
{}
print((time.perf_counter() - began) / base)
"""

with tempfile.TemporaryDirectory() as cache:
    # As after installing, every module has been compiled.
    env = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
    for line in ("import gemspy", "from gemspy import *"):
        command = [sys.executable, "-c", CODE.format(line)]
        ratios = sorted(float(subprocess.check_output(command, env=env)) for _ in range(15))
        print(f"{line}: {ratios[7]:.2f} times as long, at the median of 15 (target: 1.3)")
