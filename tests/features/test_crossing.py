import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxebt
from jaxebt import parameter

pytestmark = pytest.mark.usefixtures("unoptimised")

END = 4.0


class Tadpole(jaxebt.Model):
    """Mass grows as exp(age). Metamorphosis at `critical` takes half of it, and halves its growth."""

    critical: float = parameter(3.0, above=1)
    irreversible = ("frog",)

    def initial_environment(self):
        return {"water": 0.0}

    def environment(self, env, impact):
        return {"water": 1.0}

    def immigration(self, env):
        return 1.0

    def birth_state(self, env):
        return {"mass": 1.0, "age_then": 0.0, "water_then": 0.0}

    def thresholds(self, i, env):
        return {"frog": i.mass - self.critical}

    def after_crossing(self, i, env):
        return {"frog": {"mass": i.mass / 2, "age_then": i.age, "water_then": env.water}}

    def growth(self, i, env):
        return {"mass": i.mass / 2 if i.frog else i.mass, "age_then": 0.0, "water_then": 0.0}

    def observables(self, i, env):
        return {"frogs": i.frog, "biomass": i.mass, "ages": i.age_then}


def population(critical):
    age = jnp.log(critical)
    span = END - age
    biomass = critical - 1 + critical * (jnp.exp(span / 2) - 1)
    return {"frogs": span, "biomass": biomass, "ages": age * span}


def individual(critical):
    age = jnp.log(critical)
    return {"mass": critical / 2 * jnp.exp((END - age) / 2), "age_then": age, "water_then": age}


@pytest.mark.parametrize(
    ("run", "exact", "bounds"),
    [(jaxebt.simulate, population, (2e-4, 0.06)), (jaxebt.simulate_individual, individual, (8e-4, 0.04))],
)
def test_a_change_on_crossing_matches_its_closed_form(run, exact, bounds):
    scenario = jaxebt.Scenario(Tadpole(), times=[END], solver=jaxebt.Solver(cycle=0.05))

    @jax.jit
    def found(critical):
        result = run(scenario.with_parameters(critical=critical))
        return {name: result[name][0] for name in exact(3.0)}

    for critical in (3.0, 3.04, 3.1):
        pairs = zip(*(jax.jvp(each, (critical,), (1.0,)) for each in (found, exact)), bounds, strict=True)
        for ours, true, bound in pairs:
            np.testing.assert_allclose(jax.tree.leaves(ours), jax.tree.leaves(true), rtol=bound)


class Caterpillar(jaxebt.Model):
    """Eggs arrive steadily. Their development starts again from 0 as they hatch, at 1.03."""

    needed: float = parameter(1.2)
    irreversible = ("hatched", "adult")

    def birth_state(self, env):
        return {"development": 0.0}

    def immigration(self, env):
        return 1.0

    def thresholds(self, i, env):
        return {"hatched": i.development - 1.03, "adult": i.development - self.needed}

    def growth(self, i, env):
        return {"development": 2.0 if i.hatched else 1.0}

    def after_crossing(self, i, env):
        return {"hatched": {"development": 0.0}}

    def mortality(self, i, env):
        return 0.0

    def observables(self, i, env):
        return {"adults": i.adult}


@pytest.mark.parametrize(("needed", "age", "bound"), [(1.02, 1.02, 5e-4), (1.04, 1.55, 0.06), (1.2, 1.63, 1e-14)])
def test_a_state_that_is_reset_does_not_run_on_over_the_next_threshold(needed, age, bound):
    scenario = jaxebt.Scenario(Caterpillar(needed), times=[END], solver=jaxebt.Solver(cycle=1 / 32))
    assert jax.jit(jaxebt.simulate)(scenario)["adults"][0] == pytest.approx(END - age, abs=bound)


class Immigrant(jaxebt.Model):
    """One arrives in each unit of time, without size, and may become an adult for good."""

    irreversible = ("adult",)

    def birth_state(self, env):
        return {"size": 0.0}

    def immigration(self, env):
        return 1.0


class Nymph(Immigrant):
    """The small grow slowly and are eaten. Maturing at `critical` makes a nymph small again for a while."""

    critical: float = parameter(3.0)

    def thresholds(self, i, env):
        return {"big": i.size - 1.5, "adult": i.size - self.critical}

    def growth(self, i, env):
        return {"size": 2.0 if i.big else 1.0}

    def after_crossing(self, i, env):
        return {"adult": {"size": i.size - 2}}

    def mortality(self, i, env):
        return 0.0 if i.big else 0.5


def nymphs(critical):
    young, big, again = 1.5, (critical - 1.5) / 2, 3.5 - critical
    first, second = jnp.exp(-young / 2), jnp.exp(-(young + again) / 2)
    return 2 * (1 - second) + first * big + second * (END - young - big - again)


def errors(model, name, exact, values, observable, **settings):
    """The largest, of the value at the end and of its derivative."""
    scenario = jaxebt.Scenario(model, times=[END], solver=jaxebt.Solver(cycle=1 / 32), **settings)

    def found(value):
        return jaxebt.simulate(scenario.with_parameters(**{name: value}))[observable][0]

    ours, true = (
        jax.jit(lambda value, each=each: jnp.stack(jax.jvp(each, (value,), (1.0,)))) for each in (found, exact)
    )
    return np.max([abs(ours(value) / true(value) - 1) for value in values], axis=0)


