"""The folder in which compiled programs are kept between processes."""

import os
import sys
from pathlib import Path

from jaxebt.errors import InputError


def use_compilation_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, so that a later Python process need not compile them again.

    The commands always do. It holds for all that JAX compiles in this process from now on.

    Args:
        folder: Where to keep them. By default JAX's `jax_compilation_cache_dir` if you have set it, and otherwise
            the folder that the commands use, such as `~/.cache/jaxebt/compiled`.

    Returns:
        The folder in use, or None if the default one cannot be written.

    Raises:
        InputError: If `folder` is given and cannot be written.

    Example:
        >>> folder = jaxebt.use_compilation_cache()
    """
    import jax  # commands import this module before they know that they will compute
    from jax.experimental.compilation_cache import compilation_cache

    settled = jax.config.values["jax_compilation_cache_dir"]
    if folder is None and (settled is not None or "JAX_COMPILATION_CACHE_DIR" in os.environ):
        return Path(settled) if settled else None
    try:
        path = _cache_home() / "jaxebt" / "compiled" if folder is None else Path(folder).expanduser().absolute()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        writable = os.access(path, os.W_OK)
    except (OSError, RuntimeError):  # no home, or a read-only one
        writable = False
    if not writable:
        if folder is None:
            return None
        raise InputError(f"Compiled programs cannot be kept in '{folder}'. Name a folder that you can write to.")
    jax.config.update("jax_compilation_cache_dir", str(path))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX settles on a folder when it first compiles
    return path


def _cache_home() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
