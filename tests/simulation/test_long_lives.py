"""Old cohorts merge, so that a short youth and a long life stay within reach."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference.own_models import Trees

import jaxebt
from jaxebt import parameter
from jaxebt.engine.plan import plan_of
from jaxebt.scenario.resolution import horizon_of, with_horizon
from jaxebt.simulation.comparison import settled_at
from jaxebt.simulation.size import size_of


def test_a_forest_reaches_its_equilibrium():
    scenario = jaxebt.Scenario(Trees(), end=3000, every=10, cohorts=jaxebt.Cohort(100))
    result = jaxebt.simulate(scenario)
    assert plan_of(scenario).layouts[0].size < 400
    assert (result["birth_rate"][-1], result["biomass"][-1]) == pytest.approx((38.129337, 13933.1555), rel=6e-5)


class Clams(jaxebt.Model):
    """Larvae settle at a steady rate. They mature within a year, and a few live for centuries."""

    growth_rate: float = parameter(0.02, above=0)
    old_age: float = parameter(150.3, above=0)
    irreversible = ("adult",)

    def immigration(self, env):
        return 1.0

    def birth_state(self, env):
        return {"length": 0.0}

    def thresholds(self, i, env):
        return {"adult": i.age - 1, "old": i.age - self.old_age}

    def growth(self, i, env):
        return {"length": self.growth_rate * (1 - i.length)}

    def mortality(self, i, env):
        return (0.02 if i.old else 0.01) if i.adult else 3.0

    def observables(self, i, env):
        return {"lengths": i.length}


def clams(growth_rate, old_age, end):
    def integral(extra):
        young, adult, old = 3 + extra, 0.01 + extra, 0.02 + extra
        at_old_age = jnp.exp(-young - adult * (old_age - 1))
        return (
            -jnp.expm1(-young) / young
            + (jnp.exp(-young) - at_old_age) / adult
            - at_old_age * jnp.expm1(-old * (end - old_age)) / old
        )

    return jnp.array([integral(0), integral(0) - integral(growth_rate)])


FINE = jaxebt.Solver(cycle=1 / 32)  # where the check of the error takes the clams


def ends(result):
    return jnp.array([result["total"][-1], result["lengths"][-1]])


def test_merged_cohorts_keep_values_and_gradients():
    scenario = jaxebt.Scenario(Clams(), times=[400.0], solver=FINE)
    assert plan_of(scenario).layouts[0].size < 400 / scenario.cycle / 5

    def found(growth_rate, old_age):
        return (ends(jaxebt.simulate(scenario.with_parameters(growth_rate=growth_rate, old_age=old_age))),) * 2

    slopes, values = jax.jacfwd(found, (0, 1), has_aux=True)(0.02, 150.3)
    np.testing.assert_allclose(values, clams(0.02, 150.3, 400), rtol=1e-4)
    np.testing.assert_allclose(slopes, jax.jacfwd(clams, (0, 1))(0.02, 150.3, 400), rtol=2e-3)


def test_merged_cohorts_continue_from_a_state():
    first = jaxebt.simulate(jaxebt.Scenario(Clams(), times=[213.0], solver=FINE))
    later = jaxebt.simulate(first.scenario.with_times([400.0]).continued_from(first.final_state))
    np.testing.assert_allclose(ends(later), clams(0.02, 150.3, 400), rtol=1e-4)


@pytest.mark.usefixtures("checked")
def test_the_check_of_a_continued_run_merges_neighbours_too():
    class Steady(Clams):
        irreversible = ()

        def thresholds(self, i, env):
            return {}

        def mortality(self, i, env):
            return 0.001

    def lengths(time):
        return -np.expm1(-0.001 * time) / 0.001 + np.expm1(-0.021 * time) / 0.021

    first = jaxebt.simulate(jaxebt.Scenario(Steady(), times=[3000.0], solver=jaxebt.Solver(cycle=2)))
    later = jaxebt.simulate(first.scenario.with_times([6000.0]).continued_from(first.final_state))
    assert later["lengths"][-1] == pytest.approx(lengths(6000), rel=1e-6)
    assert later.error_estimate.error < 1e-5


class Hatching(jaxebt.Model):
    """Eggs arrive at a steady rate, and develop far faster than the larvae do."""

    incubation: float = parameter(0.3, above=0)
    irreversible = ("hatched",)

    def immigration(self, env):
        return 1.0

    def birth_state(self, env):
        return {"maturity": 0.0}

    def thresholds(self, i, env):
        return {"hatched": i.maturity - 1}

    def growth(self, i, env):
        return {"maturity": 0.01 if i.hatched else 1 / self.incubation}

    def mortality(self, i, env):
        return 0.0

    def observables(self, i, env):
        return {"eggs": not i.hatched}


def test_a_stage_that_is_shorter_than_the_cycle_is_counted():
    run = jaxebt.simulate(jaxebt.Scenario(Hatching(), end=5, solver=jaxebt.Solver(cycle=1)))
    np.testing.assert_allclose(run["eggs"][1:], 0.3, rtol=1e-6)


class Crabs(jaxebt.Model):
    """Larvae settle at a steady rate. Each moult empties the gut, and closes a share of the gap to full length."""

    step: float = parameter(0.02, above=0)
    moult_ages = jaxebt.Every(1.0)
    lifespan = 5000.0

    def immigration(self, env):
        return 1.0

    def birth_state(self, env):
        return {"length": 0.0, "gut": 0.0}

    def growth(self, i, env):
        return {"length": 0.0, "gut": i.length}

    def moult(self, i, env):
        return {"length": i.length + self.step * (1 - i.length), "gut": 0.0}

    def mortality(self, i, env):
        return 0.004

    def observables(self, i, env):
        return {"areas": i.length**2, "guts": i.gut}


def crabs(step, end, death=0.004):
    instars = np.arange(end)
    survival, lengths = np.exp(-death * instars), 1 - (1 - step) ** instars
    lived, filled = -np.expm1(-death) / death, (1 - (1 + death) * np.exp(-death)) / death**2
    return jnp.array([lived * survival @ lengths**2, filled * survival @ lengths])


class Lobsters(jaxebt.Model):
    """They have no lifespan, and their cohorts cannot merge."""

    death: float = jaxebt.parameter(0.02)
    moult_ages = (2.0, 5.0)

    def immigration(self, env):
        return 1.0

    def mortality(self, i, env):
        return self.death


LOBSTERS = jaxebt.Scenario(Lobsters(), end=200, solver=jaxebt.Solver(cycle=0.25))


def lobsters(death):
    return -jnp.expm1(-200 * death) / death


def test_a_gradient_has_slots_for_animals_without_a_lifespan():
    slope = jax.grad(lambda death: jaxebt.simulate(LOBSTERS.with_parameters(death=death))["total"][-1])(0.02)
    np.testing.assert_allclose(slope, jax.grad(lobsters)(0.02), rtol=4e-11)


def test_a_sweep_takes_the_slots_that_its_check_needed(monkeypatch, checked):
    monkeypatch.setattr("jaxebt.engine.plan.SLOTS_WITHOUT_LIFESPAN", 40)
    deaths, scenario = np.array([0.03, 0.02]), LOBSTERS.with_solver(cycle=1).with_times(times=[80.0, 200.0])
    result = jaxebt.sweep(scenario, {"death": deaths}, reduce=lambda run: run["total"][-1])
    np.testing.assert_allclose(result["value"], lobsters(deaths), rtol=1.4e-8)


def test_moulting_cohorts_merge_and_keep_values_and_gradients():
    scenario = jaxebt.Scenario(Crabs(), times=[600.0], solver=jaxebt.Solver(cycle=0.25))
    assert plan_of(scenario).layouts[0].size == 512

    def found(step):
        result = jaxebt.simulate(scenario.with_parameters(step=step))
        return jnp.array([result["areas"][-1], result["guts"][-1]])

    values, slopes_of = jax.vjp(found, 0.02)
    np.testing.assert_allclose(values, crabs(0.02, 600), rtol=2e-6)
    np.testing.assert_allclose(slopes_of(jnp.ones(2))[0], jax.jacfwd(crabs)(0.02, 600).sum(), rtol=2e-5)


@pytest.mark.usefixtures("checked")
def test_merged_moulting_cohorts_continue_from_a_file(tmp_path):
    first = jaxebt.simulate(jaxebt.Scenario(Crabs(), times=[600.0], solver=jaxebt.Solver(cycle=0.25)))
    assert 1e-6 < first.error_estimate.error < 1.3e-5  # the joins' own error is 8e-7
    jaxebt.save(first.final_state, tmp_path / "state.nc")
    later = jaxebt.simulate(first.scenario.with_times([620.0]).continued_from(jaxebt.load_state(tmp_path / "state.nc")))
    np.testing.assert_allclose([later["areas"][-1], later["guts"][-1]], crabs(0.02, 620), rtol=2e-6)


def test_old_moulting_cohorts_that_differ_stay_apart():
    class Boom(Crabs):
        def growth(self, i, env):
            return {"length": 0.0, "gut": 1.0}

        def moult(self, i, env):
            return {"length": i.length + jnp.where(env.time < 20.1, 1.0, 0.0), "gut": 0.0}

    result = jaxebt.simulate(jaxebt.Scenario(Boom(), times=[21.0, 600.0], solver=jaxebt.Solver(cycle=0.25)))
    np.testing.assert_allclose(result["areas"][1], result["areas"][0] * np.exp(-0.004 * 579), rtol=1e-12)


class Weeds(jaxebt.Model):
    """Few live beyond a tenth of the run, and those few matter little."""

    def initial_environment(self):
        return {"space": 1.0}

    def environment(self, env, impact):
        return {"space": 1 - env.space * (1 + impact.cover)}

    def birth_state(self, env):
        return {"size": 0.0}

    def growth(self, i, env):
        return {"size": 1 - i.size}

    def fecundity(self, i, env):
        return 8 * i.size * env.space

    def mortality(self, i, env):
        return 1.0

    def impact(self, i, env):
        return {"cover": i.size}


@pytest.mark.usefixtures("checked")
def test_cohorts_beyond_the_horizon_get_few_slots():
    scenario = jaxebt.Scenario(Weeds(), end=400, cohorts=jaxebt.Cohort(1))
    horizon = horizon_of(scenario)
    assert np.log(50) < horizon < 2 * np.log(50)
    assert size_of(with_horizon(scenario, horizon)).work < size_of(scenario).work / 2
    result = jaxebt.simulate(scenario)
    assert (result["space"][-1], result["total"][-1]) == pytest.approx((1 / 4, 6), rel=3e-7)
    assert size_of(result.scenario) == size_of(scenario)  # it may get other parameters, and so has no horizon


def test_the_check_ends_where_the_run_has_settled():
    steady, late = np.array([5.0, 2, 1.001, 1, 1, 1]), np.array([1.0, 1, 1, 2, 1, 1])
    assert settled_at({"steady": steady}, 1e-2) == 2
    assert settled_at({"steady": steady, "late": late}, 1e-2) == 4
    assert settled_at({"undefined": np.full(6, np.nan)}, 1e-2) == 5


class Stunted(jaxebt.Model):
    """Once food is scarce, the old creep towards a size at which they die fast."""

    def initial_environment(self):
        return {"food": 5.0}

    def derived(self, env):
        return {"f": env.food / (env.food + 1)}

    def environment(self, env, impact):
        return {"food": 0.02 * (5 + 4 * jnp.sin(env.time / 700) - env.food) - impact.eaten}

    def birth_state(self, env):
        return {"weight": 1.0}

    def thresholds(self, i, env):
        return {"adult": i.weight - 8, "giant": i.weight - 60}

    def growth(self, i, env):
        return {"weight": 0.1 * env.f * i.weight**0.66}

    def fecundity(self, i, env):
        return 0.03 * env.f * i.weight if i.adult else 0.0

    def mortality(self, i, env):
        return 0.002 + 0.04 * env.f**2 + (0.03 if i.giant else 0.0)

    def impact(self, i, env):
        return {"eaten": 1e-3 * env.f * i.weight**0.66}


def test_selection_does_not_push_a_merged_cohort_below_all_its_members():
    scenario = jaxebt.Scenario(Stunted(), end=6400, every=20, cohorts=jaxebt.Cohort(1), solver=jaxebt.Solver(cycle=2))
    merged, apart = jaxebt.simulate(scenario), jaxebt.simulate(scenario.with_solver(slots=3200))
    (cohorts,) = merged.final_state.cohorts.values()
    assert (cohorts.mean["weight"] - abs(cohorts.spread["weight"])).min() > 0.9
    np.testing.assert_allclose(merged["total"], apart["total"], rtol=2e-3)


@pytest.mark.usefixtures("checked")
def test_a_horizon_that_many_outlive_is_dropped():
    class Shaded(Weeds):
        def mortality(self, i, env):
            return env.space**4

    scenario = jaxebt.Scenario(Shaded(), end=400, cohorts=jaxebt.Cohort(1))
    result = jaxebt.simulate(scenario)
    (cohorts,) = result.final_state.cohorts.values()
    assert horizon_of(scenario) < 100
    assert cohorts.number.size == plan_of(result.scenario).layouts[0].size
