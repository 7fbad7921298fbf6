"""A sweep from its checked input to its result."""

import contextlib
import math
import sys
from typing import TYPE_CHECKING

import numpy as np
from tqdm import tqdm

from jaxebt.batch.accuracy import checked, next_level, settled, warn_of_doubts
from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.batch.checkpoints.resuming import opened
from jaxebt.batch.inputs import Sweep
from jaxebt.batch.machines.cluster import Cluster, connected
from jaxebt.batch.machines.local import Local
from jaxebt.batch.outcome import SweepResult, gradient_name
from jaxebt.batch.runs import Runs, computed
from jaxebt.engine.status import Status
from jaxebt.errors import InputError, as_count
from jaxebt.scenario.scenario import Scenario, declaration

if TYPE_CHECKING:
    from distributed import Client

MAX_WORKERS = 4096
_RESUMABLE = "The finished runs are saved, so the same sweep can be resumed."
_NOT_RESUMABLE = "A sweep that is given a 'checkpoint' folder can be resumed."


def execute(
    asked: Sweep,
    *,
    store: Checkpoint | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> SweepResult:
    workers = None if workers is None else as_count("workers", workers, 1, MAX_WORKERS)
    chunk_size = None if chunk_size is None else as_count("chunk_size", chunk_size, 1)
    if client is not None and workers is not None:
        raise InputError("A cluster has its own workers. Leave out 'workers'.")
    with contextlib.ExitStack() as stack:
        dask = None if client is None else stack.enter_context(connected(client))
        if store is None:
            sweep, runs = settled(asked, checked(asked)), Runs.of(asked)
        else:
            sweep, runs = opened(asked, store)
        if not runs.done.all():
            machine = Local(workers) if dask is None else Cluster(dask, _RESUMABLE if store else _NOT_RESUMABLE)
            bar = stack.enter_context(_progress_bar(runs.done, progress))
            for start in sweep.scenarios:
                _finish(sweep, start, runs, machine, chunk_size, store, bar)
    result = _result(sweep, runs)
    warn_of_doubts(asked, sweep.accuracies, result)
    return result


def _finish(
    sweep: Sweep,
    start: str,
    runs: Runs,
    machine: Local | Cluster,
    chunk_size: int | None,
    store: Checkpoint | None,
    bar: tqdm,
) -> None:
    """Compute the missing runs from one start, and then with shorter cycles those that outgrew theirs."""
    own = sweep.runs_from(start)
    level: tuple[int, Scenario] | None = (0, sweep.scenarios[start])
    missing = own[~runs.done[own]]
    while missing.size and level:
        place, scenario = level
        with contextlib.closing(computed(sweep, start, scenario, missing, machine, chunk_size)) as chunks:
            for numbers, rows in chunks:
                runs.keep(numbers, rows, scenario.cycle)
                final = rows[:, 0] != Status.COARSE
                if store and final.any():
                    store.save(numbers[final], rows[final], scenario.cycle)
                bar.update(int(final.sum()))
        missing = missing[runs.rows[missing, 0] == Status.COARSE]
        level = next_level(sweep, start, place, missing) if missing.size else None
    bar.update(missing.size)


def _progress_bar(done: np.ndarray, shown: bool | None) -> tqdm:
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    hidden = not (watched if shown is None else shown)
    pause = 0.2 if watched else 10  # a log keeps every update
    return tqdm(total=len(done), initial=int(done.sum()), unit=" runs", disable=hidden, mininterval=pause)


def _result(sweep: Sweep, runs: Runs) -> SweepResult:
    shape = (*([] if "" in sweep.scenarios else [len(sweep.scenarios)]), *sweep.design.shape)
    values, column = {}, 1
    for name, own in sweep.programs[0].shapes.items():
        values[name] = runs.rows[:, column : column + math.prod(own)].reshape(*shape, *own)
        column += math.prod(own)
    codes, cycles = runs.rows[:, 0].astype(np.int8).reshape(shape), runs.cycles.reshape(shape)
    error = max((each.error for each in sweep.accuracies.values() if each.error is not None), default=None)
    count = sum(each.checked for each in sweep.accuracies.values())
    return SweepResult(
        sweep.scenarios, values, _units(sweep), sweep.transient, cycles, error, count, sweep.design, codes
    )


def _units(sweep: Sweep) -> dict[str, str]:
    scenario, recipe = next(iter(sweep.scenarios.values())), sweep.recipes[0]
    results = (
        recipe.replication.units(scenario, recipe.summary) if recipe.replication else recipe.summary.units(scenario)
    )
    units = results | {name: declaration(scenario, name).unit for name in recipe.names}
    for parameter in recipe.gradients:
        per = declaration(scenario, parameter).unit
        for name, unit in results.items():
            units[gradient_name(name, parameter)] = f"({unit})/({per})" if unit and per else unit
    return units
