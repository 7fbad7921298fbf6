import errno
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import reference
from batch.sweeping import CONFIG, total
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.cli import COMMANDS, main

CONFIGS = Path(__file__).parents[2] / "configs"
RUN = CONFIGS / "generation_cycles.toml"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in an empty folder, checks the exit status, and gives what was printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    monkeypatch.delenv("JAXEBT_DEBUG", raising=False)

    def command(*arguments, status=0):
        found = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return command


def series(folder):
    return np.genfromtxt(Path(folder) / "series.csv", delimiter=",", names=True)


def test_simulate_writes_the_reference_run(command):
    assert "series.png" in command("simulate", RUN, "--out", "out")
    table = series("out")
    assert table.dtype.names == ("time", "food", "total", "juveniles", "adults", "birth_rate")
    assert reference.error("generation_cycles", table["total"]) < 5e-4
    assert_array_equal(jaxebt.load_result("out/series.nc")["total"], table["total"])
    assert Path("out/series.png").read_bytes().startswith(b"\x89PNG")
    assert jaxebt.load_state("out/state.nc").time == 200

    assert "--overwrite" in command("simulate", RUN, "--out", "out", "--set", "max_fecundity=0", status=2)
    assert_array_equal(series("out"), table)
    command("simulate", RUN, "--out", "out", "--set", "max_fecundity=0", "--set", "initial.food=1e5", "--overwrite")
    assert series("out")["food"][0] == 1e5
    assert_allclose(series("out")["total"][:10], 0.001 * np.exp(-0.05 * np.arange(10)), rtol=1e-6)


def test_one_individual(command):
    settings = ["simulate.individual=true", "food=constant", "initial.food=0.164", "time.end=10"]
    command("simulate", CONFIGS / "pulex_cycles.toml", *(f"--set={setting}" for setting in settings))
    table = series("results/pulex_cycles-simulate")
    assert_allclose(table["length"], 1.75 - (1.75 - 0.6) * np.exp(-0.11 * table["time"]), rtol=4e-9)
    assert_allclose(table["survival"], np.exp(-0.11 * table["time"]), rtol=1e-14)


def test_the_starters_run(command):
    command("new")
    command("simulate", "my_config.toml")
    assert reference.error("generation_cycles", series("results/my_config-simulate")["total"]) < 5e-4
    assert "jaxebt simulate lab/snail.toml" in command("new", "model", "lab/snail.py")
    assert "maturation_mass" in command("models", "lab/snail.py:MyModel")
    command("simulate", "lab/snail.toml", "--out", "snail")
    result = jaxebt.load_result("snail/series.nc")
    assert result["adults"][-1] > 0 and result.model == "snail.py:MyModel"
    assert_allclose(result["mass_distribution"].sum("mass_bin"), result["total"], rtol=1e-3)

    Path("lab/snail.py").write_text("# mine")
    Path("lab/snail.toml").unlink()
    assert "exists" in command("new", "model", "lab/snail", status=2)
    assert [file.read_text() for file in Path("lab").iterdir()] == ["# mine"]


@pytest.mark.parametrize("name", jaxebt.models.BUILT_IN)
def test_every_model_is_listed_and_described(command, name):
    assert name in command("models")
    described, scenario = command("models", name), jaxebt.Scenario(jaxebt.models.BUILT_IN[name](), end=1)
    assert all(f"\n  {key}" in described for key in (*scenario.parameters, *scenario.observables))


