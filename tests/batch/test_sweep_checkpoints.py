import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from batch.sweeping import FOLDER, GRID, assert_same, scenario
from numpy.testing import assert_array_equal

import jaxebt
from jaxebt.batch import local
from jaxebt.batch.checkpoint import Checkpoint
from jaxebt.io.model_files import find_model

SAMPLE = Path(__file__).parents[1] / "samples" / "checkpoint-1"


@pytest.fixture
def saved(tmp_path):
    return jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path, chunk_size=4)


def test_only_the_missing_runs_are_repeated_whatever_the_new_chunk_size(saved, tmp_path):
    chunks = sorted(tmp_path.glob("*.npz"))
    for file in (chunks[2], chunks[3], chunks[9]):
        file.unlink()
    assert_same(saved, jaxebt.sweep(scenario(), GRID, checkpoint=tmp_path, chunk_size=5))
    new = sorted({*tmp_path.glob("*.npz")} - {*chunks[:2], *chunks[4:9]})
    assert [[int(end) for end in file.stem.split("-")[1:]] for file in new] == [[8, 13], [13, 16], [36, 40]]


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


def test_any_change_is_refused(saved, tmp_path, tmp_path_factory):
    edited = tmp_path_factory.mktemp("model") / "malthus.py"
    edited.write_text((FOLDER / "malthus.py").read_text().replace("return self.deaths", "return 1.001 * self.deaths"))
    changes = [
        (scenario(), GRID | {"births": GRID["births"][::-1]}, "swept values"),
        (scenario().with_parameters(beat=5.1), GRID, "other parameters"),
        (scenario(4), GRID, "initial state"),
        (scenario().with_solver(rtol=1e-4), GRID, "the solver"),
        (jaxebt.Scenario(find_model(f"{edited}:Malthus")(), end=60, cohorts=jaxebt.Cohort(3)), GRID, "the model"),
    ]
    before = sorted(tmp_path.iterdir())
    for changed, grid, message in changes:
        with pytest.raises(jaxebt.InputError, match=f"has changed.*{message}"):
            jaxebt.sweep(changed, grid, checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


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


def test_the_first_format_opens_and_a_later_one_is_refused(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "copy")
    header = json.loads((folder / "checkpoint.json").read_text())
    ((first, rows),) = Checkpoint(folder).open(header["identity"], 6, 3)
    assert first == 2
    assert_array_equal(rows, [[0, 1.5, 2.5], [1, np.nan, np.nan]])
    for text, message in [(json.dumps(header | {"format_version": 2}), "has format 2"), ("[1", "damaged")]:
        (folder / "checkpoint.json").write_text(text)
        with pytest.raises(jaxebt.InputError, match=message):
            Checkpoint(folder).open(header["identity"], 6, 3)
