"""Run chunks on dask.distributed.

Workers get the exported program and not the model. So a model from a notebook or a private file needs no
pickling and no copy on the workers, and it is traced once for all of them.
"""

import contextlib
import functools
import itertools
import logging
import threading
import uuid
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np

from jaxebt.batch.local import Chunks, describe_device
from jaxebt.batch.program import Program
from jaxebt.errors import ComputationError, InputError

_CONNECT_SECONDS = 10
_LEAST_AHEAD = 512  # chunks given to the scheduler, so that an adaptive cluster sees work to grow for
_COMPILING = threading.Lock()


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        with _explained():
            # This waits for the first worker, which a batch queue may take a while to start.
            self.platform, self.memory = client.submit(describe_device, pure=False).result()
            self.workers = self._threads()

    def map(self, program: Program, leaves: list[Any], chunks: Chunks) -> Generator[tuple[int, np.ndarray]]:
        """The chunks' rows, as they finish. The scheduler repeats those of a worker that it loses."""
        import distributed

        client, name = self._client, uuid.uuid4().hex
        package = _Package(program, self.platform, leaves)
        running = distributed.as_completed(loop=client.loop)
        with _explained():
            # A task and not scattered data, which would be gone with the workers that hold it.
            shared = client.submit(_unchanged, package, key=f"program-{name}")
            try:
                while True:
                    for first, points in itertools.islice(chunks, max(self._ahead() - running.count(), 0)):
                        key = f"sweep-{name}-{first}"
                        arguments = program.padded(points)
                        running.add(client.submit(_compute, shared, first, *arguments, key=key, priority=-first))
                    if running.is_empty():
                        return
                    yield from client.gather(running.next_batch())
            finally:
                with contextlib.suppress(Exception):  # the scheduler may be gone
                    client.cancel([shared])  # and with it every chunk

    def _threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def _ahead(self) -> int:
        return max(_LEAST_AHEAD, 4 * self._threads())


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Cluster]:
    """`client` is a dask Client, or the address of a scheduler."""
    try:
        import distributed
        import flatbuffers  # noqa: F401  (JAX writes exported programs with it)
    except ImportError:
        raise InputError("A cluster needs the extra 'cluster'. In a clone: pip install '.[cluster]'.") from None
    if isinstance(client, distributed.Client):
        yield Cluster(client)
        return
    if not isinstance(client, str) or not client:
        raise InputError(f"'client' is {client!r}, but must be a dask.distributed.Client or a scheduler's address.")
    try:
        own = distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No dask scheduler answers at '{client}'. Give the address that 'dask scheduler' prints, "
            "as in tcp://HOST:8786."
        ) from error
    # A client that loses its scheduler logs a traceback, beside the error that the user gets.
    log = logging.getLogger("distributed.client")
    log.addFilter(_has_no_traceback)
    try:
        with contextlib.closing(own):
            yield Cluster(own)
    finally:
        log.removeFilter(_has_no_traceback)


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info


class _Package:
    """All that a worker needs, as bytes and NumPy arrays."""

    def __init__(self, program: Program, platform: str, leaves: list[Any]) -> None:
        try:
            self.program = bytes(program.export(platform).serialize())
        except (ValueError, NotImplementedError) as error:
            raise InputError(
                "This model or function cannot be sent to a cluster. Remove any jax.debug.print and callbacks "
                f"to Python from it. JAX says: {str(error).splitlines()[0]}"
            ) from error
        self.leaves = [np.asarray(leaf) for leaf in leaves]


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # dask passes on whatever a worker, the scheduler or a connection raised
        raise ComputationError(
            f"The cluster failed with {type(error).__name__}: {str(error).strip().partition(chr(10))[0]}\n"
            "Check that the scheduler is running, and that the workers have enough memory and the same versions "
            "of jaxebt and JAX."
        ) from error


def _unchanged(package: _Package) -> _Package:
    return package


@functools.lru_cache(maxsize=8)
def _compiled(program: bytes) -> Any:
    exported = jax.export.deserialize(bytearray(program))
    arguments, _ = jax.tree.unflatten(
        exported.in_tree, [jax.ShapeDtypeStruct(aval.shape, aval.dtype) for aval in exported.in_avals]
    )
    return jax.jit(exported.call).lower(*arguments).compile()


def _compute(package: _Package, first: int, points: np.ndarray, count: np.ndarray) -> tuple[int, np.ndarray]:
    with jax.enable_x64(points.dtype == np.float64):
        with _COMPILING:
            compiled = _compiled(package.program)
        return first, np.asarray(compiled(package.leaves, points, count))[:count]
