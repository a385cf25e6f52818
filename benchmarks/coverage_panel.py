"""How often the panel fit's 95% intervals hold the truth: ``python benchmarks/coverage_panel.py``.

People fall ill, recover and die. They miss a fifth of their yearly visits, some drop out, and
deaths are dated. A treatment halves the rate of falling ill.
"""

import numpy as np

import gemspy as gp

RATES = {"well -> ill": 0.25, "well -> dead": 0.1, "ill -> well": 0.2, "ill -> dead": 0.25}
EFFECT = np.log(0.5)


def panel(replicates=1000, seed=1):
    """The `Replicates` of a study of 500 people."""
    ratios = {"well -> ill": lambda bl: np.exp(EFFECT * bl["treated"])}
    moves = [
        gp.Transition(*name.split(" -> "), gp.Exponential(rate), hazard_ratio=ratios.get(name))
        for name, rate in RATES.items()
    ]
    truth = {(name, "rate"): rate for name, rate in RATES.items()}
    return gp.replicate(
        gp.Model(["well", "ill", "dead"], moves),
        lambda seen: gp.fit_panel(seen, list(RATES), {"well -> ill": "treated"}),
        truth | {("well -> ill", "treated"): EFFECT},
        n=500,
        to=6,
        baseline={"treated": np.arange(500) % 2},
        observe=[
            gp.study.dropout(gp.Exponential(0.05)),
            gp.study.visits(np.arange(1, 7), attendance=0.8),
        ],
        replicates=replicates,
        seed=seed,
    )


if __name__ == "__main__":
    runs = panel()
    print(runs.summary.xs("coverage", level="measure").round(3).to_string())
    print(f"{len(runs.failures)} replicates failed.")
