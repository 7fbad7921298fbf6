"""A forest for 3,000 years with default settings, the check of its error included."""

import sys

from timing import ROOT, cores, seconds_in_turn

import jaxebt

sys.path.append(str(ROOT / "tests"))
from reference.own_models import Trees

EQUILIBRIUM_BIOMASS = 13933.1555

with cores(0):
    for every in (1, 10):
        forest = jaxebt.Scenario(Trees(), end=3000, every=every, cohorts=jaxebt.Cohort(100))
        result = jaxebt.simulate(forest)
        (warm,) = seconds_in_turn([lambda forest=forest: jaxebt.simulate(forest)["total"]], rounds=7)
        print(
            f"== Output every {every} years: {warm:.2f} s warm; estimated error {result.error_estimate.error:.0e}; "
            f"{abs(result['biomass'][-1] / EQUILIBRIUM_BIOMASS - 1):.0e} from the equilibrium"
        )
