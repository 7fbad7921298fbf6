"""What can be shown about accelerators on a CPU."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import reference
from batch.sweeping import FOLDER, GRID, scenario
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.batch.inputs import checked_sweep
from jaxebt.batch.machines import local
from jaxebt.batch.program import bytes_of_run, fitted

ON_TWO_DEVICES = """
import sys, jaxebt, jax, numpy
from batch.sweeping import GRID, scenario
from jaxebt.batch.machines import local

used, compile = set(), local._compile
def watched(program, device):
    def call(*arguments):
        rows = compile(program, device)(*arguments)
        used.update(rows.devices())
        return rows
    compile(program, device)
    return call
local._compile = watched
result = jaxebt.sweep(scenario(), GRID)
assert len(used) == 2, used
numpy.savez(sys.argv[1], **result.values)
"""


def daphnia(platform, memory=8e9, **settings):
    sweep = checked_sweep(reference.scenario("prey_escape"), grid={"death_rate": [0.2]}, **settings)
    return sweep.scenarios[""], fitted(sweep.programs[0], sweep.scenarios[""], platform, int(memory), 10**6)[0]


@pytest.mark.parametrize("gradients", [[], ["max_fecundity"]])
def test_a_chunk_lowers_for_accelerators_without_a_host_callback(gradients):
    for platform in ("cuda", "tpu"):
        exported = daphnia(platform, gradients=gradients)[1].export(platform)
        assert exported.platforms == (platform,)
        assert exported.out_avals[0].shape[0] > 100
        assert not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", exported.mlir_module())


def test_a_chunk_fits_in_the_memory_that_it_was_sized_for():
    memory = 2e8
    run, program = daphnia("cuda", memory)
    needed = program.lower(jax.devices()[0])[0].compile().memory_analysis()
    assert memory / 50 < needed.temp_size_in_bytes + needed.output_size_in_bytes < memory / 2
    assert program.together == memory // 2 // bytes_of_run(program, run)


def test_runs_side_by_side_give_what_runs_one_by_one_do(monkeypatch):
    grid = GRID | {"deaths": [0.1, -0.1, 0.12]}
    expected = jaxebt.sweep(scenario(), grid)
    monkeypatch.setattr(local, "describe_device", lambda: ("cuda", 10**9))
    result = jaxebt.sweep(scenario(), grid, chunk_size=4)
    assert_array_equal(result.status, expected.status)
    for name, values in expected.values.items():
        assert_allclose(result[name], values, rtol=1e-12)


def test_two_devices_give_the_result_of_one(tmp_path):
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count=2"
    environment = {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_TWO_DEVICES, tmp_path / "two.npz"]
    subprocess.run(command, cwd=FOLDER.parent, env=os.environ | environment, check=True, timeout=300)
    with np.load(tmp_path / "two.npz") as two:
        for name, values in jaxebt.sweep(scenario(), GRID).values.items():
            assert_array_equal(two[name], values)
