import csv
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, fsolve

import jaxebt
from jaxebt import Every, parameter
from jaxebt.analysis.periodic.forcing import driving_period
from jaxebt.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"


class Annual(jaxebt.Model):
    """Each year, x becomes eggs x exp(-x) x / (x + mates), in units of `capacity`. Ricker's map has no mates."""

    eggs: float = parameter(5.0, at_least=0)
    mates: float = parameter(0.0, at_least=0)
    capacity: float = parameter(1.0, above=0)

    spawning_times = Every(1.0)
    lifespan = 1.0

    def sums(self, i, env):
        return {"crowd": 1 / self.capacity}

    def clutch(self, i, env):
        return self.eggs * jnp.exp(-env.crowd) * env.crowd / (env.crowd + self.mates + 1e-200)

    def spawning_mortality(self, i, env):
        return 1.0


def annual(cohorts=(), **parameters):
    solver = jaxebt.Solver(cycle=1.0, check=False)
    return jaxebt.Scenario(Annual(**parameters), end=1, cohorts=cohorts, solver=solver)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.one_of(st.floats(0.1, 0.9), st.floats(1.1, 9.0)), st.floats(-6, 9))
def test_the_ricker_map_whether_stable_or_chaotic(growth, digits):
    found = jaxebt.periodic_state(annual(eggs=np.exp(growth), capacity=10**digits))
    assert found["total"] == pytest.approx(growth * 10**digits, rel=1e-9)
    assert jaxebt.stability(found, count=3).multipliers == pytest.approx([1 - growth], rel=1e-8)


def test_derivatives_in_a_batch():
    def total(eggs):
        return jaxebt.periodic_state(annual().with_parameters(eggs=eggs)).mean["total"]

    eggs = np.array([0.5, 5.0, 9.0])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(eggs)
    assert values == pytest.approx([0.0, *np.log(eggs[1:])], abs=1e-9)
    assert slopes == pytest.approx([0.0, *1 / eggs[1:]], abs=1e-9)


def test_a_population_that_dies_out_keeps_its_multiplier():
    found = jaxebt.periodic_state(annual(eggs=0.7))
    assert found.empty and found["total"] == 0
    assert jaxebt.stability(found, count=3).multipliers == pytest.approx([0.7], rel=1e-9)


def test_continuation_marks_extinction_and_period_doubling():
    diagram = jaxebt.periodic_continuation(annual(), "eggs", (0.5, 10.0), points=5)
    (branch,), (extinction, doubling) = diagram.branches, diagram.bifurcations
    assert (extinction.kind, doubling.kind) == ("extinction", "period_doubling")
    assert extinction.value == pytest.approx(1.0, abs=4e-4) and doubling.value == pytest.approx(np.e**2, rel=1e-6)
    assert branch["total"] == pytest.approx(np.log(branch["eggs"]), rel=1e-6)
    assert branch.stable[: doubling.index].all() and not branch.stable[doubling.index + 1 :].any()


def test_a_bifurcation_that_cannot_be_located_is_said(monkeypatch):
    def failing(*_, **__):
        raise ValueError

    monkeypatch.setattr("scipy.optimize.brentq", failing)
    with pytest.warns(jaxebt.AccuracyWarning, match="near eggs = .* could not be located") as caught:
        diagram = jaxebt.periodic_continuation(annual(), "eggs", (5.0, 10.0), points=5)
    assert diagram.gaps == (str(caught[0].message),)
    assert diagram.bifurcations[0].value == pytest.approx(np.e**2, abs=1.0)


def test_continuation_goes_around_a_fold():
    start = jaxebt.periodic_state(annual(jaxebt.Cohort(1.0), eggs=6.0, mates=1.0))
    diagram, x = jaxebt.periodic_continuation(start, "eggs", (4.0, 8.0), points=5), (np.sqrt(5) - 1) / 2
    (branch,), (fold,) = diagram.branches, diagram.bifurcations
    assert fold.kind == "fold" and fold.value == pytest.approx(np.exp(x) * (x + 1) / x, rel=1e-8)
    assert branch["eggs"][[0, -1]].tolist() == [8.0, 8.0] and branch.stable[[0, -1]].tolist() == [False, True]


