import hashlib
import pickle
import subprocess
import sys

import jax
import pytest

import jaxebt
from jaxebt.io.model_files import find_model
from jaxebt.io.results.provenance import provenance

SOURCE = """from __future__ import annotations
import jaxebt

def doubled(rate):
    return 2 * rate

class Mine(jaxebt.models.DaphniaPulex):
    stress: float = jaxebt.parameter(0.5)

    def mortality(self, i, env):
        return doubled(self.stress)
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "run.toml").write_text('model = "mine.py:Mine"\nparameters.stress = 3\ntime.end = 1')
    return tmp_path / "run.toml"


def test_the_class_changes_only_with_its_file(config):
    first = jaxebt.load(config)
    assert jax.tree.structure(jaxebt.load(config)) == jax.tree.structure(first)
    assert provenance(first)["model_sha256"] == hashlib.sha256((config.parent / "mine.py").read_bytes()).hexdigest()
    (config.parent / "mine.py").write_text(SOURCE.replace("2 *", "3 *"))
    second = jaxebt.load(config)
    assert (first.model.mortality(None, None), second.model.mortality(None, None)) == (6, 9)
    assert provenance(first)["model_sha256"] != provenance(second)["model_sha256"]


def test_another_process_needs_no_file(config):
    cloudpickle = pytest.importorskip("cloudpickle")
    scenario = jaxebt.load(config)
    (config.parent / "mine.py").unlink()
    assert type(pickle.loads(pickle.dumps(scenario)).model) is type(scenario.model)
    assert pickle.loads(pickle.dumps(jaxebt.Scenario)) is jaxebt.Scenario
    code = (
        "import pickle, sys; scenario = pickle.load(sys.stdin.buffer); import jax;"
        "print(jax.grad(lambda m: m.mortality(0, 0))(scenario.model).stress)"
    )
    sent = cloudpickle.dumps(scenario)
    assert subprocess.check_output([sys.executable, "-c", code], input=sent).split() == [b"2.0"]


def test_a_saved_config_brings_its_model_and_spares_another_of_that_name(config, tmp_path):
    scenario, saved = jaxebt.load(config), tmp_path / "kept" / "run.toml"
    saved.parent.mkdir()
    (saved.parent / "mine.py").write_text("# another\n")
    (config.parent / "mine.py").unlink()
    jaxebt.save(scenario, saved)
    assert jaxebt.load(saved).model.mortality(None, None) == 6
    assert (saved.parent / "mine.py").read_text() == "# another\n"
    with pytest.raises(jaxebt.InputError, match="exists"):
        jaxebt.save(scenario, saved)


def test_a_model_without_a_file_cannot_be_saved(tmp_path):
    class Local(jaxebt.models.DaphniaPulex):
        pass

    with pytest.raises(jaxebt.InputError, match="a file of its own"):
        jaxebt.save(jaxebt.Scenario(Local(), end=1), tmp_path / "run.toml")
    assert not list(tmp_path.iterdir())


def test_a_model_file_can_import_its_neighbour(tmp_path):
    (tmp_path / "neighbouring_rates.py").write_text(SOURCE)
    (tmp_path / "mine.py").write_text("import neighbouring_rates\nclass Child(neighbouring_rates.Mine): pass")
    assert find_model("mine.py:Child", tmp_path)().stress == 0.5
    assert str(tmp_path) not in sys.path


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (SOURCE, "mine.py:mine", "Did you mean 'Mine'"),
        (SOURCE, "mine.py", "mine.py:Mine"),
        (SOURCE, "min.py:Mine", "Did you mean 'mine.py'"),
        ("class Mine: pass", "mine.py:Mine", "defines no model"),
        ("x = 1\ndef f(:", "mine.py:Mine", "line 2 is not valid Python"),
        ("x = 1\nx = jnp.exp(1)", "mine.py:Mine", "line 2 fails.*NameError"),
        ("raise SystemExit", "mine.py:Mine", "line 1 fails"),
    ],
)
def test_faults_are_named(tmp_path, source, name, message):
    (tmp_path / "mine.py").write_text(source)
    for _ in range(2):  # a failed load leaves nothing behind
        with pytest.raises(jaxebt.InputError, match=message):
            find_model(name, tmp_path)
