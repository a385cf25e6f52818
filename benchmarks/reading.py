"""Time and peak memory of read_histories on a CSV, against those of pandas.read_csv.

Usage: python benchmarks/reading.py [ROWS ...]. Each side runs in a process of its own, in turn,
and the best of three counts. Memory is the rise of the peak above what the imports took.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

CODE = """
import sys, time
import pandas, psutil
from gemspy import read_histories

def peak():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":  # Here getrusage would count the parent's peak too.
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

before, began = peak(), time.perf_counter()
{}(sys.argv[1])
print(time.perf_counter() - began, peak() - before)
"""


def covariates(rng, n):
    return {"age": rng.integers(40, 90, n), "sex": rng.choice(["female", "male"], n)}


def competing(rng, n):
    times = rng.exponential(5, n).round(4) + 0.25
    columns = {"id": np.arange(n), "time": times.round(4), "status": rng.integers(0, 3, n)}
    return pd.DataFrame(columns | covariates(rng, n))


def stays(rng, n):
    """Everybody falls ill, and then half die."""
    n //= 2
    ill, end = (rng.exponential(5, (2, n)) + 0.25).cumsum(axis=0).round(4)
    columns = {
        "person": np.arange(n).repeat(2),
        "state": np.tile(["well", "ill"], n),
        "entry": np.column_stack([np.zeros(n), ill]).ravel(),
        "exit": np.column_stack([ill, end]).ravel(),
        "next": np.column_stack([np.full(n, "ill"), rng.choice(["dead", None], n)]).ravel(),
    }
    return pd.DataFrame(columns | {k: v.repeat(2) for k, v in covariates(rng, n).items()})


def shuffled(rng, n):
    return stays(rng, n).sample(frac=1, random_state=rng)


def shuffled_with_text_ids(rng, n):
    table = shuffled(rng, n)
    return table.assign(person="P" + table["person"].astype(str))


def measured(function, path):
    output = subprocess.check_output([sys.executable, "-c", CODE.format(function), path])
    return [float(number) for number in output.split()]


def main(sizes):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for n in sizes:
            for make in (stays, competing, shuffled, shuffled_with_text_ids):
                table = pa.Table.from_pandas(make(np.random.default_rng(1), n), None, False)
                csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
                sides = ("pandas.read_csv", "read_histories")
                theirs, ours = np.min([[measured(f, path) for f in sides] for _ in range(3)], 0)
                time, memory = ours / theirs
                print(
                    f"{n:>10,} rows, {make.__name__.replace('_', ' '):22} {ours[0]:5.2f} s, "
                    f"{time:.1f} times; {ours[1] / 1e6:5.0f} MB, {memory:.1f} times",
                    flush=True,
                )


if __name__ == "__main__":
    main([int(float(size)) for size in sys.argv[1:]] or [1_000_000, 10_000_000])
