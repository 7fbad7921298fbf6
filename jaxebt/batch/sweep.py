"""The public `sweep`, which joins the computation to a checkpoint on disk."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from jaxebt.batch.checkpoints.folder import Checkpoint
from jaxebt.batch.design import Columns
from jaxebt.batch.execution import execute
from jaxebt.batch.inputs import checked_sweep
from jaxebt.batch.outcome import SweepResult
from jaxebt.batch.summaries import Reduction
from jaxebt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    scenario: Scenario | Mapping[str, Scenario],
    grid: Columns | None = None,
    *,
    table: Columns | None = None,
    transient: float | None = None,
    observables: Sequence[str] | None = None,
    period_of: str | None = None,
    reduce: Reduction | None = None,
    gradients: Sequence[str] = (),
    replicates: int | None = None,
    volume: float = 1.0,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    client: "Client | str | None" = None,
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
        replicates: If given, each set is run so many times as whole individuals. The usual results are then means
            over the replicates, with the risk of extinction, and `reduce` gets a `StochasticResult`.
        volume: That of one replicate, as for `simulate_stochastic`.
        seed: That of the replicates, which is the same for every set.
        checkpoint: A folder for finished chunks. The same call goes on from them, and another is refused.
        client: A `dask.distributed.Client` or a scheduler's address, to run on a cluster.
        workers: The threads on this machine; by default one for each core or device.
        chunk_size: The most runs in a chunk, where the size chosen from the memory is too large.
        progress: Whether to show a bar; by default only on a terminal or in a notebook.

    Returns:
        The results by name, each as an array with one axis for the starts, the table and each name in the grid.

    Raises:
        InputError: If a name or value is wrong, or the checkpoint belongs to another sweep.
        ComputationError: If the cluster fails.

    Example:
        >>> grid = {"death_rate": [0.2, 0.25, 0.3], "max_food": [8e5, 1e6]}
        >>> result = jaxebt.sweep(jaxebt.example("prey_escape"), grid)
        >>> result["total_mean"].shape
        (3, 2)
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
        replicates=replicates,
        volume=volume,
        seed=seed,
    )
    store = None if checkpoint is None else Checkpoint(checkpoint)
    return execute(checked, store=store, client=client, workers=workers, chunk_size=chunk_size, progress=progress)
