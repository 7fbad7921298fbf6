import jax
import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxebt
from jaxebt import Cohort, Exposure, Scenario, Solver, simulate, simulate_individual
from jaxebt.models import DaphniaMagnaExposed, DEBtox2019, GutsIT, GutsSD, StandardDEBExposed

VALUES = reference.values("toxicants")
PULSES, TIMES, DAPHNIA = np.array(VALUES["debtox_pulses"]).T, VALUES["debtox_times"], VALUES["debtox_parameters"]


def followed(model, exposure, **values):
    return simulate_individual(Scenario(model, times=TIMES, schedules={"C": exposure}).with_parameters(**values))


@pytest.mark.parametrize("case", VALUES["debtox"], ids=lambda case: case["modes"])
def test_debtox_gives_the_reference_values(case):
    model = DEBtox2019(modes=case["modes"], feedbacks=case["feedbacks"], **DAPHNIA)
    for name, exposure in (("pulses", Exposure(*PULSES)), ("constant_10", Exposure(0, 10))):
        result = followed(model, exposure)
        for observable, expected in case[name].items():
            assert_allclose(result[observable], expected, rtol=3e-6, atol=2e-7, err_msg=f"{name}: {observable}")


def test_a_checked_run_is_the_same_run(checked):
    result = followed(DEBtox2019(**DAPHNIA), Exposure(0, 10))
    assert_allclose(result["offspring"], VALUES["debtox"][0]["constant_10"]["offspring"], rtol=7e-7)
    assert 0 < result.error_estimate.error < 1e-5


def test_a_starving_daphnia_shrinks_to_half_its_first_length_and_keeps_its_largest():
    def change(time, length):
        fed = 1 - min(0.1 * max(30 * -np.expm1(-2.06 * max(time - 4, 0)) - 5.201, 0), 1)
        growth = 0.3 * (fed * 4.614 - length[0])
        return growth if growth > 0 else min(0, 0.3 / 0.64 * (fed * 4.614 / 0.8 - length[0]))

    exact = solve_ivp(change, (0, 7), [0.9676], rtol=1e-11, atol=1e-12, dense_output=True, max_step=0.01).sol
    result = followed(DEBtox2019(**DAPHNIA), Exposure([0, 4, 4], [0, 0, 30]), rB=0.3, bb=0.1)
    assert_allclose(result["length"], [*exact([3, 7])[0], 0.9676 / 2, 0.9676 / 2], rtol=2e-7)
    assert_allclose(result["length_max"][1:], exact(np.linspace(4, 5, 10_001)).max(), rtol=4e-7)


def test_derivatives_see_puberty_and_the_brood_time_move():
    def young(Lp, Tbp, L0=0.9676, Lm=4.614, rB=0.1106, f=0.8):
        """The integral of the rate of laying, in closed form."""
        top, gap = f * Lm, f * Lm - L0
        puberty = jax.numpy.log(gap / (top - Lp)) / rB

        def laid(t):
            squares = (
                top**2 * t
                + 2 * top * gap / rB * jax.numpy.exp(-rB * t)
                - gap**2 / (2 * rB) * jax.numpy.exp(-2 * rB * t)
            )
            return 16.69 * (top * squares - Lp**3 * t) / (Lm**3 - Lp**3)

        return laid(21 - Tbp) - laid(puberty)

    def simulated(Lp, Tbp):
        return followed(DEBtox2019(**DAPHNIA), Exposure(0, 0), f=0.8, Lp=Lp, Tbp=Tbp)["offspring"][-1]

    assert_allclose(jax.jacfwd(simulated, (0, 1))(2.42, 3.0), jax.grad(young, (0, 1))(2.42, 3.0), rtol=1e-6)


def test_a_second_pulse_kills_only_those_that_it_damages_more_than_the_first():
    def exact(kd, height):
        first = 16 * (1 - jax.numpy.exp(-kd))
        return 1 / (1 + (jax.numpy.maximum(first, first * (jax.numpy.exp(-14 * kd) + height / 16)) / 8) ** 5)

    def simulated(kd, height):
        pulses = Exposure(PULSES[0], jax.numpy.where(PULSES[1] == 15, height, PULSES[1]))
        return followed(GutsIT(mw=8.0), pulses, kd=kd)["survival"][-1]

    both = jax.jit(jax.value_and_grad(simulated, (0, 1)))
    for height in (15.0, 20.0):
        expected = jax.value_and_grad(exact, (0, 1))(0.7, height)
        assert_allclose(jax.tree.leaves(both(0.7, height)), jax.tree.leaves(expected), rtol=3e-6, atol=1e-9)


