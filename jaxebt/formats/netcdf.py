"""Labelled arrays in netCDF files, without the cost of importing xarray. Reading one runs no code."""

import contextlib
import io
import itertools
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxebt.errors import InputError
from jaxebt.formats.atomic import atomic_file
from jaxebt.formats.decoding import require_readable

if TYPE_CHECKING:
    import h5netcdf
    import xarray

FORMAT_VERSION = 1
_LATEST = {"state": 2}  # the kinds that have a later one
MAX_VALUES = 200_000_000
# The attribute, as JSON, that gives the true names of variables and dimensions which are stored under a number.
_RENAMED = "renamed"


class Variable(NamedTuple):
    """Numbers or text. A variable named after its only dimension is that dimension's coordinate."""

    dimensions: tuple[str, ...]
    values: Any
    unit: str = ""
    description: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        return {key: text for key, text in (("units", self.unit), ("long_name", self.description)) if text}


class Contents(NamedTuple):
    """One file. `kind` says what it holds, such as "simulation", and `attributes` are text or numbers."""

    kind: str
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]

    @property
    def header(self) -> dict[str, object]:
        return {"jaxebt_kind": self.kind, "format_version": FORMAT_VERSION, **self.attributes}


def as_xarray(contents: Contents) -> "xarray.Dataset":
    import xarray

    variables = {
        name: (variable.dimensions, np.asarray(variable.values), variable.attributes)
        for name, variable in contents.variables.items()
    }
    return xarray.Dataset(variables, attrs=contents.header)


def write_netcdf(path: str | os.PathLike[str], contents: Contents) -> None:
    """Write atomically, replacing any file that is there."""
    import h5netcdf
    import h5py

    # Built in memory, as HDF5 cannot close a file cleanly on a full disk.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(contents.header)
        stored = _stored_names(contents.variables)
        if renamed := {key: name for name, key in stored.items() if key != _legal(name)}:
            file.attrs[_RENAMED] = json.dumps(renamed)
        for name, variable in contents.variables.items():
            values = np.asarray(variable.values)
            dimensions = tuple(stored[dimension] for dimension in variable.dimensions)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            if values.dtype.kind in "UO":
                values = values.astype(h5py.string_dtype())
            elif values.dtype.kind == "b":
                values = values.astype(np.int8)
            file.create_variable(stored[name], dimensions, values.dtype, data=values).attrs.update(variable.attributes)
    with atomic_file(path) as partial:
        partial.write_bytes(buffer.getbuffer())


def read_netcdf(path: str | os.PathLike[str]) -> Contents:
    """A file that jaxebt wrote."""
    with _opened(path) as file:
        attributes = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
        kind, version = attributes.pop("jaxebt_kind", None), attributes.pop("format_version", None)
        if not isinstance(kind, str) or not isinstance(version, int):
            raise InputError(f"{path} was not written by jaxebt. Open it with xarray.open_dataset.")
        if version > (latest := _LATEST.get(kind, FORMAT_VERSION)):
            raise InputError(f"{path} has format {version}, but this jaxebt reads up to {latest}. Upgrade it.")
        if sum(np.prod(variable.shape, dtype=float) for variable in file.variables.values()) > MAX_VALUES:
            raise InputError(f"{path} holds more than {MAX_VALUES:,} values. Open it with xarray.open_dataset.")
        renamed = json.loads(attributes.pop(_RENAMED, "{}"))
        variables = {
            renamed.get(name, name): Variable(
                tuple(renamed.get(dimension, dimension) for dimension in variable.dimensions),
                _decoded(np.asarray(variable[...])),
                variable.attrs.get("units", ""),
                variable.attrs.get("long_name", ""),
            )
            for name, variable in file.variables.items()
        }
        return Contents(kind, variables, attributes)


@contextlib.contextmanager
def _opened(path: str | os.PathLike[str]) -> Iterator["h5netcdf.File"]:
    import h5netcdf
    import h5py

    require_readable(path)
    try:
        # HDF5 is opened first, since h5netcdf leaves a half-made object behind when that fails.
        with h5py.File(Path(path).expanduser(), "r") as raw, h5netcdf.File(raw, "r") as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # damage shows as almost any exception
        raise InputError(f"{path} is damaged, or is not a netCDF-4 file. Give a .nc file from jaxebt.") from error


def _stored_names(variables: Mapping[str, Variable]) -> dict[str, str]:
    """A name in the file for each variable and dimension. One that would clash, as a/b with a_b, gets a number."""
    names = dict.fromkeys([*variables, *(name for variable in variables.values() for name in variable.dimensions)])
    stored = {name: name for name in names if name == _legal(name) and name not in ("", ".")}
    for name in [name for name in names if name not in stored]:
        choices = itertools.chain([_legal(name)], (f"{_legal(name)}_{number}" for number in itertools.count(2)))
        stored[name] = next(key for key in choices if key not in ("", ".", *stored.values()))
    return stored


def _legal(name: str) -> str:
    return name.replace("/", "_")  # a slash would open a group


def _decoded(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "O":
        return values
    texts = [text.decode() if isinstance(text, bytes) else text for text in values.ravel()]
    return np.array(texts, str).reshape(values.shape)
