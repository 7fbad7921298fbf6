"""A sweep from its checked input to its result."""

import contextlib
import dataclasses
import hashlib
import math
import sys
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import jax
import numpy as np

from jaxebt.batch.cluster import Cluster, connected
from jaxebt.batch.design import Design
from jaxebt.batch.local import Chunks, Local
from jaxebt.batch.outcome import SweepResult, gradient_name
from jaxebt.batch.program import Program, fitted
from jaxebt.errors import InputError
from jaxebt.scenario.scenario import Scenario, declaration

_CHUNKS_A_WORKER = 16  # on CPUs, so that all finish at about the same time
MAX_WORKERS = 4096


class Store(Protocol):
    """Where finished chunks are kept."""

    def open(self, identity: dict[str, str], runs: int, width: int) -> Chunks:
        """The chunks that this sweep saved before. Raises InputError if they belong to another."""

    def save(self, first: int, rows: np.ndarray) -> None: ...


@dataclasses.dataclass(frozen=True)
class Sweep:
    """Runs are numbered through all the sets of the first scenario, then those of the next."""

    scenarios: dict[str, Scenario]
    programs: tuple[Program, ...]
    design: Design
    transient: float

    @property
    def runs(self) -> int:
        return len(self.scenarios) * self.design.size


def execute(
    sweep: Sweep,
    *,
    store: Store | None = None,
    client: Any = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> SweepResult:
    _check_count("workers", workers, MAX_WORKERS)
    _check_count("chunk_size", chunk_size, math.inf)
    if client is not None and workers is not None:
        raise InputError("A cluster has its own workers. Leave out 'workers'.")
    rows, done = np.full((sweep.runs, sweep.programs[0].width), np.nan), np.zeros(sweep.runs, bool)

    def keep(first: int, chunk: np.ndarray) -> None:
        rows[first : first + len(chunk)], done[first : first + len(chunk)] = chunk, True

    for saved in store.open(_identity(sweep), *rows.shape) if store else ():
        keep(*saved)
    if not done.all():
        with contextlib.ExitStack() as stack:
            machine = Local(workers) if client is None else stack.enter_context(connected(client))
            bar = stack.enter_context(_progress_bar(done, progress))
            for first, chunk in stack.enter_context(contextlib.closing(_compute(sweep, machine, done, chunk_size))):
                if store:
                    store.save(first, chunk)
                keep(first, chunk)
                bar.update(len(chunk))
    return _result(sweep, rows)


def _progress_bar(done: np.ndarray, shown: bool | None) -> Any:
    from tqdm import tqdm

    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    hidden = not (watched if shown is None else shown)
    pause = 0.2 if watched else 10  # a log keeps every update
    return tqdm(total=len(done), initial=int(done.sum()), unit=" runs", disable=hidden, mininterval=pause)


def _check_count(name: str, value: Any, most: float) -> None:
    if value is not None and not (isinstance(value, int | np.integer) and 1 <= value <= most):
        limit = f" to {most:,}" if most < math.inf else ""
        raise InputError(f"'{name}' is {value!r}, but must be a whole number from 1{limit}.")


def _compute(sweep: Sweep, machine: Local | Cluster, done: np.ndarray, chunk_size: int | None) -> Any:
    sets = sweep.design.size
    for index, (scenario, program) in enumerate(zip(sweep.scenarios.values(), sweep.programs, strict=True)):
        offset = index * sets
        missing = ~done[offset : offset + sets]
        if missing.any():
            shares = machine.workers * (_CHUNKS_A_WORKER if machine.platform == "cpu" else 1)
            most = chunk_size or math.ceil(sets / shares)
            program, size = fitted(program, scenario, machine.platform, machine.memory, most)
            chunks = ((offset + part.start, sweep.design.points(part)) for part in stretches(missing, size))
            yield from machine.map(program, jax.tree.leaves(scenario), chunks)


def stretches(missing: np.ndarray, size: int) -> Iterator[range]:
    """The places that are true, in unbroken ranges of at most `size`."""
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False)).tolist()
    for begin, end in zip(edges[::2], edges[1::2], strict=True):
        yield from (range(first, min(first + size, end)) for first in range(begin, end, size))


def _identity(sweep: Sweep) -> dict[str, str]:
    """All that decides the numbers. The program's text stands for the model's code and the user's function."""

    def digest(arrays: Iterable[Any]) -> str:
        total = hashlib.sha256()
        for array in map(np.asarray, arrays):
            total.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        return total.hexdigest()

    design, device = sweep.design, jax.local_devices()[0]
    return {
        "swept": digest([list(sweep.scenarios), list(design.values), design.shape, *design.values.values()]),
        "values": digest(jax.tree.leaves(list(sweep.scenarios.values()))),
        "program": digest([list(sweep.programs[0].shapes), *(each.lower(device)[1] for each in sweep.programs)]),
    }


def _result(sweep: Sweep, rows: np.ndarray) -> SweepResult:
    shape = (*([] if "" in sweep.scenarios else [len(sweep.scenarios)]), *sweep.design.shape)
    values, column = {}, 1
    for name, own in sweep.programs[0].shapes.items():
        values[name] = rows[:, column : column + math.prod(own)].reshape(*shape, *own)
        column += math.prod(own)
    codes = rows[:, 0].astype(np.int8).reshape(shape)
    return SweepResult(sweep.scenarios, values, _units(sweep), sweep.transient, sweep.design, codes)


def _units(sweep: Sweep) -> dict[str, str]:
    scenario, recipe = next(iter(sweep.scenarios.values())), sweep.programs[0].recipe
    results = recipe.summary.units(scenario)
    units = results | {name: declaration(scenario, name).unit for name in recipe.names}
    for parameter in recipe.gradients:
        per = declaration(scenario, parameter).unit
        for name, unit in results.items():
            units[gradient_name(name, parameter)] = f"({unit})/({per})" if unit and per else unit
    return units
