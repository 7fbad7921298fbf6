"""Process-wide JAX settings, chosen on import unless the user has chosen otherwise. This does not import JAX."""

import contextlib
import dis
import gc
import inspect
import itertools
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

# Lets XLA compile a whole loop into one function, instead of dispatching each operation of each cycle.
_EXTRA_OPTIONS = "--xla_backend_extra_options"
_WHOLE_LOOPS = f"{_EXTRA_OPTIONS}=xla_cpu_small_while_loop_byte_threshold=1000000000"
_WHOLE_LOOPS_BY_DEFAULT = (0, 12)

_X64 = "jax_enable_x64"
_X64_OFF = re.compile(rf"""^[^#\n]*update\(\s*["']{_X64}["']\s*,\s*(False|0)\b""", re.MULTILINE)


def configure() -> None:
    _compile_whole_loops()
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" not in sys.modules:
        os.environ["JAX_ENABLE_X64"] = "1"
    elif not _chose_single_precision():
        sys.modules["jax"].config.update(_X64, True)


@contextlib.contextmanager
def while_tracing() -> Iterator[None]:
    """Pauses the garbage collector. It would take a third of the time, on objects that are nearly all in use."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


def _compile_whole_loops() -> None:
    flags = os.environ.get("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("--"):  # XLA takes that for the name of a file of flags
        try:
            flags = Path(flags).read_text().strip()
        except (OSError, ValueError):
            return
    if _EXTRA_OPTIONS in flags:
        return
    os.environ["XLA_FLAGS"] = f"{_WHOLE_LOOPS} {flags}".strip()
    started = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", bool)()
    if started and sys.modules["jax"].__version_info__ < _WHOLE_LOOPS_BY_DEFAULT:
        warnings.warn(
            "JAX made an array before jaxebt was imported, so runs on a CPU will take about three times as long. "
            "Restart Python and import jaxebt first, or use jax 0.12 or later.",
            RuntimeWarning,
            stacklevel=4,
        )


def _chose_single_precision() -> bool:
    """JAX does not record whether False is its default or a choice, so this looks in the code that led here."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        cells = frame.f_globals.get("_ih", ())  # a notebook's inputs so far
        if _turned_off(frame) or any(map(_X64_OFF.search, cells)):
            return True
    return False


def _turned_off(frame: FrameType) -> bool:
    if _X64 not in frame.f_code.co_consts:
        return False
    passed = [each for each in dis.get_instructions(frame.f_code) if each.offset < frame.f_lasti]
    places = [name.offset for name, to in itertools.pairwise(passed) if name.argval == _X64 and to.argval in (False, 0)]
    jumps = [range(each.offset, each.argval) for each in passed if each.opcode in dis.hasjrel]
    if places and all(any(place in skipped for skipped in jumps) for place in places):
        warnings.warn(
            f"{frame.f_code.co_filename} turns {_X64} off under a condition, and jaxebt cannot tell whether that held. "
            "It uses single precision. Import jaxebt before that line, or set JAX_ENABLE_X64 to 1 or 0.",
            RuntimeWarning,
            stacklevel=2,
        )
    return bool(places)
