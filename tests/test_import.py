"""What importing jaxebt does to a process that has already made its own choices."""

import os
import subprocess
import sys

import jax
import pytest

import jaxebt

OFF = "jax.config.update('jax_enable_x64', False)"


def printed(program, **settings):
    fresh = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    command = [sys.executable, "-c", program]
    return subprocess.run(command, env=fresh | settings, capture_output=True, text=True, check=True, timeout=120)


@pytest.mark.parametrize(
    ("start", "double"),
    [
        ("import jax; jax.config.read('jax_enable_x64')", True),
        (f"import jax; {OFF}", False),
        (f'import jax; _ih = ["{OFF}"]; exec(_ih[0])', False),
    ],
    ids=["no choice", "a script's", "a notebook's"],
)
def test_double_precision_is_the_default_but_not_forced(start, double):
    assert printed(f"{start}; import jaxebt; print(jax.config.jax_enable_x64)").stdout.strip() == str(double)


def test_a_choice_that_may_have_been_skipped_gives_a_warning():
    assert "cannot tell" in printed(f"import jax, sys\nif sys.argv[1:]: {OFF}\nimport jaxebt").stderr
    assert "cannot tell" not in printed(f"import jax, sys\nif sys.argv[1:]: print()\n{OFF}\nimport jaxebt").stderr


def test_flags_in_a_file_still_hold_and_the_cache_works_after_a_first_compilation(tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    program = f"""import jaxebt, jax
print(jax.device_count(), jax.numpy.ones(2).dtype)
jaxebt.use_compilation_cache({str(tmp_path / "kept")!r})
jax.numpy.sin(1.0)"""
    assert printed(program, XLA_FLAGS=str(tmp_path / "flags")).stdout.split() == ["3", "float64"]
    assert list((tmp_path / "kept").glob("*sin*"))


def test_an_array_made_before_the_import_gives_a_warning_where_it_costs_time():
    warned = "import jaxebt first" in printed("import jax; jax.numpy.ones(2); import jaxebt").stderr
    assert warned == (jax.__version_info__ < (0, 12))


def test_a_cache_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(jaxebt.InputError, match="cannot be kept"):
        jaxebt.use_compilation_cache(tmp_path / "file" / "kept")
