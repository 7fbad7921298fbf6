"""The runs of a sweep: computing some of them, and holding those that are done."""

import contextlib
import dataclasses
import math
from collections.abc import Generator
from typing import Self

import jax
import numpy as np

from jaxebt.batch.inputs import Sweep
from jaxebt.batch.machines.cluster import Cluster
from jaxebt.batch.machines.local import Chunk, Local
from jaxebt.batch.program import Program, fitted
from jaxebt.engine.status import Status
from jaxebt.scenario.scenario import Scenario

_CHUNKS_A_WORKER = 16  # on CPUs, so that all finish at about the same time


@dataclasses.dataclass(frozen=True)
class Runs:
    """For each run, its row (the status, then the results) and the cycle that it was solved with."""

    rows: np.ndarray
    cycles: np.ndarray

    @classmethod
    def of(cls, sweep: Sweep) -> Self:
        return cls(np.full((sweep.runs, sweep.programs[0].width), np.nan), np.full(sweep.runs, np.nan))

    @property
    def done(self) -> np.ndarray:
        return ~np.isnan(self.rows[:, 0])

    def keep(self, numbers: np.ndarray, rows: np.ndarray, cycle: float) -> None:
        self.rows[numbers], self.cycles[numbers] = rows, cycle


def computed(
    sweep: Sweep, start: str, scenario: Scenario, numbers: np.ndarray, machine: Local | Cluster, chunk_size: int | None
) -> Generator[Chunk]:
    """These runs from one start, with `scenario` in its place, in chunks as they finish."""
    program = sweep.program(start, scenario)
    while numbers.size:
        larger = program.recipe.replication and program.recipe.replication.enlarged(scenario)
        outgrown = [numbers[:0]]  # whole individuals that need larger arrays
        with contextlib.closing(_chunks(sweep, program, scenario, numbers, machine, chunk_size)) as chunks:
            for part, rows in chunks:
                again = (rows[:, 0] == Status.CAPACITY) & (larger is not None)
                outgrown.append(part[again])
                if not again.all():
                    yield part[~again], rows[~again]
        numbers = np.sort(np.concatenate(outgrown))
        program = Program.of(scenario, dataclasses.replace(program.recipe, replication=larger))


def _chunks(
    sweep: Sweep,
    program: Program,
    scenario: Scenario,
    numbers: np.ndarray,
    machine: Local | Cluster,
    chunk_size: int | None,
) -> Generator[Chunk]:
    shares = machine.workers * (_CHUNKS_A_WORKER if machine.platform == "cpu" else 1)
    most = chunk_size or math.ceil(len(numbers) / shares)
    program, size = fitted(program, scenario, machine.platform, machine.memory, most)
    parts = (numbers[first : first + size] for first in range(0, len(numbers), size))
    chunks = ((part, sweep.design.points(part % sweep.design.size)) for part in parts)
    return machine.map(program, jax.tree.leaves(scenario), chunks)
