"""The fields of jaxebt's own classes, read from their source. Importing them would import JAX, which takes a second."""

import ast
import functools
from collections.abc import Iterator
from pathlib import Path

import jaxebt

Fields = dict[str, ast.expr | None]
"""Each field's default, as it is written."""


def built_in_models() -> dict[str, tuple[str, str]]:
    """The module and class of each, by its name in a config."""
    imported = _imports("jaxebt.models").values()
    return dict(sorted((module.rpartition(".")[2], (module, name)) for module, name in imported if not name.isupper()))


def fields_of(module: str, name: str) -> Fields:
    """Those of a class and of its bases within jaxebt."""
    return {
        ast.unparse(line.target): line.value
        for line in _body(module, name)
        if isinstance(line, ast.AnnAssign) and not ast.unparse(line.annotation).startswith("ClassVar")
    }


def environment_of(module: str, name: str) -> list[str] | None:
    """The states of a model's environment. None unless its method simply lists them."""
    methods = {line.name: line.body for line in _body(module, name) if isinstance(line, ast.FunctionDef)}
    match methods.get("initial_environment"):
        case [ast.Return(ast.Dict(keys))] if all(isinstance(key, ast.Constant) for key in keys):
            return [ast.literal_eval(key) for key in keys if key]
    return None


def _body(module: str, name: str) -> Iterator[ast.stmt]:
    """The statements of a class, after those of its bases."""
    if name in _imports(module):
        yield from _body(*_imports(module)[name])
    for found in (node for node in _statements(module) if isinstance(node, ast.ClassDef) and node.name == name):
        for base in map(ast.unparse, reversed(found.bases)):
            owner, _, base_name = base.rpartition(".")
            yield from _body(owner or module, base_name)
        yield from found.body


@functools.cache
def _imports(module: str) -> dict[str, tuple[str, str]]:
    """Where each imported name comes from. Only the stubs of packages import relatively."""
    return {
        alias.asname or alias.name: (f"{module}.{node.module}" if node.level else node.module, alias.name)
        for node in _statements(module)
        if isinstance(node, ast.ImportFrom) and node.module
        for alias in node.names
    }


@functools.cache
def _statements(module: str) -> list[ast.stmt]:
    package, *parts = module.split(".")
    path = Path(jaxebt.__file__).parent.joinpath(*parts)
    for file in (path / "__init__.pyi", path / "__init__.py", path.with_suffix(".py")) if package == "jaxebt" else ():
        if file.is_file():
            return ast.parse(file.read_bytes()).body
    return []
