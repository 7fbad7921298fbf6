"""The finished chunks of a sweep, in a folder: `checkpoint.json`, and one NumPy file a chunk. Reading runs no code."""

import contextlib
import hashlib
import json
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pydantic

from jaxebt.batch.outcome import Accuracy
from jaxebt.errors import InputError
from jaxebt.formats.atomic import PARTIAL, atomic_file, check_output, write_text

FORMAT_VERSION = 2
_HEADER = "checkpoint.json"
# A chunk names its sweep too, so that two sweeps that race for one folder cannot mix their runs.
_CHUNK = re.compile(r"([0-9a-f]{12})-(\d+)-(\d+)\.npz")


class Header(pydantic.BaseModel):
    """The first format has only an `identity`, of the parts `swept`, `values` and `program`."""

    format_version: int = FORMAT_VERSION
    identity: dict[str, str]
    """Digests of what was asked for, which are the same in every version of jaxebt and JAX."""
    accuracies: dict[str, Accuracy] = {}
    software: str = ""
    program: str = ""
    """A digest of the traced program, which can be compared only if `software` is the same."""
    tag: str = pydantic.Field("", pattern="^([0-9a-f]{12})?$")

    def model_post_init(self, _: object) -> None:
        described = json.dumps(self.identity, sort_keys=True) + self.program
        self.tag = self.tag or hashlib.sha256(described.encode()).hexdigest()[:12]


class Checkpoint:
    """With `overwrite`, the chunks of another sweep are dropped; else `remedy` ends the refusal."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        remedy: str = "delete that folder or choose another",
    ) -> None:
        self.folder = Path(folder).expanduser()
        self.resumed = 0
        self._overwrite, self._remedy = overwrite, remedy
        self._unwritten: Header | None = None
        self._tag = ""

    def header(self) -> Header | None:
        """That of the sweep that is saved here, if there is one."""
        exists = (self.folder / _HEADER).is_file()
        if not exists and self.folder.is_dir() and any(not f.name.startswith(".") for f in self.folder.iterdir()):
            raise InputError(f"'{self.folder}' holds other files. Give the checkpoint a folder of its own.")
        check_output(self.folder, overwrite=True)
        if not exists:
            return None
        try:
            fields = json.loads((self.folder / _HEADER).read_text(encoding="utf-8"))
            if fields["format_version"] <= FORMAT_VERSION:
                return Header.model_validate(fields)
            objection = f"it has format {fields['format_version']}, and this jaxebt reads up to {FORMAT_VERSION}."
        except (ValueError, KeyError, TypeError, RecursionError):
            objection = f"its {_HEADER} is damaged."
        self.refuse(objection)
        return None

    def refuse(self, objection: str) -> None:
        """Raise InputError, or with `overwrite` drop what is saved."""
        if not self._overwrite:
            raise InputError(f"Cannot resume from '{self.folder}': {objection} To start afresh, {self._remedy}.")
        self.remove()

    def chunks(self, header: Header, runs: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """The numbers of each saved chunk's runs, their rows, and their cycle, which is NaN in the first format."""
        for file in sorted(self.folder.glob(f"{header.tag}-*.npz")):
            if match := _CHUNK.fullmatch(file.name):
                if chunk := _read(file, range(int(match[2]), int(match[3])), runs):
                    yield chunk
                else:
                    warnings.warn(f"{file} is damaged, so its runs are repeated.", stacklevel=2)
                    file.unlink()

    def begin(self, header: Header) -> None:
        """The header is written with the first new chunk, so that reading a finished sweep changes nothing."""
        self._unwritten, self._tag = header, header.tag

    def save(self, runs: np.ndarray, rows: np.ndarray, cycle: float) -> None:
        if self._unwritten is not None:
            write_text(self.folder / _HEADER, self._unwritten.model_dump_json(indent=1) + "\n")
            self._unwritten = None
        with atomic_file(self.folder / f"{self._tag}-{runs[0]:08d}-{runs[-1] + 1:08d}.npz") as partial:
            np.savez(partial, runs=runs, rows=rows, cycle=cycle)

    def remove(self) -> None:
        """Delete what a checkpoint writes, and the folder if that empties it."""
        for file in list(self.folder.glob("*")):
            if _CHUNK.fullmatch(file.name) or file.name.startswith(PARTIAL):
                file.unlink(missing_ok=True)
        (self.folder / _HEADER).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()


def _read(file: Path, span: range, count: int) -> tuple[np.ndarray, np.ndarray, float] | None:
    if span.stop > count:
        return None
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            rows = np.asarray(archive["rows"], float)  # the archive's checksum is verified here
            runs = np.asarray(archive.get("runs", span), int)  # the first format has whole spans
            cycle = float(archive.get("cycle", np.nan))
        whole = rows.ndim == 2 and runs.shape == rows.shape[:1] and range(runs.min(), runs.max() + 1) == span
    except Exception:  # damage shows as almost any exception
        return None
    return (runs, rows, cycle) if whole else None
