"""Process-wide JAX settings, chosen on import unless the user has chosen otherwise."""

import os

import jax

# Lets XLA compile a whole loop into one function, instead of dispatching each operation of each cycle.
_EXTRA_OPTIONS = "--xla_backend_extra_options"
_WHOLE_LOOPS = f"{_EXTRA_OPTIONS}=xla_cpu_small_while_loop_byte_threshold=1000000000"


def configure() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if _EXTRA_OPTIONS not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
