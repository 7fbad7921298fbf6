"""From a scenario to a config that `load` reads back."""

import os
import tomllib
from pathlib import Path

import jax

from jaxebt.errors import InputError
from jaxebt.formats.atomic import check_file, write_text
from jaxebt.formats.netcdf import write_netcdf
from jaxebt.io.config.reading import build_model
from jaxebt.io.config.schema import ScenarioTables
from jaxebt.io.config.validation import validated
from jaxebt.io.model_files import built_in_name, source_of
from jaxebt.io.results.states import state_contents
from jaxebt.io.scenario_tables import as_toml
from jaxebt.scenario.scenario import Scenario


def write_config(
    path: str | os.PathLike[str], scenario: Scenario, *, comment: str = "", overwrite: bool = False
) -> None:
    """Write a config, with any model file and saved state beside it, so that its folder can be moved."""
    path, cls = Path(path).expanduser(), type(scenario.model)
    state_file = path.with_name(f"{path.stem}-state.nc")
    check_file(path, overwrite=overwrite)
    if scenario.state is not None:
        check_file(state_file, overwrite=overwrite)
    name, copy = built_in_name(cls), None
    source = None if name else source_of(cls)
    if source is not None:
        copy = path.with_name(source.name)
        if copy.exists() and not _holds(copy, source.text):
            copy = copy.with_stem(f"{copy.stem}_{source.sha256[:8]}")
        name = f"{copy.name}:{cls.__name__}"
    if name is None:
        raise InputError(f"A config cannot name {cls.__name__}. Put the class in a file of its own, and import it.")
    text = as_toml(scenario, model=name, saved_state=state_file.name)
    rebuilt = build_model(cls, validated(ScenarioTables, tomllib.loads(text)))
    if jax.tree.structure(rebuilt) != jax.tree.structure(scenario.model):  # type: ignore[operator]
        raise InputError(
            f"This {cls.__name__} has an option or a member that a config cannot hold. Make it the class's default."
        )
    if copy is not None and source is not None and not (copy.exists() and _holds(copy, source.text)):
        check_file(copy, overwrite=False)
        write_text(copy, source.text)
    if scenario.state is not None:
        write_netcdf(state_file, state_contents(scenario.state))
    write_text(path, "".join(f"# {line}\n" for line in comment.splitlines()) + text)


def _holds(file: Path, text: str) -> bool:
    return file.read_text(encoding="utf-8-sig", errors="replace") == text
