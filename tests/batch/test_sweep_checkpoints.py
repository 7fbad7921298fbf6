import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from batch.sweeping import FOLDER, GRID, assert_same, scenario
from numpy.testing import assert_array_equal

import jaxebt
from jaxebt.batch.checkpoints import resuming
from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.batch.machines import local
from jaxebt.io.model_files import find_model

SAMPLES = Path(__file__).parents[1] / "samples"
DEATH_RATES = {"death_rate": [0.1, 0.15, 0.2, 0.25]}


@pytest.fixture
def saved(tmp_path):
    return jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path, chunk_size=4)


def test_only_the_missing_runs_are_repeated_whatever_the_new_chunk_size(saved, tmp_path):
    chunks = sorted(tmp_path.glob("*.npz"))
    for file in (chunks[2], chunks[3], chunks[9]):
        file.unlink()
    assert_same(saved, jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path, chunk_size=5))
    new = sorted({*tmp_path.glob("*.npz")} - {*chunks[:2], *chunks[4:9]})
    assert [[int(end) for end in file.stem.split("-")[1:]] for file in new] == [[8, 13], [13, 38], [38, 40]]


def test_a_finished_sweep_is_read_without_compiling(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_compile", lambda *_: pytest.fail("compiled"))
    assert_same(saved, jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path))


def test_a_chunk_with_one_wrong_bit_is_repeated(saved, tmp_path):
    file = min(tmp_path.glob("*.npz"))
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    with pytest.warns(UserWarning, match="damaged"):
        assert_same(saved, jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path))


def edited(folder, old, new):
    (folder / "malthus.py").write_text((FOLDER / "malthus.py").read_text().replace(old, new))
    return jaxebt.Scenario(find_model("malthus.py:Malthus", folder)(), end=60, cohorts=jaxebt.Cohort(3))


@pytest.fixture
def upgrade(monkeypatch):
    return lambda: monkeypatch.setattr(resuming, "software", lambda: "later")


@pytest.mark.parametrize("upgraded", [False, True])
def test_any_change_is_refused(saved, tmp_path, tmp_path_factory, upgrade, upgraded):
    changes = [
        (scenario(), {"grid": GRID | {"births": GRID["births"][::-1]}}, "swept values"),
        (scenario().with_parameters(beat=5 + 1e-12), {}, "the parameter 'beat'"),
        (scenario(4), {}, "initial state"),
        (scenario().with_solver(rtol=1e-4), {}, "the solver"),
        (scenario().with_times(every=2), {}, "the times"),
        (scenario().with_events(jaxebt.Harvest([9], 1e-9)), {}, "the events"),
        (scenario(), {"period_of": "tide"}, "the results"),
        (
            edited(tmp_path_factory.mktemp("model"), "return self.deaths", "return 1.000001 * self.deaths"),
            {},
            "the model",
        ),
    ]
    if upgraded:
        upgrade()
    before = sorted(tmp_path.iterdir())
    for changed, arguments, message in changes:
        with pytest.raises(jaxebt.InputError, match=f"has changed.*{message}"):
            jaxebt.sweep(changed, **{"grid": GRID, **arguments}, checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_a_comment_in_the_model_changes_nothing(saved, tmp_path, tmp_path_factory):
    commented = edited(tmp_path_factory.mktemp("model"), "return self.deaths", "return self.deaths  # constant")
    assert_same(saved, jaxebt.sweep(commented, GRID, checkpoint=tmp_path))


def test_other_software_finds_changed_data_by_repeating_runs(tmp_path, upgrade):
    def run(data):
        return jaxebt.sweep(scenario(), GRID, reduce=lambda run: run["total"] @ data, checkpoint=tmp_path)

    first = run(np.ones(61))
    upgrade()
    assert_same(first, run(np.ones(61)))
    with pytest.raises(jaxebt.InputError, match="has changed"):
        run(np.full(61, 1.01))


def test_a_change_in_data_that_the_users_function_reads_is_refused(tmp_path):
    data = np.ones(61)
    jaxebt.sweep(scenario(), GRID, reduce=lambda run: run["total"] @ data, checkpoint=tmp_path)
    data = np.where(np.arange(61) == 30, 1 + 1e-12, 1)
    with pytest.raises(jaxebt.InputError, match="has changed"):
        jaxebt.sweep(scenario(), GRID, reduce=lambda run: run["total"] @ data, checkpoint=tmp_path)


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(jaxebt.InputError, match="holds other files"):
        jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path)


