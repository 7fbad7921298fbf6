import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
from batch.sweeping import CONFIG, FOLDER, GRID, GRID_TABLE, scenario, total
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.cli import main
from jaxebt.cli.sweep import CHECKPOINT
from jaxebt.io.config import read_config
from jaxebt.io.config.sweeps import sweep_of

FILES = [".jaxebt.json", "sweep.csv", "sweep.nc", "sweep.png"]
KILLED_WHILE_SAVING = """
import os, signal, numpy
from jaxebt.cli import main

savez, calls = numpy.savez, []
def dying(file, **arrays):
    calls.append(file)
    if len(calls) > 3:
        file.write_bytes(b"PK")
        os.kill(os.getpid(), signal.SIGKILL)
    savez(file, **arrays)
numpy.savez = dying
main(["sweep", "a.toml", "--out", "out", "--chunk-size", "4"])
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    """Runs the command on a [sweep] table in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")

    def sweep(table, *options, status=0, out="out"):
        Path("a.toml").write_text(CONFIG + table)
        assert main(["sweep", "a.toml", "--out", out, *options]) == status, capsys.readouterr()
        return "".join(capsys.readouterr())

    return sweep


def written():
    return sorted(file.name for file in Path("out").iterdir())


def rows():
    return pandas.read_csv("out/sweep.csv")


def test_a_grid_writes_its_files_and_replaces_them_only_when_asked(sweep):
    assert "40/40" in sweep(GRID_TABLE)
    assert written() == FILES
    statistics = [f"{name}_{key}" for name in scenario().observables for key in ("mean", "min", "max")]
    assert list(rows()) == ["births", "deaths", "status", *statistics, "period"]
    stored = jaxebt.load_result("out/sweep.nc")
    assert_array_equal(stored["total_max"], jaxebt.sweep(scenario(), GRID)["total_max"])
    assert_allclose(rows()["total_max"], stored["total_max"].values.ravel(), rtol=1e-14)
    assert (stored["total_max"].units, stored["births"].units, stored.transient) == ("1/L", "1/d", 30)
    assert "--overwrite" in sweep(GRID_TABLE, status=2)
    assert "10/10" not in sweep(GRID_TABLE, "--overwrite", "--quiet", "--set", "sweep.grid.deaths.count=2")
    assert len(rows()) == 10


def test_a_killed_sweep_resumes_and_gives_the_same_file(sweep):
    sweep(GRID_TABLE, out="whole")
    killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING], capture_output=True, timeout=300)
    assert (killed.returncode, written()) == (-9, [CHECKPOINT]), killed.stderr
    assert "config has changed" in sweep(GRID_TABLE, "--set", "beat=6", status=2)
    assert "12 of them resumed" in sweep(GRID_TABLE)
    assert Path("out/sweep.csv").read_bytes() == Path("whole/sweep.csv").read_bytes()
    assert written() == FILES


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt(), 130), (OSError(errno.ENOSPC, "full"), 1)])
def test_an_interruption_or_a_full_disk_leaves_only_whole_chunks(sweep, monkeypatch, error, status):
    savez, calls = np.savez, []

    def failing(file, **arrays):
        calls.append(file)
        savez(file, **arrays)
        if len(calls) == 3:
            raise error

    monkeypatch.setattr(np, "savez", failing)
    assert "Give the same command" in sweep(GRID_TABLE, "--chunk-size", "4", status=status)
    assert written() == [CHECKPOINT]
    assert sorted(file.suffix for file in Path("out", CHECKPOINT).iterdir()) == [".json", ".npz", ".npz"]
    assert "resumed" not in sweep(GRID_TABLE, "--set", "initial.number=6", "--overwrite")
    assert_allclose(rows()["total_min"], total(rows()["births"].values, rows()["deaths"].values, 6).min(1), 1e-6)


def test_a_disk_that_fills_at_the_end_loses_no_run(sweep, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patched:
        patched.setattr("jaxebt.cli.sweep.write_netcdf", full)
        assert "No space left" in sweep(GRID_TABLE, status=1)
    assert written() == [CHECKPOINT]
    monkeypatch.setattr(Checkpoint, "save", lambda *_: pytest.fail("ran again"))
    assert "40 of them resumed" in sweep(GRID_TABLE)


def test_a_table_from_a_spreadsheet_with_two_starts_and_a_failure(sweep):
    Path("sets.csv").write_text("Site;Births;deaths\nA;0,1;0,11\nB;0,1;-0,5\n", encoding="utf-8-sig")
    table = '[sweep]\ntable = "sets.csv"\ncolumns = ["births", "deaths"]\n'
    printed = sweep(table + "starts.few.cohorts = [{ number = 1 }]\nstarts.usual = {}")
    assert "2 of 4 runs have the status 'negative_mortality'" in printed
    assert rows()["start"].tolist() == ["few", "few", "usual", "usual"]
    assert_allclose(rows()["total_max"], np.exp(-0.3) * np.array([1, np.nan, 3, np.nan]), rtol=1e-6)


def test_a_sample_with_the_users_function(sweep):
    sweep(f"""[sweep]
        reduce = "{(FOLDER / "malthus.py").as_posix()}:last"
        sample = {{ method = "latin_hypercube", count = 6, ranges.initial.number = {{ from = 1, to = 9 }} }}""")
    assert_allclose(rows()["initial.number"], jaxebt.latin_hypercube({"n": (1, 9)}, 6)["n"], rtol=1e-14)
    assert_allclose(rows()["last"], rows()["initial.number"], rtol=1e-6)


def test_a_sweep_in_which_every_run_fails_exits_with_1(sweep):
    assert "Every run failed" in sweep("[sweep.grid]\nbirths = [0.1]\ndeaths = [-1, -2]", status=1)
    assert set(rows()["status"]) == {"negative_mortality"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "has no [sweep] table"),
        ("[sweep]\ntransiant = 3", "Did you mean 'transient'"),
        ("[sweep.grid]\nbirths = { from = 0, to = 1 }", "'count' is missing"),
        ("[sweep.grid]\nbirths = []", "one or more"),
        ("[sweep.grid]\ninitial.tied = [1]", "Did you mean 'initial.tide'"),
        (GRID_TABLE.replace("= 5", "= 100000000").replace("= 8", "= 10000"), "the limit is 10,000,000"),
        ("[sweep.sample]\ncount = 4\nranges.births = { from = -0.01, to = 1 }", "must be >= 0"),
        ('[sweep]\ntable = "sets.csv"', "row 3, column 'births': the value is missing"),
        ('[sweep]\ntable = "sets.csv"\ncolumns = "beat"', "row 2, column 'beat': the value is 0, but must be > 0"),
        ('[sweep]\ntable = "sets.csv"\ncolumns = "site"', "Unknown parameter 'site'"),
        (GRID_TABLE + "[sweep.starts.a]\ntied = 1", "sweep.starts.a: initial: Unknown key 'tied'"),
        ('[sweep]\nreduce = "last"' + GRID_TABLE, "my_file.py:my_function"),
    ],
)
def test_bad_tables_exit_with_2_and_write_nothing(sweep, table, message):
    Path("sets.csv").write_text("births,beat,site\n0.1,0,A\n,1,B\n")
    assert message in sweep(table, status=2)
    assert not Path("out").exists()


@pytest.mark.parametrize("path", sorted((FOLDER.parents[1] / "configs").glob("sweep_*.toml")), ids=lambda p: p.stem)
def test_the_example_configs_are_valid(path):
    assert sweep_of(read_config(path)).runs > 50
