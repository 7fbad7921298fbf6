"""A population of any DEB species, on scales that suit it."""

import math

from jaxebt.modelling.parameters import with_options, with_parameters
from jaxebt.models.deb.statistics import species_statistics
from jaxebt.models.standard_deb import StandardDEB
from jaxebt.scenario.initial import Cohort
from jaxebt.scenario.scenario import Scenario

_INFLOW = 0.95  # the functional response in the inflow, if the animal can reproduce on it


def chemostat(model: StandardDEB) -> Scenario:
    """Three life spans in a chemostat, from a few eggs. Background deaths take half of the possible growth rate."""
    for f in (_INFLOW, 0.9999):
        life = {name: float(value) for name, value in species_statistics(model, f).items()}
        if life["r"] > 0:
            break
    growth = life["r"] if life["r"] > 0 else 0.0
    dilution, food = growth or 1 / life["a_m"], float(model.K) * f / (1 - f)
    # A hundredth of the number of full-grown animals that the inflow would feed.
    appetite = float(model.temperature_correction * model.p_M / (model.kap * model.kap_X)) * life["L_i"] ** 3
    number = _rounded(dilution * food / appetite / 100)
    # Cycles are powers of two, and an output within one costs as much as the cycle.
    every = 2.0 ** math.ceil(math.log2(3 * life["a_m"] / 700))
    values = {"h_b": _rounded(growth / 2), "regrowth_rate": _rounded(dilution), "max_food": _rounded(food, 3)}
    model = with_options(with_parameters(model, values), {"food": "chemostat"})
    return Scenario(model, end=every * math.ceil(3 * life["a_m"] / every), every=every, cohorts=Cohort(number))


def _rounded(value: float, digits: int = 2) -> float:
    """Upwards, to so many significant digits."""
    if value == 0:
        return 0.0
    exponent = math.floor(math.log10(value)) - digits + 1
    return float(f"{math.ceil(value / 10**exponent)}e{exponent}")
