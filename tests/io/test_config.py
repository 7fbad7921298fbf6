import re
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxebt
from jaxebt import Cohort, Every, Feed, Harvest, InputError, Renew, Schedule, SizeClass, Stock
from jaxebt.io.config import Changes, Format, Section, Values, apply_changes, read_config
from jaxebt.io.config.validation import validated

ROOT = Path(__file__).parents[2]
MAGNA = 'model = "daphnia_magna"\n'
TWO_SPECIES = """
import jaxebt

class Grazer(jaxebt.Population):
    death_rate: float = jaxebt.parameter(0.1)

    def birth_state(self, env):
        return {"size": 1.0}

    def growth(self, i, env):
        return {"size": 1.0}

    def mortality(self, i, env):
        return self.death_rate

class Two(jaxebt.Model):
    weights: tuple = jaxebt.parameter((1.0, 2.0))
    small: Grazer = Grazer()
    large: Grazer = Grazer()
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("configs")
    (folder / "two.py").write_text(TWO_SPECIES)
    return folder


@pytest.fixture(scope="module")
def read(folder):
    def read(text, *changes):
        (folder / "run.toml").write_bytes(text.encode() if isinstance(text, str) else text)
        return read_config(folder / "run.toml", changes)

    return read


@pytest.mark.parametrize("name", reference.RUNS)
def test_the_reference_configs_are_the_reference_runs(name):
    loaded, truth = jaxebt.load(ROOT / "configs" / f"{name}.toml"), reference.scenario(name)
    assert eqx.tree_equal(loaded, truth.with_initial(Cohort(reference.RUNS[name]["founders"])))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_every_example_loads_and_can_be_saved(path, tmp_path):
    scenario = jaxebt.load(path)
    jaxebt.save(scenario, tmp_path / "copy.toml")
    assert eqx.tree_equal(jaxebt.load(tmp_path / "copy.toml").parameters, scenario.parameters)


def test_the_stored_sample_means_what_it_did():
    expected = jaxebt.Scenario(
        jaxebt.models.DaphniaMagna(food="fed", death_rate=0.02),
        end=30,
        every=0.5,
        environment={"food": 2e5},
        cohorts=[
            Cohort(3, length=3.0, age=10, spread={"length": 0.1}),
            jaxebt.density("length", [1, 2], [0, 4], count=2, age=5),
        ],
        schedules={"supply": Schedule([10, 20], [1e5, 0])},
        events=[
            Renew(Every(7, first=1, last=22), fraction=0.5, food=2e5),
            Feed([5], food=1e6),
            Harvest([10, 20], 0.5, state="length", above=2),
            Stock(15, Cohort(2)),
        ],
        size_classes={"small": SizeClass("length", below=1.5)},
        solver=jaxebt.Solver(cycle=0.5, slots=100),
    )
    assert eqx.tree_equal(jaxebt.load(ROOT / "tests" / "samples" / "config-1.toml"), expected)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows(read, encoding):
    text = f"# 20 °C\n{MAGNA}[time]\nend = 5\n"
    assert read(text.replace("\n", "\r\n").encode(encoding)).scenario.end == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[paramters]", "Unknown table 'paramters'. Did you mean 'parameters'?"),
        ("end = 5", "'end' belongs under [time]"),
        ("format_version = 2", "Upgrade"),
        ("parameters.death_rat = 1", "parameters: Unknown parameter 'death_rat'. Did you mean 'death_rate'?"),
        ("parameters.death_rate = -1", "'death_rate' is -1, but must be >= 0"),
        ("parameters.death_rate = nan", "'death_rate' is nan, but must be a finite number"),
        ("parameters.death_rate = '0.1'", "must be a number"),
        ("parameters.food = 'fed'", "Set it under [options]"),
        ("options.food = 'logstic'", "Did you mean 'logistic'?"),
        ("initial.fod = 1", "Did you mean 'food'?"),
        ("initial.cohort = []", "Did you mean 'cohorts'?"),
        ("initial.food = -inf", "'initial.food' is -inf"),
        ("initial.cohorts = [{number = 1}, {numbr = 1}]", "cohorts.1: Unknown key 'numbr'. Did you mean 'number'?"),
        ("initial.cohorts = [{number = 1, lenght = 2}]", "Did you mean 'length'?"),
        ("initial.cohorts = [{length = 2}]", "'number' is missing"),
        ("initial = {saved_state = 'a.nc', food = 1}", "Remove the other keys"),
        ("initial.saved_state = 'a.nc'", "There is no file"),
        ("time.end = inf", "'time.end' is inf, but must be a finite number"),
        ("time.end = true", "'time.end' is true, but must be a number"),
        ("time.every = 1", "Give the run an 'end'"),
        ("time = {end = 1, evry = 1}", "Did you mean 'every'?"),
        ("time = {end = 200, every = 1e-9}", "more than 2,000,000 times"),
        ("time = 5", "must be a table"),
        ("solver.cycel = 1", "Did you mean 'cycle'?"),
        ("schedules.suply = {times = [1], values = [1]}", "Did you mean 'supply'?"),
        ("schedules.supply = {times = [1]}", "either 'times' and 'values'"),
        ("schedules.supply = {data = 'a.csv', format = {decimals = ','}}", "Did you mean 'decimal'?"),
        ("events = [{action = 'fed', times = 1}]", "Did you mean 'feed'?"),
        ("events = [{acton = 'feed', times = 1}]", "Did you mean 'action'?"),
        ("events = [{action = 'feed', food = 1}]", "events.0: Say when"),
        ("events = [{action = 'feed', times = 1, food = -1}]", "events.0: 'food' is -1"),
        ("events = [{action = 'feed', times = 1, food = 1, fraction = 1}]", "Unknown key 'fraction'"),
        ("events = [{action = 'harvest', times = 1}]", "'fraction' is missing"),
        ("size_classes.big = {state = 'lenght', above = 1}", "size_classes.big: Unknown state 'lenght'"),
        ("parameters.death_rate = 0,1", "line 2"),
        ('initial.saved_state = "C:\\data"', "Write paths with /"),
        ("time.end\u00a0= 1", "non-breaking space"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=rf"run\.toml(?s:.*){re.escape(message)}"):
        read(MAGNA + text)


def test_a_misspelt_or_missing_model(read):
    with pytest.raises(InputError, match="Did you mean 'daphnia_magna'"):
        read('model = "Daphnia magna"')
    with pytest.raises(InputError, match="'model' is missing"):
        read("")


def test_settings_reach_parameters_options_and_dotted_keys(read):
    text = MAGNA + "initial.cohorts = [{number = 1}, {number = 2}]\nparameters.death_rate = 1"
    changes = ["death_rate=.2", "food=fed", "time.end = 7", "initial.number=3", "initial.cohorts.1.length=2"]
    config = read(text, *changes, "initial.food=9", "solver.slots=20", "sweep.transient=5")
    scenario = config.scenario
    assert (scenario.value("death_rate"), scenario.model.food, scenario.end) == (0.2, "fed", 7)
    assert [scenario.value(f"initial.{key}") for key in ("number", "cohorts.1.length", "food")] == [3, 2, 9]
    assert (scenario.solver.slots, config.tables["sweep"]) == (20, {"transient": 5})


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("death_rate", "name=value"),
        ("death_rat=1", "Did you mean 'death_rate'?"),
        ("death_rate=0,1", "must be a number"),
        ("cycle=1", "'solver.cycle'"),
        ("tim.end=1", "'time.end'"),
        ("food=5", "initial.food=5"),
        ("initial.cohorts.3.number=1", "a list of 1"),
        ("model.name=1", "one value"),
    ],
)
def test_bad_settings_are_named(read, setting, message):
    with pytest.raises(InputError, match=f"--set {re.escape(setting)}: .*{re.escape(message)}"):
        read(MAGNA + "initial.cohorts = [{number = 1}]", setting)


def test_members_go_by_dotted_names_and_lists_may_change_length(read):
    text = """
        model = "two.py:Two"
        parameters = { small.death_rate = 0.3, large.death_rate = 0.4, weights = [1, 2, 3] }
        schedules.large.death_rate = { times = [1], values = [0.5] }
        initial.cohorts = { number = 1, population = "large", size = 2 }
    """
    scenario = read(text, "small.death_rate=0.2").scenario
    assert (scenario.value("small.death_rate"), scenario.value("large.death_rate")) == (0.2, 0.4)
    assert scenario.value("weights").tolist() == [1, 2, 3]
    assert list(scenario.schedules) == ["large.death_rate"]


def test_a_schedule_from_a_measured_table(read, folder):
    text = MAGNA + "time.end = 4\nschedules.supply = {data = 'food.csv', time_column = 'date', column = 'ration'}"
    (folder / "food.csv").write_text("Date;Ration\n2024-03-05;2,5\n2024-03-01;1\n2024-03-02;NA\n")
    assert eqx.tree_equal(read(text).scenario.schedules["supply"], Schedule([0, 4], [1, 2.5], interpolation="linear"))
    with pytest.raises(InputError, match="covers times 0 to 4"):
        read(text, "time.end=5")
    for rows, message in [("0,1\n4,2\n0,3", "row 4.*twice"), ("0,1\n,2", "row 3.*missing"), ("0,NA", "no values")]:
        (folder / "food.csv").write_text("date,ration\n" + rows)
        with pytest.raises(InputError, match=message):
            read(text)


def test_changes_replace_only_what_they_name(folder):
    base = jaxebt.load(ROOT / "tests" / "samples" / "config-1.toml")
    assert eqx.tree_equal(apply_changes(base, Changes(), folder), base)
    table = {
        "parameters": {"kappa": 0.4},
        "initial": {"food": 5},
        "events": [],
        "schedules": {"death_rate": {"times": 3, "values": 1}},
    }
    expected = base.with_parameters(kappa=0.4).with_initial(food=5).with_events()
    expected = expected.with_schedules(death_rate=Schedule([3], [1]))
    assert eqx.tree_equal(apply_changes(base, validated(Changes, table), folder), expected)


def test_a_command_checks_its_own_table(read):
    class Sweep(Section):
        grid: dict[str, Values]
        format: Format | None = None

    def table(text):
        return read(f"{MAGNA}[sweep]\n{text}").table("sweep", Sweep)

    np.testing.assert_allclose(
        table("grid.a = {from = 1, to = 4, count = 3, log = true}").grid["a"].values(), [1, 2, 4]
    )
    for text, message in [
        ("", "sweep: The key 'grid' is missing"),
        ("grid.a = {from = 1, to = 2, cont = 3}", "sweep.grid.a: Unknown key 'cont'. Did you mean 'count'"),
        ("grid.a = {from = 1, to = 2}", "'count' is missing"),
        ("grid.a = {from = 1, to = 2, count = 1_000_000_000_000}", "must be <= 100000000"),
        ("grid.a = {from = 0, to = 2, count = 2, log = true}", "must be > 0"),
        ("grid.a = [1, nan]", "'sweep.grid.a.1' is nan"),
    ]:
        with pytest.raises(InputError, match=message):
            table(text)


amounts, shares = st.floats(1e-300, 1e300), st.floats(0, 1)
listed = st.lists(st.floats(0, 100), min_size=1, max_size=3, unique=True).map(sorted)
when = listed | st.builds(Every, st.floats(0.1, 9), first=st.none() | shares, last=st.none() | amounts)
cohorts = st.builds(Cohort, amounts) | st.builds(
    Cohort, st.tuples(amounts, amounts), length=amounts, spread=st.fixed_dictionaries({"length": shares})
)
events = st.one_of(
    st.builds(Feed, when, food=amounts),
    st.builds(Renew, when, fraction=shares, food=amounts),
    st.builds(Harvest, when, shares),
    st.builds(Harvest, when, shares, state=st.sampled_from(["age", "length"]), below=amounts),
    st.builds(Stock, when, cohorts),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(
    timing=st.fixed_dictionaries({"times": listed})
    | st.fixed_dictionaries({"end": shares, "every": st.floats(0.1, 9)}),
    model=st.builds(jaxebt.models.DaphniaMagna, food=st.sampled_from(["fed", "logistic"]), death_rate=amounts),
    environment=st.dictionaries(st.just("food"), amounts),
    cohorts=st.lists(cohorts, max_size=2),
    schedules=st.dictionaries(st.just("supply"), listed.map(lambda times: Schedule(times, times))),
    events=st.lists(events, max_size=3),
    size_classes=st.dictionaries(st.text('a é."', min_size=1), st.builds(SizeClass, st.just("length"), above=shares)),
    solver=st.builds(jaxebt.Solver, cycle=st.none() | amounts, slots=st.sampled_from([None, 50])),
)
def test_a_saved_scenario_loads_as_it_was(folder, timing, **parts):
    scenario = jaxebt.Scenario(**timing, **parts)
    jaxebt.save(scenario, folder / "saved.toml", overwrite=True)
    assert eqx.tree_equal(jaxebt.load(folder / "saved.toml"), scenario)


def _keys(table, prefix=""):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from _keys(value, f"{prefix}{key}.")


SAMPLE = ROOT / "tests" / "samples" / "config-1.toml"
ODD = [
    "nan",
    "-1",
    "0",
    "1e308",
    "9" * 400,
    "true",
    "''",
    "x",
    "[]",
    "[[1]]",
    "[1, 'a']",
    "{}",
    "{a = 1}",
    "2024-01-01",
]


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.sampled_from(list(_keys(read_config(SAMPLE).tables))), st.sampled_from(ODD))
def test_any_value_anywhere_loads_or_is_an_input_error(key, value):
    try:
        assert isinstance(read_config(SAMPLE, [f"{key}={value}"]).scenario, jaxebt.Scenario)
    except InputError as error:
        assert SAMPLE.name in str(error) or "--set" in str(error)
