"""Stored programs give what a fresh trace gives, and are never used for another run."""

from pathlib import Path

import jax
import pytest
from numpy.testing import assert_array_equal

import jaxebt
from jaxebt.io import programs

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
            patch.delattr(programs, "_traced")
            assert_same(jaxebt.simulate(other, distributions=BINS), expected)
        file.write_bytes(file.read_bytes()[:-100])
        assert_same(jaxebt.simulate(other, distributions=BINS), expected)


def test_whatever_changes_the_program_changes_its_name():
    def key(scenario, edges=None):
        leaves, structure = jax.tree.flatten((scenario, edges))
        return programs._key(structure, leaves)

    changes = [
        "time.end=11",
        "time.every=2",
        "solver.cycle=0.2",
        "solver.rtol=1e-5",
        "solver.scheme=textbook",
        "starvation=hazard",
    ]
    changed = [jaxebt.io.config.read_config(CONFIGS / "generation_cycles.toml", [each]).scenario for each in changes]
    harvests = [SCENARIO.with_events(jaxebt.Harvest(times=[time], fraction=0.5)) for time in (2, 3)]
    keys = [key(each) for each in (SCENARIO, *changed, *harvests)]
    keys += [key(SCENARIO, {name: jax.numpy.arange(count)}) for name in ("length", "age") for count in (3.0, 4.0)]
    with jax.enable_x64(False):
        keys.append(key(SCENARIO))
    assert len(set(keys)) == len(keys)


def test_a_users_model_is_never_stored_and_a_failure_still_raises(tmp_path):
    class Own(jaxebt.models.RosenzweigMacArthur):
        pass

    with programs.stored_programs(tmp_path):
        assert jaxebt.simulate(jaxebt.Scenario(Own(), end=2, cohorts=jaxebt.Cohort(1.0))).ok
        assert not list(tmp_path.iterdir())
        with pytest.raises(jaxebt.ComputationError, match="slots"):
            jaxebt.simulate(SCENARIO.with_solver(slots=4))
