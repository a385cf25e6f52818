"""Print the time of biennial screening of a million women: ``python benchmarks/screening.py``."""

from growth import millions_of_units

import gemspy as gp

if __name__ == "__main__":
    biennial = gp.Screening(gp.ScreeningTest(0.8147), start=50, stop=75, every=2)
    model = biennial.add_to(gp.models.breast().with_uncertainty(None))
    units = millions_of_units(lambda: model.simulate(1_000_000, seed=1, workers=1))
    print(f"{units:.0f} units a person (target 75)")