def test_salmon_that_follow_a_beverton_holt_map():
    found, survival = jaxebt.equilibrium(jaxebt.example("coho_nursery")), np.exp(-2.0)
    gain, crowding = 2500 * survival**3, 1e-5 * (1 - survival) / 2
    assert found["age_0"] == pytest.approx((gain - 1) / crowding, rel=1e-9)
    # Its three brood lines are independent, and the scenario starts with only one.
    assert jaxebt.stability(found, count=6).multipliers == pytest.approx(
        gain ** (-1 / 3) * np.exp(2j * np.pi / 3 * np.array([0, 1, -1]))
    )


@pytest.mark.parametrize(
    ("command", "table", "column", "expected"),
    [("equilibrium", "series", "age_0", 1202056.7836), ("stability", "multipliers", "modulus", 0.54443031)],
)
def test_the_commands_take_salmon(tmp_path, monkeypatch, command, table, column, expected):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    assert main([command, str(CONFIGS / "coho_nursery.toml"), "--out", str(tmp_path / "out")]) == 0
    first, *_ = csv.DictReader((tmp_path / "out" / f"{table}.csv").read_text().splitlines())
    assert float(first[column]) == pytest.approx(expected, rel=1e-8)


class Seasonal(jaxebt.models.RosenzweigMacArthur):
    def mortality(self, i, env):
        blooming = jnp.where(env.food > 10, 2.0, 1.0)  # a jump that is never reached, but adds to the state
        return self.death_rate * blooming * (1 + 0.5 * jnp.sin(jnp.pi * env.time))


def grazing(time, y, supply, death):
    food, total, _ = y
    eating = food / (0.164 + food) * total
    return [supply(food) - 0.007 * eating, eating - death(time) * total, total]


def test_a_jar_with_daily_food_seasons_and_a_harvest():
    def period(y, ration=0.03):
        y = np.append(y, 0.0)
        for day in (0, 1):
            rates = (lambda _: 0.0), (lambda time: 0.2 * (1 + 0.5 * np.sin(np.pi * time)))
            y = solve_ivp(grazing, (day, day + 1), y, "DOP853", args=rates, rtol=1e-12, atol=1e-14).y[:, -1]
            y += [ration, 0, 0]
        return y * [1, 0.8, 0.5]

    def exact(ration):
        return fsolve(lambda y: period(y, ration)[:2] - y, [0.08, 12.0], xtol=1e-11)

    def jar(ration):
        events = [jaxebt.Feed(Every(1), food=ration), jaxebt.Harvest(Every(2), 0.2)]
        solver = jaxebt.Solver(cycle=0.125, check=False)
        return jaxebt.periodic_state(
            jaxebt.Scenario(Seasonal(food="fed"), end=1, events=events, solver=solver), period=2
        )

    found, y = jar(0.03), exact(0.03)
    assert [found["food"], found["total"], found.mean["total"]] == pytest.approx(period(y), rel=1e-6)
    monodromy = np.array([(period(y + h) - period(y - h))[:2] / (2 * h.sum()) for h in np.diag(1e-5 * y)])
    assert np.sort(jaxebt.stability(found, count=2).multipliers) == pytest.approx(
        np.sort(np.linalg.eigvals(monodromy)), abs=1e-6
    )
    slope = (exact(0.03001) - exact(0.02999))[1] / 2e-5
    assert jax.grad(lambda ration: jar(ration)["total"])(0.03) == pytest.approx(slope, rel=1e-6)


