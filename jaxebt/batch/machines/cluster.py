"""Run chunks on dask.distributed.

Workers get the exported program and not the model. So a model from a notebook or a private file needs no
pickling and no copy on the workers, and it is traced once for all of them.
"""

import contextlib
import itertools
import logging
import queue
import uuid
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxebt.batch.machines import worker
from jaxebt.batch.machines.local import Chunk
from jaxebt.batch.program import Program
from jaxebt.errors import ComputationError, InputError

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 10.0  # without a result, before looking whether there are any workers
_LEAST_AHEAD = 512  # chunks given to the scheduler, so that an adaptive cluster sees work to grow for
_INSTALL = "Install the same versions of jaxebt and JAX on every worker as here, and restart the workers."


class Cluster:
    """`resuming` is a sentence that says what becomes of the finished runs if the sweep stops."""

    def __init__(self, client: "Client", resuming: str) -> None:
        self._client, self._resuming = client, resuming
        self._call = _by_name(worker.__name__)
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        with self._explained():
            self._check_workers()
            self._submit("describe_device")
            # This waits for the first worker, which a batch queue may take a while to start.
            self.platform, self.memory = self._next_finished().result()
            self.workers = self._threads()

    def map(self, program: Program, leaves: list[jax.Array], chunks: Iterator[Chunk]) -> Generator[Chunk]:
        """The chunks' rows, as they finish. The scheduler repeats those of a worker that it loses."""
        package = _exported(program, self.platform), [np.asarray(leaf) for leaf in leaves]
        running: dict[Future, np.ndarray] = {}
        with self._explained():
            # A task and not scattered data, which would be gone with the workers that hold it.
            shared = self._client.submit(tuple, package, key=f"program-{uuid.uuid4().hex}")
            try:
                while True:
                    room = max(_LEAST_AHEAD, 4 * self._threads()) - len(running)
                    for runs, points in itertools.islice(chunks, max(room, 0)):
                        running[self._submit("compute", shared, *program.padded(points), place=int(runs[0]))] = runs
                    if not running:
                        return
                    ready = [self._next_finished(), *(self._finished.get() for _ in range(self._finished.qsize()))]
                    yield from zip(map(running.pop, ready), self._client.gather(ready), strict=True)
            finally:
                with contextlib.suppress(Exception):  # the scheduler may be gone
                    self._client.cancel([shared])  # and with it every chunk

    def _check_workers(self) -> None:
        devices = self._client.run(self._call, "describe_device", on_error="return")
        failed = {address: error for address, error in devices.items() if isinstance(error, BaseException)}
        for address, error in failed.items():
            raise InputError(
                f"{len(failed)} of the cluster's {len(devices)} workers cannot run jaxebt. "
                f"The one at {address} fails with {_summary(error)}. {_INSTALL}"
            )
        if len(platforms := sorted({platform for platform, _ in devices.values()})) > 1:
            raise InputError(f"The cluster's workers mix {' and '.join(platforms)}. Give them all one kind of device.")

    def _submit(self, function: str, *arguments: object, place: int = 0) -> "Future":
        future = self._client.submit(self._call, function, *arguments, key=f"sweep-{uuid.uuid4().hex}", priority=-place)
        future.add_done_callback(self._finished.put)
        return future

    def _next_finished(self) -> "Future":
        told = False
        while True:
            try:
                return self._finished.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                if not told and not self._client.nthreads():
                    told = True
                    logging.getLogger("jaxebt").warning("Waiting for the cluster to get a worker. %s", self._resuming)

    def _threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except Exception as error:  # dask passes on whatever a worker, the scheduler or a connection raised
            if isinstance(error, KilledWorker):
                cause = "Every worker that took one chunk was lost. Give the workers more memory or time."
            elif isinstance(error, ImportError):
                cause = f"A worker that joined the cluster fails with {_summary(error)}. {_INSTALL}"
            else:
                cause = (
                    f"The cluster failed with {_summary(error)}. Check that the scheduler is running, and that the "
                    "workers have enough memory and the same versions of jaxebt and JAX."
                )
            raise ComputationError(f"{cause} {self._resuming}") from error


@contextlib.contextmanager
def connected(client: "Client | str") -> Iterator["Client"]:
    """`client` is a dask Client, or the address of a scheduler."""
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs the extra 'cluster'. In a clone: pip install '.[cluster]'.") from None
    if isinstance(client, distributed.Client):
        yield client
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
            yield own
    finally:
        log.removeFilter(_has_no_traceback)


def _by_name(module: str) -> Callable[..., object]:
    """A caller of the module's functions that is pickled whole.

    A worker that cannot unpickle a task hangs the sweep. One that fails to import within a task says so.
    """

    def call(function: str, *arguments: object) -> object:
        return getattr(__import__(module, fromlist=[function]), function)(*arguments)

    return call


def _exported(program: Program, platform: str) -> bytes:
    try:
        return bytes(program.export(platform).serialize())
    except (ValueError, NotImplementedError) as error:
        raise InputError(
            "This model or function cannot be sent to a cluster. Remove any jax.debug.print and callbacks "
            f"to Python from it. JAX says: {str(error).splitlines()[0]}"
        ) from error


def _summary(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line.rstrip('.')}"


def _has_no_traceback(record: logging.LogRecord) -> bool:
    return not record.exc_info
