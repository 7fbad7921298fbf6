import csv
from pathlib import Path

import numpy as np
import pytest

import jaxebt
from jaxebt.cli import main

CONFIGS = Path(__file__).parents[2] / "configs"
PLANE = [
    f"--set=boundaries.{setting}"
    for setting in ("scans=2", "ranges.death_rate={from=0.2,to=0.3}", "ranges.max_food={from=0.1,to=0.3}")
]


@pytest.fixture(autouse=True)
def no_compilation_cache(monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")


@pytest.mark.parametrize(
    ("command", "table", "row", "column", "expected"),
    [
        ("demography", "demography", 1, "value", 0.1 / 0.264 - 0.2),
        ("equilibrium", "equilibrium", 0, "value", 0.041),
        ("stability", "eigenvalues", 0, "real", 0.5 * 0.2 * (0.28 - 0.246) / 0.28 / 2),
        ("mechanisms", "prey_escape", 0, "escape_rate", 0.5 * 0.2 * (0.28 - 0.246) / 0.28),
        ("continuation", "bifurcations", -1, "max_food", 0.246),
        ("boundaries", "boundaries", 0, "max_food", 0.246),
        ("cycles", "cycles", 0, "lag", 0),
    ],
)
def test_each_command_writes_a_table_and_a_figure(tmp_path, command, table, row, column, expected):
    out = tmp_path / "out"
    assert main([command, str(CONFIGS / "rosenzweig_macarthur.toml"), "--out", str(out), *PLANE]) == 0
    rows = list(csv.DictReader((out / f"{table}.csv").read_text().splitlines()))
    assert float(rows[row][column]) == pytest.approx(expected, rel=1e-5)
    assert (out / f"{command}.png").read_bytes().startswith(b"\x89PNG")
    assert jaxebt.load_result(out / f"{command}.nc").attrs["model"] == "rosenzweig_macarthur"


def test_a_range_without_bifurcations(tmp_path, capsys):
    config = str(CONFIGS / "rosenzweig_macarthur.toml")
    assert main(["continuation", config, "--out", str(tmp_path / "out"), "--set", "continuation.to=0.02"]) == 0
    assert "No bifurcation" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("command", "config", "settings", "words"),
    [
        ("mechanisms", "coho", [], "pulsed"),
        ("equilibrium", "fed_culture", [], "stocking"),
        ("continuation", "medfly", [], "no [continuation]"),
        ("continuation", "food_chain", ["continuation.parameter=max_resorce"], "Did you mean 'max_resource'"),
        ("boundaries", "food_chain", ["boundaries.plasticity=all"], "plasticity"),
        ("stability", "medfly", ["stability.count=0"], "count"),
        ("cycles", "medfly", ["time.end=5"], "at least 16"),
        ("demography", "food_chain", ["demography.environment.food=1"], "food"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, capsys, command, config, settings, words):
    arguments = [str(CONFIGS / f"{config}.toml"), "--out", str(tmp_path / "out"), *(f"--set={s}" for s in settings)]
    assert main([command, *arguments]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_stored_equilibrium_still_opens():
    """Of rosenzweig_macarthur.toml, in the first format."""
    stored = jaxebt.load_result(CONFIGS.parent / "tests" / "samples" / "equilibrium-1.nc")
    values = dict(zip(stored["quantity"].values, stored["value"].values, strict=True))
    total = 0.5 * 0.041 * (1 - 0.041 / 0.28) / 0.0014
    assert (values["food"], values["total"]) == pytest.approx((0.041, total), rel=1e-10)
    assert stored["structure_survival"].values == pytest.approx(
        np.exp(-0.2 * stored["structure_age"].values), rel=1e-12
    )
    assert (stored.model, stored["structure_age"].units) == ("rosenzweig_macarthur", "d")
