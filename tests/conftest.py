import gc
import os
from importlib.metadata import version

import pytest

# Tracing makes many objects that stay alive. Looking through them less often saves a twentieth of the time.
gc.set_threshold(100_000)


def pytest_configure(config):
    """Most of the suite's time is compiling. This runs before JAX is imported, and workers inherit its settings."""
    if not hasattr(config, "workerinput"):
        # Values change only by rounding, and runs this short are no slower.
        quick = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
        if version("jaxlib").startswith("0.10."):  # later ones abort at this flag
            quick += " --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", f"{quick} --xla_cpu_parallel_codegen_split_count=1")
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "compiled"))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    # One worker may read a program that the other is still writing, and then compiles it itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")


@pytest.fixture(autouse=True, scope="session")
def _unchecked():
    """The check compiles a second program for every run. Tests of the check itself ask for `checked`."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxebt.simulation.accuracy.is_checked", lambda scenario: False)
        yield


@pytest.fixture
def checked(monkeypatch):
    monkeypatch.setattr("jaxebt.simulation.accuracy.is_checked", lambda scenario: scenario.solver.check)


@pytest.fixture
def unoptimised():
    """For a large program that runs only briefly. It compiles in half the time, and runs ten times as slowly."""
    import jax

    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
