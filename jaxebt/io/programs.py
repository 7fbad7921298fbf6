"""Traced runs, kept between commands. JAX's own cache spares compiling, but tracing takes as long again."""

import contextlib
import functools
import hashlib
import pickle
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

import jaxebt
from jaxebt.engine.grids import Grid
from jaxebt.engine.numerics.compiling import outermost
from jaxebt.engine.plan import plan_of
from jaxebt.engine.run import Run
from jaxebt.errors import InputError
from jaxebt.formats.atomic import atomic_file
from jaxebt.modelling.fingerprint import fingerprint
from jaxebt.scenario.scenario import Scenario
from jaxebt.scenario.state import Cohorts, State
from jaxebt.simulation.checked import plain_run, runner

_FORMAT_VERSION = 1
_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy")


@contextlib.contextmanager
def stored_programs(folder: Path | None) -> Iterator[None]:
    """In this block, runs look in `folder` for their program, and leave it there."""
    token = runner.set(plain_run if folder is None else functools.partial(_stored_run, folder))
    try:
        yield
    finally:
        runner.reset(token)


def _stored_run(folder: Path, scenario: Scenario, edges: Mapping[str, jax.Array] | None, grid: Grid | None) -> Run:
    try:
        program = _program(folder, scenario, edges, grid)
    except Exception:  # a model that prints, say, cannot be stored; and a mistake shows again in the plain run
        program = None
    if program is None:
        return plain_run(scenario, edges, grid)
    found = outermost(program.call)(*jax.tree.leaves((scenario, edges, grid)))
    observables, status, distributions, stiff, environment, previous, cohorts, history = found
    cohorts = {name: Cohorts(*arrays) for name, arrays in cohorts.items()}
    state = State(scenario.end, environment, previous, cohorts, plan_of(scenario).trains, history, scenario.cycle)
    return Run(observables, status, state, distributions, stiff)


def _program(folder: Path, scenario: Scenario, *others: object) -> Any:
    path = folder / f"traced-{_FORMAT_VERSION}-{_key(scenario, *others)}"
    content = _read(path)
    if content is None:
        content = _traced(scenario, *others)
        with contextlib.suppress(OSError, InputError), atomic_file(path) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
    return jax.export.deserialize(bytearray(content))


def _key(scenario: Scenario, *others: object) -> str:
    """Of all that tracing depends on, which is everything but the values of the leaves."""
    leaves, structure = jax.tree.flatten((scenario, *others))
    settings = [jax.default_backend(), sorted(jax.config.values.items()), [version(name) for name in _LIBRARIES]]
    digest = hashlib.sha256(pickle.dumps(structure) + repr([settings, [jax.typeof(each) for each in leaves]]).encode())
    digest.update(fingerprint(scenario.model).encode())
    for source in sorted(Path(jaxebt.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _read(path: Path) -> bytes | None:
    """None if it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _traced(scenario: Scenario, *others: object) -> bytes:
    leaves, structure = jax.tree.flatten((scenario, *others))

    @jax.jit
    def flat_run(*leaves: Any) -> Any:
        """In plain containers, which need no registering."""
        observables, status, state, distributions, stiff = plain_run(*jax.tree.unflatten(structure, leaves))
        cohorts = {name: (each.number, each.alive, each.mean, each.spread) for name, each in state.cohorts.items()}
        return observables, status, distributions, stiff, state.environment, state.previous, cohorts, state.history

    return bytes(jax.export.export(flat_run)(*leaves).serialize())
