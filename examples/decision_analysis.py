"""A published cost-effectiveness model, from its table of parameters to its report.

The model, and the figures in decision_analysis.csv, are the Sick-Sicker model of Alarid-Escudero,
Krijkamp, Enns et al., Medical Decision Making 2023; 43(1): 3-20. Treatment A improves life when
sick, and B slows the disease. The paper has ICERs of 72,988 for B and 125,764 for both.

Usage: python decision_analysis.py [draws]
"""

import sys
from pathlib import Path

import numpy as np

import gemspy as gp

parameters, uncertainty = gp.read_parameters(Path(__file__).with_suffix(".csv"))
draws = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
# The paper's weights for the times 0 to 75. Simpson's own rule has 4/3 where these have 2/3.
WEIGHTS = [1 / 3, *[2 / 3, 4 / 3] * 37, 1 / 3]


def risk(rate):
    return 1 - np.exp(-rate)


def strategy(a, b):
    """The model with or without each treatment. Those who survive a year may move."""

    def sicken(r_die, r_sicken):
        return np.exp(-r_die) * risk(r_sicken)

    def recover(r_die, hr_sick, r_recover):
        return np.exp(-r_die * hr_sick) * risk(r_recover)

    def worsen(r_die, hr_sick, r_worsen, hr_b):
        return np.exp(-r_die * hr_sick) * risk(r_worsen * hr_b**b)

    matrix = [
        ["rest", sicken, 0, lambda r_die: risk(r_die)],
        [recover, "rest", worsen, lambda r_die, hr_sick: risk(r_die * hr_sick)],
        [0, 0, "rest", lambda r_die, hr_sicker: risk(r_die * hr_sicker)],
        [0, 0, 0, 1],
    ]
    costs = {
        "healthy": "c_healthy",
        "sick": lambda c_sick, c_a, c_b: c_sick + a * c_a + b * c_b,
        "sicker": lambda c_sicker, c_a, c_b: c_sicker + a * c_a + b * c_b,
    }
    utilities = {"healthy": "u_healthy", "sick": "u_a" if a else "u_sick", "sicker": "u_sicker"}
    rewards = {
        "cost": gp.Rewards(costs, cycle=1, weights=WEIGHTS),
        "qaly": gp.Rewards(utilities, cycle=1, weights=WEIGHTS),
    }
    states = ["healthy", "sick", "sicker", "dead"]
    return gp.discrete_model(states, matrix, parameters, uncertainty, rewards=rewards)


models = {
    "usual care": strategy(a=False, b=False),
    "A": strategy(a=True, b=False),
    "B": strategy(a=False, b=True),
    "AB": strategy(a=True, b=True),
}

base = gp.solve_comparison(models, to=75).outcomes(discount=0.03)
print(f"The base case\n{base.icer_table().round(3).to_string()}")

decision = gp.solve_comparison(models, to=75, draws=draws, seed=1).outcomes(discount=0.03)
print(f"\nThe choice, over {draws:,} draws\n{decision.acceptability_frontier([50_000, 120_000])}")
print("\nWhat it would be worth to know, per person, at 120,000 per QALY")
worth = {"everything": decision.evpi(120_000)}
for group, first in {"costs": "c_", "utilities": "u_", "rates": ("r_", "hr_")}.items():
    worth[group] = decision.evppi(120_000, [name for name in parameters if name.startswith(first)])
for group, table in worth.items():
    print(f"{group:<11}{table['estimate'].iloc[0]:7,.0f} ± {table['se'].iloc[0]:.0f}")

decision.report("decision.html", 120_000, title="The Sick-Sicker model", overwrite=True)
decision.export("decision.xlsx", 120_000, overwrite=True)
print("\nWrote decision.html and decision.xlsx")
