"""Variables from MATLAB's binary .mat files. Only data are read: nothing in a file is run."""

import io
import os
import struct
import warnings
import zlib
from collections.abc import Sequence

from jaxebt.errors import InputError
from jaxebt.formats.decoding import read_bytes

MAX_BYTES = 50_000_000
_HEADER, _COMPRESSED = 128, 15


def read_variables(path: str | os.PathLike[str], names: Sequence[str]) -> dict[str, object]:
    """Those of `names` that the file has. Structures become dicts, and arrays of one element become that element."""
    import scipy.io

    content = read_bytes(path, MAX_BYTES)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path} is in MATLAB's format 7.3. Save it again with save(..., '-v7').")
    if content[_HEADER - 2 : _HEADER] not in (b"IM", b"MI"):
        raise InputError(f"{path} is not a binary .mat file. Download it again, or save it with save(..., '-v7').")
    try:
        _check_whole(content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = scipy.io.loadmat(io.BytesIO(content), variable_names=names, simplify_cells=True)
    except Exception as error:  # SciPy raises whatever the damage happens to cause
        raise InputError(f"{path} is damaged or incomplete ({error}). Download or save it again.") from None
    return {name: found[name] for name in names if name in found}


def _check_whole(content: bytes) -> None:
    """SciPy parses a variable before it reaches the checksum, and can crash on damage that this finds first."""
    order, place, room = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">", _HEADER, MAX_BYTES
    while content[place : place + 8].strip(b"\0"):
        kind, size = struct.unpack_from(f"{order}II", content, place)
        start, place = place + 8, place + 8 + size
        if place > len(content):
            raise ValueError("it ends within a variable")
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            room -= len(stream.decompress(content[start:place], room + 1))
            if room < 0:
                raise ValueError(f"it unpacks to more than {MAX_BYTES:,} bytes")
