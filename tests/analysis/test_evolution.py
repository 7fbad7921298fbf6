import csv
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

import jaxebt
from jaxebt import parameter
from jaxebt.analysis.evolution.differences import jacobian
from jaxebt.analysis.evolution.traits import selectable
from jaxebt.analysis.life_history.inputs import packed
from jaxebt.cli import main

CONFIG = Path(__file__).parents[2] / "configs" / "indeterminate_growth.toml"
DEATH, FERTILITY = 0.5, np.e


class Forager(jaxebt.Population):
    """With intake I and size at maturation m, R0 = fertility m I exp(-death m / I) / death.

    The best m is I / death, which makes I = 0.5 and m = 1. Equal resources make a preference of 0.5 singular.
    """

    preference: float = parameter(0.4, at_least=0, at_most=1)
    trade_off: float = parameter(1.5, above=0)
    maturation: float = parameter(1.0, above=0)
    fertility: float = parameter(FERTILITY, at_least=0)
    waste: float = parameter(1.0, at_least=0)

    lifespan = 40.0

    def birth_state(self, env):
        return {"size": 0.0}

    def thresholds(self, i, env):
        return {"adult": i.size - self.maturation}

    def growth(self, i, env):
        return {"size": sum(self._eaten(env))}

    def mortality(self, i, env):
        return DEATH

    def fecundity(self, i, env):
        return self.fertility * self.maturation * sum(self._eaten(env)) if i.adult else 0.0

    def impact(self, i, env):
        return {name: self.waste * eaten for name, eaten in zip(("algae", "yeast"), self._eaten(env), strict=True)}

    def _eaten(self, env):
        return self.preference**self.trade_off * env.algae, (1 - self.preference) ** self.trade_off * env.yeast


class Pond(jaxebt.Model):
    supply: float = parameter(2.0, above=0)

    def initial_environment(self):
        return {"algae": self.supply, "yeast": self.supply}

    def environment(self, env, impact):
        return {name: self.supply - env[name] - impact[name] for name in ("algae", "yeast")}


class Alone(Pond, Forager):
    pass


class Together(Pond):
    first: Forager = Forager(preference=0.4)
    second: Forager = Forager(preference=0.6)


def pond(**parameters):
    return jaxebt.Scenario(Alone(**parameters), end=1)


def intake(maturation):
    return brentq(
        lambda i: FERTILITY * maturation * i * np.exp(-DEATH * maturation / i) / DEATH - 1, 0.01, 10, xtol=1e-14
    )


def test_the_published_strategy_of_indeterminate_growth():
    consumer = jaxebt.load(CONFIG)
    assert jaxebt.selection_gradient(consumer, "q")["q"] == pytest.approx(-41.453, abs=1e-3)
    for start in (1.0, 0.7):
        strategy = jaxebt.singular_strategy(consumer.with_parameters(q=start), "q")
        assert strategy["q"] == pytest.approx(0.93826, abs=1e-5)
        assert strategy["resource"] == pytest.approx(0.21559298, abs=1e-8)
        assert strategy.convergence_stable and not strategy.invadable
        # With one resource, evolution minimises it, and the two second derivatives agree.
        assert [strategy.hessian.item(), strategy.jacobian.item()] == pytest.approx([-309.8, -309.8], abs=0.1)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.one_of(st.floats(0.3, 0.95), st.floats(1.05, 2.8)), st.floats(0.48, 0.52), st.floats(1e-6, 1e6))
def test_a_generalist_is_classified_as_in_closed_form(power, start, waste):
    strategy = jaxebt.singular_strategy(pond(trade_off=power, preference=start, waste=waste, supply=3), "preference")
    food = 2**power / 4
    own, whole = 8 * power * (power - 1), 8 * power * (power * food / 3 - 1)
    assert strategy["preference"] == pytest.approx(0.5, abs=1e-9)
    assert [strategy.hessian.item(), strategy.jacobian.item()] == pytest.approx([own, whole], rel=1e-6)
    assert (strategy.invadable, strategy.convergence_stable) == (own > 0, whole < 0)


def test_a_straight_trade_off_is_neutral():
    strategy = jaxebt.singular_strategy(pond(trade_off=1.0), "preference")
    assert strategy.neutral and strategy.convergence_stable and not strategy.invadable


