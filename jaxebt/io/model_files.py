"""Models by name: built in, or a class in the user's own file, which is run as Python."""

import copyreg
import dataclasses
import hashlib
import linecache
import operator
import sys
import threading
import traceback
import types
from collections.abc import Callable
from pathlib import Path

from jaxebt.errors import InputError, ModelError, suggest, unknown
from jaxebt.formats.decoding import decode, read_bytes
from jaxebt.modelling.model import Model
from jaxebt.models import BUILT_IN

MAX_BYTES = 10_000_000
_LOADING = threading.RLock()  # a worker's threads may unpickle the same model at once


@dataclasses.dataclass(frozen=True)
class Source:
    """A model file as it was when it was loaded."""

    path: str
    text: str
    sha256: str

    @property
    def name(self) -> str:
        return Path(self.path).name


def find_model(name: str, folder: Path = Path()) -> type[Model]:
    """The class behind `daphnia_magna` or `my_model.py:MyModel`. An unchanged file gives the same class again."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    file, _, class_name = (name, "", "") if name.endswith(".py") else name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"{unknown('model', name, BUILT_IN)} For your own, write 'my_model.py:MyModel'.")
    path = folder / Path(file).expanduser()
    module = _module(_read(path))
    models = {key: value for key, value in vars(module).items() if isinstance(value, type) and issubclass(value, Model)}
    if class_name in models and models[class_name] is not Model:
        return models[class_name]
    own = [key for key, value in models.items() if value.__module__ == module.__name__]
    if not own:
        raise ModelError(f"{path} defines no model. Write one as 'class {class_name or 'MyModel'}(jaxebt.Model):'.")
    if not class_name:
        raise InputError(f"Name the class too, as in '{file}:{own[-1]}'.")
    raise InputError(f"{path} has no model '{class_name}'. {suggest(class_name, own)}")


def find_function(name: str, folder: Path = Path()) -> Callable:
    """The function behind `my_file.py:my_function`."""
    file, _, function = name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"'{name}' names no function. Write it as 'my_file.py:my_function'.")
    path = folder / Path(file).expanduser()
    functions = {key: value for key, value in vars(_module(_read(path))).items() if callable(value)}
    if function not in functions:
        raise InputError(f"{path} has no function '{function}'. {suggest(function, functions)}")
    return functions[function]


def source_of(cls: type) -> Source | None:
    """The file that defines a class, if `find_model` loaded it or could: not a script, notebook or package."""
    module = sys.modules.get(cls.__module__)
    file = getattr(module, "__file__", None) or ""
    alone = cls.__module__ != "__main__" and "." not in cls.__module__ + cls.__qualname__
    return _loaded_from(cls) or (_read(Path(file)) if alone and file.endswith(".py") and Path(file).exists() else None)


def built_in_name(cls: type) -> str | None:
    return next((name for name, built_in in BUILT_IN.items() if built_in is cls), None)


def _loaded_from(cls: type) -> Source | None:
    source = getattr(sys.modules.get(cls.__module__), "__source__", None)
    return source if isinstance(source, Source) and "<locals>" not in cls.__qualname__ else None


def _read(path: Path) -> Source:
    content = read_bytes(path, MAX_BYTES)
    return Source(str(path.resolve()), decode(content, str(path))[0], hashlib.sha256(content).hexdigest())


def _module(source: Source) -> types.ModuleType:
    name = "_jaxebt_model_" + hashlib.sha256(f"{source.path}:{source.sha256}".encode()).hexdigest()[:16]
    with _LOADING:
        if name not in sys.modules:
            module = sys.modules[name] = types.ModuleType(name)
            vars(module).update(__file__=source.path, __source__=source)
            try:
                _execute(source, module)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def _execute(source: Source, module: types.ModuleType) -> None:
    # Messages can then quote a line even where the file does not exist.
    linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(keepends=True), source.path)
    folder = str(Path(source.path).parent)
    sys.path.append(folder)
    try:
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))
    except SyntaxError as error:
        raise ModelError(f"{error.filename}, line {error.lineno} is not valid Python: {error.msg}.") from error
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == source.path]
        where = f"{source.path}, line {lines[-1]}" if lines else source.path
        raise ModelError(f"{where} fails when it is loaded. {type(error).__name__}: {error}") from error
    finally:
        sys.path.remove(folder)


def _class_from(source: Source, name: str) -> type[Model]:
    return operator.attrgetter(name)(_module(source))


def _reduce_class(cls: type) -> str | tuple[Callable[..., type[Model]], tuple[object, ...]]:
    """Pickle a loaded class as its source, so that another process needs no file, and any other by name as usual."""
    source = _loaded_from(cls)
    return cls.__qualname__ if source is None else (_class_from, (source, cls.__qualname__))


copyreg.pickle(type(Model), _reduce_class)
