import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from batch.sweeping import FOLDER, GRID, LATE, assert_same, scenario, total
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.batch.machines import local


def test_a_grid_gives_the_closed_form_after_the_transient():
    result = jaxebt.sweep(scenario(), GRID)
    assert (result.dimensions, result.shape, result.transient) == (("births", "deaths"), (5, 8), 30)
    exact = total(GRID["births"][:, None], GRID["deaths"])
    for name, statistic in {"mean": np.mean, "min": np.min, "max": np.max}.items():
        assert_allclose(result[f"total_{name}"], statistic(exact, axis=-1), rtol=1.5e-8)
    assert np.isnan(result["period"]).all()
    frame = result.to_pandas()
    assert list(frame)[:6] == ["births", "deaths", "status", "tide_mean", "tide_min", "tide_max"]
    assert_allclose(frame["total_mean"], total(frame["births"].to_numpy(), frame["deaths"].to_numpy()).mean(1), 1.5e-8)


def test_chunks_and_threads_do_not_change_a_digit():
    one = jaxebt.sweep(scenario(), GRID, workers=1, chunk_size=40)
    assert_same(one, jaxebt.sweep(scenario(), GRID, workers=3, chunk_size=7))


def test_a_failed_run_gets_its_status_and_stops_no_other():
    result = jaxebt.sweep(scenario(), table={"births": [0.1, 0.1, 30, 0.12], "deaths": [0.1, -0.1, 0.1, 0.1]})
    assert result.status.tolist() == ["ok", "negative_mortality", "not_finite", "ok"]
    assert all(np.isnan(values[1:3]).all() for values in result.values.values())
    assert_allclose(result["total_mean"][result.ok], total([0.1, 0.12], 0.1).mean(1), rtol=4e-9)
    assert "1 of 4 runs have the status 'negative_mortality'" in result.failures[1]


def test_each_start_is_run_for_every_set():
    result = jaxebt.sweep({"few": scenario(1), "many": scenario(50)}, GRID, chunk_size=7)
    assert result.dimensions == ("start", "births", "deaths")
    number = np.where(result["start"] == "few", 1, 50)
    assert_allclose(result["total_mean"], total(result["births"], result["deaths"], number).mean(-1), rtol=1.5e-8)


def test_periods_and_gradients_follow_the_closed_form():
    table, grid = {"beat": [5.0, 7.3], "initial.number": [2, 4]}, {"deaths": [0.09, 0.11]}
    result = jaxebt.sweep(
        scenario(), grid, table=table, period_of="tide", gradients=["births", "initial.number", "beat"]
    )
    exact = total(0.1, result["deaths"], result["initial.number"])
    assert_allclose(result["period"], result["beat"], rtol=1.5e-3)
    assert_allclose(result.gradient("period", "beat"), 1, rtol=0.1)
    assert_allclose(result.gradient("total_mean", "births"), (LATE * exact).mean(-1), rtol=3e-9)
    assert_allclose(result.gradient("total_max", "initial.number"), exact.max(-1) / result["initial.number"], 2e-9)
    assert result.units["d_total_mean_d_births"] == "(1/L)/(1/d)"


def test_a_second_sweep_reads_its_own_long_table():
    """Newer versions of JAX leave arrays of over a kilobyte out of a program's text."""
    for top in (1, 2):
        table = np.linspace(0, top, 500)
        result = jaxebt.sweep(scenario(), {"deaths": [0.1]}, reduce=lambda run, table=table: run["total"][-1] * table)
        assert_allclose(result.to_pandas().iloc[0]["value_499"], 3 * top, rtol=1e-6)


def test_the_users_function_sees_the_whole_run_and_its_variables_as_they_are_now(tmp_path):
    def reduce(run):
        return {"series": scale * run["total"], "births": run.scenario.parameters["births"], "first": run.times[0]}

    for scale in (1, 2):
        result = jaxebt.sweep(scenario(), {"deaths": [0.09, 0.11]}, reduce=reduce)
        assert_allclose(result["series"], scale * total(0.1, [0.09, 0.11], times=np.arange(61)), rtol=1e-6)
    assert (result["first"].tolist(), result["births"].tolist()) == ([0, 0], [0.1, 0.1])
    assert_array_equal(result.to_pandas()["series_60"], result["series"][:, 60])
    jaxebt.save(result, tmp_path / "sweep.nc")
    assert_array_equal(jaxebt.load_result(tmp_path / "sweep.nc")["series"].sel(deaths=0.11), result["series"][1])


def test_the_papers_cycles_have_their_periods_and_ranges():
    cycles = [c for c in reference.values("cycles") if (c["model"], c["food"]) == ("daphnia_magna", "logistic")]
    table = {name: [cycle["parameters"][name] for cycle in cycles] for name in ("death_rate", "max_food")}
    model = jaxebt.models.DaphniaMagna(food="logistic")
    result = jaxebt.sweep(jaxebt.Scenario(model, end=3000, cohorts=jaxebt.Cohort(0.001)), table=table, transient=2500)
    assert_allclose(result["period"], [cycle["period"] for cycle in cycles], rtol=4e-3)
    for name in ("food", "total"):
        found = np.stack([result[f"{name}_min"], result[f"{name}_max"]], axis=1)
        assert_allclose(found, [cycle[f"{name}_range"] for cycle in cycles], rtol=0.01)


