"""The ICER of treatment in the Sick-Sicker model, in continuous time and in yearly cycles."""

import gemspy as gp

for title, cycles in [("Continuous time", False), ("Yearly cycles", True)]:
    arms = {
        "usual care": gp.models.sick_sicker(cycles=cycles),
        "treatment": gp.models.sick_sicker(treated=True, cycles=cycles),
    }
    outcomes = gp.compare(arms, 100_000, to=31, seed=1).outcomes(discount=0.03)
    print(f"\n{title}\n{outcomes.icer_table().round(3).to_string()}")