def test_help_and_version(command):
    assert command("--version") == f"jaxebt {jaxebt.__version__}\n"
    for name in COMMANDS:
        assert name in command("--help")
        assert f"usage: jaxebt {name}" in command(name, "--help")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Name a command"),
        (["simulat"], "Did you mean 'simulate'"),
        (["simulate"], "CONFIG"),
        (["simulate", "none.toml"], "There is no file"),
        (["simulate", "."], "Cannot read"),
        (["simulate", RUN, "--overwite"], "Did you mean '--overwrite'"),
        (["simulate", RUN, "--out", RUN], "is a file"),
        (["simulate", RUN, "--set", "death_rate=-1"], ">= 0"),
        (["simulate", RUN, "--set", "solver.cycle=1e-9"], "cycle"),
        (["simulate", RUN, "--set", "simulate.individul=true"], "Did you mean 'individual'"),
        (["simulate", RUN, "--set", "simulate.distributions.lenght=[1, 2]"], "Did you mean 'length'"),
        (["simulate", RUN, "--set", "simulate.distributions.age={from=0, to=1, count=99999999}"], "10,000 bins"),
        (["models", "daphnia_manga"], "Did you mean 'daphnia_magna'"),
        (["new", "config", "."], "not a file's name"),
    ],
)
def test_bad_input_exits_with_2_before_compiling(command, caplog, arguments, message):
    with jax.log_compiles():
        assert message in command(*arguments, status=2)
    # Single operations and the choice of the cycle compile quickly, and do if no earlier test has used them.
    assert set(re.findall(r"Compiling jit\((\w+)\)", caplog.text)) <= {*dir(jax.lax), *dir(jax.numpy), "pace_of"}
    assert not list(Path().iterdir())


def test_a_failed_solve_exits_with_1(command):
    Path("a.toml").write_text(CONFIG)
    assert "jaxebt: failed" in command("simulate", "a.toml", "--set", "deaths=-0.1", "--set", "time.end=2", status=1)
    assert list(Path().iterdir()) == [Path("a.toml")]


def test_simulate_prints_an_estimate_that_covers_its_error(command, checked):
    Path("a.toml").write_text(CONFIG)
    printed = command("simulate", "a.toml", "--set", "births=0.2")
    error = abs(series("results/a-simulate")["total"] / total(0.2, 0.1, times=np.arange(61)) - 1).max()
    assert error < float(re.search(r"Estimated relative error at cycle \S+ up to (\S+)\.\n", printed)[1]) < 1e-3


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [(OSError(errno.ENOSPC, "full"), 1, "No space left"), (KeyboardInterrupt(), 130, "interrupted")],
)
def test_a_failure_while_writing_leaves_nothing(command, monkeypatch, failure, status, message):
    def fail(*_):
        raise failure

    monkeypatch.setattr("jaxebt.plot.style.save_figure", fail)
    assert message in command("simulate", RUN, "--out", "out", status=status)
    assert not list(Path().iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's cache folder and signals")
def test_a_process_caches_its_program_imports_little_and_stops_on_ctrl_c(tmp_path, request):
    environment = {key: value for key, value in os.environ.items() if "CACHE" not in key and key != "JAXEBT_DEBUG"}
    options = {"cwd": tmp_path, "env": environment | {"XDG_CACHE_HOME": str(tmp_path)}, "text": True}
    simulate = ["-m", "jaxebt", "simulate", RUN]
    done = subprocess.run([sys.executable, "-Ximporttime", *simulate], capture_output=True, check=True, **options)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "h5netcdf" in imported and not imported & {"pandas", "xarray", "matplotlib.pyplot", "optax"}
    cache = tmp_path / "jaxebt" / "compiled"
    before = set(cache.glob("jit_call*"))
    assert before
    again = [sys.executable, "-Ximporttime", *simulate, "--out=again", "--set=death_rate=0.06"]
    assert "diffrax" not in subprocess.run(again, capture_output=True, check=True, **options).stderr

    long = ["--out=long", "--set=time.end=1e5", "--set=time.every=100", "--set=solver.slots=20000"]
    # A background job ignores the signal, and its children would too.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    with subprocess.Popen([sys.executable, *simulate, *long], stderr=subprocess.PIPE, **options) as process:
        try:
            while process.poll() is None and set(cache.glob("jit_call*")) == before:
                time.sleep(0.1)
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=10)[1] == "jaxebt: interrupted.\n"
        finally:
            process.kill()
    assert process.returncode == 130 and not (tmp_path / "long").exists()


def test_throughput_has_a_row_for_each_batch(command):
    device, _, *rows = command("throughput", RUN, "--largest", "1").splitlines()
    assert "float64" in device
    ((size, _, seconds, rate),) = (row.replace(",", "").split() for row in rows)
    assert float(rate) == pytest.approx(int(size) / float(seconds), rel=0.1)
    assert "--largest" in command("throughput", RUN, "--largest", "0", status=2)