def test_a_released_result_opens_whole():
    stored = jaxebt.load_result(FOLDER.parent / "samples" / "sweep-1.nc")
    assert stored["status"].sel(start="many").values.tolist() == ["ok", "negative_mortality", "ok"]
    exact = total(0.1, np.array([0.09, np.nan, 0.11]), np.array([[1], [50]]))
    for name, statistic in {"mean": np.mean, "min": np.min, "max": np.max}.items():
        assert_allclose(stored[f"total_{name}"], statistic(exact, axis=-1), rtol=1e-6)
    assert (stored["total_max"].units, stored["deaths"].units, stored.transient) == ("1/L", "1/d", 30)
    assert "number = 50" in stored.scenario_many


def test_sets_that_outgrow_the_cycle_get_a_shorter_one_and_the_same_on_resuming(checked, tmp_path):
    table = {"births": [0.1, 3.05, 0.12, 3.0], "deaths": [0.1, 3.0, 0.1, 3.02]}
    result = jaxebt.sweep(scenario(), table=table, checkpoint=tmp_path, chunk_size=1)
    assert result.ok.all() and result.checked == 4 and result.error < 1e-3
    assert result.cycles[1] == result.cycles[3] < result.cycles[0] == result.cycles[2] == scenario().cycle
    assert_allclose(result["total_mean"], total(table["births"], table["deaths"]).mean(-1), rtol=1e-5)
    max(tmp_path.glob("*.npz")).unlink()
    again = jaxebt.sweep(scenario(), table=table, checkpoint=tmp_path)
    assert_same(result, again)
    assert (again.cycles.tolist(), again.error) == (result.cycles.tolist(), result.error)


def test_a_given_cycle_is_kept_with_a_warning_that_names_the_set(checked):
    coarse = jaxebt.example("prey_escape").with_solver(cycle=4).with_times(end=80, every=4)
    with pytest.warns(jaxebt.AccuracyWarning) as caught:
        result = jaxebt.sweep(coarse, {"death_rate": [0.25]}, transient=0)
    assert "With death_rate = 0.25: The relative error" in str(caught[0].message)
    assert result.cycles.tolist() == [4] and result.error > 3e-3


def test_a_period_from_sparse_output_comes_with_a_warning():
    with pytest.warns(jaxebt.AccuracyWarning, match="false period.*Shorten 'every' to at most 1"):
        result = jaxebt.sweep(scenario().with_times(end=200, every=4), {"beat": [5.0]}, period_of="tide")
    assert result["period"][0] == pytest.approx(20, rel=0.01)  # what a beat of 5 looks like every 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"grid": None}, "nothing to sweep"),
        ({"grid": {"birth": [1]}}, "Did you mean 'births'"),
        ({"grid": {"tide": [1]}}, "write 'initial.tide'"),
        ({"grid": {"births": 0.1}}, "list of one or more"),
        ({"grid": {"births": ["a"]}}, "flat list of numbers"),
        ({"grid": {"births": [0.1, -1]}}, "'births' is -1, but must be >= 0"),
        ({"table": {"beat": [1, np.nan]}}, "'beat' is nan in row 2"),
        ({"table": {"beat": [1, 2], "initial.tide": [1]}}, "equally long"),
        ({"table": {"births": [1]}}, "both in the grid and in the table"),
        ({"grid": {"births": range(10**12)}}, "limit is 10,000,000"),
        ({"grid": dict.fromkeys(["births", "deaths", "beat"], np.ones(10**4))}, "10,000 x 10,000 x 10,000 runs"),
        ({"grid": dict.fromkeys(GRID, np.ones(2000)), "reduce": lambda run: run["total"]}, "100,000,000 in all"),
        ({"transient": 61}, "lasts only 60"),
        ({"observables": ["totl"]}, "Did you mean 'total'"),
        ({"gradients": ["death"]}, "Did you mean 'deaths'"),
        ({"reduce": lambda run: np.log(run["total"])}, "Use jax.numpy"),
        ({"reduce": lambda run: None}, "gives a NoneType"),
        ({"reduce": lambda run: {"status": 1}}, "name of another column"),
        ({"workers": 0}, "'workers' is 0"),
        ({"client": 3}, "must be a dask.distributed.Client"),
    ],
)
def test_bad_input_is_refused_before_compiling(arguments, message, monkeypatch):
    monkeypatch.setattr(local, "_compile", lambda *_: pytest.fail("compiled"))
    with pytest.raises(jaxebt.InputError, match=message):
        jaxebt.sweep(scenario(), **{"grid": GRID, **arguments})


def test_a_sweep_that_could_show_nothing_is_refused():
    scheduled = scenario().with_schedules(births=jaxebt.Schedule([0, 9], [0.1, 0.2]))
    with pytest.raises(jaxebt.InputError, match="follows a schedule"):
        jaxebt.sweep(scheduled, GRID)
    with pytest.raises(jaxebt.InputError, match="Ask it for 'gradients'"):
        jax.jit(lambda rates: jaxebt.sweep(scenario(), {"births": rates}))(jnp.ones(2))
