"""States that jump at moults, and the thresholds that they pass or just miss."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad

import jaxebt
from features import defaults, differentiated, slope, values_of
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")

END = 5.5
MOULTS = (1.3, 2.37)


class Moulter(jaxebt.Model):
    """Larvae arrive steadily, swell at two moults, and release young at the second."""

    feeding: float = parameter(0.5)
    swelling: float = parameter(1.4)
    fertility: float = parameter(0.6)
    death_rate: float = parameter(0.2)

    moult_ages = MOULTS

    def birth_state(self, env):
        return {"size": 1.0}

    def immigration(self, env):
        return 1.0

    def growth(self, i, env):
        return {"size": self.feeding}

    def mortality(self, i, env):
        return self.death_rate * (1 + i.instar)

    def moult(self, i, env):
        return {"size": self.swelling * i.size}

    def moult_clutch(self, i, env):
        return self.fertility * i.size * i.instar

    def observables(self, i, env):
        return {"biomass": i.size, "instars": i.instar}


def moulters(feeding, swelling, fertility, death_rate):
    """Total, biomass and instars. Each generation starts one age of the second moult after the last."""

    def at(age):
        size, hazard, instar, since = 1.0, 0.0, 0, 0.0
        for moult in (each for each in MOULTS if each <= age):
            size, hazard = swelling * (size + feeding * (moult - since)), hazard + (1 + instar) * (moult - since)
            instar, since = instar + 1, moult
        survival = np.exp(-death_rate * (hazard + (1 + instar) * (age - since)))
        return survival * np.array([1, size + feeding * (age - since), instar])

    young, found = fertility * at(MOULTS[1])[1] / swelling, np.zeros(3)
    for generation, oldest in enumerate(np.arange(END, 0, -MOULTS[1])):
        arrived = [quad(lambda age, k=k: at(age)[k], 0, oldest, points=MOULTS)[0] for k in range(3)]
        found += young**generation * (at(oldest) + arrived)
    return found


REEF = jaxebt.Scenario(
    Moulter(),
    times=[END],
    cohorts=jaxebt.Cohort(1.0),
    size_classes={"any_size": jaxebt.SizeClass("size", above=0), "swollen": jaxebt.SizeClass("size", above=1.9)},
    solver=jaxebt.Solver(cycle=0.125),
)


def test_a_size_class_counts_a_moult_from_its_true_time():
    young = 0.6 * (1.4 * 1.65 + 0.5 * 1.07) * np.exp(-0.2 * (1.3 + 2 * 1.07))
    latest = np.exp(-0.2 * (END - 2 * MOULTS[1]))
    unmoulted = (1 + young) * (1 - np.exp(-0.2 * MOULTS[0])) / 0.2 + young**2 * (latest + (1 - latest) / 0.2)
    exact = moulters(**defaults(Moulter()))[0] - unmoulted
    assert values_of(REEF)["swollen"][0] == pytest.approx(exact, rel=1.2e-3)


REEF_NAMES = ("total", "biomass", "instars")


def test_states_jump_at_moults():
    values = values_of(REEF)
    np.testing.assert_allclose([values[name][-1] for name in REEF_NAMES], moulters(**defaults(Moulter())), rtol=1e-3)
    np.testing.assert_allclose(values["any_size"], values["total"], rtol=1e-12)


def test_a_brood_has_a_spread_of_ages_in_the_second_order_scheme_too():
    """Points would cross the bound of a size class unseen by the derivative."""
    small = {"small": jaxebt.SizeClass("size", below=1.3)}
    reef = jaxebt.Scenario(
        Moulter(), times=[4.0], size_classes=small, solver=jaxebt.Solver(cycle=0.125, scheme="second_order")
    )

    def expected(feeding, swelling, fertility, death_rate):
        first, second = MOULTS
        size = swelling * (1 + feeding * first) + feeding * (second - first)
        young = fertility * size * np.exp(-death_rate * (2 * second - first))
        return (1 + young) * -np.expm1(-death_rate * 0.3 / feeding) / death_rate

    _, found = jax.jvp(lambda rate: jaxebt.simulate(reef.with_parameters(feeding=rate))["small"][0], (0.5,), (1.0,))
    assert found == pytest.approx(slope(expected, defaults(Moulter()), "feeding"), rel=6e-3)


def test_a_negative_clutch_gives_no_number():
    assert np.isnan(values_of(REEF.with_parameters(fertility=-0.1))["total"]).all()


@pytest.mark.parametrize("parameter_name", REEF.parameters)
def test_gradients_pass_through_moults(parameter_name):
    found = [differentiated(REEF, name)[1].parameters[parameter_name] for name in REEF_NAMES]
    np.testing.assert_allclose(found, slope(moulters, defaults(Moulter()), parameter_name), rtol=1e-2)


class Brooder(jaxebt.Model):
    """Adults make eggs, carry them for one instar, and release them. The first to come mature just after a moult."""

    moult_ages = jaxebt.Every(1.0)

    def birth_state(self, env):
        return {"eggs": 0.0, "brood": 0.0}

    def immigration(self, env):
        return 1.0

    def thresholds(self, i, env):
        return {"adult": i.age - 1.05}

    def growth(self, i, env):
        return {"eggs": 1.0 if i.adult else 0.0, "brood": 0.0}

    def mortality(self, i, env):
        return 0.0

    def moult(self, i, env):
        return {"eggs": 0.0, "brood": i.eggs}

    def moult_clutch(self, i, env):
        return i.brood


def test_dating_a_moult_back_does_not_make_a_store_negative():
    scenario = jaxebt.Scenario(Brooder(), times=[2.5, 3.5], solver=jaxebt.Solver(cycle=0.125))
    np.testing.assert_allclose(jax.jit(jaxebt.simulate)(scenario)["total"], [2.5, 3.5 + 0.5 * 0.95], rtol=5e-4)


INSTAR = 0.83


class Nymph(jaxebt.Model):
    """Nymphs arrive steadily, and emerge at the fourth moult. Each moult spends what they have stored."""

    season: float = parameter(0.3)
    enough: float = parameter(0.74)
    scarring: float = parameter(0.9)
    fatal: float = parameter(1.0)

    moult_ages = jaxebt.Every(INSTAR)
    irreversible = ("scarred",)

    def birth_state(self, env):
        return {"store": 0.0, "gains": 0.0}

    def immigration(self, env):
        return 1.0

    def thresholds(self, i, env):
        return {"fed": i.store - self.enough, "scarred": i.store - self.scarring}

    def lethal_thresholds(self, i, env):
        return {"burst": i.store - self.fatal, "emerged": i.instar - 3.5}

    def growth(self, i, env):
        return {"store": 1 + self.season * jnp.sin(2 * env.time), "gains": 0.0}

    def mortality(self, i, env):
        return 0.2

    def moult(self, i, env):
        return {"store": 0.0, "gains": i.gains + (1.0 if i.fed else 0.0)}

    def observables(self, i, env):
        return {"gains": i.gains, "scarred": i.scarred}


def nymphs(season, enough, scarring, fatal):
    """Total, gains and scarred, from the most that each nymph has stored in each instar."""
    step = 4 * INSTAR / 400_000
    age = np.arange(step / 2, 4 * INSTAR, step)
    moults = np.minimum(END - age + INSTAR * np.arange(5)[:, None], END)
    stored = np.diff(moults - season / 2 * np.cos(2 * moults), axis=0)
    alive = np.exp(-0.2 * age) * (stored.max(axis=0) < fatal)
    gains = ((stored > enough) & (moults[1:] < END)).sum(axis=0)
    return step * np.array([alive.sum(), alive @ gains, alive @ (stored.max(axis=0) > scarring)])


STREAM = jaxebt.Scenario(
    Nymph(),
    times=[END],
    size_classes={"any_store": jaxebt.SizeClass("store", above=-1)},
    solver=jaxebt.Solver(cycle=1 / 32),
)
STREAM_NAMES = ("total", "gains", "scarred")
NEAR_MISSES = {"season": 0.0, "enough": 0.85, "scarring": 0.85, "fatal": 0.85}


@pytest.mark.parametrize(("changed", "bound"), [({}, 8e-4), (NEAR_MISSES, 0.036)])
def test_thresholds_see_a_state_only_up_to_the_moult(changed, bound):
    values = values_of(STREAM.with_parameters(**changed))
    expected = nymphs(**defaults(Nymph()) | changed)
    np.testing.assert_allclose(values["any_store"], values["total"], rtol=1e-12)
    np.testing.assert_allclose([values[name][-1] for name in STREAM_NAMES], expected, atol=bound)


@pytest.mark.parametrize("parameter_name", STREAM.parameters)
def test_gradients_see_the_thresholds_at_moults(parameter_name):
    found = [differentiated(STREAM, name)[1].parameters[parameter_name] for name in STREAM_NAMES]
    np.testing.assert_allclose(found, slope(nymphs, defaults(Nymph()), parameter_name, step=1e-3), rtol=0.05)


class CrowdedBrooder(jaxebt.Model):
    brood: float = 2.0
    moult_ages = jaxebt.Every(1.0)

    def immigration(self, env):
        return 1.0

    def mortality(self, i, env):
        return 0.5

    def sums(self, i, env):
        return {"crowd": 1.0}

    def moult_clutch(self, i, env):
        return self.brood / (1 + env.crowd)


def crowded_total(brood, steps=4000):
    """At time 4, from the renewal equation."""
    total, due, decay = 0.0, np.zeros(5 * steps), np.exp(-0.5 / steps)
    for step in range(4 * steps):
        born = 1 + due[step] * brood / (1 + total)
        due[step + steps] = (due[step] + born) * np.exp(-0.5)
        total = total * decay + born * decay**0.5 / steps
    return total


def test_a_brood_may_depend_on_a_sum_in_which_its_young_count():
    scenario = jaxebt.Scenario(CrowdedBrooder(), times=[4], solver=jaxebt.Solver(cycle=1 / 16))
    values, gradient = differentiated(scenario, "total")
    assert values["total"][-1] == pytest.approx(crowded_total(2.0), rel=6e-3)
    assert gradient.model.brood == pytest.approx(slope(crowded_total, {"brood": 2.0}, "brood"), rel=2e-2)


class SeasonalBrooder(CrowdedBrooder):
    def mortality(self, i, env):
        return 0.5 + 0.3 * jnp.sin(jnp.pi * env.time) + 0.1 * env.crowd

    def moult_clutch(self, i, env):
        return 1.2


def seasonal_total(end, phases=500):
    """Young keep the phase of their mother's moults."""
    by_phase = np.zeros(phases)
    for step in range(end * phases):
        hazard = (0.5 + 0.3 * np.sin(np.pi * (step + 0.5) / phases) + 0.1 * by_phase.sum()) / phases
        by_phase *= np.exp(-hazard / 2)
        by_phase[step % phases] = 2.2 * by_phase[step % phases] + 1 / phases
        by_phase *= np.exp(-hazard / 2)
    return by_phase.sum()


def test_cohorts_of_young_do_not_widen_over_the_generations():
    uneven = [jaxebt.Harvest(jaxebt.Every(0.7), 0.0)]  # so that cycles are out of step with the moults
    scenario = jaxebt.Scenario(SeasonalBrooder(), times=[80], events=uneven, solver=jaxebt.Solver(cycle=1 / 4))
    assert jaxebt.simulate(scenario)["total"][-1] == pytest.approx(seasonal_total(80), rel=0.02)


def test_a_moulting_population_has_a_periodic_state():
    scenario = jaxebt.Scenario(SeasonalBrooder(), end=2, solver=jaxebt.Solver(cycle=1 / 4, check=False))
    assert jaxebt.periodic_state(scenario, period=2)["total"] == pytest.approx(seasonal_total(80), rel=5e-3)
