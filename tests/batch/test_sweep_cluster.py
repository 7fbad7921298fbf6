"""A real scheduler and two worker processes, on loopback only."""

import contextlib
import os
import signal
import socket

import jax
import numpy as np
import pytest
from batch.sweeping import CONFIG, GRID, GRID_TABLE, assert_same, scenario, total
from numpy.testing import assert_allclose, assert_array_equal

import jaxebt
from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.batch.machines import cluster
from jaxebt.cli import main

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    folder = str(tmp_path_factory.mktemp("dask"))
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **settings) as machines,
        distributed.Client(machines, set_as_default=False) as client,
    ):
        yield client


def test_the_command_sends_a_users_model_to_the_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    monkeypatch.setattr("jaxebt.batch.machines.local._compile", lambda *_: pytest.fail("ran here"))
    (tmp_path / "a.toml").write_text(CONFIG + GRID_TABLE)
    out = tmp_path / "out"
    assert main(["sweep", str(tmp_path / "a.toml"), "--out", str(out), "--scheduler", client.scheduler.address]) == 0
    found = jaxebt.load_result(out / "sweep.nc")["total_mean"]
    assert_allclose(found, total(GRID["births"][:, None], GRID["deaths"]).mean(-1), rtol=1e-6)


def test_a_model_and_function_that_no_worker_can_import(client):
    class Doubled(type(scenario().model)):
        def fecundity(self, i, env):
            return 2 * self.births

    own = jaxebt.Scenario(Doubled(), end=10, cohorts=jaxebt.Cohort(3))
    result = jaxebt.sweep(own, {"deaths": [0.3, -1]}, reduce=lambda run: run["total"][-1], client=client)
    assert_allclose(result["value"], [3 / np.e, np.nan], rtol=1e-6)
    assert_array_equal(result.status, ["ok", "negative_mortality"])


def test_a_callback_is_refused(client):
    def reduce(run):
        return jax.pure_callback(np.sqrt, run["total"][-1], run["total"][-1])

    with pytest.raises(jaxebt.InputError, match="cannot be sent to a cluster"):
        jaxebt.sweep(scenario(), GRID, reduce=reduce, client=client)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        with pytest.raises(jaxebt.InputError, match="No dask scheduler answers"):
            jaxebt.sweep(scenario(), GRID, client=f"tcp://127.0.0.1:{held.getsockname()[1]}")


@contextlib.contextmanager
def without_jaxebt(client, address):
    hide = "sys.hidden = {name: sys.modules.pop(name) for name in [*sys.modules] if name.startswith('jaxebt')}"
    client.run(exec, f"import sys; {hide}; sys.modules['jaxebt'] = None", {}, workers=[address])
    try:
        yield
    finally:
        client.run(exec, "import sys; del sys.modules['jaxebt']; sys.modules.update(sys.hidden)", {}, workers=[address])


def test_a_worker_without_jaxebt_is_named_before_any_run(client):
    address = min(client.nthreads())
    message = f"1 of the cluster's 2 workers cannot run jaxebt.*{address}.*ModuleNotFoundError.*Install"
    with without_jaxebt(client, address), pytest.raises(jaxebt.InputError, match=message):
        jaxebt.sweep(scenario(), GRID, client=client)


def test_such_a_worker_that_joins_later_ends_the_sweep_with_the_remedy(client, monkeypatch):
    monkeypatch.setattr(cluster.Cluster, "_check_workers", lambda _: None)
    message = "worker that joined.*Install.*'checkpoint' folder can be resumed"
    with without_jaxebt(client, min(client.nthreads())), pytest.raises(jaxebt.ComputationError, match=message):
        jaxebt.sweep(scenario(), GRID, client=client)


def test_a_sweep_that_lost_workers_end_says_that_it_can_be_resumed(client, tmp_path, monkeypatch):
    def gather_once(futures):
        monkeypatch.setattr(client, "gather", lost)
        return gather(futures)

    def lost(futures):
        raise distributed.KilledWorker(futures[0].key, None, 3)

    gather = client.gather
    monkeypatch.setattr(client, "gather", gather_once)
    with pytest.raises(jaxebt.ComputationError, match=r"was lost.*finished runs are saved.*can be resumed"):
        jaxebt.sweep(
            scenario(), GRID | {"births": np.linspace(0, 0.1, 99)}, client=client, checkpoint=tmp_path, chunk_size=1
        )
    assert list(tmp_path.glob("*.npz"))


def test_losing_a_worker_midway_changes_nothing(client, tmp_path, monkeypatch):
    grid = GRID | {"births": np.linspace(0.05, 0.15, 40)}
    workers, saved, save = client.run(os.getpid), [], Checkpoint.save
    victim = min(workers)

    def save_then_kill(self, runs, *rest):
        save(self, runs, *rest)
        saved.append(runs[0])
        if len(saved) >= 10 and victim in workers and client.processing()[victim]:  # it may be idle just then
            os.kill(workers.pop(victim), signal.SIGKILL)

    monkeypatch.setattr(Checkpoint, "save", save_then_kill)
    result = jaxebt.sweep(scenario(), grid, client=client, checkpoint=tmp_path, chunk_size=4)
    assert victim not in client.nthreads()
    assert sorted(saved) == list(range(0, 320, 4))
    assert_same(result, jaxebt.sweep(scenario(), grid))
