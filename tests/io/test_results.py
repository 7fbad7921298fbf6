from pathlib import Path

import equinox as eqx
import h5py
import jax
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt import InputError
from jaxebt.formats.netcdf import Contents, Variable, write_netcdf

SAMPLES = Path(__file__).parents[1] / "samples"
EDGES = np.linspace(0, 4, 9)


@pytest.fixture(scope="module")
def result():
    scenario = jaxebt.Scenario(
        jaxebt.models.DaphniaPulex(),
        end=20,
        cohorts=jaxebt.Cohort(1),
        size_classes={"small": jaxebt.SizeClass("length", below=1)},
        solver=jaxebt.Solver(slots=200),
    )
    return jaxebt.simulate(scenario, distributions={"length": EDGES})


def test_a_saved_result_has_values_units_and_provenance(result, tmp_path):
    jaxebt.save(result, tmp_path / "run.nc")
    loaded = jaxebt.load_result(tmp_path / "run.nc")
    xarray.testing.assert_identical(loaded, xarray.load_dataset(tmp_path / "run.nc", engine="h5netcdf"))
    xarray.testing.assert_equal(loaded, result.to_xarray())
    assert_array_equal(loaded["total"], result["total"])
    assert_array_equal(loaded["length_edge"], EDGES)
    assert_allclose(loaded["length_distribution"].sum("length_bin"), result["total"])
    assert [loaded[name].units for name in ("time", "food", "small", "length_bin")] == ["d", "mgC/L", "1/L", "mm"]
    assert (loaded.status, loaded.model, loaded.jaxebt_version) == ("ok", "daphnia_pulex", jaxebt.__version__)
    (tmp_path / "again.toml").write_text(loaded.scenario)
    assert eqx.tree_equal(jaxebt.load(tmp_path / "again.toml"), result.scenario)
    with pytest.raises(InputError, match="overwrite=True"):
        jaxebt.save(result, tmp_path / "run.nc")


def test_a_saved_state_continues_a_run_exactly(result, tmp_path):
    continued = result.scenario.continued_from(result.final_state, end=40)
    jaxebt.save(continued, tmp_path / "more.toml")
    loaded = jaxebt.load(tmp_path / "more.toml")
    assert eqx.tree_equal(loaded, continued)
    assert_array_equal(jaxebt.simulate(loaded)["total"], jaxebt.simulate(continued)["total"])


def test_the_stored_samples_still_open():
    """Two animals without births, dying at 0.1 a day for 2 days."""
    series = jaxebt.load_result(SAMPLES / "series-1.nc")
    assert_allclose(series["total"], 2 * np.exp(-0.1 * series["time"]), rtol=2e-15)
    scenario = jaxebt.Scenario(jaxebt.models.DaphniaPulex(death_rate=0.1, max_fecundity=0), end=4)
    for sample, cycle in [("state-1.nc", 0.25), ("state-2.nc", 0.5)]:
        later = jaxebt.simulate(scenario.continued_from(jaxebt.load_state(SAMPLES / sample)))
        assert later.scenario.cycle == cycle
        assert_allclose(later["total"], 2 * np.exp(-0.1 * np.array([2, 3, 4])), rtol=2e-15)


def test_text_and_odd_names_are_stored(tmp_path):
    variables = {"status": Variable(("run",), ["ok", "größe"]), "mg/L": Variable(("run",), [1.5, np.nan], "°C")}
    write_netcdf(tmp_path / "a.nc", Contents("sweep", variables, {"seed": 3}))
    loaded = jaxebt.load_result(tmp_path / "a.nc")
    assert (loaded["status"].values.tolist(), loaded["mg_L"].units, loaded.seed) == (["ok", "größe"], "°C", 3)


def test_names_that_would_clash_in_the_file_come_back(tmp_path):
    names = ["a/b", "a_b", "a_b_2", "x/y_z", "x_y/z"]
    variables = {name: Variable((name,), [number]) for number, name in enumerate(names)}
    write_netcdf(tmp_path / "a.nc", Contents("sweep", variables, {}))
    loaded = jaxebt.load_result(tmp_path / "a.nc")
    found = {name: (loaded[name].dims, loaded[name].item()) for name in loaded.variables}
    assert found == {name: ((name,), n) for n, name in enumerate(["a/b", "a_b", "a_b_2", "x_y_z", "x_y/z"])}
    assert sorted(xarray.load_dataset(tmp_path / "a.nc", engine="h5netcdf").variables)[:3] == ["a_b", "a_b_2", "a_b_3"]


def test_the_wrong_file_is_named(tmp_path):
    with pytest.raises(InputError, match="not a state"):
        jaxebt.load_state(SAMPLES / "series-1.nc")
    with pytest.raises(InputError, match="not a netCDF"):
        jaxebt.load_result(SAMPLES / "config-1.toml")
    xarray.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="not written by jaxebt"):
        jaxebt.load_result(tmp_path / "other.nc")
    for key, value, message in [("format_version", 3, "Upgrade"), ("layout", "{}", "not a whole state")]:
        (tmp_path / "state.nc").write_bytes((SAMPLES / "state-1.nc").read_bytes())
        with h5py.File(tmp_path / "state.nc", "r+") as file:
            file.attrs[key] = value
        with pytest.raises(InputError, match=message):
            jaxebt.load_state(tmp_path / "state.nc")


@settings(derandomize=True, database=None, deadline=None, max_examples=15)
@given(st.floats(0, 0.999))
def test_a_file_cut_short_is_refused(tmp_path_factory, share):
    whole, path = (SAMPLES / "state-1.nc").read_bytes(), tmp_path_factory.getbasetemp() / "cut.nc"
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match="damaged"):
        jaxebt.load_state(path)


def test_a_batch_or_a_failed_state_is_not_saved(result, tmp_path):
    batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), result)
    failed = jax.tree.map(lambda leaf: np.asarray(leaf) * np.nan, result.final_state)
    for item, message in [(batch, "batch"), (batch.final_state, "batch"), (failed, "failed"), ("a.nc", "then a path")]:
        with pytest.raises(InputError, match=message):
            jaxebt.save(item, tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


def test_the_figure_has_a_panel_for_each_unit_and_distribution(result):
    figure = result.plot()
    assert [axes.get_ylabel() for axes in figure.axes] == ["food (mgC/L)", "1/L", "birth_rate (1/L/d)", "length (mm)"]
    assert [line.get_label() for line in figure.axes[1].lines] == ["total", "juveniles", "adults", "small"]
    assert_array_equal(figure.axes[1].lines[0].get_ydata(), result["total"])
    chosen = jaxebt.plot.series(result, observables=["adults"], log=True)
    assert (chosen.axes[0].get_ylabel(), chosen.axes[0].get_yscale()) == ("adults (1/L)", "log")
    assert chosen._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="Did you mean 'adults'"):
        jaxebt.plot.series(result, observables=["adult"])
