import pytest

import jaxebt
from jaxebt.cli import main
from jaxebt.io.examples import FOLDER, example_names, summary_of


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_every_example_is_listed_with_what_it_shows(capsys):
    assert main(["examples"]) == 0
    listing = " ".join(capsys.readouterr().out.split())
    for config in FOLDER.glob("*.toml"):
        assert len(summary_of(config)) > 20
        assert f"{config.stem} {summary_of(config)}" in listing


def test_a_copy_brings_its_files_and_loads(tmp_path, capsys):
    assert main(["examples", "seasonal_pond", "--out", "my pond"]) == 0
    assert "jaxebt simulate 'my pond/seasonal_pond.toml'" in capsys.readouterr().out
    assert sorted(file.suffix for file in (tmp_path / "my pond").iterdir()) == [".csv", ".py", ".toml"]
    assert jaxebt.load("my pond/seasonal_pond.toml").end == jaxebt.example("seasonal_pond").end


def test_every_file_belongs_to_an_example(tmp_path):
    assert main(["examples", "--all"]) == 0
    shipped = {file.relative_to(FOLDER) for file in FOLDER.rglob("*.*") if "__pycache__" not in file.parts}
    assert {file.relative_to(tmp_path) for file in tmp_path.rglob("*.*")} == shipped


@pytest.mark.parametrize(("name", "command"), [("fit_demo", "fit"), ("sweep_map", "sweep"), ("medfly", "demography")])
def test_the_command_to_try_suits_the_example(name, command, capsys):
    assert main(["examples", f"{name}.toml"]) == 0
    assert f"jaxebt {command} {name}.toml" in capsys.readouterr().out


def test_an_edited_file_is_replaced_only_when_asked(tmp_path, capsys):
    (tmp_path / "fit_demo.csv").write_text("my counts")
    assert main(["examples", "fit_demo"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["my counts"]
    assert main(["examples", "fit_demo", "--overwrite"]) == 0
    assert (tmp_path / "fit_demo.csv").read_bytes() == (FOLDER / "fit_demo.csv").read_bytes()
    assert main(["examples", "fit_demo"]) == 0


def test_a_misspelt_example_gets_the_nearest_name():
    assert "prey_escape" in example_names()
    with pytest.raises(jaxebt.InputError, match="Did you mean 'prey_escape'"):
        jaxebt.example("prey-escape")
