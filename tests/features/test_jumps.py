"""Rates that jump at a threshold."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad

import jaxebt
from features import defaults, differentiated, slope, values_of
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")

END = 5.5


class Settler(jaxebt.Model):
    """Larvae arrive steadily, and settle at a size where both growth and mortality jump."""

    settling_size: float = parameter(1.7)
    early_growth: float = parameter(1.1)
    late_growth: float = parameter(0.3)
    early_deaths: float = parameter(0.5)
    late_deaths: float = parameter(0.1)

    def birth_state(self, env):
        return {"size": 0.0}

    def immigration(self, env):
        return 1.0

    def thresholds(self, i, env):
        return {"settled": i.size - self.settling_size}

    def growth(self, i, env):
        return {"size": self.late_growth if i.settled else self.early_growth}

    def mortality(self, i, env):
        return self.late_deaths if i.settled else self.early_deaths

    def observables(self, i, env):
        return {"settlers": i.settled, "biomass": i.size}


def settlers(settling_size, early_growth, late_growth, early_deaths, late_deaths):
    """Total, settlers and biomass, with one founder."""
    switch = settling_size / early_growth

    def at(age, power):
        early, late = min(age, switch), max(age - switch, 0)
        return np.exp(-early_deaths * early - late_deaths * late) * (early_growth * early + late_growth * late) ** power

    young, old = ([quad(at, *ages, (power,))[0] for power in (0, 1)] for ages in ((0, switch), (switch, END)))
    return np.array([young[0] + old[0] + at(END, 0), old[0] + at(END, 0), young[1] + old[1] + at(END, 1)])


SHORE = jaxebt.Scenario(Settler(), times=[END], cohorts=jaxebt.Cohort(1.0), solver=jaxebt.Solver(cycle=1 / 32))
SHORE_NAMES = ("total", "settlers", "biomass")


@pytest.mark.parametrize("late_growth", [0.0, 0.3, 3.0])
def test_growth_and_mortality_jump_at_a_threshold(late_growth):
    values = values_of(SHORE.with_parameters(late_growth=late_growth))
    expected = settlers(**defaults(Settler(late_growth=late_growth)))
    np.testing.assert_allclose([values[name][-1] for name in SHORE_NAMES], expected, rtol=1e-3)


def test_the_textbook_scheme_takes_a_jump_in_growth_too():
    result = jaxebt.simulate(SHORE.with_solver(scheme="textbook"))
    np.testing.assert_allclose([result[name][-1] for name in SHORE_NAMES], settlers(**defaults(Settler())), rtol=1e-2)


@pytest.mark.parametrize("parameter_name", SHORE.parameters)
def test_gradients_see_the_threshold_move(parameter_name):
    found = [differentiated(SHORE, name)[1].parameters[parameter_name] for name in SHORE_NAMES]
    np.testing.assert_allclose(found, slope(settlers, defaults(Settler()), parameter_name), rtol=1e-2, atol=1e-3)


class Shifter(jaxebt.Model):
    """Larvae arrive steadily, change their diet and so their growth, and mature later."""

    shifting_size: float = parameter(1.0)
    late_growth: float = parameter(2.0)
    adult_size: float = parameter(3.0)

    def birth_state(self, env):
        return {"size": 0.0}

    def immigration(self, env):
        return 1.0

    def thresholds(self, i, env):
        return {"shifted": i.size - self.shifting_size, "adult": i.size - self.adult_size}

    def growth(self, i, env):
        return {"size": self.late_growth if i.shifted else 1.0}

    def mortality(self, i, env):
        return 0.0

    def observables(self, i, env):
        return {"adults": i.adult}


@pytest.mark.parametrize("values", [(1.0, 2.0, 3.0), (0.93, 0.4, 1.41), (1.21, 3.1, 4.3)])
def test_cohorts_still_adjoin_at_a_threshold_after_a_jump_in_growth(values):
    pond = jaxebt.Scenario(Shifter(), times=[4, 4.3, 4.77, END], solver=jaxebt.Solver(cycle=1 / 8))

    def found(values):
        shifting_size, late_growth, adult_size = values
        changed = pond.with_parameters(shifting_size=shifting_size, late_growth=late_growth, adult_size=adult_size)
        return jaxebt.simulate(changed)["adults"]

    def expected(values):
        shifting_size, late_growth, adult_size = values
        return pond.times - shifting_size - (adult_size - shifting_size) / late_growth

    direction = (1.0, 0.7, -0.4)
    np.testing.assert_allclose(*(jax.jvp(each, (values,), (direction,)) for each in (found, expected)), atol=1e-13)
