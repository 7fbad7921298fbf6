"""Several populations and kinds of newborn, birth states that vary, and population sums."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxebt
from features import defaults, differentiated, slope, values_of
from jaxebt import Cohort, parameter

pytestmark = pytest.mark.usefixtures("unoptimised")


class Grazer(jaxebt.Population):
    """Large young take after their parent, and small young after the food."""

    births: float = parameter(0.6)
    large_share: float = parameter(0.3)
    heritability: float = parameter(0.4)
    plasticity: float = parameter(0.2)
    crowding: float = parameter(0.05)

    def birth_state(self, env):
        return {"small": {"size": 0.1 + self.plasticity * env.food}, "large": {"size": 0.5}}

    def offspring_state(self, i, env):
        return {"large": {"size": 0.5 + self.heritability * i.size}}

    def growth(self, i, env):
        return {"size": env.food - 0.5 * i.size}

    def fecundity(self, i, env):
        return {"small": self.births * (1 - self.large_share), "large": self.births * self.large_share}

    def mortality(self, i, env):
        return self.crowding * env.biomass + 0.2 * env.hunters

    def sums(self, i, env):
        return {"biomass": i.size}

    def impact(self, i, env):
        return {"grazing": 0.2 * i.size**2}

    def observables(self, i, env):
        return {"sizes": i.size, "squares": i.size**2}


class Hunter(jaxebt.Population):
    conversion: float = parameter(0.15)

    def fecundity(self, i, env):
        return self.conversion * env.biomass

    def mortality(self, i, env):
        return 0.3

    def sums(self, i, env):
        return {"hunters": 1.0}


class Pond(jaxebt.Model):
    grazer: Grazer = Grazer()
    hunter: Hunter = Hunter()

    def initial_environment(self):
        return {"food": 2.0}

    def environment(self, env, impact):
        return {"food": 1 - (0.3 + impact.grazing) * env.food}


NAMES = ("food", "grazer.total", "grazer.sizes", "grazer.squares", "hunter.total")
FOUNDERS = [Cohort(1.0, population="grazer", kind="large"), Cohort(0.5, population="hunter")]
# Offspring that differ at birth are pooled, which is first order in the cycle.
POND = jaxebt.Scenario(Pond(), end=6, cohorts=FOUNDERS, solver=jaxebt.Solver(cycle=1 / 64))


def moments(births, large_share, heritability, plasticity, crowding, conversion):
    """The rates are linear in size, so the first three moments obey closed equations."""

    def change(_, y):
        food, number, sizes, squares, hunters = y
        dying, newborn = crowding * sizes + 0.2 * hunters, 0.1 + plasticity * food
        small, large = births * (1 - large_share), births * large_share
        inherited = 0.5 * number + heritability * sizes
        inherited_squares = 0.25 * number + heritability * sizes + heritability**2 * squares
        return [
            1 - (0.3 + 0.2 * squares) * food,
            (births - dying) * number,
            food * number - (0.5 + dying) * sizes + small * newborn * number + large * inherited,
            2 * food * sizes - (1 + dying) * squares + small * newborn**2 * number + large * inherited_squares,
            (conversion * sizes - 0.3) * hunters,
        ]

    return solve_ivp(change, (0, 6), [2, 1, 0.5, 0.25, 0.5], "DOP853", POND.times, rtol=1e-11, atol=1e-12).y


def test_values_follow_the_moment_equations():
    values = values_of(POND)
    np.testing.assert_allclose([values[name] for name in NAMES], moments(**defaults(Pond())), rtol=1e-4)
    np.testing.assert_allclose(values["total"], values["grazer.total"] + values["hunter.total"], rtol=1e-12)


@pytest.mark.parametrize("name", NAMES)
def test_gradients_follow_the_moment_equations(name):
    gradients = differentiated(POND, name)[1].parameters
    found = [gradients[each] for each in POND.parameters]
    expected = [slope(moments, defaults(Pond()), each)[NAMES.index(name), -1] for each in defaults(Pond())]
    np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-3)


class Clonal(jaxebt.Model):
    def birth_state(self, env):
        return {"vigour": 1.0}

    def growth(self, i, env):
        return {"vigour": 0.0}

    def offspring_state(self, i, env):
        return {"vigour": i.vigour}

    def fecundity(self, i, env):
        return i.vigour

    def mortality(self, i, env):
        return 1.0


class TwoClones(Clonal):
    def birth_state(self, env):
        return {"weak": {"vigour": 0.8}, "strong": {"vigour": 1.2}}

    def fecundity(self, i, env):
        strong = (i.vigour - 0.8) / 0.4
        return {"weak": (1 - strong) * i.vigour, "strong": strong * i.vigour}


@pytest.mark.usefixtures("checked")
def test_selection_on_a_heritable_trait_warns_unless_each_clone_is_a_kind():
    given = {"times": [10], "solver": jaxebt.Solver(cycle=1 / 16)}
    with pytest.warns(jaxebt.AccuracyWarning) as caught:
        jaxebt.simulate(jaxebt.Scenario(Clonal(), cohorts=jaxebt.Cohort([0.5, 0.5], vigour=[0.8, 1.2]), **given))
    assert "differ in 'vigour'" in str(caught[-1].message)
    clones = [jaxebt.Cohort(0.5, kind=kind) for kind in ("weak", "strong")]
    total = jaxebt.simulate(jaxebt.Scenario(TwoClones(), cohorts=clones, **given))["total"][-1]
    assert total == pytest.approx(np.cosh(2), rel=1e-5)
