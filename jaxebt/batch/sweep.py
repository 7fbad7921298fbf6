"""The public `sweep`, which joins the computation to a checkpoint on disk."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxebt.batch.checkpoint import Checkpoint
from jaxebt.batch.execution import execute
from jaxebt.batch.inputs import checked_sweep
from jaxebt.batch.outcome import SweepResult
from jaxebt.scenario.scenario import Scenario


def sweep(
    scenario: Scenario | Mapping[str, Scenario],
    grid: Mapping[str, Any] | None = None,
    *,
    table: Any = None,
    transient: float | None = None,
    observables: Sequence[str] | None = None,
    period_of: str | None = None,
    reduce: Callable[[Any], Any] | None = None,
    gradients: Sequence[str] = (),
    checkpoint: str | os.PathLike[str] | None = None,
    client: Any = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> SweepResult:
    """Run a scenario for many parameter sets, and keep a summary of each run. A run that fails gives NaN.

    Args:
        scenario: One, or several starts by name, each of which is run for every set.
        grid: Values by name, of which every combination is run. Names are those of `Scenario.with_parameters`.
        table: Sets as the rows of a dict of columns or a DataFrame, such as `sobol` and `latin_hypercube` give.
        transient: The time left out at the start: by default half the run, and nothing with `reduce`.
        observables: Those whose mean, min and max are kept; by default all.
        period_of: The observable whose period is kept; by default `total`.
        reduce: In place of those, a function of one run in `jax.numpy`, which returns an array or a dict of them.
        gradients: The parameters with respect to which each result is also differentiated.
        checkpoint: A folder for finished chunks. The same call goes on from them, and another is refused.
        client: A `dask.distributed.Client` or a scheduler's address, to run on a cluster.
        workers: The threads on this machine; by default one for each core or device.
        chunk_size: The most runs in a chunk, where the size chosen from the memory is too large.
        progress: Whether to show a bar; by default only on a terminal or in a notebook.
    """
    checked = checked_sweep(
        scenario,
        grid=grid,
        table=table,
        transient=transient,
        observables=observables,
        period_of=period_of,
        reduce=reduce,
        gradients=gradients,
    )
    store = None if checkpoint is None else Checkpoint(checkpoint)
    return execute(checked, store=store, client=client, workers=workers, chunk_size=chunk_size, progress=progress)