def test_the_command_follows_a_limit_cycle_from_its_hopf_point(tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    changes = [f"--set={each}" for each in ("continuation.from=0.2", "continuation.to=0.28", "solver.check=false")]
    assert main(["orbits", str(CONFIGS / "rosenzweig_macarthur.toml"), "--out", str(tmp_path / "out"), *changes]) == 0
    first, *_, last = csv.DictReader((tmp_path / "out" / "orbits.csv").read_text().splitlines())
    assert float(first["max_food"]) == pytest.approx(0.246, rel=1e-4) and float(last["max_food"]) == 0.28

    def peak(_, y, *rates):
        return y[0] - 0.041

    def turn(total):
        rates, peak.direction = ((lambda food: 0.5 * food * (1 - food / 0.28)), lambda _: 0.2), -1
        found = solve_ivp(
            grazing, (0, 45), [0.041 - 1e-14, total, 0], "DOP853", args=rates, events=peak, rtol=1e-11, atol=1e-13
        )
        return found.t_events[0][0], *found.y_events[0][0, 1:]

    most = brentq(lambda total: turn(total)[1] - total, 13.0, 40.0)
    period, _, summed = turn(most)
    multiplier = (turn(most + 1e-4)[1] - turn(most - 1e-4)[1]) / 2e-4
    found = [float(last[name]) for name in ("period", "maximum_total", "mean_total")]
    assert found == pytest.approx([period, most, summed / period], rel=1e-5)
    assert float(last["multiplier"]) == pytest.approx(multiplier, abs=1e-4)


def fed(*events, model=None, **more):
    return jaxebt.Scenario(model or jaxebt.models.DaphniaPulex(food="fed"), end=20, events=events, **more)


def test_the_period_holds_every_interval():
    assert driving_period(fed(jaxebt.Feed(Every(0.3), food=1), jaxebt.Harvest(Every(0.7), 0.1)), None) == pytest.approx(
        (0, 2.1)
    )
    assert driving_period(fed(jaxebt.Feed(Every(2, first=7), food=1)), None) == (6, 2)
    assert driving_period(fed(jaxebt.Feed([1, 3, 5], food=1)), 7) == (0, 7)
    weeks = {"supply": jaxebt.Schedule([0, 5, 7, 12, 14], [1, 0, 1, 0, 1])}
    assert driving_period(fed(schedules=weeks), 7) == (0, 7)
    pulses = jaxebt.Exposure([0, 1, 1, 7, 7, 8, 8, 12], [1, 1, 0, 0, 1, 1, 0, 0])
    assert driving_period(fed(schedules={"supply": pulses}), 7) == (0, 7)


@pytest.mark.parametrize(
    ("scenario", "period", "words"),
    [
        (fed(), None, "Nothing drives"),
        (fed(jaxebt.Feed([1, 3], food=1)), None, "listed times"),
        (fed(jaxebt.Feed([1, 9], food=1)), 7, "after 0 and up to 7"),
        (fed(jaxebt.Feed(Every(1, last=9), food=1)), None, "stops at 9"),
        (fed(jaxebt.Feed(Every(2), food=1)), 3, "multiple of the interval 2"),
        (fed(jaxebt.Feed(Every(1), food=1), jaxebt.Harvest(Every(np.pi), 0.1)), None, "no short common multiple"),
        (fed(jaxebt.Stock(Every(1), jaxebt.Cohort(1))), None, "stocking"),
        (fed(schedules={"supply": jaxebt.Schedule([0, 5, 7, 11], [1, 0, 1, 0])}), 7, "does not repeat"),
        (fed(schedules={"supply": jaxebt.Exposure([0, 1, 1, 9, 9], [1, 1, 0, 0, 1])}), 7, "does not repeat"),
        (fed(model=Seasonal()), None, "give its 'period'"),
        (fed(model=Seasonal()), 3, "do not repeat after 3"),
    ],
)
def test_what_does_not_repeat_is_refused(scenario, period, words):
    with pytest.raises(jaxebt.InputError, match=words):
        jaxebt.periodic_state(scenario, period=period)
