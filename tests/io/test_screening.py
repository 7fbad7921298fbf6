"""The checks that need no JAX say what building the scenario would."""

import dataclasses
import subprocess
import sys

import pytest

import jaxebt
from jaxebt.io.config.outlines import built_in_models, environment_of, fields_of
from jaxebt.io.config.screening import screen
from jaxebt.io.examples import example_names, find_example
from jaxebt.modelling.parameters import declarations_of, parameters_of

MISTAKES = [
    'model = "daphnia_magnaa"',
    'model = "daphnia_magna',
    'model = "daphnia_magna"\ncycle = 1',
    'model = "daphnia_magna"\n[paramters]',
    'model = "daphnia_magna"\ntime.end = "long"',
    'model = "daphnia_magna"\ntime.every = 1',
    'model = "daphnia_magna"\nsolver.cylce = 1',
    'model = "daphnia_magna"\noptions.fod = "logistic"',
    'model = "daphnia_magna"\noptions.starvation = "hasard"',
    'model = "daphnia_magna"\nparameters.deth_rate = 0.1',
    'model = "daphnia_magna"\nparameters.nothing_like_it = 0.1',
    'model = "daphnia_magna"\nparameters.death_rate = -1',
    'model = "daphnia_magna"\nparameters.death_rate = "0.1"',
    'model = "daphnia_magna"\nparameters.kappa = 1',
    'model = "daphnia_magna"\ninitial.fod = 1',
    'model = "food_chain"\ninitial.food = 1',
]


def complaint(function, path):
    try:
        function(path)
    except jaxebt.InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("text", MISTAKES)
def test_a_mistake_gets_the_same_message_early(text, tmp_path):
    (config := tmp_path / "a.toml").write_text(text)
    assert complaint(screen, config) == complaint(jaxebt.load, config) is not None


def test_every_example_passes():
    assert [complaint(screen, find_example(name)) for name in example_names()] == [None] * len(example_names())


def test_the_source_gives_the_true_fields():
    assert list(built_in_models()) == list(jaxebt.models.BUILT_IN)
    for name, cls in jaxebt.models.BUILT_IN.items():
        fields = [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
        assert [key for key in fields_of(*built_in_models()[name]) if not key.startswith("_")] == fields
        assert environment_of(*built_in_models()[name]) in (None, list(cls().initial_environment()))
    assert list(fields_of("jaxebt", "Solver")) == [field.name for field in dataclasses.fields(jaxebt.Solver)]


@pytest.mark.parametrize("name", ["daphnia_magna", "chinook_size", "damselfly"])
def test_no_allowed_value_is_refused(name, tmp_path):
    model, config = jaxebt.models.BUILT_IN[name](), tmp_path / "a.toml"
    for key in parameters_of(model):
        for value in (-1, 0, 0.5, 1, 2):
            config.write_text(f'model = "{name}"\nparameters.{key} = {value}')
            assert (complaint(screen, config) is None) == declarations_of(model)[key].admits(value), (key, value)


def test_a_setting_may_mend_a_mistake(tmp_path):
    (config := tmp_path / "a.toml").write_text('model = "daphnia_magna"\nparameters.death_rate = -1')
    assert complaint(lambda path: screen(path, changed=True), config) is None


def test_help_and_mistakes_import_no_jax(tmp_path):
    for number, text in enumerate(MISTAKES):
        (tmp_path / f"{number}.toml").write_text(text)
    code = f"""
import sys
from jaxebt.cli import main
assert [main(["--help"]), main(["examples"]), main(["new"]), main(["simulte"])] == [0, 0, 0, 2]
assert {{main(["fit", f"{{number}}.toml"]) for number in range({len(MISTAKES)} + 1)}} == {{2}}
assert main(["simulate", "--out", "elsewhere", "0.toml"]) == 2
assert not {{"jax", "numpy"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
