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

from jaxebt.errors import InputError
from jaxebt.formats.atomic import PARTIAL, atomic_file, check_output, write_text

FORMAT_VERSION = 1
_HEADER = "checkpoint.json"
# A chunk names its sweep too, so that two sweeps that race for one folder cannot mix their runs.
_CHUNK = re.compile(r"([0-9a-f]{12})-(\d+)-(\d+)\.npz")
_PARTS = {
    "swept": "the swept values or starts",
    "values": "the other parameters or the initial state",
    "program": "the model, the times, the solver, the results asked for or the software's version",
}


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
        self._header, self._tag = "", ""

    def open(self, identity: dict[str, str], runs: int, width: int) -> Iterator[tuple[int, np.ndarray]]:
        """The number of each saved chunk's first run, and its rows: the status, then the results."""
        self._header = json.dumps({"format_version": FORMAT_VERSION, "identity": identity}, indent=1) + "\n"
        self._tag = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:12]
        exists = (self.folder / _HEADER).is_file()
        if not exists and self.folder.is_dir() and any(not f.name.startswith(".") for f in self.folder.iterdir()):
            raise InputError(f"'{self.folder}' holds other files. Give the checkpoint a folder of its own.")
        check_output(self.folder, overwrite=True)
        if exists and (objection := self._objection(identity)):
            if not self._overwrite:
                raise InputError(f"Cannot resume from '{self.folder}': {objection} To start afresh, {self._remedy}.")
            self.remove()
        return self._chunks(runs, width)

    def save(self, first: int, rows: np.ndarray) -> None:
        if not (self.folder / _HEADER).exists():
            write_text(self.folder / _HEADER, self._header)
        with atomic_file(self.folder / f"{self._tag}-{first:08d}-{first + len(rows):08d}.npz") as partial:
            np.savez(partial, rows=rows)

    def remove(self) -> None:
        """Delete what a checkpoint writes, and the folder if that empties it."""
        for file in list(self.folder.glob("*")):
            if _CHUNK.fullmatch(file.name) or file.name.startswith(PARTIAL):
                file.unlink(missing_ok=True)
        (self.folder / _HEADER).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()

    def _objection(self, identity: dict[str, str]) -> str:
        try:
            header = json.loads((self.folder / _HEADER).read_text(encoding="utf-8"))
            if header["format_version"] > FORMAT_VERSION:
                return f"it has format {header['format_version']}, and this jaxebt reads up to {FORMAT_VERSION}."
            changed = [_PARTS[part] for part, digest in identity.items() if header["identity"][part] != digest]
        except (ValueError, KeyError, TypeError, RecursionError):
            return f"its {_HEADER} is damaged."
        return f"the config has changed since it was saved, in {changed[0]}. Undo that to go on." if changed else ""

    def _chunks(self, runs: int, width: int) -> Iterator[tuple[int, np.ndarray]]:
        for file in sorted(self.folder.glob(f"{self._tag}-*.npz")):
            if match := _CHUNK.fullmatch(file.name):
                first, end = int(match[2]), int(match[3])
                rows = _read(file)
                if rows is not None and end <= runs and rows.shape == (end - first, width):
                    self.resumed += len(rows)
                    yield first, rows
                else:
                    warnings.warn(f"{file} is damaged, so its runs are repeated.", stacklevel=2)
                    file.unlink()


def _read(file: Path) -> np.ndarray | None:
    try:
        with file.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            return np.asarray(archive["rows"], float)  # the archive's checksum is verified here
    except Exception:  # damage shows as almost any exception
        return None
