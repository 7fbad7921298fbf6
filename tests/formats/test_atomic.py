import errno
import json
import os
from pathlib import Path

import pytest

from jaxebt.cli.common import report_files
from jaxebt.errors import InputError
from jaxebt.formats.atomic import MANIFEST, atomic_directory, atomic_file, check_output

FAILURES = [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")]


def write(path, files, *, overwrite=False, failure=None):
    with atomic_directory(path, overwrite=overwrite) as folder:
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text(text)
        if failure:
            raise failure


def content(folder):
    files = [item for item in folder.rglob("*") if item.is_file() and item.name != MANIFEST]
    return {item.relative_to(folder).as_posix(): item.read_text() for item in files}


def test_a_file_appears_only_when_whole_with_ordinary_permissions(tmp_path):
    with atomic_file(tmp_path / "a.png") as partial:
        partial.write_text("new")
        assert partial.suffix == ".png"
        assert not (tmp_path / "a.png").exists()
    assert content(tmp_path) == {"a.png": "new"}
    (tmp_path / "plain").touch()
    assert (tmp_path / "a.png").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_keeps_the_old_file(tmp_path, failure):
    (tmp_path / "a").write_text("old")
    with pytest.raises(type(failure)), atomic_file(tmp_path / "a") as partial:
        partial.write_text("half")
        raise failure
    assert content(tmp_path) == {"a": "old"}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_leaves_no_folder(tmp_path, failure):
    with pytest.raises(type(failure)):
        write(tmp_path / "out", {"a": "half"}, failure=failure)
    assert list(tmp_path.iterdir()) == []


def test_an_empty_folder_is_filled_but_a_result_is_not_overwritten_unasked(tmp_path):
    write(tmp_path, {"a": "old"})
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, {"a": "new"})
    assert content(tmp_path) == {"a": "old"}


def test_overwriting_replaces_the_whole_result_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("thesis.tex").write_text("mine")
    write(".", {"a": "old", "figures/stale": "old"}, overwrite=True)
    Path("figures/sketch").write_text("mine")
    write(".", {"a": "new"}, overwrite=True)
    assert content(Path()) == {"thesis.tex": "mine", "figures/sketch": "mine", "a": "new"}


@pytest.mark.parametrize("name", ["a", "a/b"])
def test_a_clash_with_a_users_file_loses_neither(tmp_path, name):
    (tmp_path / "a").write_text("mine")
    with pytest.raises(InputError, match=r"not written by jaxebt.*kept in"):
        write(tmp_path, {name: "new"}, overwrite=True)
    assert (tmp_path / "a").read_text() == "mine"
    assert [content(kept) for kept in tmp_path.glob("result-*")] == [{name: "new"}]


def test_a_run_that_finishes_second_does_not_overwrite_the_first(tmp_path):
    with pytest.raises(InputError, match="kept in"), atomic_directory(tmp_path / "out", overwrite=False) as slow:
        (slow / "a").write_text("slow")
        write(tmp_path / "out", {"a": "fast"})
    assert sorted(content(tmp_path).values()) == ["fast", "slow"]


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "mine").write_text("mine")
    write(tmp_path / "out", {"a": "old"})
    (tmp_path / "out" / MANIFEST).write_text(json.dumps({"files": ["a", "../mine", str(tmp_path / "mine"), "."]}))
    write(tmp_path / "out", {"a": "new"}, overwrite=True)
    assert content(tmp_path) == {"mine": "mine", "out/a": "new"}


@pytest.mark.parametrize("step", range(6))
def test_an_interrupt_at_any_move_restores_the_old_result(tmp_path, monkeypatch, step):
    write(tmp_path, {"a": "old", "b": "old"})
    calls = iter(range(100))

    def rename(source, destination):
        os.rename(source, destination)  # noqa: PTH104
        if next(calls) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, {"a": "new", "c": "new"}, overwrite=True)
    assert content(tmp_path) == {"a": "old", "b": "old"}


def test_the_check_writes_nothing_and_refuses_a_file(tmp_path):
    check_output(tmp_path / "deep" / "out", overwrite=False)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    for path in ("file", "file/out"):
        with pytest.raises(InputError, match="is a file"):
            check_output(tmp_path / path, overwrite=True)


def test_the_list_of_results_names_only_what_was_written(tmp_path, capsys):
    (tmp_path / "notes.txt").touch()
    for names in (["old.png", "series.csv"], ["series.csv", "state.nc"]):
        with atomic_directory(tmp_path, overwrite=True) as folder:
            for name in names:
                (folder / name).touch()
    report_files(tmp_path)
    assert capsys.readouterr().out == f"Results are in {tmp_path}: series.csv, state.nc\n"
