"""Decide whether saved runs belong to a sweep, and at which cycle it goes on.

The software that saved them can compare the traced program, and so sees any change. Other software compares what
was asked for, and repeats a few of the saved runs.
"""

import contextlib
import warnings

import numpy as np

from jaxebt.batch.accuracy import checked, checked_at, settled
from jaxebt.batch.checkpoints.folder import FORMAT_VERSION, Checkpoint, Header
from jaxebt.batch.checkpoints.identity import first_format_identity, identity_of, phrase, program_digest, software
from jaxebt.batch.inputs import Sweep
from jaxebt.batch.machines.local import Local
from jaxebt.batch.outcome import Accuracy
from jaxebt.batch.runs import Runs, computed
from jaxebt.engine.status import Status
from jaxebt.errors import AccuracyWarning
from jaxebt.modelling.structure import structure_of

_REPEATED = 8  # runs from each start
_AGREEMENT = 1e-3  # a relative difference that counts as none
_UNDECLARED = 0.05
_LEEWAY = 4  # times a run's own error, by which two versions may differ
_MOST_HALVINGS = 7  # that a tolerance could ask for when the first format was written
_UNSEEN = "the model, the times, the solver or the results asked for"


def opened(asked: Sweep, store: Checkpoint) -> tuple[Sweep, Runs]:
    """The sweep at the cycles that it is to run at, and the runs that it has finished."""
    header, runs = store.header(), Runs.of(asked)
    if header is not None:
        accuracies, objection = _recognised(asked, header, store, runs)
        if objection:
            store.refuse(f"the config has changed since it was saved, in {objection}. Undo that to go on.")
            header, runs = None, Runs.of(asked)
    sweep = settled(asked, checked(asked) if header is None else accuracies)
    store.begin(
        Header(
            identity=identity_of(asked),
            accuracies=sweep.accuracies,
            software=software(),
            program=program_digest(sweep),
            tag=header.tag if header else "",
        )
    )
    store.resumed = int(runs.done.sum())
    return sweep, runs


def _recognised(asked: Sweep, header: Header, store: Checkpoint, runs: Runs) -> tuple[dict[str, Accuracy], str]:
    """Fills `runs`. Gives the saved cycles, or else what has changed."""
    first_format, same_software = header.format_version < FORMAT_VERSION, header.software == software()
    now = first_format_identity(asked) if first_format else identity_of(asked)
    passed_over = {"source"} if same_software else {"values", "initial"} if _has_computed_start(asked) else set()
    for part, digest in now.items():
        if part not in passed_over and header.identity.get(part, digest) != digest:
            return {}, phrase(part)
    accuracies = dict(header.accuracies)
    if not first_format and not all(start in accuracies and accuracies[start].levels for start in asked.scenarios):
        return {}, phrase("swept")
    if same_software and header.program != program_digest(settled(asked, accuracies)):
        return {}, "the model, the function in 'reduce' or the data that they read"
    for numbers, rows, saved_at in store.chunks(header, asked.runs):
        if rows.shape[1] != runs.rows.shape[1]:
            return {}, phrase("results")
        runs.keep(numbers, rows, saved_at)
    for start, scenario in () if same_software else asked.scenarios.items():
        # The first format does not record its cycle: the solver's or the model's, halved to meet any tolerance.
        begun = scenario.solver.cycle or scenario.model.cycle if first_format else accuracies[start].levels[0].cycle
        halvings = _MOST_HALVINGS if first_format and scenario.solver.tolerance else 0
        if (cycle := _confirmed_cycle(asked, start, runs, begun, halvings)) is None:
            return {}, _UNSEEN
        if first_format:
            accuracies[start] = checked_at(scenario, asked.design, cycle)
            runs.cycles[asked.runs_from(start)] = cycle
    return accuracies, ""


def _has_computed_start(sweep: Sweep) -> bool:
    """An equilibrium or the end of another run, whose last digits depend on the software."""
    starts = sweep.scenarios.values()
    return any(each.state is not None or any(cohort.spread for cohort in each.cohorts) for each in starts)


def _confirmed_cycle(sweep: Sweep, start: str, saved: Runs, cycle: float, halvings: int) -> float | None:
    """The cycle, or one of its halves, at which some saved runs come out as they were saved. None if there is none."""
    numbers = sweep.runs_from(start)[saved.done[sweep.runs_from(start)]]
    if not numbers.size:
        return cycle
    # Runs that were repeated with a shorter cycle, and those that failed, serve only if there are no others.
    cycles = np.nan_to_num(saved.cycles[numbers], nan=cycle)
    numbers, at = numbers[cycles == cycles.max()], float(cycles.max())
    succeeded = numbers[saved.rows[numbers, 0] == Status.OK]
    numbers = succeeded if succeeded.size else numbers
    numbers = np.unique(numbers[np.linspace(0, len(numbers) - 1, _REPEATED).astype(int)])
    then, now = saved.rows[numbers], _repeated(sweep, start, numbers, at)
    if _differences(then, now).max() <= (1e-9 if halvings else _AGREEMENT):
        return cycle
    values = slice(1 + (then.shape[1] - 1) // (1 + len(sweep.recipes[0].gradients)))
    for _ in range(halvings):
        finer = _repeated(sweep, start, numbers, at / 2)
        if not np.median(_differences(then, finer)) < np.median(_differences(then, now)) / 2:
            break
        cycle, at, now = cycle / 2, at / 2, finer
    finer = _repeated(sweep, start, numbers, at / 2, strict=True)
    # Earlier versions stepped over jumps that a model did not declare, with an error that no finer run shows now.
    jumps = any(life.undeclared for life in structure_of(sweep.scenarios[start].model).lives)
    if _disagree(then[:, values], now[:, values], finer[:, values], _UNDECLARED if jumps else _AGREEMENT):
        return None
    if _disagree(then, now, finer, _AGREEMENT):
        warnings.warn(
            "The saved runs come from other software, and differ from what is computed now by more than their error. "
            "They are kept as they are. Start the sweep afresh to replace them.",
            AccuracyWarning,
            stacklevel=2,
        )
    return cycle


def _repeated(sweep: Sweep, start: str, numbers: np.ndarray, cycle: float, *, strict: bool = False) -> np.ndarray:
    scenario = sweep.scenarios[start].with_solver(cycle=cycle, tolerance=None)
    if strict:
        scenario = scenario.with_solver(rtol=max((scenario.solver.rtol or scenario.model.rtol) / 8, 1e-13))
    with contextlib.closing(computed(sweep, start, scenario, numbers, Local(1), None)) as chunks:
        rows = {int(number): row for chunk in chunks for number, row in zip(*chunk, strict=True)}
    return np.array([rows[number] for number in numbers])


def _disagree(then: np.ndarray, now: np.ndarray, finer: np.ndarray, least: float) -> bool:
    """A run near a bifurcation may differ by chance, so over a quarter of them must."""
    allowed = np.maximum(least, _LEEWAY * _differences(now, finer))
    return bool(np.mean(_differences(then, now) > allowed) > 1 / 4)


def _differences(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The largest relative difference in each run. Small values count against the largest of their column."""
    both = np.isfinite(rows) & np.isfinite(others)
    rows, others = np.where(both, rows, 0), np.where(both, others, 0)
    size = np.maximum(abs(rows), abs(others))
    scale = np.maximum(size, _AGREEMENT * size.max(axis=0))
    relative = np.divide(abs(rows - others), scale, out=np.zeros_like(scale), where=scale > 0)
    return np.where(rows[:, 0] == others[:, 0], relative.max(axis=1), np.inf)
