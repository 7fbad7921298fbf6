"""Stored programs give what a fresh trace gives, and are never used for another run."""

import inspect
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxebt
from jaxebt.io import programs
from jaxebt.io.config import read_config
from jaxebt.modelling.fingerprint import fingerprint

CONFIGS = Path(__file__).parents[2] / "configs"
SCENARIO = jaxebt.load(CONFIGS / "generation_cycles.toml").with_times(end=10)
BINS = {"length": [0.5, 1, 2, 6]}


def assert_same(found, expected):
    jax.tree.map(assert_array_equal, found, expected)


def test_a_stored_program_serves_new_values_and_a_damaged_one_is_made_again(tmp_path, monkeypatch):
    other = SCENARIO.with_parameters(death_rate=0.11)
    expected = jaxebt.simulate(other, distributions=BINS)
    with programs.stored_programs(tmp_path):
        jaxebt.simulate(SCENARIO, distributions=BINS)
        (file,) = tmp_path.iterdir()
        with monkeypatch.context() as patch:
            patch.setattr(programs, "plain_run", None)
            assert_same(jaxebt.simulate(other, distributions=BINS), expected)
        file.write_bytes(file.read_bytes()[:-100])
        assert_same(jaxebt.simulate(other, distributions=BINS), expected)


def test_whatever_changes_the_program_changes_its_name():
    def key(scenario, edges=None):
        return programs._key(scenario, edges)

    changes = [
        "time.end=11",
        "time.every=2",
        "solver.cycle=0.2",
        "solver.rtol=1e-5",
        "solver.scheme=textbook",
        "starvation=hazard",
    ]
    changed = [read_config(CONFIGS / "generation_cycles.toml", [each]).scenario for each in changes]
    harvests = [SCENARIO.with_events(jaxebt.Harvest(times=[time], fraction=0.5)) for time in (2, 3)]
    keys = [key(each) for each in (SCENARIO, *changed, *harvests)]
    keys += [key(SCENARIO, {name: jax.numpy.arange(count)}) for name in ("length", "age") for count in (3.0, 4.0)]
    with jax.enable_x64(False):
        keys.append(key(jaxebt.load(CONFIGS / "generation_cycles.toml").with_times(end=10)))
    assert len(set(keys)) == len(keys)


ELSEWHERE = {"state": "length", "rate": 0.1, "lag": 1.0, "table": np.linspace(0, 1, 5000), "side": True}


class Borrowing(jaxebt.Model):
    """Draws on values that its own file does not show."""

    memory = 2.0

    def initial_environment(self):
        return {"food": 1.0}

    def environment(self, env, impact):
        return {"food": -env.delayed("food", ELSEWHERE["lag"])}

    def birth_state(self, env):
        return {"length": 1.0}

    def thresholds(self, i, env):
        return {"adult": i[ELSEWHERE["state"]] - 0 * (i.length + i.age) - 2}

    def growth(self, i, env):
        return {"length": jax.numpy.interp(i.age, np.arange(5000.0), ELSEWHERE["table"])}

    def mortality(self, i, env):
        return ELSEWHERE["rate"] if i.adult == ELSEWHERE["side"] else 0.3


def test_a_change_outside_the_models_file_changes_its_fingerprint(monkeypatch):
    table = np.where(np.arange(5000) == 2500, 0.6, ELSEWHERE["table"])
    prints = [fingerprint(Borrowing())]
    assert fingerprint(Borrowing()) == prints[0]
    for name, value in {"state": "age", "rate": 0.1 + 1e-15, "lag": 1.5, "table": table, "side": False}.items():
        monkeypatch.setitem(ELSEWHERE, name, value)
        prints.append(fingerprint(Borrowing()))
    monkeypatch.setattr(Borrowing, "lifespan", 30.0)
    assert len({*prints, fingerprint(Borrowing())}) == 7


def test_the_fingerprint_calls_every_method(monkeypatch):
    called, call = set(), jaxebt.modelling.rates.call
    for module in (jaxebt.modelling.rates, jaxebt.modelling.structure):
        monkeypatch.setattr(module, "call", lambda owner, name, *rest: called.add(name) or call(owner, name, *rest))
    fingerprint(Borrowing())
    called.clear()  # of the dry run, which is made only once
    fingerprint(Borrowing())
    assert called == {name for name, _ in inspect.getmembers(jaxebt.Model, inspect.isfunction) if name[0] != "_"}


def test_each_kind_of_model_can_be_named():
    kinds = ["daphnia_stages", "daphnia_moulting", "chinook_resource", "food_chain", "standard_deb", "guts_sd"]
    keys = {programs._key(jaxebt.Scenario(jaxebt.models.BUILT_IN[name](), end=1), None) for name in kinds}
    assert len(keys) == len(kinds)


class Printing(jaxebt.Model):
    def mortality(self, i, env):
        jax.debug.callback(lambda: None)
        return 0.5


def test_what_cannot_be_stored_still_runs_and_a_failure_still_raises(tmp_path):
    with programs.stored_programs(tmp_path):
        result = jaxebt.simulate(jaxebt.Scenario(Printing(), end=2, cohorts=jaxebt.Cohort(1.0)))
        assert result["total"][-1] == pytest.approx(np.exp(-1))
        assert not list(tmp_path.iterdir())
        with pytest.raises(jaxebt.ComputationError, match="slots"):
            jaxebt.simulate(SCENARIO.with_solver(slots=4))
