"""Print the benchmarks: ``python benchmarks/run.py [NAME ...]``.

Times are in units of one NumPy Weibull variate, per person unless the workload says otherwise.
Each figure comes from a process of its own, so that the peak memory is that workload's.
"""

import json
import resource
import subprocess
import sys

from harness import best, seconds
from peers import PEERS
from workloads import WORKLOADS


def measure(name, how):
    workload = WORKLOADS[name]
    work = PEERS[name]() if how == "peer" else workload.prepare(1 if how == "one" else None)
    spent, unit = best(work)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return {"units": spent / unit / workload.size, "seconds": spent, "unit": unit, "peak": peak}


def in_own_process(name, how):
    command = [sys.executable, __file__, "--measure", name, how]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def two_workers(name):
    """The runs take turns, so that a change in the machine's load touches both."""
    works = [WORKLOADS[name].prepare(workers) for workers in (1, 2)]
    one, two = map(min, zip(*([seconds(work) for work in works] for _ in range(5)), strict=True))
    print(f"\n{name}: two workers are {one / two:.2f} times as fast as one (target: 1.5)")


def main(names):
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"Unknown workloads {sorted(unknown)}. Known: {', '.join(WORKLOADS)}.")
    row = "{:<13}{:>9}{:>9}{:>8}{:>11}{:>9}{:>9}{:>9}  {}".format
    print(
        row("", "1 worker", "default", "target", "heormodel", "seconds", "peak MB", "unit ns", "")
    )
    for name in names or WORKLOADS:
        workload = WORKLOADS[name]
        one, default = (in_own_process(name, how) for how in ("one", "default"))
        peer = f"{in_own_process(name, 'peer')['units']:.3g}" if name in PEERS else "-"
        missed = workload.target is not None and default["units"] > workload.target
        figures = [f"{one['units']:.3g}", f"{default['units']:.3g}", workload.target or "-", peer]
        figures += [
            f"{default['seconds']:.3g}",
            f"{default['peak'] / 1e6:.0f}",
            f"{default['unit'] * 1e9:.0f}",
        ]
        print(row(name, *figures, workload.about + " (MISSED)" * missed), flush=True)
    if "summary-100M" in (names or WORKLOADS):
        two_workers("summary-100M")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    else:
        main(sys.argv[1:])