def test_a_population_feels_a_profile_that_is_finer_than_its_cycles():
    hours = np.arange(20 * 24 + 1) / 24
    profile = Exposure(hours, 6 * np.exp(-0.7 * ((hours - 0.3) % 6.1)))
    pond = Scenario(GutsSD(mw=1.0), end=20, cohorts=Cohort(1), schedules={"C": profile}, solver=Solver(cycle=0.25))
    assert jaxebt.engine.plan.plan_of(pond).intervals.commits.sum() == 80
    hazards = np.log([simulate(pond)["total"], simulate_individual(pond)["survival"]])
    assert_allclose(*hazards, rtol=4e-3)


def test_the_kooijman_metz_daphnia_is_stressed_as_debtox_says():
    model = DaphniaMagnaExposed(modes="AMGRH", food="constant", C=3.0, zb=2.0, bb=0.1, zs=1.0, bs=0.01)
    result = simulate_individual(Scenario(model, times=TIMES, cohorts=Cohort(1, damage=3.0)))
    fed, days = 0.9 * 1.4 / 2.4, np.array(TIMES)
    top = fed * 6 / 1.1
    assert_allclose(result["length"], top - (top - 0.8) * np.exp(-0.15 * days), rtol=2e-9)
    assert_allclose(result["survival"], np.exp(-0.07 * days), rtol=1e-9)
    ages = np.linspace(np.log((top - 0.8) / (top - 2.5)) / 0.15, 21, 10_001)
    births = 0.1 * fed * np.exp(-0.1) / 1.1 * (top - (top - 0.8) * np.exp(-0.15 * ages)) ** 2
    assert_allclose(result["offspring"][-1], np.trapezoid(births, ages), rtol=2e-8)


def test_a_deb_animal_takes_up_the_toxicant_once_it_has_hatched():
    test = Scenario(StandardDEBExposed(modes="H", food="constant", kd=50.0, bb=0.1), times=[0.2, 21])
    control, exposed = (simulate_individual(test.with_parameters(C=level)) for level in (0.0, 4.0))
    assert_allclose(exposed["damage"], [0, 4], rtol=7e-9)
    assert_allclose(exposed["offspring"][-1], control["offspring"][-1] * np.exp(-0.4), rtol=1e-9)


@jaxebt.varying("death", sd=0.5, classes=3)
class Frail(jaxebt.Model):
    death: float = 0.3

    def mortality(self, i, env):
        return self.death

    def fecundity(self, i, env):
        return 0.4


def test_founders_and_newborns_each_draw_their_own_value():
    deaths = 0.3 * np.exp(0.5 * np.sqrt(1.5) * np.array([-1, 0, 1]))
    exact = solve_ivp(lambda _, n: 0.4 * n.mean() - deaths * n, (0, 4), np.ones(3), rtol=1e-10, t_eval=range(5)).y
    stocked = [jaxebt.Stock([3, 4], Cohort(0)), jaxebt.Stock(4, Cohort(2))]
    result = simulate(Scenario(Frail(), end=4, cohorts=Cohort(3), events=stocked))
    assert_allclose(result["total"], exact.sum(axis=0) + 2 * (result.times == 4), rtol=6e-8)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Exposure([0, 2, 1], [1, 1, 1]), "in order"),
        (lambda: Exposure([0, 1], [1, -1]), ">= 0"),
        (lambda: Exposure([1, 2], [1, 1]), "time 0"),
        (lambda: Scenario(DEBtox2019(modes="AX"), end=1), "any of the letters"),
        (lambda: jaxebt.varying("deth")(Frail), "Did you mean 'death'"),
        (lambda: Scenario(jaxebt.varying("half_saturation")(jaxebt.models.DaphniaPulex)(), end=1), "derived reads it"),
    ],
)
def test_mistakes_are_named(build, words):
    with pytest.raises(jaxebt.InputError, match=words):
        build()