@pytest.mark.parametrize("start", [(0.4, 1.3), (0.1, 0.3)])
def test_two_traits(start):
    strategy = jaxebt.singular_strategy(
        pond(trade_off=0.5, preference=start[0], maturation=start[1]), ["preference", "maturation"]
    )
    assert list(strategy.traits.values()) == pytest.approx([0.5, 1.0], abs=1e-8)
    assert strategy.hessian == pytest.approx(np.diag([-2.0, -1.0]), abs=1e-6)
    assert strategy.kind == "continuously stable" and strategy.strongly_convergence_stable


@pytest.mark.parametrize(("power", "coexist"), [(1.5, True), (0.3, False)])
def test_two_simulated_populations_coexist_around_a_branching_point(power, coexist):
    assert (jaxebt.singular_strategy(pond(trade_off=power), "preference").kind == "branching point") == coexist
    model = Together(first=Forager(preference=0.45, trade_off=power), second=Forager(preference=0.8, trade_off=power))
    for numbers in ((3.0, 0.03), (0.03, 3.0)):
        cohorts = [jaxebt.Cohort(n, population=name) for n, name in zip(numbers, ("first", "second"), strict=True)]
        scenario = jaxebt.Scenario(model, end=600, every=600, cohorts=cohorts, solver=jaxebt.Solver(cycle=0.25))
        result = jaxebt.simulate(scenario)
        share = float(result["second.total"][-1] / result["total"][-1])
        assert 0.1 < share < 0.9 if coexist else share < 1e-3


def test_pairwise_invasibility_in_closed_form():
    pairs = jaxebt.pairwise_invasibility(pond(), "maturation", (0.02, 8.0), points=12, log=True)
    eaten, mutants = np.array([[intake(value)] for value in pairs.values]), pairs.values
    exact = FERTILITY * mutants * eaten * np.exp(-DEATH * mutants / eaten) / DEATH
    assert pairs.viable.tolist() == (eaten[:, 0] < 2 * (0.4**1.5 + 0.6**1.5)).tolist() != [True] * 12
    assert pairs.net_reproduction[pairs.viable] == pytest.approx(exact[pairs.viable], rel=1e-8)
    assert np.isnan(pairs.net_reproduction[~pairs.viable]).all() and not pairs.coexist.any()
    assert jaxebt.pairwise_invasibility(pond(), "preference", (0.4, 0.6), points=12).coexist[0, -1]


def test_continuation_marks_where_the_generalist_changes_its_kind():
    branch = jaxebt.strategy_continuation(pond(), "preference", "trade_off", (0.5, 2.4), points=10)
    assert branch["preference"] == pytest.approx(0.5, abs=1e-8)
    assert [change.kind for change in branch.changes] == ["invadability", "convergence"]
    assert [change.value for change in branch.changes] == pytest.approx([1.0, 2.0], abs=1e-6)
    assert (branch.invadable == (branch["trade_off"] > 1)).all()


def test_continuation_ends_where_the_residents_die_out():
    branch = jaxebt.strategy_continuation(pond(preference=0.5), "maturation", "fertility", (0.1, 5.0), points=10)
    assert branch["maturation"] == pytest.approx(np.sqrt(np.e / branch["fertility"]), rel=1e-7)
    ((kind, value),) = [(change.kind, change.value) for change in branch.changes]
    assert kind == "extinction" and value == pytest.approx(np.e / 8, rel=1e-5)


def test_the_canonical_equation_keeps_time():
    def speed(size):
        eaten, attack = intake(size), 0.5**1.5
        births, variance = DEATH * (4 / eaten - 1 / attack), 2 * np.exp(DEATH * size / eaten)
        return 1e-3 * 50 * births * 0.02**2 * (1 / size - DEATH / eaten) / variance

    start, options = pond(preference=0.5, maturation=2.0), {"volume": 50, "mutations": {"maturation": 0.02}}
    course = jaxebt.canonical_equation(start, "maturation", end=quad(lambda m: 1 / speed(m), 2.0, 1.2)[0], **options)
    assert course.outcome == "end" and course["maturation"][-1] == pytest.approx(1.2, rel=1e-6)


