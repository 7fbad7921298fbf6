"""Files and result folders that appear whole or not at all."""

import contextlib
import json
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from jaxebt.errors import InputError

# Lists the files of a result, so that overwriting it can spare everything else in the folder.
MANIFEST = ".jaxebt.json"
_FORMAT_VERSION = 1
PARTIAL = ".jaxebt-partial-"
_CLUTTER = (PARTIAL, MANIFEST, ".DS_Store", "Thumbs.db", "desktop.ini")


@contextlib.contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` when the block succeeds."""
    target = _absolute(path)
    if target.is_dir():
        raise InputError(f"'{path}' is a folder. Give the name of a file.")
    _check_writable(target.parent, path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = _partial(target.parent, target.suffix)
    try:
        yield partial
        _flush(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def check_file(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Raise InputError if writing a file at `path` would replace one unasked."""
    if not overwrite and os.path.lexists(Path(path).expanduser()):
        raise InputError(f"'{path}' exists. Choose another name, or ask with --overwrite (in Python, overwrite=True).")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    with atomic_file(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def check_output(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Raise InputError unless `atomic_directory` may write to `path`. Writes nothing."""
    target = _absolute(path)
    _check_writable(target, path)
    if not overwrite and target.exists() and any(not item.name.startswith(_CLUTTER) for item in target.iterdir()):
        raise InputError(
            f"The folder '{path}' is not empty. Choose another, or ask with --overwrite (in Python, overwrite=True), "
            "which replaces an earlier result and leaves other files alone."
        )


@contextlib.contextmanager
def atomic_directory(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files move to `path` when the block succeeds.

    With `overwrite` they replace the result that was there. Files that jaxebt did not write are never touched.
    """
    check_output(path, overwrite=overwrite)
    target = _absolute(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    # An existing folder may be a mount point or a shell's working folder, so it is filled rather than replaced.
    staging = _partial(target if target.exists() else target.parent)
    try:
        staging.mkdir()
        yield staging
        names = _seal(staging)
        if not target.exists():
            staging.rename(target)
            return
        try:
            check_output(path, overwrite=overwrite)  # another run may have finished meanwhile
            old = _written_before(target)
            _check_room(target, names, old)
        except InputError as error:
            kept = staging.rename(target / f"result-{secrets.token_hex(3)}")
            raise InputError(f"{error} The new result is kept in '{kept}'.") from None
        _exchange(staging, target, names, old)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def written_files(path: str | os.PathLike[str]) -> list[str]:
    """The files of the result in a folder, without whatever else is there."""
    return [name for name in _written_before(_absolute(path)) if name != MANIFEST]


def _absolute(path: str | os.PathLike[str]) -> Path:
    return Path(path).expanduser().resolve()


def _partial(folder: Path, suffix: str = "") -> Path:
    # Not tempfile, whose private permissions would pass to the result.
    return folder / f"{PARTIAL}{secrets.token_hex(6)}{suffix}"


def _check_writable(folder: Path, asked: str | os.PathLike[str]) -> None:
    try:
        nearest = next(item for item in (folder, *folder.parents) if item.exists())
    except OSError as error:
        raise InputError(f"Cannot write to '{asked}': {error.strerror}. Choose another place.") from None
    if not nearest.is_dir():
        raise InputError(f"Cannot write to '{asked}': '{nearest}' is a file, not a folder. Choose another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write to '{asked}': no permission for '{nearest}'. Choose another place.")


def _flush(file: Path) -> None:
    """Some file systems report a full disk only now."""
    with file.open("rb+") as stream:
        os.fsync(stream.fileno())


def _seal(staging: Path) -> list[str]:
    """Write the manifest and flush the files. Returns their names."""
    names = sorted(item.relative_to(staging).as_posix() for item in staging.rglob("*") if item.is_file())
    manifest = {"format_version": _FORMAT_VERSION, "files": names}
    (staging / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
    names.append(MANIFEST)
    for name in names:
        _flush(staging / name)
    return names


def _written_before(target: Path) -> list[str]:
    try:
        listed = [*json.loads((target / MANIFEST).read_text(encoding="utf-8"))["files"]]
    except (OSError, ValueError, KeyError, TypeError):
        listed = []
    # A manifest may come from anyone: only plain files inside the folder count.
    files = {target / name for name in [*listed, MANIFEST] if isinstance(name, str)}
    return [
        file.relative_to(target).as_posix()
        for file in sorted(files)
        if file.is_file() and file.resolve() == file and file.is_relative_to(target)
    ]


def _check_room(target: Path, names: list[str], old: list[str]) -> None:
    for name in names:
        folders = [target / parent for parent in Path(name).parents]
        taken = [folder for folder in folders if folder.is_symlink() or folder.is_file()]
        if name not in old and os.path.lexists(target / name):
            taken.append(target / name)
        if taken:
            raise InputError(f"'{taken[0]}' was not written by jaxebt, so it is not replaced.")


def _exchange(staging: Path, target: Path, names: list[str], old: list[str]) -> None:
    """Move the old files out and the new ones in, and undo it all if that is interrupted."""
    backup = _partial(target)
    moves = [(target / name, backup / name) for name in old] + [(staging / name, target / name) for name in names]
    begun = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            begun.append((source, destination))
            source.rename(destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not source.exists():
                destination.rename(source)
        shutil.rmtree(backup, ignore_errors=True)
        raise
    shutil.rmtree(backup, ignore_errors=True)