def stored_rows(folder):
    return {int(file.stem.split("-")[1]): np.load(file)["rows"] for file in folder.glob("*.npz")}


def rows_of(result):
    return np.stack([result.ok.ravel() - 1, *(values.ravel() for values in result.values.values())], axis=1)


def eventful():
    events = [jaxebt.Harvest(jaxebt.Every(7), 0.1), jaxebt.Feed([3], tide=1), jaxebt.Stock([5], jaxebt.Cohort(1))]
    own = scenario().with_events(*events).with_schedules(beat=jaxebt.Schedule([0, 9], [5, 6]))
    return own.with_size_classes(old=jaxebt.SizeClass("age", above=9)).with_solver(cycle=0.5)


@pytest.mark.parametrize(
    ("sample", "make", "grid", "cycle"),
    [
        ("checkpoint-1-malthus", scenario, GRID, 0.25),
        ("checkpoint-1-daphnia", lambda: jaxebt.example("prey_escape"), DEATH_RATES, 0.25),
        ("checkpoint-2", eventful, {"deaths": [0.08, 0.1, 0.12]}, 0.5),
    ],
)
def test_a_released_checkpoint_goes_on_at_its_own_cycle(sample, make, grid, cycle, tmp_path, monkeypatch):
    folder = shutil.copytree(SAMPLES / sample, tmp_path / "copy")
    result = jaxebt.sweep(make(), grid, checkpoint=folder)
    assert result.ok.all() and (result.cycles == cycle).all()
    for first, rows in stored_rows(SAMPLES / sample).items():
        assert_array_equal(rows_of(result)[first : first + len(rows)], rows)
    assert sum(map(len, stored_rows(folder).values())) == result.ok.size
    assert json.loads((folder / "checkpoint.json").read_text())["format_version"] == 2
    monkeypatch.setattr(local, "_compile", lambda *_: pytest.fail("compiled"))
    assert_same(result, jaxebt.sweep(make(), grid, checkpoint=folder))


def test_the_first_format_refuses_a_change_and_loses_nothing(tmp_path):
    folder = shutil.copytree(SAMPLES / "checkpoint-1-malthus", tmp_path / "copy")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    changes = [
        (scenario(4), {}, "initial state"),
        (scenario(), {"observables": ["total"]}, "the results"),
        (edited(tmp_path, "return self.deaths", "return 1.001 * self.deaths"), {}, "the model"),
    ]
    for changed, arguments, message in changes:
        with pytest.raises(jaxebt.InputError, match=f"has changed.*{message}"):
            jaxebt.sweep(changed, GRID, **arguments, checkpoint=folder)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_the_first_format_opens_and_a_later_one_is_refused(tmp_path):
    store = Checkpoint(shutil.copytree(SAMPLES / "checkpoint-1", tmp_path / "copy"))
    ((runs, rows, _),) = store.chunks(store.header(), 6)
    assert runs.tolist() == [2, 3]
    assert_array_equal(rows, [[0, 1.5, 2.5], [1, np.nan, np.nan]])
    escaping = '{"format_version": 2, "identity": {}, "tag": "../x"}'
    for text, message in [('{"format_version": 3}', "has format 3"), ("[1", "damaged"), (escaping, "damaged")]:
        (store.folder / "checkpoint.json").write_text(text)
        with pytest.raises(jaxebt.InputError, match=message):
            store.header()