@pytest.mark.parametrize(("power", "outcome", "last"), [(1.5, "settled", 0.5), (2.4, "limit", 0.0)])
def test_the_canonical_equation_comes_to_rest(power, outcome, last):
    course = jaxebt.canonical_equation(pond(trade_off=power), "preference", points=3)
    assert course.outcome == outcome and course["preference"][-1] == pytest.approx(last, abs=1e-5)


def test_invasion_fitness_solves_the_mutants_renewal_equation():
    residents = jaxebt.equilibrium(pond())

    def fitness(size):
        return jaxebt.invasion_fitness(residents, {"maturation": size}).growth_rate

    loss = float(fitness(1.5)) + DEATH
    assert loss == pytest.approx(FERTILITY * 1.5 * 0.5 * np.exp(-3 * loss), rel=1e-8)
    assert jax.grad(fitness)(1.5) == pytest.approx((1 / 1.5 - 2 * loss) / (1 / loss + 3), rel=1e-7)


class Kinked(Pond):
    """R0 is proportional to onset^2 exp(-onset) effort exp(-effort). Differentiating twice misses the kink's part."""

    plan: tuple = parameter((1.0, 0.6))

    def mortality(self, i, env):
        return 1.0

    def fecundity(self, i, env):
        onset, effort = self.plan
        return 10 * env.algae * onset**2 * jnp.maximum(i.age - onset, 0) * effort * jnp.exp(-effort)

    def impact(self, i, env):
        return {"algae": env.algae, "yeast": 0.0}


def test_a_list_of_traits_and_a_kink():
    strategy = jaxebt.singular_strategy(jaxebt.Scenario(Kinked(), end=1), "plan")
    assert strategy.traits == pytest.approx({"plan[0]": 2.0, "plan[1]": 1.0}, abs=1e-8)
    assert strategy.hessian == pytest.approx(np.diag([-0.5, -1.0]), abs=1e-7)


def test_differences_find_a_narrow_scale_beside_a_limit():
    def gradient(x):
        return np.where(x > 292.9, np.sin(x - 293.0), np.nan)

    slope, error = jacobian(gradient, np.array([293.0]), np.array([293.0]))
    assert slope.item() == pytest.approx(1.0, abs=1e-8) and error / 293**2 < 1e-6


@pytest.mark.parametrize(
    ("traits", "parameters", "error", "words"),
    [
        ("supply", {}, jaxebt.InputError, "only the environment.*preference, trade_off, maturation, fertility.$"),
        ("waste", {}, jaxebt.InputError, "cannot evolve"),
        ("preferance", {}, jaxebt.InputError, "Did you mean 'preference'"),
        (["preference"] * 2, {}, jaxebt.InputError, "twice"),
        ("fertility", {}, jaxebt.ComputationError, "raises 'fertility'.*without limit"),
        (["trade_off", "maturation"], {"preference": 0.5, "fertility": 1.0}, jaxebt.ComputationError, "end of a range"),
        ("preference", {"supply": 0.1}, jaxebt.ComputationError, "no residents"),
    ],
)
def test_refusals(traits, parameters, error, words):
    with pytest.raises(error, match=words):
        jaxebt.singular_strategy(pond(**parameters), traits)


def test_a_parameter_in_derived_is_a_trait_if_individuals_read_it():
    names = selectable(packed(jaxebt.Scenario(jaxebt.models.DaphniaPulex(), end=1))[0])
    assert "half_saturation" in names and not {"max_food", "regrowth_rate", "max_ingestion"} & set(names)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    short = ["--set=evolve.continuation.points=2", "--set=evolve.canonical_equation.end=1000", "--set=evolve.points=20"]
    assert main(["evolve", str(CONFIG), "--out", str(tmp_path / "out"), *short]) == 0
    (row,) = csv.DictReader((tmp_path / "out" / "strategy.csv").read_text().splitlines())
    assert float(row["value"]) == pytest.approx(0.93826, abs=1e-5) and row["kind"] == "continuously stable"
    assert {path.name for path in (tmp_path / "out").glob("*.png")} == {"evolve.png", "branch.png", "course.png"}
    assert main(["evolve", str(CONFIG), "--out", str(tmp_path / "other"), "--trait", "max_resource"]) == 2
    assert "cannot evolve" in capsys.readouterr().err