def test_a_change_takes_effect_at_once_at_another_threshold():
    np.testing.assert_array_less(errors(Nymph(), "critical", nymphs, np.linspace(2.9, 3.1, 9), "total"), [7e-6, 1e-3])


def test_a_size_class_sees_a_change_at_once():
    def exact(critical):
        return jnp.log(2) + 2 * jnp.log(4 / critical)

    classes = {"light": jaxebt.SizeClass("mass", below=2)}
    found = errors(Tadpole(), "critical", exact, np.linspace(2.9, 3.1, 9), "light", size_classes=classes)
    np.testing.assert_array_less(found, [3e-4, 0.08])


def test_a_harvest_sees_a_change_at_once():
    def exact(critical):
        return END - jnp.log(2) - 2 * jnp.log(4 / critical)

    sieve = [jaxebt.Harvest(END, 1.0, state="mass", below=2)]
    found = errors(Tadpole(), "critical", exact, np.linspace(2.9, 3.1, 9), "total", events=sieve)
    np.testing.assert_array_less(found, [1.5e-4, 0.08])


class Moulting(Tadpole):
    """It loses a fifth of its mass, just after it has become a frog."""

    moult_ages = (1.125,)

    def immigration(self, env):
        return 0.0

    def moult(self, i, env):
        return {"mass": 0.8 * i.mass}


class Spawning(Moulting):
    moult_ages, spawning_times = None, (1.125,)
    moult, after_spawning = jaxebt.Model.moult, Moulting.moult


@pytest.mark.parametrize("model", [Moulting(), Spawning()])
def test_a_jump_just_after_a_crossing_neither_repeats_nor_undoes_its_change(model):
    def exact(critical):
        return 0.8 * individual(critical)["mass"]

    found = errors(model, "critical", exact, np.linspace(2.9, 3.075, 12), "biomass", cohorts=jaxebt.Cohort(1))
    assert found[0] < 3e-3


class Stunted(Immigrant):
    """The food runs out. One born at time b peaks at the size food * exp(-b - 1), so the last to mature barely do."""

    food: float = parameter(10.0)

    def thresholds(self, i, env):
        return {"adult": i.size - 1}

    def growth(self, i, env):
        return {"size": self.food * jnp.exp(-env.time) - i.size + (2.0 if i.adult else 0.0)}

    def observables(self, i, env):
        return {"adults": i.adult}


class Parting(Stunted):
    """Adults stay adults only by growing on, while the others shrink."""

    irreversible = ()


@pytest.mark.parametrize(("model", "bounds"), [(Stunted, [2e-4, 0.03]), (Parting, [6e-4, 0.08])])
def test_a_cohort_that_lingers_on_a_jump_in_growth_is_split_rightly(model, bounds):
    found = errors(model(), "food", lambda food: jnp.log(food) - 1, np.linspace(10, 10.4, 17), "adults")
    np.testing.assert_array_less(found, bounds)


class Stalled(Immigrant):
    """Growth ends at time 2. Maturing costs size, which saves the adults from a famine that takes all above 0.6."""

    critical: float = parameter(1.0)

    def thresholds(self, i, env):
        return {"adult": i.size - self.critical}

    def lethal_thresholds(self, i, env):
        return {"starved": i.size - 0.6 - 4 * jnp.maximum(3 - env.time, 0)}

    def growth(self, i, env):
        return {"size": jnp.maximum(2 - env.time, 0)}

    def after_crossing(self, i, env):
        return {"adult": {"size": i.size - 1.5}}


class Spared(Stalled):
    def lethal_thresholds(self, i, env):
        return {}

    def observables(self, i, env):
        return {"adults": i.adult}


@pytest.mark.parametrize(
    ("model", "observable", "others", "bounds"),
    [(Stalled, "total", 2 + 1.2**0.5, [7e-5, 0.035]), (Spared, "adults", 0, [4e-4, 0.035])],
)
def test_a_cohort_that_stops_across_a_lasting_threshold_is_split_rightly(model, observable, others, bounds):
    def exact(critical):
        return others + 2 - jnp.sqrt(2 * critical)

    np.testing.assert_array_less(errors(model(), "critical", exact, np.linspace(1, 1.05, 21), observable), bounds)


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"irreversible": ("frogs",)}, "lists 'frogs'.*Did you mean 'frog'"),
        ({"irreversible": ()}, "acts at 'frog', which can be crossed back"),
        ({"after_crossing": lambda self, i, env: {"mass": 1.0}}, "must return {'threshold'"),
        ({"after_crossing": lambda self, i, env: {"frog": {"mas": 1.0}}}, "Did you mean 'mass'"),
    ],
)
def test_mistakes_are_named(attributes, words):
    with pytest.raises(jaxebt.ModelError, match=words):
        jaxebt.Scenario(type("Wrong", (Tadpole,), attributes)(), end=1)
